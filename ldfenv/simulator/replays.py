"""A recorded run with jobs, played again to see what became of each job."""

from typing import NamedTuple

import numpy as np

from ldfenv.simulator.feed import Feed
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, Records
from ldfenv.support.compiling.jit import kernel
from ldfenv.support.memory import check_memory
from ldfenv.systems import System
from ldfenv.systems.jobs.endings import FINISHED, FINISHED_LATE
from ldfenv.systems.jobs.history import EVENT, LEFT, RELEASED
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.jobs.queues import queues_in
from ldfenv.systems.jobs.server import JobServer
from ldfenv.systems.streams import workload_stream
from ldfenv.traces.job_logs import LOGGED_JOB

_BLOCK_CELLS = 1 << 16


class ReplayedRun(NamedTuple):
    """`events` are as `systems/jobs/history.py` has them, and `speeds` has a row for each period.

    `queues` are the users' as the run ends.
    """

    jobs: Jobs
    events: Records
    speeds: FloatArray
    queues: Records

    def times(self, periods: IntArray, quanta: FloatArray | float = 0.0) -> FloatArray:
        """In the scenario's unit, from the start of the run."""
        in_a_period = float(self.jobs.clock.period)
        return (periods * in_a_period + quanta) / (in_a_period / self.jobs.period)

    def logged_jobs(self) -> Records:
        """Each user's, up to its oldest that still waits."""
        return np.concatenate([self._jobs_of(user) for user in range(len(self.jobs.flows))])

    def _jobs_of(self, user: int) -> Records:
        own, timing = self.events[self.events["user"] == user], self.jobs.flows[user].timing
        released, left = own[own["kind"] == RELEASED], own[own["kind"] == LEFT]
        jobs = np.zeros(len(released), LOGGED_JOB)
        jobs["user"], jobs["failed"] = user, True
        jobs["release"] = self.times(released["period"], released["start"])
        jobs["deadline"] = timing.times(self.jobs.period)[2]
        jobs["known_work"] = released["work"] if timing.known_work else np.nan
        jobs["speed"] = np.nan if timing.varying_speed is None else released["speed"]
        places = self._places_among(released, left)  # the other jobs never came to the head of the queue
        jobs["work"][places] = left["work"]
        jobs["finished"][places] = np.isin(left["outcome"], (FINISHED, FINISHED_LATE))
        jobs["failed"][places] = left["outcome"] != FINISHED
        if (queue := self.queues[user])["waiting"]:
            oldest = self.times(queue["period"], queue["due"] - self.jobs.clock.deadlines[user])
            return jobs[(jobs["release"] < oldest) | np.isin(np.arange(len(jobs)), places)]
        return jobs

    def _places_among(self, released: Records, left: Records) -> list[int]:
        """A job is known by its release, and by its size among those that came at one instant."""
        instants, sizes = self.times(released["period"], released["start"]).tolist(), released["work"].tolist()
        places, place = [], 0
        for instant, size in zip(self.times(left["period"], left["start"]).tolist(), left["work"] + left["left"]):
            while instants[place] < instant * (1 - 1e-15) or abs(sizes[place] - size) > 1e-9 * size:
                place += 1
            places.append(place)
            place += 1
        return places


def replayed(system: System, seed: int, priorities: IntArray) -> ReplayedRun:
    """The run of this seed under these priorities, a row for each period."""
    assert system.jobs is not None
    jobs, (periods, n) = system.jobs, priorities.shape
    size = 100 + int(periods * (1 + 4 * jobs.rates.sum()))
    while True:
        check_memory(f"The {size:,} events of this run", 3 * size * EVENT.itemsize, "Record fewer periods.")
        server, carried, speeds = jobs.server(size), jobs.carried_at_start(), np.zeros((periods, n))
        feed, length = Feed(system, workload_stream(seed)), max(_BLOCK_CELLS // system.sampler.size, 1)
        for first in range(0, periods, length):
            rows = slice(first, first + length)
            workloads = feed.take(len(priorities[rows]))
            _play(server, workloads, priorities[rows], carried, speeds[rows], np.zeros(n), np.zeros(n, np.bool_))
        if (count := int(server.history.total[0])) <= size:
            return ReplayedRun(jobs, server.history.events[:count], speeds, jobs.queues_in(carried))
        size = count


@kernel
def _play(
    server: JobServer,
    workloads: FloatArray,
    priorities: IntArray,
    carried: FloatArray,
    speeds: FloatArray,
    payoffs: FloatArray,
    failures: BoolArray,
) -> None:
    queues = queues_in(server.queues, carried)
    for row in range(len(priorities)):
        server.release(workloads[row], carried)
        for user in range(len(queues)):
            speeds[row, user] = queues[user]["speed"]
        server.serve(workloads[row], priorities[row], carried, payoffs, failures)
