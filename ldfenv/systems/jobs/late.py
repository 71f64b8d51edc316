"""Jobs that do not simply finish or stop at their deadlines: those that run late, are shed, or are turned away.

Each function is for one user, whose `number`, record and queue it is given. Times are in quanta.
"""

import math

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.systems.jobs.endings import DROPPED, OVERDUE, REFUSED, Ending, add_ending
from ldfenv.systems.jobs.queues import (
    FINISH,
    KEEP,
    NO_POOL,
    SHED,
    add_job,
    due_of,
    job_behind,
    remove_behind,
    snapped,
)

_SLOWER = 1 - 1e-12  # than the top rate, by more than rounding


@helper
def admit(user: np.void, queue: np.void, carried: FloatArray, work: float) -> None:
    """The job of the user's next release joins its queue, or is turned away."""
    if user["late"] == SHED:
        latest = _latest_start(user, queue["next_release"] + user["deadline"], work)
        if latest < queue["next_release"]:
            queue["hopeless"] += 1
            return
        is_first_behind = queue["waiting"] <= 1
        queue["first_shed"] = latest if is_first_behind else min(queue["first_shed"], latest)
        queue["largest_behind"] = work if is_first_behind else max(queue["largest_behind"], work)
    if queue["waiting"] > user["ring_size"]:
        queue["refused"] += 1
    else:
        add_job(user, queue, carried, work)


@helper
def end_turned_away(number: int, queue: np.void, carried: FloatArray, now: float) -> None:
    """It is a step of its own, since jobs that come as a period starts do so before its endings are begun."""
    while queue["hopeless"] + queue["refused"] > 0:
        if queue["hopeless"]:
            queue["hopeless"] -= 1
            outcome = DROPPED
        else:
            queue["refused"] -= 1
            outcome = REFUSED
        add_ending(carried, Ending(number, outcome, now, 0.0))


@kernel
def deadline_behind(user: np.void, queue: np.void, carried: FloatArray, period_length: float) -> float:
    """The next to pass, where the oldest job is overdue."""
    if queue["overdue"] == queue["waiting"]:
        return math.inf
    return due_of(job_behind(user, queue, carried, int(queue["overdue"]) - 1), user, queue, period_length)


@helper
def oldest_stays(user: np.void, queue: np.void) -> bool:
    """Whether the oldest job is still there after the user's next deadline."""
    has_started = (queue["done"] > 0) | (queue["pool"] != NO_POOL) | (queue["overdue"] > 0)
    return (user["late"] == KEEP) | ((user["late"] == FINISH) & has_started)


@helper
def pass_deadline(number: int, user: np.void, queue: np.void, carried: FloatArray, now: float) -> None:
    """Where the oldest job stays, book the one that is due. Under "finish", one that waits behind it is dropped."""
    if user["late"] == FINISH and queue["overdue"]:
        remove_behind(user, queue, carried, 0)
        outcome = DROPPED
    else:
        queue["overdue"] += 1
        outcome = OVERDUE
    add_ending(carried, Ending(number, outcome, now, user["deadline"]))


@helper
def _latest_start(user: np.void, due: float, work: float) -> float:
    return snapped(user, due - work / user["top_rate"])


@kernel
def oldest_shed_time(user: np.void, queue: np.void, since: float, rate: float) -> float:
    """The last instant at which the oldest job can still finish in time. If it has a core, it ran `since` at `rate`."""
    if queue["pool"] == NO_POOL:
        return _latest_start(user, queue["due"], queue["left"])
    if rate >= _SLOWER * user["top_rate"]:
        return math.inf
    spare_work = user["top_rate"] * (queue["due"] - since) - queue["left"]
    return snapped(user, since + spare_work / (user["top_rate"] - rate))


@kernel
def shed_behind(number: int, user: np.void, queue: np.void, carried: FloatArray, period_length: float) -> None:
    """At `first_shed`, drop each job behind the oldest that would have to start now, and find the next such time."""
    now, following, place = queue["first_shed"], math.inf, 0
    while place < queue["waiting"] - 1:
        job = job_behind(user, queue, carried, place)
        due = due_of(job, user, queue, period_length)
        if _latest_start(user, due, queue["largest_behind"]) >= following:  # nor can any later job come sooner
            break
        latest = _latest_start(user, due, job["work"])
        if latest <= now + user["tolerance"]:
            remove_behind(user, queue, carried, place)
            add_ending(carried, Ending(number, DROPPED, now, now - due + user["deadline"]))
        else:
            following, place = min(following, latest), place + 1
    queue["first_shed"] = following if place else 0.0
