"""The most valuable set of jobs that can all finish, by earliest deadline: exact for a few, and greedy for more."""

import math

from ldfenv.support.arrays import FloatArray, Records, record_type
from ldfenv.support.compiling.bits import highest_bit
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.systems.trees import least_leaf, set_leaf

MAX_EXACT_JOBS = 10

# A job fits if its `need` and those of the chosen jobs before it add up to at most its `room`. The last three are
# scratch space: the value of it and all after it, and the need and the value of those chosen before it.
CANDIDATE = record_type("user chosen", "value need room rest need_before value_before")


@kernel
def choose(jobs: Records, tree: FloatArray) -> None:
    """Mark the set among `jobs`, which are in the order of their deadlines. `tree` has room for a leaf each."""
    need, all_fit = 0.0, True
    for i in range(len(jobs)):
        need += jobs[i]["need"]
        all_fit &= need <= jobs[i]["room"]
        jobs[i]["chosen"] = 1
    if all_fit:
        return
    if len(jobs) <= MAX_EXACT_JOBS:
        _by_search(jobs)
    else:
        _by_shedding(jobs, tree)


@helper
def _by_search(jobs: Records) -> None:
    """Depth first, taking each job before leaving it out, and giving up where the rest cannot beat the best."""
    rest = 0.0
    for i in range(len(jobs) - 1, -1, -1):
        rest += jobs[i]["value"]
        jobs[i]["rest"] = rest
    best_value, best_set = 0.0, 0
    i, taken, need, value = 0, 0, 0.0, 0.0
    while True:
        while i < len(jobs) and value + jobs[i]["rest"] > best_value:
            job = jobs[i]
            if need + job["need"] <= job["room"]:
                job["need_before"], job["value_before"] = need, value
                need, value, taken = need + job["need"], value + job["value"], taken | 1 << i
            i += 1
        if value > best_value:
            best_value, best_set = value, taken
        if not taken:
            break
        last = highest_bit(taken)
        need, value, taken, i = jobs[last]["need_before"], jobs[last]["value_before"], taken ^ 1 << last, last + 1
    for i in range(len(jobs)):
        jobs[i]["chosen"] = best_set >> i & 1


@helper
def _by_shedding(jobs: Records, tree: FloatArray) -> None:
    """After Moore and Hodgson: take each in turn, and while it would be late, drop the least value for its need."""
    width = 2 << highest_bit(len(jobs) - 1)
    for node in range(2 * width):
        tree[node] = math.inf
    need = 0.0
    for i in range(len(jobs)):
        need += jobs[i]["need"]
        set_leaf(tree, 0, width, i, min(jobs[i]["value"] / jobs[i]["need"], 1e300))
        while need > jobs[i]["room"] and jobs[i]["chosen"]:
            least = least_leaf(tree, 0, width)
            set_leaf(tree, 0, width, least, math.inf)
            jobs[least]["chosen"] = 0
            need -= jobs[least]["need"]
