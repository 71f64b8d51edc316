"""How a period's jobs ended. A run carries their count, and then an `Ending` for each, in order.

A job that runs late has two: `OVERDUE` at its deadline, where it is booked, and `FINISHED_LATE` when it is done.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.jit import helper

# A job that is `DROPPED` was stopped or shed, and one that is `REFUSED` found its queue full.
FINISHED, DROPPED, REFUSED, OVERDUE, FINISHED_LATE = range(5)


class Ending(NamedTuple):
    """`time` is from the start of the period, and `age` from the job's release. Both are in quanta."""

    user: int
    outcome: int
    time: float
    age: float


ENDING_SIZE = len(Ending._fields)
_USER, _OUTCOME, _TIME, _AGE = range(1, 1 + ENDING_SIZE)  # the first ending's places, after the count


@helper
def is_booked(ending: Ending) -> bool:
    """Each job has one such ending."""
    return ending.outcome != FINISHED_LATE


@helper
def is_failure(ending: Ending) -> bool:
    return (ending.outcome != FINISHED) & (ending.outcome != FINISHED_LATE)


@helper
def count_of(endings: FloatArray) -> int:
    return int(endings[0])


@helper
def ending_at(endings: FloatArray, number: int) -> Ending:
    entries = endings[ENDING_SIZE * number :]
    return Ending(int(entries[_USER]), int(entries[_OUTCOME]), entries[_TIME], entries[_AGE])


@helper
def add_ending(endings: FloatArray, ending: Ending) -> None:
    entries = endings[ENDING_SIZE * count_of(endings) :]
    entries[_USER], entries[_OUTCOME], entries[_TIME], entries[_AGE] = ending
    endings[0] += 1


@helper
def copy_endings(source: FloatArray, target: FloatArray) -> int:
    """Returns the number of entries."""
    size = 1 + ENDING_SIZE * count_of(source)
    for place in range(size):
        target[place] = source[place]
    return size


def used_part(endings: FloatArray) -> FloatArray:
    """A copy of one run's endings, or a batch's, without the room that is left for more."""
    most = endings[0] if endings.ndim == 1 else endings[:, 0].max()
    return endings[..., : 1 + ENDING_SIZE * int(most)].copy()


def stacked(parts: Sequence[FloatArray], shape: tuple[int, ...]) -> FloatArray:
    """Each period's `used_part`, padded to the longest. `shape` is the periods, and then the runs of a batch."""
    rows = np.zeros((*shape, max((part.shape[-1] for part in parts), default=0)))
    for row, part in zip(rows, parts):
        row[..., : part.shape[-1]] = part
    return rows


def renumbered(endings: FloatArray, numbers: IntArray) -> FloatArray:
    """Rows of endings, with `numbers[user]` in place of each user."""
    result = endings.copy()
    users = result[:, _USER::ENDING_SIZE]
    users[:] = numbers[users.astype(np.int64)]
    return result
