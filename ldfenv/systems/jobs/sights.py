"""What a scheduler may see of the jobs. It never shows a release that is still to come, nor work that is not known."""

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.support.compiling.jit import helper
from ldfenv.systems.jobs.queues import Queues, due_of, job_behind, queues_in

# A sight is these figures, each for every user, in the scenario's units. They are the channels of the same names.
OF_OLDEST = ("jobs_waiting", "time_left", "work_done", "work_left", "next_release", "speed")
OF_SECOND = ("second_time_left", "second_work")
FIGURES = OF_OLDEST + OF_SECOND
JOBS_WAITING, TIME_LEFT, WORK_DONE, WORK_LEFT, NEXT_RELEASE, SPEED = range(len(OF_OLDEST))
SECOND_TIME_LEFT, SECOND_WORK = range(len(OF_OLDEST), len(FIGURES))


@helper
def figure_at(figure: int, n_users: int, user: int) -> np.uint64:
    return np.uint64(figure * n_users + user)


@helper
def show_jobs(layout: Queues, carried: FloatArray, sight: FloatArray) -> None:
    """Fill in `sight`. The figures of a job that is not there are 0, as is work that is not known."""
    n, queues = len(layout.users), queues_in(layout, carried)
    for user in range(n):
        facts, queue = layout.users[user], queues[user]
        next_release = facts["interval"] if facts["has_gaps"] else max(queue["next_release"] - queue["delay"], 0.0)
        second_due = second_work = 0.0
        if queue["waiting"] > 1:
            second = job_behind(facts, queue, carried, 0)
            second_due, second_work = due_of(second, facts, queue, layout.period), second["work"]
        sight[figure_at(JOBS_WAITING, n, user)] = queue["waiting"]
        sight[figure_at(TIME_LEFT, n, user)] = queue["due"] * layout.quantum
        sight[figure_at(WORK_DONE, n, user)] = queue["done"]
        sight[figure_at(WORK_LEFT, n, user)] = queue["left"] * facts["known"]
        sight[figure_at(NEXT_RELEASE, n, user)] = next_release * layout.quantum
        sight[figure_at(SPEED, n, user)] = queue["speed"]
        sight[figure_at(SECOND_TIME_LEFT, n, user)] = second_due * layout.quantum
        sight[figure_at(SECOND_WORK, n, user)] = second_work * facts["known"]
