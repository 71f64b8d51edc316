"""From a weight for each user and the jobs in sight to a priority: by an index, and with a plan on top of it."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ldfenv.analysis.jobs.outlook import Outlook, can_run, job_at_stake, need_and_chance, outlook_of
from ldfenv.analysis.jobs.plans import CANDIDATE, choose
from ldfenv.support.arrays import FloatArray, IntArray, Records, record_type
from ldfenv.support.compiling.jit import helper, inlined, kernel, kernel_method
from ldfenv.systems import System
from ldfenv.systems.priorities import sort_descending
from ldfenv.systems.trees import tree_width

_TINY = 1e-9  # the least that a logarithm is taken of
_LEAST_SLACK = 0.01
_NO_CHANCE = 1e4  # off the index of a job that cannot finish, which is more than any terms can make up
_LINK_TRIES = 2  # of the search for a set of links. More cost their time, and lower no deficit.
_BY_RESOURCE = 1e7  # above any job's periods until it is due


class JobTerms(NamedTuple):
    """`JobIndex` and `Planner` explain each. The index has the first eight, and a plan on cores adds the rest."""

    chance_power: float = 0.0
    need_power: float = 0.0
    time_power: float = 0.0
    slack_power: float = 0.0
    speed_power: float = 0.0
    waiting_power: float = 0.0
    reversion: float = 0.0
    price: float = 0.0
    margin: float = 1.0
    plan_bonus: float = 1e9  # these two defaults serve the chosen set first, strictly by earliest deadline
    deadline_power: float = -1e7


INDEX_TERMS, PLAN_TERMS = JobTerms._fields[:8], JobTerms._fields[8:]
UNTUNED_PLAN = JobTerms(chance_power=1.0, need_power=-1.0)


def typical_terms(system: System, *, plans: bool) -> JobTerms:
    """Near what tuning finds on most systems. A term that would have no effect on this one is left as it is."""
    assert system.jobs is not None
    terms = JobTerms(chance_power=2.0, need_power=-0.2, time_power=-2.0, price=0.4 / outlook_of(system).usual_need)
    if any(flow.timing.varying_speed for flow in system.jobs.flows):
        terms = terms._replace(speed_power=0.8, reversion=0.15)
    if plans and system.jobs.neighbours is None:
        terms = terms._replace(time_power=-0.7, plan_bonus=3.0, deadline_power=-1.0)
    return terms


class Ranker(Protocol):
    """A NamedTuple of arrays. Some are scratch space, so threads cannot share one."""

    def rank(self, weights: FloatArray, sight: FloatArray, priority: IntArray) -> None:
        """Fill in `priority`. Weights are in ticks, and a negative one counts as 0."""

    def arrange(self, priority: IntArray) -> None:
        """The last step of that: from the logarithms of the indices, which a policy may have changed since."""


kernel_method("rank", Ranker)
kernel_method("arrange", Ranker)

# Of a user's job. A plan takes only those of some value, and keeps no room for one that may or may not come.
_PROSPECT = record_type("is_sure", "value need due window")


class OnCores(NamedTuple):
    """With no `candidates`, it is the index alone."""

    outlook: Outlook
    terms: JobTerms
    keys: FloatArray
    prospects: Records
    candidates: Records
    users: IntArray
    earliness: FloatArray
    tree: FloatArray

    @inlined
    def rank(self, weights: FloatArray, sight: FloatArray, priority: IntArray) -> None:
        rank_by_index(self, weights, sight, priority)

    @inlined
    def arrange(self, priority: IntArray) -> None:
        sort_descending(self.keys, priority)


class OnLinks(NamedTuple):
    """The set that can all go ahead is one with no conflict, and each link weighs its index."""

    by_index: OnCores
    solver: tuple[object, ...]

    @inlined
    def rank(self, weights: FloatArray, sight: FloatArray, priority: IntArray) -> None:
        rank_by_index(self.by_index, weights, sight, priority)
        self.arrange(priority)

    @inlined
    def arrange(self, priority: IntArray) -> None:
        keys = self.by_index.keys
        sort_descending(keys, priority)
        top = keys[priority[0]]
        if top > -math.inf:
            for link in range(len(keys)):
                keys[link] = math.exp(keys[link] - top)
            self.solver.solve(keys, priority)  # type: ignore[attr-defined]


def ranker(system: System, terms: JobTerms, *, plans: bool) -> Ranker:
    """A fresh one, for a system with jobs."""
    assert system.jobs is not None
    n, on_links = system.n_users, system.jobs.neighbours is not None
    index = OnCores(
        outlook=outlook_of(system),
        terms=JobTerms(*map(float, terms)),
        keys=np.zeros(n),
        prospects=np.zeros(n, _PROSPECT),
        candidates=np.zeros(n if plans and not on_links else 0, CANDIDATE),
        users=np.zeros(n, np.int64),
        earliness=np.zeros(n),
        tree=np.zeros(2 * tree_width(n)),
    )
    if not (plans and on_links):
        return index
    from ldfenv.analysis.solvers.search import search_solver

    solver: Any = search_solver(system)
    return OnLinks(index, solver._replace(success=np.ones(n), tries=min(solver.tries, _LINK_TRIES)))


@kernel
def rank_by_index(r: OnCores, weights: FloatArray, sight: FloatArray, priority: IntArray) -> None:
    """Fill in `r.keys`, with the bonus of any plan, and sort by them."""
    n, total = len(priority), 0.0
    for user in range(n):
        total += max(weights[user], 1.0)
    for user in range(n):
        r.keys[user] = _index(r, user, max(weights[user], 1.0), r.terms.price * total / n, sight)
    if len(r.candidates):
        _favour_a_plan(r, priority)
    sort_descending(r.keys, priority)


@helper
def _index(r: OnCores, user: int, weight: float, price: float, sight: FloatArray) -> float:
    """Its logarithm. `price` is that of a period of a core's time."""
    job, prospect, terms = job_at_stake(r.outlook, sight, user), r.prospects[user], r.terms
    prospect["value"] = 0.0
    if not can_run(job):
        return -math.inf
    mean_speed = r.outlook.users[user]["mean_speed"]
    expected_speed = job.speed + terms.reversion * (mean_speed - job.speed) * max(1 - 1 / job.due, 0.0)
    need, chance = need_and_chance(r.outlook, user, job, expected_speed)
    prospect["value"] = weight * chance - price * need
    prospect["need"], prospect["due"], prospect["window"] = need, job.due, job.window
    prospect["is_sure"] = (job.waiting > 0) | (r.outlook.users[user]["longest_wait"] == math.inf)
    key = _term(terms.need_power, need) + _term(terms.time_power, job.due) + _term(terms.speed_power, job.speed)
    key += _term(terms.slack_power, max(job.window - need + 1, _LEAST_SLACK))
    key += _term(terms.waiting_power, max(job.waiting, 1.0))
    if chance <= 0:
        return key + math.log(weight) - _NO_CHANCE
    return key + math.log(max(prospect["value"] / chance, _TINY * weight)) + _term(terms.chance_power, chance)


