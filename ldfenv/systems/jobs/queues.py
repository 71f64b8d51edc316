"""What a run carries for its jobs, and how a job joins and leaves its user's queue. The carried entries are:

    endings     those of the last period, as `endings.py` lays them out
    queues      a `QUEUE` for each user, which describes its oldest job
    rings       for each user, a `WAITING_JOB` for each job behind the oldest

Times are in quanta, from the start of the period.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.aliases import keep_old_names
from ldfenv.support.arrays import FloatArray, Records, record_type
from ldfenv.support.compiling.jit import helper, viewing

LATE_KINDS = ("drop", "finish", "keep", "shed")
DROP, FINISH, KEEP, SHED = range(len(LATE_KINDS))

USER = record_type(
    "resource known ring ring_size late has_gaps is_irregular most_releases",
    "interval deadline "
    "value "  # a finished job's payoff, in ticks
    "tolerance "  # how near a whole quantum a time is taken to be at it
    "grace "  # and how near its deadline a finish is
    "top_rate",  # the most work that can ever be done for it in a quantum, if it sheds
)
QUEUE = record_type(
    "",
    "next_release released "
    "waiting "
    "head "  # the place in the ring of the job behind the oldest
    "due left done speed "
    "pool "  # the cores of which the oldest holds one
    "served ended "  # the work done and the jobs booked in the last period
    "cursor "  # the state of its workload's chain, or the row of its trace
    "period "  # counts the periods played
    "overdue "  # so many of the oldest jobs are past their deadlines, and booked
    "delay "  # the jitter of the next release
    "largest_behind "  # no job behind the oldest has more work
    "first_shed "  # no job behind the oldest is to be shed before this
    "refused hopeless "  # jobs that were turned away at this instant, and have no ending yet
    # The rest are for irregular releases.
    "is_scheduled "  # whether `next_release` has been drawn, which it has not as a run starts
    "gap_cursor jitter_cursor "
    "fresh",  # releases in this period
)
# It was released at `release_time` within `release_period`. One count of quanta would not stay exact in a long run.
WAITING_JOB = record_type("", "work release_period release_time")
QUEUE_SIZE, WAITING_JOB_SIZE = QUEUE.itemsize // 8, WAITING_JOB.itemsize // 8
NO_POOL = -1


class Queues(NamedTuple):
    """How to read a run's carried entries. `quantum` is in the scenario's unit of time, and `period` in quanta."""

    users: Records
    endings_size: int
    quantum: float
    period: float = 0.0  # an earlier release pickled none, and `Jobs` then lays itself out again


@viewing
def queues_in(layout: Queues, carried: FloatArray) -> Records:
    return carried[layout.endings_size : layout.endings_size + len(layout.users) * QUEUE_SIZE].view(QUEUE)


@viewing
def ring_in(user: np.void, carried: FloatArray) -> Records:
    return carried[user["ring"] : user["ring"] + user["ring_size"] * WAITING_JOB_SIZE].view(WAITING_JOB)


@helper
def job_behind(user: np.void, queue: np.void, carried: FloatArray, place: int) -> np.void:
    """Place 0 is just behind the oldest."""
    index = int(queue["head"]) + place
    return ring_in(user, carried)[np.uint64(index if index < user["ring_size"] else index - user["ring_size"])]


@helper
def due_of(job: np.void, user: np.void, queue: np.void, period_length: float) -> float:
    return job["release_time"] - (queue["period"] - job["release_period"]) * period_length + user["deadline"]


@helper
def snapped(user: np.void, time: float) -> float:
    """Releases and deadlines fall on whole quanta, and rounding must not decide on which side of one a time lies."""
    whole = np.rint(time)
    return whole if abs(time - whole) <= user["tolerance"] else time


@helper
def add_job(user: np.void, queue: np.void, carried: FloatArray, work: float) -> None:
    """The job of the user's next release joins its queue, which must have room."""
    if queue["waiting"] == 0:
        queue["left"], queue["due"] = work, queue["next_release"] + user["deadline"]
    else:
        job = job_behind(user, queue, carried, int(queue["waiting"]) - 1)
        job["work"], job["release_period"], job["release_time"] = work, queue["period"], queue["next_release"]
    queue["waiting"] += 1


@helper
def remove_oldest(user: np.void, queue: np.void, carried: FloatArray, period_length: float) -> None:
    """The next takes its place."""
    queue["due"] = queue["left"] = queue["done"] = 0.0
    queue["pool"] = NO_POOL
    if queue["waiting"] > 1:
        job = job_behind(user, queue, carried, 0)
        queue["left"], queue["due"] = job["work"], due_of(job, user, queue, period_length)
        remove_behind(user, queue, carried, 0)
    else:
        queue["waiting"] = 0


@helper
def remove_behind(user: np.void, queue: np.void, carried: FloatArray, place: int) -> None:
    """Those ahead of it in the ring move back to close the gap."""
    queue["waiting"] -= 1
    for later in range(place, 0, -1):
        job, ahead = job_behind(user, queue, carried, later), job_behind(user, queue, carried, later - 1)
        job["work"], job["release_period"] = ahead["work"], ahead["release_period"]
        job["release_time"] = ahead["release_time"]
    queue["head"] = queue["head"] + 1 if queue["head"] + 1 < user["ring_size"] else 0


keep_old_names(__name__)
