"""CMA-ES over agents. All of a generation meet the same workloads, and the next generation meets new ones."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.tuning.trials import Trials, cost
from ldfenv.support.arrays import FloatArray
from ldfenv.support.progress import Advance

MARGIN = 0.975  # of a budget is spent, so that sampling noise does not take an agent over it
FEWEST_PERIODS, MOST_PERIODS = 300, 2_000_000  # in one trial
_POPULATION = 12


class Goal(NamedTuple):
    """The least `measure`, a field of `Score`, at no more than `budget` times the deficit of `reference`, if any."""

    measure: str
    reference: CompiledAgent | None
    budget: float


class Effort(NamedTuple):
    """The periods to simulate in all, and the generations to spread them over if that leaves each enough."""

    periods: float
    generations: float


def descend(
    trials: Trials,
    agent_at: Callable[[FloatArray], CompiledAgent],
    size: int,
    goal: Goal,
    effort: Effort,
    seeds: Callable[[int], list[int]],
    advance: Advance,
) -> list[FloatArray]:
    """From the origin: where the search ended, and its means over the last eighth and third, which have less noise."""
    from cmaes import CMA

    beside = [] if goal.reference is None else [goal.reference]
    each = effort.periods / (_POPULATION + len(beside))
    generations = int(np.clip(each / (3 * FEWEST_PERIODS), 3, max(effort.generations, 3)))
    periods = int(np.clip(each / generations, FEWEST_PERIODS, MOST_PERIODS))
    *workloads, own = seeds(generations + 1)
    optimiser, means = CMA(np.zeros(max(size, 2)), 0.7, seed=own % 2**32, population_size=_POPULATION), []
    for seed in workloads:
        points = [optimiser.ask() for _ in range(_POPULATION)]
        scores = trials.scores([*map(agent_at, points), *beside], seed, periods)
        allowed = MARGIN * goal.budget * scores[-1].deficit if beside else math.inf
        optimiser.tell([(point, cost(score, goal.measure, allowed)) for point, score in zip(points, scores)])
        means.append(optimiser.mean.copy())
        advance(1 / generations)
    return [np.mean(means[-max(last, 1) :], axis=0) for last in (1, len(means) // 8, len(means) // 3)]
