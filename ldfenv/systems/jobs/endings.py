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
_USER, _OUTCOME, _TIME, _AGE = range(ENDING_SIZE)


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
    entries = endings[1 + ENDING_SIZE * number :]
    return Ending(int(entries[_USER]), int(entries[_OUTCOME]), entries[_TIME], entries[_AGE])


@helper
def add_ending(endings: FloatArray, ending: Ending) -> None:
    entries = endings[1 + ENDING_SIZE * count_of(endings) :]
    entries[_USER], entries[_OUTCOME], entries[_TIME], entries[_AGE] = ending
    endings[0] += 1


class EndingList(NamedTuple):
    """The endings of consecutive periods, one a row. Those of period `t` are `rows[starts[t] : starts[t + 1]]`.

    On a system without jobs, `starts` is empty.
    """

    rows: FloatArray
    starts: IntArray


NO_JOBS = EndingList(np.zeros((0, ENDING_SIZE)), np.zeros(0, np.int64))


@helper
def listed_at(rows: FloatArray, number: int) -> Ending:
    row = rows[np.uint64(number)]
    return Ending(int(row[_USER]), int(row[_OUTCOME]), row[_TIME], row[_AGE])


@helper
def list_period(endings: FloatArray, listed: EndingList, period: int) -> None:
    """Add a period's endings to the list, which must have room."""
    start = listed.starts[period]
    for number in range(count_of(endings)):
        for field in range(ENDING_SIZE):
            listed.rows[np.uint64(start + number), field] = endings[np.uint64(1 + ENDING_SIZE * number + field)]
    listed.starts[period + 1] = start + count_of(endings)


def used_part(endings: memoryview) -> bytes:
    """One run's endings, without their count or the room for more. NumPy would take three times as long for each."""
    return endings[1 : 1 + ENDING_SIZE * int(endings[0])].tobytes()


def joined(parts: Sequence[bytes]) -> EndingList:
    """From each period's `used_part`. There are none without jobs."""
    if not parts:
        return NO_JOBS
    rows = np.frombuffer(bytearray().join(parts)).reshape(-1, ENDING_SIZE)
    return EndingList(rows, np.cumsum([0, *map(len, parts)]) // (rows.itemsize * ENDING_SIZE))


def used_columns(batch: FloatArray) -> FloatArray:
    """A copy of a batch's endings with their counts, as far as any run has used its room."""
    return batch[:, : 1 + ENDING_SIZE * int(batch[:, 0].max())].copy()


def joined_by_run(parts: Sequence[FloatArray], runs: int) -> list[EndingList]:
    """From each period's `used_columns`. There are none without jobs."""
    if not parts:
        return [NO_JOBS] * runs
    padded = np.zeros((runs, len(parts), max(part.shape[1] for part in parts)))
    for period, part in enumerate(parts):
        padded[:, period, : part.shape[1]] = part
    counts, most = padded[..., 0].astype(np.int64), padded.shape[2] // ENDING_SIZE
    rows = padded[..., 1:].reshape(runs, len(parts), most, ENDING_SIZE)
    return [
        EndingList(own[np.arange(most) < count[:, None]], np.append(0, count.cumsum()))
        for own, count in zip(rows, counts)
    ]


def renumbered(listed: EndingList, numbers: IntArray) -> EndingList:
    """With `numbers[user]` in place of each user."""
    rows = listed.rows.copy()
    rows[:, _USER] = numbers[rows[:, _USER].astype(np.int64)]
    return listed._replace(rows=rows)
