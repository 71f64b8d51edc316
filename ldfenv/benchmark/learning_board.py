"""From learners' results to the Learning track's standings. docs/learning.md gives the rules."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ldfenv.benchmark.ranks import MAX_SCORE, shared_ranks
from ldfenv.benchmark.results import Result, TrainingRun
from ldfenv.benchmark.suite import LEARNING_PROTOCOLS, LEARNING_SCENARIOS, learning_reference
from ldfenv.metrics import aggregates
from ldfenv.metrics.aggregates import Interval, with_interval
from ldfenv.support.arrays import FloatArray

PROTOCOL = LEARNING_PROTOCOLS[True]
BASELINES = ("ldf", "max-weight")
THRESHOLDS = np.linspace(0, MAX_SCORE, 201)  # of the performance profiles
MOST_PAIRED = 12  # of the best learners at a budget, for the chances that one beats another


class LearnerStanding(NamedTuple):
    """A learner at one budget. `scores` has a row for each training seed, and a column for each scenario."""

    name: str
    rank: int | None
    scores: FloatArray
    iqm: Interval
    stable: Interval
    profile: Interval
    beats_ldf: Interval


@dataclass(frozen=True)
class LearningBoard:
    """By budget: the `standings`, best first, and the `chances` that the first of a pair beats the second."""

    results: dict[str, Result]
    standings: dict[int, list[LearnerStanding]]

    @cached_property
    def chances(self) -> dict[int, dict[tuple[str, str], Interval]]:
        chance = partial(with_interval, aggregates.probability_of_improvement)
        return {
            budget: {(a.name, b.name): chance(a.scores, b.scores) for a, b in permutations(rows[:MOST_PAIRED], 2)}
            for budget, rows in self.standings.items()
        }


def _score(scenario: str, verdict: str, deficit: float) -> float:
    if verdict != "stable":
        return 0.0
    ratio = (learning_reference(scenario).mean_total_deficit + 1e-12) / (deficit + 1e-12)
    return float(f"{min(ratio, MAX_SCORE):.6g}")  # so that a learner that returns LDF ties with LDF


def score_of(run: TrainingRun) -> float:
    if run.main is None:
        return 0.0
    return _score(run.scenario, run.main.verdict, float(np.mean(run.main.mean_total_deficit)))


def baseline_scores(name: str) -> FloatArray:
    """As those of a learner whose every run returns this agent."""
    found = {scenario: learning_reference(scenario).baselines[name] for scenario in LEARNING_SCENARIOS}
    row = [_score(scenario, each.verdict, each.mean_total_deficit) for scenario, each in found.items()]
    return np.tile(row, (len(PROTOCOL.training_seeds), 1))


def scores_of(result: Result, budget: int) -> FloatArray:
    """A scenario that it did not run scores 0."""
    scores = np.zeros((len(PROTOCOL.training_seeds), len(LEARNING_SCENARIOS)))
    for run in result.learning:
        if run.budget == budget:
            scores[PROTOCOL.training_seeds.index(run.seed), LEARNING_SCENARIOS.index(run.scenario)] = score_of(run)
    return scores


def learning_board(results: dict[str, Result]) -> LearningBoard:
    results = dict(sorted(results.items()))
    return LearningBoard(results, {budget: _standings(results, budget) for budget in PROTOCOL.budgets})


def _standings(results: dict[str, Result], budget: int) -> list[LearnerStanding]:
    scores = {name: scores_of(result, budget) for name, result in results.items()}
    iqm = {name: with_interval(aggregates.interquartile_mean, table) for name, table in scores.items()}
    order = sorted(scores, key=lambda name: (-float(iqm[name].value), -scores[name].mean()))

    def lead(ahead: FloatArray, behind: FloatArray) -> FloatArray:
        return aggregates.interquartile_mean(ahead) - aggregates.interquartile_mean(behind)

    ranks = shared_ranks(
        [name for name in order if scores[name].any()],
        lambda name, leader: bool(with_interval(lead, scores[leader], scores[name]).low > 0),
    )
    profile = partial(aggregates.performance_profile, thresholds=THRESHOLDS)
    return [
        LearnerStanding(
            name=name,
            rank=ranks.get(name),
            scores=scores[name],
            iqm=iqm[name],
            stable=with_interval(aggregates.mean, scores[name] > 0),
            profile=with_interval(profile, scores[name]),
            beats_ldf=with_interval(aggregates.probability_of_improvement, scores[name], baseline_scores("ldf")),
        )
        for name in order
    ]
