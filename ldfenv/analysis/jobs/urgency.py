"""A plain index for jobs that needs no model: it reads only what a scheduler sees. `UrgencyIndex` gives it."""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray, IntArray, Records, record_type
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.systems import System
from ldfenv.systems.jobs.sights import (
    JOBS_WAITING,
    SECOND_TIME_LEFT,
    SECOND_WORK,
    SPEED,
    TIME_LEFT,
    WORK_DONE,
    WORK_LEFT,
    figure_at,
)
from ldfenv.systems.priorities import sort_descending

# The corrections have an entry for each user's weight, and then one for each of these: four powers, and the offset.
SHARED_TERMS = ("time", "need", "progress", "speed", "offset")
_TIME, _NEED, _PROGRESS, _SPEED, _OFFSET = range(len(SHARED_TERMS))
_RANGE = 1.5  # what a correction of 1 adds to a power, or to the logarithm of a weight or the offset
_USUAL_OFFSET, _STRICTNESS, _LEAST_ALLOWANCE = 0.85, 0.3, 1e-6
_TINY = 1e-30
_EXACTLY = 1 + 1e-9  # so that rounding does not put a job that just fits past its deadline
_IDLE, _LOST = -1e4, -2e4  # added to the logarithm of the index, which no job can make up

# `core_speed` is the work that the user's fastest core does in a unit of time, and `value` is a job's payoff.
_USER = record_type("preemptive late_jobs_stay", "core_speed value")


class Platform(NamedTuple):
    """What the owner of a system knows with no measurement: nothing of its workloads, arrivals or channels."""

    period: float
    users: Records


def platform_of(system: System) -> Platform:
    assert system.jobs is not None
    users = np.zeros(system.n_users, _USER)
    for user, flow in zip(users, system.jobs.flows):
        resource = system.jobs.resources[flow.resource]
        user["preemptive"], user["core_speed"] = resource.preemptive, resource.core_speeds[0]
        user["late_jobs_stay"], user["value"] = flow.timing.late_jobs_stay, max(flow.value, _TINY)
    return Platform(float(system.period), users)


@helper
def rank_by_urgency(
    platform: Platform,
    requirements: FloatArray,
    corrections: FloatArray,
    sight: FloatArray,
    keys: FloatArray,
    priority: IntArray,
) -> None:
    """`keys` holds the deficits, in units of payoff, and is overwritten."""
    n = len(priority)
    offset = _USUAL_OFFSET * math.exp(_RANGE * corrections[n + _OFFSET])
    for user in range(n):
        value = platform.users[user]["value"]
        allowance = max(1 - requirements[user] / value, _LEAST_ALLOWANCE)
        weight = math.log(max(keys[user], 0.0) / value + offset) - _STRICTNESS * math.log(allowance)
        keys[user] = weight + _RANGE * corrections[user] + _urgency(platform, corrections[n:], sight, user)
    sort_descending(keys, priority)


@helper
def _urgency(platform: Platform, corrections: FloatArray, sight: FloatArray, user: int) -> float:
    """The logarithm of what the user's job multiplies its weight by."""
    n, facts = len(platform.users), platform.users[user]
    waiting, time_left = sight[figure_at(JOBS_WAITING, n, user)], sight[figure_at(TIME_LEFT, n, user)]
    done, left = sight[figure_at(WORK_DONE, n, user)], sight[figure_at(WORK_LEFT, n, user)]
    if done > 0 and not facts["preemptive"]:  # it keeps its core, so the rank is that of the job behind it
        waiting, time_left = waiting - 1, sight[figure_at(SECOND_TIME_LEFT, n, user)]
        done, left = 0.0, sight[figure_at(SECOND_WORK, n, user)]
    if waiting == 0:
        return _IDLE
    speed = max(sight[figure_at(SPEED, n, user)], _TINY)
    rate = speed * facts["core_speed"] * platform.period  # work in a period
    periods_left, need = time_left / platform.period, left / rate
    is_lost = need > periods_left * _EXACTLY
    if is_lost and facts["late_jobs_stay"]:  # it will run all the same, and holds up its user's later jobs
        is_lost, periods_left = False, max(need, 1.0)
    periods_left = max(periods_left, _TINY)
    is_known = left > 0
    key = _RANGE * corrections[_SPEED] * math.log(speed)
    key -= (0.5 * is_known + _RANGE * corrections[_TIME]) * math.log(periods_left)
    key += (1.5 * (not is_known) + _RANGE * corrections[_PROGRESS]) * math.log1p(done / rate / periods_left)
    if is_known:
        key -= (0.5 + _RANGE * corrections[_NEED]) * math.log(need)
    return key + _LOST * is_lost


@kernel
def rank_each_by_urgency(
    platform: Platform,
    requirements: FloatArray,
    corrections: FloatArray,
    sights: FloatArray,
    deficits: FloatArray,
    priorities: IntArray,
) -> None:
    """The same for a row of each array. The deficits are overwritten."""
    for row in range(len(priorities)):
        rank_by_urgency(platform, requirements[row], corrections[row], sights[row], deficits[row], priorities[row])
