"""What a run carries for its jobs, and what a scheduler may see of that. The carried entries are:

    endings     how many jobs ended in the last period, and then an `Ending` for each, in order
    queues      a `QUEUE` for each user, which describes its oldest job
    rings       for each user, a `WAITING_JOB` for each job behind the oldest

Times are in quanta, from the start of the period.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray, IntArray, Records, record_type
from ldfenv.support.compiling.jit import helper, viewing

# `value` is a finished job's payoff in ticks. `tolerance` is how near a whole quantum a finish is taken to be at it.
USER = record_type("resource known ring ring_size", "interval deadline value tolerance")
# `head` is the place in the ring of the job behind the oldest, and `pool` the cores of which the oldest holds one.
# `served` and `ended` are the work done and the jobs ended in the last period. `cursor` is a chain's state or a
# trace's row. `period` counts the periods played.
QUEUE = record_type("", "next_release released waiting head due left done speed pool served ended cursor period")
# It was released at `release_time` within `release_period`. One count of quanta would not stay exact in a long run.
WAITING_JOB = record_type("", "work release_period release_time")
QUEUE_SIZE, WAITING_JOB_SIZE = QUEUE.itemsize // 8, WAITING_JOB.itemsize // 8
NO_POOL = -1

# A sight is these figures, each for every user, in the scenario's units. They are the channels of the same names.
FIGURES = ("jobs_waiting", "time_left", "work_done", "work_left", "next_release", "speed")
JOBS_WAITING, TIME_LEFT, WORK_DONE, WORK_LEFT, NEXT_RELEASE, SPEED = range(len(FIGURES))


@helper
def figure_at(figure: int, n_users: int, user: int) -> np.uint64:
    return np.uint64(figure * n_users + user)


class Queues(NamedTuple):
    """How to read a run's carried entries. `quantum` is in the scenario's unit of time."""

    users: Records
    endings_size: int
    quantum: float


@viewing
def queues_in(layout: Queues, carried: FloatArray) -> Records:
    return carried[layout.endings_size : layout.endings_size + len(layout.users) * QUEUE_SIZE].view(QUEUE)


@helper
def show_jobs(layout: Queues, carried: FloatArray, sight: FloatArray) -> None:
    """Fill in `sight`. A user with no job has 0 for its oldest's figures, as work left that is not known has."""
    n, queues = len(layout.users), queues_in(layout, carried)
    for user in range(n):
        queue = queues[user]
        sight[figure_at(JOBS_WAITING, n, user)] = queue["waiting"]
        sight[figure_at(TIME_LEFT, n, user)] = queue["due"] * layout.quantum
        sight[figure_at(WORK_DONE, n, user)] = queue["done"]
        sight[figure_at(WORK_LEFT, n, user)] = queue["left"] * layout.users[user]["known"]
        sight[figure_at(NEXT_RELEASE, n, user)] = queue["next_release"] * layout.quantum
        sight[figure_at(SPEED, n, user)] = queue["speed"]


class Ending(NamedTuple):
    """A job that finished or was dropped, at `time`."""

    user: int
    failed: bool
    time: float


ENDING_SIZE = len(Ending._fields)
_USER_OF_ENDING, _FAILED, _TIME = range(1, 1 + ENDING_SIZE)  # the first ending's places, after the count


@helper
def count_of(endings: FloatArray) -> int:
    return int(endings[0])


@helper
def ending_at(endings: FloatArray, number: int) -> Ending:
    entries = endings[ENDING_SIZE * number :]
    return Ending(int(entries[_USER_OF_ENDING]), entries[_FAILED] != 0, entries[_TIME])


@helper
def add_ending(endings: FloatArray, ending: Ending) -> None:
    entries = endings[ENDING_SIZE * count_of(endings) :]
    entries[_USER_OF_ENDING], entries[_FAILED], entries[_TIME] = ending.user, ending.failed, ending.time
    endings[0] += 1


@helper
def copy_endings(source: FloatArray, target: FloatArray) -> None:
    for place in range(1 + ENDING_SIZE * count_of(source)):
        target[place] = source[place]


def renumbered(endings: FloatArray, numbers: IntArray) -> FloatArray:
    """Rows of endings, with `numbers[user]` in place of each user."""
    result = endings.copy()
    users = result[:, _USER_OF_ENDING::ENDING_SIZE]
    users[:] = numbers[users.astype(np.int64)]
    return result


@viewing
def ring_in(user: np.void, carried: FloatArray) -> Records:
    return carried[user["ring"] : user["ring"] + user["ring_size"] * WAITING_JOB_SIZE].view(WAITING_JOB)


@helper
def add_job(user: np.void, queue: np.void, carried: FloatArray, work: float) -> None:
    """The job of the user's next release joins its queue."""
    if queue["waiting"] == 0:
        queue["left"], queue["due"] = work, queue["next_release"] + user["deadline"]
    else:
        job = ring_in(user, carried)[int(queue["head"] + queue["waiting"] - 1) % user["ring_size"]]
        job["work"], job["release_period"], job["release_time"] = work, queue["period"], queue["next_release"]
    queue["waiting"] += 1


@helper
def end_job(ending: Ending, user: np.void, queue: np.void, carried: FloatArray, period_length: float) -> None:
    """The user's oldest job leaves, and the next takes its place."""
    add_ending(carried, ending)
    queue["ended"] += 1
    queue["waiting"] -= 1
    queue["due"] = queue["left"] = queue["done"] = 0.0
    queue["pool"] = NO_POOL
    if queue["waiting"]:
        job = ring_in(user, carried)[int(queue["head"])]
        released_at = job["release_time"] - (queue["period"] - job["release_period"]) * period_length
        queue["left"], queue["due"] = job["work"], released_at + user["deadline"]
        queue["head"] = queue["head"] + 1 if queue["head"] + 1 < user["ring_size"] else 0
