"""What a run carries for its jobs, and what a scheduler may see of that. The carried entries are:

    endings     how many jobs ended in the last period, and then for each, in order, 2 * user + 1 if it failed
    queues      a `QUEUE` for each user, which describes its oldest job
    rings       for each user, the work and the count of the release of each job behind the oldest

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
# trace's row.
QUEUE = record_type("", "next_release released waiting head due left done speed pool served ended cursor")
QUEUE_SIZE = QUEUE.itemsize // 8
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


@helper
def ending_of(entry: float) -> tuple[int, bool]:
    """The user of one of the endings, and whether its job failed."""
    return int(entry) >> 1, bool(int(entry) & 1)


def renumbered(endings: FloatArray, numbers: IntArray) -> FloatArray:
    """Rows of endings, with `numbers[user]` in place of each user."""
    users, failed = np.divmod(endings[:, 1:].astype(np.int64), 2)
    return np.hstack([endings[:, :1], 2 * numbers[users] + failed])


@helper
def add_job(user: np.void, queue: np.void, carried: FloatArray, work: float) -> None:
    """The job of the user's next release joins its queue."""
    if queue["waiting"] == 0:
        queue["left"], queue["due"] = work, queue["next_release"] + user["deadline"]
    else:
        place = user["ring"] + 2 * (int(queue["head"] + queue["waiting"] - 1) % user["ring_size"])
        carried[place], carried[place + 1] = work, queue["released"]
    queue["waiting"] += 1


@helper
def end_job(number: int, user: np.void, queue: np.void, carried: FloatArray, failed: bool) -> None:
    """The oldest job of the user with this number leaves, and the next takes its place."""
    carried[0] += 1
    carried[np.uint64(np.int64(carried[0]))] = 2 * number + failed
    queue["ended"] += 1
    queue["waiting"] -= 1
    queue["due"] = queue["left"] = queue["done"] = 0.0
    queue["pool"] = NO_POOL
    if queue["waiting"]:
        place = user["ring"] + 2 * int(queue["head"])
        released_at = queue["next_release"] - (queue["released"] - carried[place + 1]) * user["interval"]
        queue["left"], queue["due"] = carried[place], released_at + user["deadline"]
        queue["head"] = queue["head"] + 1 if queue["head"] + 1 < user["ring_size"] else 0
