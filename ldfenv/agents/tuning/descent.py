"""CMA-ES over agents. All of a generation meet the same workloads, and the next generation meets new ones."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.tuning.trials import Trials, cost
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.progress import Advance

UNSPENT = 0.025  # of the deficit limit, so that sampling noise does not take an agent over it
MARGIN = 1 - UNSPENT
FEWEST_PERIODS, MOST_PERIODS = 300, 2_000_000  # in one trial
_POPULATION = 12
_FIRST_STEP = 0.7


class Goal(NamedTuple):
    """The least `measure`, a field of `Score`, at no more than `limit` times the deficit of `reference`, if any."""

    measure: str
    reference: CompiledAgent | None
    limit: float
    margin: float = MARGIN


class Effort(NamedTuple):
    """The periods to simulate in all, and the generations to spread them over if that leaves each enough."""

    periods: float
    generations: float


class Endpoints(NamedTuple):
    """Where a search ended, and its means over its last generations, which have less noise."""

    last: FloatArray
    last_eighth: FloatArray
    last_third: FloatArray


def descend(
    trials: Trials,
    agent_at: Callable[[FloatArray], CompiledAgent],
    size: int,
    goal: Goal,
    effort: Effort,
    seeds: Callable[[int], list[int]],
    advance: Advance,
) -> Endpoints:
    """Search points of this `size`, from the origin. `seeds` gives as many as it is asked for."""
    from cmaes import CMA

    references = [] if goal.reference is None else [goal.reference]
    periods_each = effort.periods / (_POPULATION + len(references))
    generations = int(np.clip(periods_each / (3 * FEWEST_PERIODS), 3, max(effort.generations, 3)))
    periods = int(np.clip(periods_each / generations, FEWEST_PERIODS, MOST_PERIODS))
    *workload_seeds, own_seed = seeds(generations + 1)
    optimiser = CMA(np.zeros(max(size, 2)), _FIRST_STEP, seed=own_seed % 2**32, population_size=_POPULATION)
    means = []
    for seed in workload_seeds:
        points = [optimiser.ask() for _ in range(_POPULATION)]
        scores = trials.scores([*map(agent_at, points), *references], seed, periods)
        allowed = goal.margin * goal.limit * scores[-1].deficit if references else math.inf
        optimiser.tell([(point, cost(score, goal.measure, allowed)) for point, score in zip(points, scores)])
        means.append(optimiser.mean.copy())
        advance(1 / generations)

    def mean_of_last(count: int) -> FloatArray:
        return np.mean(means[-max(count, 1) :], axis=0)

    return Endpoints(mean_of_last(1), mean_of_last(generations // 8), mean_of_last(generations // 3))
