"""What an agent in a service is shown of the jobs: the same figures as `systems/jobs/sights.py` shows in an env."""

import math
import struct
from collections.abc import Sequence

import numpy as np

from ldfenv.live.queues import LiveQueue
from ldfenv.simulator.state import last_work_at, sight_in
from ldfenv.support.arrays import FloatArray, Records, record_type
from ldfenv.support.compiling.jit import inlined, specialised
from ldfenv.systems import Constant
from ldfenv.systems.jobs import sights
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.jobs.sights import figure_at

_OF_QUEUE = "waiting due done left second_due second_work nominal"
_USER = record_type("", f"{_OF_QUEUE} speed served scale interval longest_jitter has_gaps skips")
_QUEUE = struct.Struct(f"{len(_OF_QUEUE.split())}d")


class Sights:
    """A record of each user's queue, which a kernel turns into the channels of a state.

    Attributes:
        speeds, served: Each user's speed, and the work that it has been served since the last decision.
    """

    def __init__(self, jobs: Jobs, queues: Sequence[LiveQueue], meters: Records) -> None:
        self._users = users = np.zeros(len(queues), _USER)
        self._bytes = users.view(np.uint8).data
        self._quantum = jobs.layout.quantum
        self.speeds, self.served = users["speed"], users["served"]
        users["scale"][meters["user"]] = meters["scale"]
        for user, (record, flow, queue) in enumerate(zip(users, jobs.flows, queues)):
            speed = flow.timing.speed
            record["speed"] = 1.0 if speed is None else speed.value if isinstance(speed, Constant) else math.nan
            record["interval"], record["longest_jitter"] = queue.interval, queue.longest_jitter
            record["has_gaps"], record["skips"] = flow.timing.has_gaps, queue.skips
            self.note(user, queue)
        self._show = specialised(_show, users, 0.0, 0.0, 0.0, np.zeros(2))

    def note(self, user: int, queue: LiveQueue) -> None:
        """After any change to the user's queue. NumPy would take four times as long to write the record."""
        jobs = queue.jobs
        due = done = left = second_due = second_work = 0.0
        if jobs:
            due, done, left = jobs[0].due, jobs[0].done, jobs[0].left
        if len(jobs) > 1:
            second_due, second_work = jobs[1].due, jobs[1].left
        if not queue.is_known:
            left = second_work = 0.0
        place = user * _USER.itemsize
        _QUEUE.pack_into(self._bytes, place, len(jobs), due, done, left, second_due, second_work, queue.nominal)

    def show(self, now: float, periods: float, state: FloatArray) -> None:
        """`now` is in quanta, and so many `periods` have passed since the last decision."""
        self._show(self._users, now, self._quantum, periods, state)


@inlined
def _show(users: Records, now: float, quantum: float, periods: float, state: FloatArray) -> None:
    n, sight = len(users), sight_in(state, len(users))
    for number in range(n):
        user = users[number]
        until_next = user["nominal"] - now
        if user["skips"] and until_next <= -user["longest_jitter"]:  # that beat brought no job
            until_next += ((-until_next - user["longest_jitter"]) // user["interval"] + 1) * user["interval"]
        until_next = user["interval"] if user["has_gaps"] else max(until_next, 0.0)
        sight[figure_at(sights.JOBS_WAITING, n, number)] = user["waiting"]
        sight[figure_at(sights.TIME_LEFT, n, number)] = (user["due"] - now) * quantum if user["waiting"] else 0.0
        sight[figure_at(sights.WORK_DONE, n, number)] = user["done"]
        sight[figure_at(sights.WORK_LEFT, n, number)] = user["left"]
        sight[figure_at(sights.NEXT_RELEASE, n, number)] = until_next * quantum
        sight[figure_at(sights.SPEED, n, number)] = user["speed"]
        second_left = (user["second_due"] - now) * quantum if user["waiting"] > 1 else 0.0
        sight[figure_at(sights.SECOND_TIME_LEFT, n, number)] = second_left
        sight[figure_at(sights.SECOND_WORK, n, number)] = user["second_work"]
        if periods > 0:
            if user["scale"]:
                state[last_work_at(n, number)] = min(user["scale"] * user["served"] / periods, 1e30)
            user["served"] = 0.0
