"""Measured efficiency: how high a load an agent withstands, and how close any can come to the optimum."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ldfenv.agents import Optimal, make
from ldfenv.agents.catalogue import is_factory
from ldfenv.evaluation.one_agent import checked_plan, evaluate
from ldfenv.evaluation.summary import Evaluation
from ldfenv.metrics.statistics import Estimate
from ldfenv.scenarios import ScenarioLike, analyze, load_scenario
from ldfenv.support.display.progress import working
from ldfenv.support.display.shown import Plotted, Shown
from ldfenv.support.errors import InputError, vector
from ldfenv.support.names import PERIODS, SEEDS
from ldfenv.support.storage.files import plain

LOADS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 1.02, 1.1)
_LEAST_LOAD, _GREATEST_LOAD = 0.02, 8.0


def stable_range(verdicts: Iterable[tuple[float, str]]) -> tuple[float | None, float | None]:
    """The least load found unstable, and before it, the greatest below that found stable. None if none was."""
    found = list(verdicts)
    high = min((load for load, verdict in found if verdict == "unstable"), default=None)
    below = [load for load, verdict in found if verdict == "stable" and (high is None or load < high)]
    return max(below, default=None), high


@dataclass(frozen=True, repr=False)
class LoadSweep(Plotted):
    """An agent at several loads. Its greatest stable load lies between `low` and `high`.

    Attributes:
        results: The `Evaluation` at each load that was tried.
        low, high: The greatest load found stable, and the least found unstable. Either is None if there was none.
        notes: They say so if the load tells nothing of this scenario.
    """

    results: dict[float, Evaluation]
    low: float | None
    high: float | None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        points = [
            {"load": load, "verdict": found.stability.verdict, "mean_total_deficit": found.mean_total_deficit.to_dict()}
            for load, found in self.results.items()
        ]
        limit = {"low": self.low, "high": self.high}
        return plain({"greatest_stable_load": limit, "loads": points, "notes": self.notes})


def sweep_loads(
    scenario: ScenarioLike,
    agent: Any,
    *,
    loads: Sequence[float] = LOADS,
    resolution: float | None = 0.005,
    periods: int = PERIODS,
    seeds: int | Iterable[int] = SEEDS,
    **options: Any,
) -> LoadSweep:
    """Evaluate an agent at several loads, and then bisect for its greatest stable load.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        agent: As `evaluate` takes it. The same one runs at every load, but a `module:factory` is built again for each.
        loads: Those to try first.
        resolution: How closely to bisect. With None, only `loads` are run.
        periods: Of each seed's run, at each load.
        seeds: The seeds, or how many, counted from 0.
        **options: Others of `evaluate`, such as `warmup`.

    Returns:
        A `LoadSweep`, whose `low` and `high` the greatest stable load lies between.

    Raises:
        InputError: As `evaluate` does, or if the scenario cannot be scaled to one of the loads.
    """
    periods, seeds, _ = checked_plan(periods, seeds, 0)
    if resolution is not None and not resolution >= 1e-6:
        raise InputError(f"the resolution must be at least 1e-6, not {resolution}")
    if "load" in options:
        raise InputError("a sweep sets the load itself: give loads=[...]")
    loaded = load_scenario(scenario)
    if isinstance(agent, str) and not is_factory(agent):
        agent = make(agent, loaded)
    results: dict[float, Evaluation] = {}

    def measure(load: float) -> tuple[float | None, float | None]:
        results[load] = evaluate(loaded.at_load(load), agent, periods=periods, seeds=seeds, **options)
        return stable_range((tried, result.stability.verdict) for tried, result in results.items())

    with working(f"Sweeping the load of {loaded.name}"):
        for load in vector("loads", loads, None).tolist():
            low, high = measure(load)
        while resolution is not None:
            if low is None or high is None:  # reach further out
                load = min(results) / 2 if low is None else max(results) * 1.25
                if low == high or not _LEAST_LOAD <= load <= _GREATEST_LOAD:
                    break
            else:  # close in from both ends; inconclusive loads may remain between them
                inside = sorted(tried for tried in results if low <= tried <= high)
                left, right = max((inside[:2], inside[-2:]), key=lambda pair: pair[1] - pair[0])
                if right - left <= resolution * (1 + 1e-9):
                    break
                load = (left + right) / 2
            low, high = measure(round(load, 8))
    return LoadSweep(dict(sorted(results.items())), low, high, tuple(analyze(loaded).load_caveats))


@dataclass(frozen=True, repr=False)
class Bracket(Shown):
    """The least mean total deficit lies between `low`, the capped problem's value, and `high`.

    `high` is the top of the 95% interval of `simulated`, the policy's own mean. Unless `exact`, `low` rests on
    estimated payoffs.
    """

    low: float
    high: float
    simulated: Estimate
    cap: float
    exact: bool


def optimal_bracket(scenario: ScenarioLike, *, cap: float | None = None, periods: int = 2_000_000) -> Bracket:
    """Bracket the least mean total deficit of any policy, by value iteration and a simulation of its policy.

    The cap forgives deficit, so the capped problem's value is a lower bound. The upper bound is the top of the 95%
    interval of its policy's simulated mean. That policy, "optimal", hands over to max-weight while any deficit is above
    60% of the cap. The cap must be at least 8 payoffs, and round requirements make a coarse lattice.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        cap: The greatest deficit on the lattice. By default, one that suits the scenario.
        periods: Of each of the 32 simulated runs. A system that is a function gets 1/200 of them.

    Returns:
        A bracket, whose `low` and `high` the optimum lies between.

    Raises:
        LimitError: At once, if the lattice is too large, or the workloads have memory.
        InputError: If the load is 1 or more.
    """
    agent = Optimal(scenario, cap=cap)
    periods = periods if load_scenario(scenario).system.is_compiled else periods // 200
    simulated = evaluate(scenario, agent, periods=periods, seeds=32, warmup=1000).mean_total_deficit
    return Bracket(agent.lower_bound, simulated.high, simulated, agent.solution.cap, agent.solution.exact)
