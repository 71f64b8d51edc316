"""The suites. One may gain a track. A change to its tracks, references, streams or stability test takes a new one."""

import statistics
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ldfenv.aliases import keep_old_names
from ldfenv.scenarios import Scenario, load_scenario
from ldfenv.support.storage.documents import Model, read_json

SUITE = 2
REFERENCES = Path(__file__).with_name("references.json")


class Plan(Model):
    seeds: tuple[int, ...]
    periods: int
    warmup: int


class Protocol(Model):
    """`main` runs each scenario as it ships, and `sweep` runs it at each of `loads`."""

    main: Plan
    sweep: Plan
    loads: tuple[float, ...]


FULL = Protocol(
    main=Plan(seeds=tuple(range(1000, 1016)), periods=100_000, warmup=5_000),
    sweep=Plan(seeds=tuple(range(2000, 2008)), periods=30_000, warmup=3_000),
    loads=(0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 1.02),
)
QUICK = Protocol(
    main=Plan(seeds=tuple(range(1000, 1008)), periods=10_000, warmup=500),
    sweep=Plan(seeds=tuple(range(2000, 2004)), periods=2_000, warmup=200),
    loads=(0.5, 0.8, 1.1),
)

# The analysis finds these, and a test holds them to it. They are pinned so that the requirements at each
# load are the same on every machine, to the last digit. Cloud's is a load that a search achieved.
LOADS = {
    "SingleResource": 0.9284,
    "Wireless": 0.9222,
    "Packing": 0.9114,
    "Network": 0.9330,
    "Conference": 0.9281,
    "TwoClass": 0.9335,
    "Interference": 0.9321,
    "Cloud": 0.9487,
    "Video": 0.9267,
    "Fading": 0.9027,
}
OPTIMA = {"SingleResource": 2.109, "Offsets": 1.2997}
# Keyed by whether the run is comparable. The unseen systems, and those with jobs, have a main run alone.
UNSEEN_PLANS = {
    True: Plan(seeds=tuple(range(3000, 3008)), periods=20_000, warmup=2_000),
    False: Plan(seeds=tuple(range(3000, 3004)), periods=2_000, warmup=200),
}
DEADLINES_PLANS = {
    True: Plan(seeds=tuple(range(1000, 1016)), periods=240_000, warmup=12_000),
    False: Plan(seeds=tuple(range(1000, 1004)), periods=6_000, warmup=600),
}


class Track(NamedTuple):
    """It ranks stable agents by `figure`: if it `limits_deficit`, only those within the deficit limit."""

    figure: str
    limits_deficit: bool = False
    unseen: bool = False
    deadlines: bool = False

    @property
    def budgeted(self) -> bool:
        """The old name of `limits_deficit`."""
        return self.limits_deficit


@dataclass(frozen=True)
class Suite:
    """`further` loads extend a sweep, each for as long as the agent was stable at the one before.

    On this suite, a name in `frozen` with no version means the one given there, in place of the newest.
    """

    number: int
    format: int  # of its result files
    loads: dict[str, float]
    tracks: dict[str, Track]
    unseen: tuple[str, ...] = ()
    further: tuple[float, ...] = ()
    frozen: dict[str, int] = field(default_factory=dict)
    deadlines: tuple[str, ...] = ()

    @property
    def built_in(self) -> tuple[str, ...]:
        return (*self.loads, *self.deadlines)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The scenarios that one word stands for."""
        return {name: group for name, group in (("unseen", self.unseen), ("deadlines", self.deadlines)) if group}

    def scenarios_of(self, track: Track) -> tuple[str, ...]:
        return self.unseen if track.unseen else self.deadlines if track.deadlines else tuple(self.loads)

    def main_plan(self, scenario: str, comparable: bool) -> Plan:
        if scenario in self.loads:
            return (FULL if comparable else QUICK).main
        return (UNSEEN_PLANS if scenario in self.unseen else DEADLINES_PLANS)[comparable]

    def beyond(self, protocol: Protocol) -> tuple[float, ...]:
        return tuple(load for load in self.further if load > protocol.loads[-1])


SUITES = {
    1: Suite(
        number=1,
        format=1,
        loads=dict(list(LOADS.items())[:8]),
        tracks={"stability": Track("mean_total_deficit"), "clustering": Track("repeat_failures")},
        frozen={"ppo": 1, "ppo-clustering": 1},
    ),
    2: Suite(
        number=2,
        format=2,
        loads=LOADS,
        tracks={
            "stability": Track("mean_total_deficit"),
            "clustering": Track("repeat_failures", limits_deficit=True),
            "evenness": Track("worst_sd_ratio", limits_deficit=True),
            "unseen": Track("mean_total_deficit", unseen=True),
            "deadlines": Track("mean_total_deficit", deadlines=True),
        },
        unseen=tuple(f"generated:{seed}" for seed in range(1000, 1025)),  # five of each family
        further=(1.05, 1.1, 1.2, 1.35, 1.5, 2.0),
        deadlines=("Offsets", "Control", "XR"),
    ),
}


class Pinned(Model):
    """The best tuned rule by one figure, and that figure for each of the suite's seeds."""

    rule: str
    per_seed: tuple[float, ...]

    @property
    def value(self) -> float:
        return statistics.fmean(self.per_seed)


class Reference(Model):
    mean_total_deficit: Pinned
    repeat_failures: Pinned | None = None
    worst_sd_ratio: Pinned | None = None
    frontier: tuple[dict[str, float], ...] = ()


@cache
def reference(scenario: str) -> Reference:
    return Reference(**read_json(REFERENCES, 1, "the suite's references")["scenarios"][scenario])


def scenario_at(name: str, load: float | None) -> Scenario:
    scenario = load_scenario(name)
    return scenario if load is None else scenario.with_requirements(scenario.requirements * (load / LOADS[name]))


keep_old_names(__name__)
