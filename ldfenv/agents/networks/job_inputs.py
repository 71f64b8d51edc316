"""What a policy for jobs reads of each user. All follows from its observation and the laws, and all is bounded.

Policy files depend on these exact inputs: a change takes a new format version.
"""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.agents.networks.features import Float32Array
from ldfenv.analysis.jobs.outlook import Outlook, can_run, job_at_stake, need_and_chance
from ldfenv.simulator.state import sight_in, since_failure_at
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Records, record_type
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.systems.jobs.sights import NEXT_RELEASE, figure_at

JOB_INPUTS = (
    # Of the user
    "can run",
    "jobs waiting",
    "just failed",
    "deficit up to 1",
    "payoff that a finish would waste",
    "small deficit",
    "large deficit",
    "mean deficit",
    "weight",
    # Of its oldest job, or of its next if none waits
    "chance",
    "need",
    "time left",
    "slack",
    "slack at the mean speed",
    "work done",
    "speed",
    "next release",
    # Of that job among the others
    "slack behind earlier deadlines",
    "slack behind those ranked ahead",
    "slack behind heavier jobs, also those to come",
    "weight of the jobs to come before it is due",
    "distance from the top",
    "is first",
    "has value to the rule",
)
# Their places, in the same three groups
CAN_RUN, WAITING, JUST_FAILED, DEFICIT_TO_1, WASTED, SMALL_DEFICIT, LARGE_DEFICIT, MEAN_DEFICIT, WEIGHT = range(9)
CHANCE, NEED, TIME_LEFT, SLACK, SLACK_AT_MEAN_SPEED, WORK_DONE, SPEED, TO_NEXT_RELEASE = range(9, 17)
BEHIND_EARLIER, BEHIND_RANKED, BEHIND_HEAVIER, WEIGHT_TO_COME, FROM_THE_TOP, IS_FIRST, HAS_VALUE = range(17, 24)
FARTHEST = 6.0  # below the top: the logarithm of an index is raised to this, so that a correction can reach it

# Times are in periods, and `weight` is a share of the users' mean. `start` is when the job is released, if that is
# still to come. `claim` is the time that it is likely to take from the others: its need, unless it has no chance.
_VIEW = record_type("can_run", "weight need claim start due window")


class Reader(NamedTuple):
    """`views` is scratch space, and `inputs` has a row for each user."""

    outlook: Outlook
    usual_need: float
    unit: FloatArray
    requirement: FloatArray
    views: Records
    inputs: Float32Array

    @classmethod
    def of(cls, outlook: Outlook, unit: FloatArray, requirement: FloatArray) -> "Reader":
        inputs = np.zeros((len(unit), len(JOB_INPUTS)), np.float32)
        return cls(outlook, outlook.usual_need, unit, requirement, np.zeros(len(unit), _VIEW), inputs)


@kernel
def read_jobs(
    reader: Reader, state: FloatArray, weights: FloatArray, keys: FloatArray, prospects: Records, ranked: IntArray
) -> None:
    """The tuned rule has turned its `weights` into `keys` and `prospects`, and has `ranked` the users by its keys."""
    _read_users(reader, state, weights)
    for user in range(len(ranked)):
        _read_job(reader, sight_in(state, len(ranked)), user)
    for place in range(len(ranked)):
        _read_rivals(reader, ranked, place)
        user, inputs = ranked[place], reader.inputs[ranked[place]]
        runs = reader.views[user]["can_run"]
        inputs[FROM_THE_TOP] = min(keys[ranked[0]] - keys[user], FARTHEST) / 3 - 1 if runs else 1.0
        inputs[IS_FIRST] = place == 0
        inputs[HAS_VALUE] = prospects[user]["value"] > 0


@helper
def _squashed(value: float) -> float:
    """Close to `value` near 0, and always between -3 and 3."""
    value = min(max(value, -1e9), 1e9)
    return value / (1 + abs(value) / 3)


