"""The protocol. Any change to this file, or to a scenario, a stream or the stability test, takes a new version."""

from ldfenv.scenarios import Scenario, load_scenario
from ldfenv.support.documents import Model

SUITE = 1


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
# load are the same on every machine, to the last digit. Cloud's is the load that the search achieves.
LOADS = {
    "SingleResource": 0.9284,
    "Wireless": 0.9222,
    "Packing": 0.9114,
    "Network": 0.9330,
    "Conference": 0.9281,
    "TwoClass": 0.9335,
    "Interference": 0.9321,
    "Cloud": 0.9487,
}
OPTIMA = {"SingleResource": 2.109}


def scenario_at(name: str, load: float | None) -> Scenario:
    scenario = load_scenario(name)
    return scenario if load is None else scenario.with_requirements(scenario.requirements * (load / LOADS[name]))
