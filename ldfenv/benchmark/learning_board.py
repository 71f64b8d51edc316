"""From learners' results to the Learning track's standings. docs/reference/benchmark.md gives the rules.

Beside the mean, a table has the IQM, which leaves out the best quarter of the runs and the worst; the performance
profile, which is the share of runs above each score; and the chance that one learner's run beats another's, on a
scenario picked at random, where a tie counts half. The tests compare these with values from rliable. A difference pairs
the runs by scenario and seed. "Our best, told the system" is the better of the reference and "ppo" on each scenario.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ldfenv.aliases import keep_old_names
from ldfenv.benchmark.first_learning_ranks import PROTOCOL, LearnerStanding, first_standings
from ldfenv.benchmark.learning_rules import TABLES, learning_reference
from ldfenv.benchmark.ranks import shared_ranks
from ldfenv.benchmark.results import Result, TrainingRun
from ldfenv.metrics import aggregates
from ldfenv.metrics.aggregates import Interval, with_interval
from ldfenv.support.arrays import FloatArray

MOST_PAIRED = 12  # of the best learners at a budget, for the comparisons of one with another
_MOST_STEPS = 60  # of a curve over many runs


class Yardsticks(NamedTuple):
    """For each of some scenarios, the scores of LDF, of the floor, and of our best agent that is told the system."""

    ldf: FloatArray
    floor: FloatArray
    told: FloatArray


class Placing(NamedTuple):
    """A learner on one table, at one budget. Its figures are over the `scenarios` that it ran.

    Attributes:
        rank: None unless it ran all the table's scenarios, and some run gave an agent.
        scores: A row for each training seed, and a column for each of `scenarios`.
        mean: Of the scores. It gives the rank.
        over_floor: The mean, less that of the floor on the same scenarios.
        stable: The share of its runs that are shown to be stable.
        periods: The mean number that its runs played, of those that did not fail.
    """

    name: str
    rank: int | None
    scenarios: tuple[str, ...]
    scores: FloatArray
    mean: Interval
    over_floor: Interval
    iqm: Interval
    stable: float
    periods: float


class Curve(NamedTuple):
    periods: FloatArray
    mean: Interval


@dataclass(frozen=True)
class LearningTable:
    """One of the track's two tables. `placings` are by budget: those that are ranked, best first, and then the rest."""

    scenarios: tuple[str, ...]
    placings: dict[int, list[Placing]]

    @property
    def lines(self) -> Yardsticks:
        return lines_on(self.scenarios)

    def ranked(self, budget: int) -> list[Placing]:
        return [row for row in self.placings[budget] if row.rank is not None]


@dataclass(frozen=True)
class LearningBoard:
    """The Learning track.

    Attributes:
        results: The learners', by name.
        tables: "one-task" and "jobs", if any learner ran a scenario of theirs.
        standings: By budget, the ranking of ldfenv 0.2: by the IQM over eight scenarios, with 0 for an unstable run.
        chances: By budget, and on those scores, the chance that the first of a pair beats the second.
    """

    results: dict[str, Result]
    standings: dict[int, list[LearnerStanding]]

    @cached_property
    def tables(self) -> dict[str, LearningTable]:
        tables = {
            key: LearningTable(names, {budget: _placings(self.results, names, budget) for budget in PROTOCOL.budgets})
            for key, names in TABLES.items()
        }
        return {key: table for key, table in tables.items() if any(table.placings.values())}

    @cached_property
    def chances(self) -> dict[int, dict[tuple[str, str], Interval]]:
        return {
            budget: {
                (a.name, b.name): chance_to_beat(a.scores, b.scores) for a, b in permutations(rows[:MOST_PAIRED], 2)
            }
            for budget, rows in self.standings.items()
        }


def learning_board(results: dict[str, Result]) -> LearningBoard:
    results = dict(sorted(results.items()))
    return LearningBoard(results, {budget: first_standings(results, budget) for budget in PROTOCOL.budgets})