@helper
def _read_users(reader: Reader, state: FloatArray, weights: FloatArray) -> None:
    n = len(weights)
    mean_deficit, mean_weight = 0.0, 0.0
    for user in range(n):
        mean_deficit += max(state[user], 0.0) / (TICKS * reader.unit[user] * n)
        mean_weight += max(weights[user], 1.0) / n
    for user in range(n):
        deficit, inputs = max(state[user], 0.0) / (TICKS * reader.unit[user]), reader.inputs[user]
        weight = reader.views[user]["weight"] = max(weights[user], 1.0) / mean_weight
        inputs[JUST_FAILED] = state[since_failure_at(n, user)] == 0
        inputs[DEFICIT_TO_1] = 2 * min(deficit, 1.0) - 1
        inputs[WASTED] = 4 * min(deficit + reader.requirement[user], 1.0) - 4
        inputs[SMALL_DEFICIT] = 4 * deficit / (deficit + 2) - 1
        inputs[LARGE_DEFICIT] = 4 * deficit / (deficit + 10) - 0.5
        inputs[MEAN_DEFICIT] = 6 * mean_deficit / (mean_deficit + 1.5) - 2
        inputs[WEIGHT] = 4 * weight / (weight + 1) - 2


@helper
def _read_job(reader: Reader, sight: FloatArray, user: int) -> None:
    outlook, view, per_need = reader.outlook, reader.views[user], 1 / reader.usual_need
    job, facts = job_at_stake(outlook, sight, user), outlook.users[user]
    speed = job.speed if job.speed > 0 else 0.01 * facts["mean_speed"]
    need, chance = need_and_chance(outlook, user, job, speed)
    view["can_run"], view["need"], view["claim"] = can_run(job), need, min(need, job.window) * chance
    view["start"], view["due"], view["window"] = job.due - job.window, job.due, job.window
    inputs = reader.inputs[user]
    inputs[CAN_RUN] = view["can_run"]
    inputs[WAITING] = min(job.waiting, 4.0) - 0.5
    inputs[CHANCE] = 2 * chance - 1
    inputs[NEED] = _squashed(2 * need * per_need - 2)
    inputs[TIME_LEFT] = _squashed(math.log(max(job.due * per_need, 1e-9)) * 1.5 - 1)
    inputs[SLACK] = _squashed((job.window - need) * per_need * 2 - 1)
    inputs[SLACK_AT_MEAN_SPEED] = _squashed((job.window - need * speed / facts["mean_speed"]) * per_need * 2 - 1)
    inputs[WORK_DONE] = _squashed(2 * job.done / facts["mean_work"])
    inputs[SPEED] = _squashed(3 * job.speed / facts["mean_speed"] - 3)
    next_release = sight[figure_at(NEXT_RELEASE, len(reader.views), user)] / outlook.period
    inputs[TO_NEXT_RELEASE] = _squashed(next_release * per_need - 1.5)


@helper
def _read_rivals(reader: Reader, ranked: IntArray, place: int) -> None:
    """Rivals share the user's resource."""
    user, facts = ranked[place], reader.outlook.users
    own = reader.views[user]
    earlier, ahead, heavier, to_come = 0.0, 0.0, 0.0, 0.0
    for other_place in range(len(ranked)):
        other = reader.views[ranked[other_place]]
        is_rival = (other_place != place) & (facts[ranked[other_place]]["resource"] == facts[user]["resource"])
        claim = other["claim"] * is_rival
        overlap = min(claim, max(own["due"] - other["start"], 0.0))
        earlier += claim * (other["due"] <= own["due"])
        ahead += claim * (other_place < place) * other["can_run"]
        heavier += overlap * (other["weight"] > own["weight"])
        to_come += overlap * other["weight"] * (1 - other["can_run"])
    slack, share = own["due"] - own["need"], 1 / facts[user]["cores"]
    inputs, per_need = reader.inputs[user], 1 / reader.usual_need
    inputs[BEHIND_EARLIER] = _squashed((slack - share * earlier) * per_need * 2)
    inputs[BEHIND_RANKED] = _squashed((slack - share * ahead) * per_need * 2)
    inputs[BEHIND_HEAVIER] = _squashed((slack - share * heavier) * per_need * 2)
    inputs[WEIGHT_TO_COME] = _squashed(share * to_come * per_need - 1)
