"""Several agents that one method trained from different seeds, evaluated as that method.

Each figure is the mean over the agents. Its interval adds the variance between training seeds to that between
workloads, with Welch and Satterthwaite's degrees of freedom.
"""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ldfenv.evaluation.summary import Evaluation
from ldfenv.metrics import responses
from ldfenv.metrics.stability import Stability
from ldfenv.metrics.statistics import Estimate, mean_of_trainings
from ldfenv.support.display.text import tallied


def is_trainings(agent: Any) -> bool:
    """A subclass of list or tuple may be an agent itself."""
    return type(agent) in (list, tuple)


def each_training(agents: Iterable[Any]) -> list[Any]:
    """The agents, with those of each list of trainings in its place."""
    return [one for agent in agents for one in (agent if is_trainings(agent) else [agent])]


def _worst(verdicts: Sequence[str]) -> str:
    return next(worst for worst in ("unstable", "inconclusive", "stable") if worst in verdicts)


def _worst_stability(found: Sequence[Stability], growth: Estimate) -> Stability:
    verdicts = [each.verdict for each in found]
    needs = [each.periods_needed for each in found if each.periods_needed and each.verdict == _worst(verdicts)]
    return Stability(
        verdict=_worst(verdicts),
        growth=growth,
        reason=f"of {len(found)} training seeds: {tallied(verdicts)}",
        users=tuple(map(_worst, zip(*(each.users for each in found)))),
        missed=tuple(sorted({user for each in found for user in each.missed})),
        drift=max(each.drift for each in found),  # "rising" before "falling" before ""
        periods_needed=max(needs, default=None),
        unseen=max(each.unseen for each in found),
    )


def over_trainings(trainings: Sequence[Evaluation]) -> Evaluation:
    """It is stable only if every training is, and unstable if any is."""
    result = copy.copy(trainings[0])
    result.trainings = tuple(trainings)
    if result.responses:
        result.responses = responses.over_trainings([each.responses for each in trainings if each.responses])
    for name in {*result.figures(), "broken_rate", "broken_windows"} - set(
        result.responses.figures if result.responses else ()
    ):
        setattr(result, name, mean_of_trainings([getattr(each, name) for each in trainings]))
    result.stability = _worst_stability([each.stability for each in trainings], result.growth)
    result.suite_verdict = _worst([each.suite_verdict for each in trainings])
    result.notes = list(dict.fromkeys(note for each in trainings for note in each.notes))
    result.gap_counts = np.sum([each.gap_counts for each in trainings], axis=0)
    result.run_counts = np.sum([each.run_counts for each in trainings], axis=0)
    result.deficits_over_time = np.mean([each.deficits_over_time for each in trainings], axis=0)
    result.shipped_as = None
    result.learns = any(each.learns for each in trainings)
    return result
