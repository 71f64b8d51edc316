"""The room that a run keeps for each user's jobs. Kernels cannot allocate, so it is all set aside beforehand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError, LimitError, told_apart
from ldfenv.systems.jobs.clock import Clock
from ldfenv.systems.jobs.releases import Releases
from ldfenv.systems.parts import Timing

MAX_QUEUE = 65_536
MAX_WAITING = 256  # jobs of one user at a fixed interval, unless it gives its `queue`
KEPT_BY_DEFAULT = 4_096  # jobs of a user whose late jobs are kept, unless its deadline allows more
MAX_TOTAL_WAITING = 4_000_000
MAX_TOTAL_RELEASES = 100_000  # of all users in a period


class Room(NamedTuple):
    """For each user, the most jobs that wait at a time, and the most that are released in a period."""

    waiting: IntArray
    releases: IntArray


def room_for(
    period: float, names: Sequence[str], timings: Sequence[Timing], releases: Sequence[Releases], clock: Clock
) -> Room:
    room = Room(-(-clock.deadlines // clock.intervals), clock.usual_releases)
    for user, (name, timing, own) in enumerate(zip(names, timings, releases)):
        if timing.is_irregular:
            room.waiting[user] = own.most_within(timing.times(period)[2])
            room.releases[user] = own.most_within(period)
        elif timing.queue is None:
            _check_few_wait(name, timing, period, room.waiting[user])
        room.waiting[user] = _queue_of(name, timing, in_time=int(room.waiting[user]))
    if (total := room.releases.sum()) > MAX_TOTAL_RELEASES:
        user = int(room.releases.argmax())
        raise LimitError(f'user "{names[user]}", {_too_many_releases(releases[user], period, total)}')
    if (total := room.waiting.sum()) > MAX_TOTAL_WAITING:
        user = int(room.waiting.argmax())
        raise LimitError(
            f'user "{names[user]}", queue: with the other users, {total:,} jobs may wait; the limit '
            f'is {MAX_TOTAL_WAITING:,}. Give each a shorter "queue".'
        )
    return room


def _queue_of(name: str, timing: Timing, in_time: int) -> int:
    """`in_time` is the most jobs that can be waiting before their deadlines."""
    if timing.queue is not None and not 1 <= timing.queue <= MAX_QUEUE:
        error = InputError if timing.queue < 1 else LimitError
        raise error(f'user "{name}", queue: must be from 1 to {MAX_QUEUE:,} jobs, not {timing.queue:,}')
    if timing.late == "keep":
        return timing.queue or min(max(in_time, KEPT_BY_DEFAULT), MAX_QUEUE)
    running_late = 1 if timing.late == "finish" else 0
    return min(in_time + running_late, timing.queue or MAX_QUEUE)


def _check_few_wait(name: str, timing: Timing, period: float, waiting: int) -> None:
    if waiting > MAX_WAITING:
        interval, _, deadline = timing.times(period)
        raise LimitError(
            f'user "{name}", deadline: {told_apart(deadline, MAX_WAITING * interval)} at an interval of {interval:g} '
            f'lets {waiting:,} jobs wait; the limit is {MAX_WAITING}. If that is meant, give a "queue" of up to '
            f"{MAX_QUEUE:,}."
        )


def _too_many_releases(busiest: Releases, period: float, total: np.integer) -> str:
    limit = f"the limit is {MAX_TOTAL_RELEASES:,}"
    if busiest.longest_jitter > period:
        return f"jitter: a long one holds back the jobs behind it, so {total:,} may come in a period; {limit}."
    if busiest.gaps is not None:
        return f"{busiest.key}: in a burst, a period may have {total:,} releases in all; {limit}. Shorten the period."
    return f"interval: with the other users, a period has {total:,} releases; {limit}. Shorten the period."
