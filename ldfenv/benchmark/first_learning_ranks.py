"""The Learning track as ldfenv 0.2 ranked it, which programs and stored results still refer to.

It has one table of eight scenarios. A run scores at most 2, and 0 unless it is shown to be stable. The rank is by the
interquartile mean.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS, LEARNING_SCENARIOS, learning_reference
from ldfenv.benchmark.ranks import MAX_SCORE, shared_ranks
from ldfenv.benchmark.results import Result, TrainingRun
from ldfenv.metrics import aggregates
from ldfenv.metrics.aggregates import Interval, with_interval
from ldfenv.support.arrays import FloatArray

PROTOCOL = LEARNING_PROTOCOLS[True]
THRESHOLDS = np.linspace(0, MAX_SCORE, 201)  # of the performance profiles


class LearnerStanding(NamedTuple):
    """A learner at one budget. `scores` has a row for each training seed, and a column for each scenario."""

    name: str
    rank: int | None
    scores: FloatArray
    iqm: Interval
    stable: Interval
    profile: Interval
    beats_ldf: Interval


def _score(scenario: str, verdict: str, deficit: float) -> float:
    if verdict != "stable":
        return 0.0
    return min(learning_reference(scenario).score(deficit), MAX_SCORE)


def score_of(run: TrainingRun) -> float:
    return 0.0 if run.deficit is None else _score(run.scenario, run.verdict, run.deficit)


def baseline_scores(name: str) -> FloatArray:
    """As those of a learner whose every run returns this agent."""
    found = {scenario: learning_reference(scenario).baselines[name] for scenario in LEARNING_SCENARIOS}
    row = [_score(scenario, each.verdict, each.mean_total_deficit) for scenario, each in found.items()]
    return np.tile(row, (len(PROTOCOL.training_seeds), 1))


def scores_of(result: Result, budget: int) -> FloatArray:
    """A scenario that it did not run scores 0."""
    scores = np.zeros((len(PROTOCOL.training_seeds), len(LEARNING_SCENARIOS)))
    for run in result.learning:
        if run.budget == budget and run.scenario in LEARNING_SCENARIOS:
            scores[PROTOCOL.training_seeds.index(run.seed), LEARNING_SCENARIOS.index(run.scenario)] = score_of(run)
    return scores


def first_standings(results: dict[str, Result], budget: int) -> list[LearnerStanding]:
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
