"""The least mean total deficit with jobs, by relative value iteration on the jobs' states and the deficits' lattice."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ldfenv.analysis.jobs.load import job_capacity
from ldfenv.analysis.jobs.process import Process, process_of, results_in
from ldfenv.analysis.theory.optimum import NO_OPTIMUM, STAY, Optimum, iterate_values, lattice, total_deficits
from ldfenv.support.arrays import FloatArray, IntArray, to_ticks
from ldfenv.support.compiling.jit import kernel
from ldfenv.support.errors import InputError, LimitError
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system

_COST_OF_OUTCOME = 8  # over one without jobs: it does not vectorise, and a deficit moves only every few periods


@dataclass(frozen=True)
class JobOptimum(Optimum):
    """`choices` has a lattice for each of the states with these `keys`, which rise. Each is a row of `priorities`."""

    keys: IntArray
    priorities: IntArray


class _Moves(NamedTuple):
    """A state's actions, and an action's outcomes, lie between one entry of these `firsts` and the next."""

    first_actions: IntArray
    first_outcomes: IntArray
    chances: FloatArray
    next_states: IntArray
    maps: IntArray  # of each outcome, its row of `points`
    points: np.ndarray  # where each point of the lattice goes


@once_per_system
def job_optimum(system: System, requirements: tuple[float, ...], cap: float | None = None) -> JobOptimum:
    assert system.jobs is not None
    if not isinstance(process := process_of(system), Process):
        raise LimitError(f"the optimal policy is out of reach: {process}")
    q, values = to_ticks(requirements), to_ticks([flow.value for flow in system.jobs.flows]).astype(np.int64)
    cap, steps, levels = lattice(q, values[None], _COST_OF_OUTCOME * len(process.chances), cap)
    if job_capacity(system, requirements).reached >= 1:
        raise InputError(NO_OPTIMUM)
    results, maps = np.unique(process.results, axis=0, return_inverse=True)
    shifts = q.astype(np.int64) // steps, values // steps
    moves = _Moves(
        first_actions=np.searchsorted(process.states, np.arange(len(process.keys) + 1)),
        first_outcomes=np.searchsorted(process.actions, np.arange(len(process.states) + 1)),
        chances=process.chances,
        next_states=process.next_states,
        maps=maps.ravel(),
        points=np.array([_points_after(row, levels, *shifts) for row in results], np.uint32),
    )
    costs = total_deficits(levels, steps)
    choices = np.zeros(len(process.keys) * len(costs), np.int32)
    lower = iterate_values(partial(_sweep, moves, costs, np.zeros((2, len(costs)))), choices)
    order = process.keys.argsort()
    by_key = choices.reshape(-1, *levels)[order]
    return JobOptimum(lower, True, cap, steps.astype(float), by_key, process.keys[order], process.priorities)


def _points_after(results: IntArray, levels: IntArray, asked: IntArray, paid: IntArray) -> IntArray:
    """`asked` and `paid` are each user's requirement and a finished job's payoff, in steps."""
    moved = []
    for code, count, up, down in zip(results.tolist(), levels, asked, paid):
        level = np.arange(count)
        for finished in results_in(code):
            level = np.clip(level + up - down * finished, 0, count - 1)
        moved.append(level)
    return np.ravel_multi_index(np.ix_(*moved), levels.tolist()).ravel()


@kernel
def _sweep(
    moves: _Moves, costs: FloatArray, scratch: FloatArray, values: FloatArray, updated: FloatArray, choices: np.ndarray
) -> None:
    size, total, best = len(costs), scratch[0], scratch[1]
    for state in range(len(moves.first_actions) - 1):
        for point in range(size):
            best[point] = np.inf
        for action in range(moves.first_actions[state], moves.first_actions[state + 1]):
            for point in range(size):
                total[point] = 0.0
            for outcome in range(moves.first_outcomes[action], moves.first_outcomes[action + 1]):
                chance, points = moves.chances[outcome], moves.points[moves.maps[outcome]]
                following = values[moves.next_states[outcome] * size :]
                for point in range(size):
                    total[point] += chance * following[points[point]]
            if len(choices):
                for point in range(size):
                    if total[point] < best[point] - 1e-9:
                        choices[state * size + point] = action
            for point in range(size):
                best[point] = total[point] if total[point] < best[point] else best[point]
        old, new = values[state * size :], updated[state * size :]
        for point in range(size):
            new[point] = costs[point] + STAY * old[point] + (1 - STAY) * best[point]
