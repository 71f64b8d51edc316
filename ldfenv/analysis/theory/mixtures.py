"""Linear programs over mixtures of priorities, solved by generating one column at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

from ldfenv.support.arrays import FloatArray, IntArray

GAP = 1e-9


def maximise_last(upper: FloatArray, limits: FloatArray, bounds: Any, *, simplex: bool = False) -> Any:
    """Maximise a free last variable under `upper @ x <= limits`. With `simplex`, the others add up to 1."""
    size = upper.shape[1]
    equality = {"A_eq": 1 - np.eye(1, size, size - 1), "b_eq": [1.0]} if simplex else {}
    bounds = [bounds] * (size - 1) + [(None, None)]
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9, "presolve": False}
    for method, options in (("highs-ds", tight), ("highs", {}), ("highs-ipm", {})):
        result = linprog(-np.eye(size)[-1], upper, limits, bounds=bounds, method=method, options=options, **equality)
        if result.status == 0:
            return result
    raise ArithmeticError(f"HiGHS could not solve a linear program: {result.message}")


@dataclass(frozen=True)
class Mixture:
    """Priorities, how often to use each, and the expected payoffs that result."""

    priorities: IntArray
    probabilities: FloatArray
    payoffs: FloatArray


@dataclass(frozen=True)
class Game:
    """The best least score that a mixture reaches, and the weights that no mixture can do better against."""

    value: float
    weights: FloatArray
    priorities: IntArray
    probabilities: FloatArray


def best_mixture(
    scores: Callable[[IntArray], FloatArray],
    respond: Callable[[FloatArray], Iterable[IntArray]],
    start: Iterable[IntArray],
    *,
    rounds: int = 100_000,
    enough: float = np.inf,
) -> Game:
    """Maximise the least entry of a mixture's `scores`.

    `respond(weights)` offers priorities with a high weighted score. If it finds the highest, the result is
    optimal. The search stops early once the value passes `enough`.
    """
    columns = {tuple(priority): scores(priority) for priority in start}
    for _ in range(rounds):
        priorities, table = np.array(list(columns)), np.array(list(columns.values()))
        upper = np.column_stack([-table.T, np.ones(table.shape[1])])
        result = maximise_last(upper, np.zeros(len(upper)), (0, None), simplex=True)
        value, weights = result.x[-1], np.maximum(-result.ineqlin.marginals, 0)
        if value > enough:
            break
        offers = {tuple(offer): scores(offer) for offer in respond(weights) if tuple(offer) not in columns}
        if not any(weights @ score > value + GAP for score in offers.values()):
            break
        columns |= offers
    used = result.x[:-1] > 1e-12
    return Game(float(value), weights, priorities[used], result.x[:-1][used] / result.x[:-1][used].sum())
