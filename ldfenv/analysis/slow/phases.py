"""Intervals such as 16.667 and 33.333 are nearly in step, so their releases meet at a few phases for a long time.

Every seed starts at the same phase, so more seeds do not help.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ldfenv.analysis.slow.change import SlowChange
from ldfenv.support.display.text import listed
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.workloads.atoms import top_value

# A run that meets only k phases may misjudge a failure rate by about 1 / k. So it needs a few for each failure allowed.
_PHASES_A_FAILURE, _FEWEST_PHASES, _MOST_PHASES = 4, 8, 10_000
_FEW_INTERVALS = 8  # among more, only a pair that is heavy by itself matters
_MOST_INTERVALS = 200  # the heaviest, whose pairs are tried
# Past these, some three intervals are always nearly in step by chance, to little effect.
_MOST_FOR_TRIOS, _GREATEST_MULTIPLE = 5, 4
_NEVER = 1e-9


class _Beat(NamedTuple):
    """The users of a resource who share an `interval`, in quanta.

    `time` is the longest that a job of each takes in all, and `room` is their least deadline or interval.
    """

    time: float
    room: float
    interval: int
    name: str


@once_per_system
def slowest_phases(system: System, allowed_failure_rate: float) -> SlowChange:
    if not (jobs := system.jobs):
        return SlowChange()
    enough = np.clip(_PHASES_A_FAILURE / max(allowed_failure_rate, _NEVER), _FEWEST_PHASES, _MOST_PHASES)
    found = [SlowChange()]
    for resource in range(len(jobs.resources)):
        beats = _beats_that_can_collide(jobs, resource)
        for short, long in _pairs_that_matter(beats):
            found.append(_passing([short, long], _time_to_pass(short.interval, long.interval, enough), jobs))
        if 2 < len(beats) <= _FEW_INTERVALS:  # three may meet far more seldom than any two do
            cycle = math.lcm(*(beat.interval for beat in beats))
            found.append(_passing(beats, min(cycle, enough * beats[-1].interval), jobs))
        for trio in _groups(beats, size=3, among=_MOST_FOR_TRIOS):
            found.append(_passing(trio, _time_to_pass_together(*(beat.interval for beat in trio)), jobs))
    return max(found, key=lambda change: change.periods)  # of equals the first, which names fewer or heavier users


def _passing(beats: list[_Beat], time: float, jobs: Jobs) -> SlowChange:
    periods, users = time / jobs.clock.period, listed([f'"{beat.name}"' for beat in beats])
    return SlowChange(periods, f"the releases of users {users} pass through every phase only in {periods:,.0f} periods")


def _time_to_pass(short: int, long: int, enough: float) -> float:
    """Until the long interval's releases have met `enough` phases of the short one, or all that there are.

    Euclid's algorithm gives each number of `releases` after which they are nearer to where they began than ever
    before. So many phases are met again and again, and creep on by that `slip` each time, until they close the gaps.
    """
    time = 0.0
    earlier_releases, releases, earlier_slip, slip = 0, 1, short, long % short
    while slip and releases <= enough:
        time = short * long / slip
        earlier_releases, releases = releases, earlier_releases + earlier_slip // slip * releases
        earlier_slip, slip = slip, earlier_slip % slip
    return time


def _time_to_pass_together(short: int, middle: int, long: int) -> float:
    """For three intervals that are nearly in step though no two are, as when one rate is the sum of the others.

    At each of the long interval's releases, the other two have a phase each. If small multiples of those always add up
    to nearly whole turns, the pairs of phases lie on a few lines, which creep on by that `slip` until they close the
    gaps.
    """
    turn = short * middle
    multiples = itertools.product(range(1, _GREATEST_MULTIPLE + 1), range(1, _GREATEST_MULTIPLE + 1), (1, -1))
    advances = (long * (of_short * middle + sign * of_middle * short) % turn for of_short, of_middle, sign in multiples)
    slip = min((min(advance, turn - advance) for advance in advances if advance), default=None)
    return long * turn / slip if slip else 0.0


def _beats_that_can_collide(jobs: Jobs, resource: int) -> list[_Beat]:
    """From the shortest interval to the longest."""
    users = np.flatnonzero((jobs.layout.users["resource"] == resource) & (jobs.layout.users["has_gaps"] == 0))
    intervals = jobs.clock.intervals[users]
    if len(set(intervals.tolist())) < 2:
        return []
    beats = [_beat(jobs, users[intervals == interval].tolist()) for interval in np.unique(intervals)]
    all_finish_in_any_order = sum(beat.time for beat in beats) <= min(beat.room for beat in beats)
    is_shared = len(users) < np.count_nonzero(jobs.layout.users["resource"] == resource)  # with jobs at random times
    return [] if all_finish_in_any_order and not is_shared else beats


def _pairs_that_matter(beats: list[_Beat]) -> Iterator[list[_Beat]]:
    for short, long in _groups(beats, size=2, among=_MOST_INTERVALS):
        if len(beats) <= _FEW_INTERVALS or short.time + long.time > min(short.room, long.room) / 2:
            yield [short, long]


def _groups(beats: list[_Beat], size: int, among: int) -> Iterator[list[_Beat]]:
    """Every group of this `size` `among` so many of the heaviest, each from its shortest interval to its longest."""
    heaviest = sorted(beats, key=lambda beat: -beat.time / beat.room)[:among]
    for group in itertools.combinations(heaviest, size):
        yield sorted(group, key=lambda beat: beat.interval)


def _beat(jobs: Jobs, users: list[int]) -> _Beat:
    time = 0.0
    for flow in (jobs.flows[user] for user in users):
        speed = flow.timing.varying_speed
        slowest = jobs.resources[flow.resource].core_speeds[-1] * (1.0 if speed is None else top_value(speed, 1))
        time += top_value(flow.workload, _NEVER) / max(slowest, 1e-30)
    room = min(jobs.deadlines[users].min(), jobs.intervals[users[0]])
    return _Beat(time, room, int(jobs.clock.intervals[users[0]]), jobs.flows[users[0]].name)