@helper
def _term(power: float, value: float) -> float:
    return power * math.log(max(value, _TINY)) if power != 0 and value != 1 else 0.0


@helper
def _favour_a_plan(r: OnCores, order: IntArray) -> None:
    """Each resource has a plan of its own, in which its cores count as one that is as fast as all together."""
    n, facts = len(r.keys), r.outlook.users
    count = 0
    for user in range(n):
        if r.prospects[user]["value"] > 0:
            r.users[count] = user
            r.earliness[count] = -facts[user]["resource"] * _BY_RESOURCE - r.prospects[user]["due"]
            count += 1
    if count == 0:
        return
    sort_descending(r.earliness[:count], order[:count])
    first = 0
    for place in range(count):
        user, candidate = r.users[order[place]], r.candidates[place]
        prospect = r.prospects[user]
        candidate["user"], candidate["value"] = user, prospect["value"]
        candidate["need"] = min(r.terms.margin * prospect["need"], prospect["window"]) * prospect["is_sure"]
        candidate["room"] = prospect["due"] * facts[user]["cores"] * (1 + _TINY)
        if place + 1 == count or facts[r.users[order[place + 1]]]["resource"] != facts[user]["resource"]:
            choose(r.candidates[first : place + 1], r.tree)
            first = place + 1
    for place in range(count):
        user = r.candidates[place]["user"]
        if r.candidates[place]["chosen"]:
            r.keys[user] += r.terms.plan_bonus + _term(r.terms.deadline_power, r.prospects[user]["due"])


class AnyPlanner:
    """The untuned planner's priority for rows of weights and sights. Threads cannot share one."""

    def __init__(self, system: System) -> None:
        self._ranker = ranker(system, UNTUNED_PLAN, plans=True)

    def plan(self, weights: FloatArray, sights: FloatArray) -> IntArray:
        priorities = np.empty(weights.shape, np.int64)
        _rank_each(self._ranker, np.ascontiguousarray(weights), sights, priorities)
        return priorities


@kernel
def _rank_each(chosen: Ranker, weights: FloatArray, sights: FloatArray, priorities: IntArray) -> None:
    for row in range(len(weights)):
        chosen.rank(weights[row], sights[row], priorities[row])