def lines_on(scenarios: Sequence[str], result: Result | None = None) -> Yardsticks:
    """On the plan of `result`, and for its own scenarios too, if one is given."""
    references = [result.reference(name) if result else learning_reference(name) for name in scenarios]
    rows = [[each.score_of("ldf"), each.score_of(each.floor), each.score_of(each.told)] for each in references]
    return Yardsticks(*np.transpose(rows))


def lead(scores: FloatArray, others: FloatArray) -> Interval:
    """The difference in mean score. Runs are paired by scenario and training seed, and were scored on the same work."""
    return with_interval(aggregates.mean, scores - others)


def chance_to_beat(scores: FloatArray, others: FloatArray) -> Interval:
    return with_interval(aggregates.probability_of_improvement, scores, others)


def runs_of(result: Result, scenarios: Sequence[str], budget: int) -> list[list[TrainingRun]]:
    """A row for each training seed, and a column for each of these scenarios, all of which it must have run."""
    found = {(run.seed, run.scenario): run for run in result.learning if run.budget == budget}
    return [[found[seed, name] for name in scenarios] for seed in sorted({seed for seed, _ in found})]


def placing_of(result: Result, scenarios: Sequence[str], budget: int) -> Placing | None:
    """With no rank. None if it ran none of these scenarios."""
    has = {run.scenario for run in result.learning}
    if not (ran := tuple(name for name in scenarios if name in has)):
        return None
    rows = runs_of(result, ran, budget)
    scores, runs = np.array([[result.score(run) for run in row] for row in rows]), [run for row in rows for run in row]
    played = [run.training_steps for run in runs if run.training_steps is not None]
    return Placing(
        name=result.name,
        rank=None,
        scenarios=ran,
        scores=scores,
        mean=with_interval(aggregates.mean, scores),
        over_floor=lead(scores, lines_on(ran, result).floor),
        iqm=with_interval(aggregates.interquartile_mean, scores),
        stable=float(np.mean([run.verdict == "stable" for run in runs])),
        periods=float(np.mean(played or [0])),
    )


def curve_of(result: Result, scenarios: Sequence[str], budget: int) -> Curve | None:
    """The mean score of each run's latest agent, from the first period by which all runs have yielded one.

    A run that failed scores 0 throughout. None if some other run has no curve.
    """
    rows = runs_of(result, scenarios, budget)
    finished = [run for row in rows for run in row if run.main]
    if not finished or not all(run.curve for run in finished):
        return None
    periods = np.unique([point.periods for run in finished for point in run.curve])
    periods = periods[periods >= max(run.curve[0].periods for run in finished)]
    periods = periods[np.unique(np.linspace(0, len(periods) - 1, _MOST_STEPS).round().astype(int))]

    def scores_along(run: TrainingRun) -> FloatArray:
        if not run.curve:
            return np.zeros(len(periods))
        latest = np.searchsorted([point.periods for point in run.curve], periods, side="right") - 1
        return np.array([result.reference(run.scenario).score(run.curve[at].mean_total_deficit) for at in latest])

    by_period = np.array([[scores_along(run) for run in row] for row in rows]).transpose(2, 0, 1)
    return Curve(periods, Interval(*np.transpose([with_interval(aggregates.mean, table) for table in by_period])))


def _placings(results: dict[str, Result], scenarios: tuple[str, ...], budget: int) -> list[Placing]:
    found = {name: row for name, result in results.items() if (row := placing_of(result, scenarios, budget))}
    order = sorted(found, key=lambda name: -float(found[name].mean.value))
    ranks = shared_ranks(
        [name for name in order if found[name].scenarios == scenarios and found[name].scores.any()],
        lambda name, leader: bool(lead(found[leader].scores, found[name].scores).low > 0),
    )
    return [found[name]._replace(rank=ranks.get(name)) for name in sorted(order, key=lambda name: name not in ranks)]


keep_old_names(__name__)
