"""A period of jobs, played event by event.

Resources are served one after another, since a job needs only one. A user's rank is its place in the priority
among those of its resource. A tree holds each rank's next event, and sets of ranks are rows of bits. A pool is the
cores of a resource that have one speed; a resource lists its pools fastest first.

At one instant, jobs finish, are dropped and are released, in that order. Only then are cores given out. A job that
would have had to start at that instant, and got no core, is shed after that.

A job with no work left counts among those that finish, if it is next in line for a core on which another has just
finished.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, Records, record_type
from ldfenv.support.compiling.jit import helper, inlined, kernel
from ldfenv.systems.jobs import late
from ldfenv.systems.jobs.draws import NO_JOB, JobSampler, draw_job, draw_release, speed_of
from ldfenv.systems.jobs.endings import (
    DROPPED,
    FINISHED,
    FINISHED_LATE,
    Ending,
    add_ending,
    count_of,
    ending_at,
    is_booked,
    is_failure,
)
from ldfenv.systems.jobs.history import LEFT, RELEASED, SERVED, History, add_event
from ldfenv.systems.jobs.queues import NO_POOL, SHED, Queues, add_job, queues_in, remove_oldest, snapped
from ldfenv.systems.jobs.ranks import NOBODY, first_in, last_in, mark
from ldfenv.systems.trees import build_tree, least_leaf, set_leaf

# A resource's users have the slots from `first_slot`. `waiting` is where the set of ranks that want a core starts
# in `sets`, and a pool's `running` is that of the ranks on its cores. Each set has the resource's `words`. A
# resource `is_simple` if it has one preemptive core, and all its users drop their late jobs.
RESOURCE = record_type("first_slot users placed width words waiting first_pool stop_pool preemptive is_simple sheds")
POOL = record_type("cores idle running", "work_per_quantum")
# A user's part in this period. While it runs, it has done so `since` then, at `rate`, and would end at `finish`.
SLOT = record_type("user", "speed since rate finish")


class JobServer(NamedTuple):
    """`period` and `instant` are in quanta.

    `are_queued` and `keeps_history` are None in place of False, so that the steps behind them are not even compiled.

    Links have a core each, and link `i` conflicts with `neighbours[starts[i] : starts[i + 1]]`. Other systems have
    no `starts`.
    """

    queues: Queues
    sampler: JobSampler
    period: float
    instant: float
    are_queued: Literal[True] | None
    keeps_history: Literal[True] | None
    resources: Records
    pools: Records
    starts: IntArray
    neighbours: IntArray
    silenced: BoolArray
    slots: Records
    tree: FloatArray
    sets: IntArray
    history: History

    @inlined
    def release(self, workloads: FloatArray, carried: FloatArray) -> None:
        _begin(self, workloads, carried)

    @inlined
    def serve(
        self, workloads: FloatArray, priority: IntArray, carried: FloatArray, payoffs: FloatArray, failures: BoolArray
    ) -> None:
        _serve(self, workloads, priority, carried, payoffs, failures)


class _Period(NamedTuple):
    """What all the steps of one resource's period work on."""

    resource: np.void
    slots: Records  # by rank
    queues: Records  # by user
    workloads: FloatArray
    carried: FloatArray


@helper
def _begin(s: JobServer, workloads: FloatArray, carried: FloatArray) -> None:
    """It stands apart from `release`, since only what kernels call is spared the steps that it does not need."""
    queues = queues_in(s.queues, carried)
    for user in range(len(queues)):
        queues[user]["speed"] = speed_of(s.sampler, user, workloads)
    if s.are_queued:
        _release_queued(s, workloads, carried)
        return
    for user in range(len(queues)):
        if queues[user]["next_release"] == 0:
            _release_in_step(s, user, queues[user], workloads, carried)


@kernel
def _serve(
    s: JobServer,
    workloads: FloatArray,
    priority: IntArray,
    carried: FloatArray,
    payoffs: FloatArray,
    failures: BoolArray,
) -> None:
    queues = queues_in(s.queues, carried)
    carried[0] = 0
    for user in range(len(queues)):
        payoffs[user], failures[user] = 0.0, False
        queues[user]["served"] = queues[user]["ended"] = 0.0
    if s.are_queued:
        for user in range(len(queues)):
            late.end_turned_away(user, queues[user], carried, 0.0)
    _give_out_slots(s, priority, queues)
    for r in range(len(s.resources)):
        resource = s.resources[r]
        slots = s.slots[resource["first_slot"] : resource["first_slot"] + resource["users"]]
        period = _Period(resource, slots, queues, workloads, carried)
        if resource["is_simple"] and not s.keeps_history and _is_quiet(s, period):
            _play_in_order(s, period)
        else:
            _play_events(s, period)
    for number in range(count_of(carried)):
        ending = ending_at(carried, number)
        owner = np.uint64(ending.user)
        payoffs[owner] += s.queues.users[owner]["value"] * (ending.outcome == FINISHED)
        failures[owner] |= is_failure(ending)
        queues[owner]["ended"] += is_booked(ending)
    for user in range(len(queues)):
        _turn_to_next_period(s, queues[user])


@helper
def _turn_to_next_period(s: JobServer, queue: np.void) -> None:
    queue["period"] += 1
    queue["next_release"] -= s.period
    queue["due"] -= s.period * (queue["waiting"] > 0)
    if s.are_queued:
        queue["fresh"] = 0.0
        queue["first_shed"] -= s.period


@helper
def _give_out_slots(s: JobServer, priority: IntArray, queues: Records) -> None:
    """A link that is silenced for the period has a speed of 0, and so is passed over."""
    for r in range(len(s.resources)):
        s.resources[r]["placed"] = 0
    for link in range(len(s.silenced)):
        s.silenced[link] = False
    for place in range(len(priority)):
        user = np.uint64(priority[place])
        resource = s.resources[np.uint64(s.queues.users[user]["resource"])]
        slot = s.slots[np.uint64(resource["first_slot"] + resource["placed"])]
        resource["placed"] += 1
        slot["user"], slot["speed"], slot["finish"] = user, queues[user]["speed"], math.inf
        if len(s.starts):
            slot["speed"] *= not s.silenced[user]
            if slot["speed"] > 0 and queues[user]["waiting"]:
                for i in range(s.starts[user], s.starts[priority[place] + 1]):
                    s.silenced[s.neighbours[i]] = True


@helper
def _is_quiet(s: JobServer, p: _Period) -> bool:
    """Whether no job is released or dropped before the period ends."""
    quiet = True
    for rank in range(len(p.slots)):
        queue = _queue_of(p, rank)
        quiet &= (queue["next_release"] >= s.period) & ((queue["due"] >= s.period) | (queue["waiting"] == 0))
    return quiet


@helper
def _play_in_order(s: JobServer, p: _Period) -> None:
    """What `_play_events` gives for a quiet period on one core, where each job simply follows the last."""
    now, work_per_quantum = 0.0, s.pools[np.uint64(p.resource["first_pool"])]["work_per_quantum"]
    for rank in range(len(p.slots)):
        slot, queue = p.slots[rank], _queue_of(p, rank)
        while (queue["waiting"] > 0) & (slot["speed"] > 0) & (now < math.inf):
            _run(s, slot, queue, work_per_quantum, now)
            _do_work(slot, queue, min(slot["finish"], s.period))
            now = slot["finish"] if slot["finish"] - s.instant <= s.period else math.inf
            if now < math.inf:
                _end_oldest(s, p, slot["user"], FINISHED, now)
        while queue["due"] == s.period:
            _end_oldest(s, p, slot["user"], DROPPED, s.period)


@helper
def _play_events(s: JobServer, p: _Period) -> None:
    _set_up(s, p)
    now = reached = 0.0  # they differ while jobs are shed
    while True:
        if s.tree[1] > reached + s.instant:  # all of this instant has happened
            if now >= s.period - s.instant:
                break
            _give_out_cores(s, p, now)
            if s.tree[1] > s.period:
                break
        rank, reached = least_leaf(s.tree, 0, p.resource["width"]), s.tree[1]
        if s.are_queued and p.resource["sheds"] and reached == _shed_event(s, p, rank):
            now = _shed(s, p, rank, now)
        else:
            now = reached = _next_event(s, p, rank)
    for pool in range(p.resource["first_pool"], p.resource["stop_pool"]):
        while s.pools[pool]["idle"] < s.pools[pool]["cores"]:
            rank = first_in(s.sets, s.pools[pool]["running"], p.resource["words"])
            _stop(s, p, rank, s.period)
            if not p.resource["preemptive"]:
                _queue_of(p, rank)["pool"] = pool


@helper
def _set_up(s: JobServer, p: _Period) -> None:
    """Jobs that hold a core go on, and the others wait for one."""
    resource, width = p.resource, p.resource["width"]
    for rank in range(len(p.slots)):
        queue = _queue_of(p, rank)
        pool, queue["pool"] = int(queue["pool"]), NO_POOL
        ready = (queue["waiting"] > 0) & (p.slots[rank]["speed"] > 0)
        mark(s.sets, resource["waiting"], rank, ready)
        if pool != NO_POOL and ready:
            _start(s, p, rank, pool, 0.0)
        s.tree[np.uint64(width + rank)] = _event_time(s, p, rank)
    for rank in range(len(p.slots), width):
        s.tree[np.uint64(width + rank)] = math.inf
    build_tree(s.tree, 0, width)


@helper
def _queue_of(p: _Period, rank: int) -> np.void:
    return p.queues[np.uint64(p.slots[np.uint64(rank)]["user"])]


@helper
def _user_of(s: JobServer, p: _Period, rank: int) -> np.void:
    return s.queues.users[np.uint64(p.slots[np.uint64(rank)]["user"])]


@helper
def _next_deadline(s: JobServer, p: _Period, rank: int) -> float:
    queue = _queue_of(p, rank)
    if s.are_queued and queue["overdue"]:
        return late.deadline_behind(_user_of(s, p, rank), queue, p.carried, s.period)
    return queue["due"] if queue["waiting"] else math.inf


@helper
def _next_release(s: JobServer, queue: np.void) -> float:
    """A release as the period ends belongs to the next one."""
    return queue["next_release"] if queue["next_release"] < s.period else math.inf


@helper
def _shed_time(s: JobServer, p: _Period, rank: int) -> float:
    slot, user, queue = p.slots[np.uint64(rank)], _user_of(s, p, rank), _queue_of(p, rank)
    if user["late"] != SHED or queue["waiting"] == 0:
        return math.inf
    behind = queue["first_shed"] if queue["waiting"] > 1 else math.inf
    return min(late.oldest_shed_time(user, queue, slot["since"], slot["rate"]), behind)


@helper
def _shed_event(s: JobServer, p: _Period, rank: int) -> float:
    """It is put a few instants late, and so comes after the cores are given out."""
    return _shed_time(s, p, rank) + 3 * s.instant


@helper
def _event_time(s: JobServer, p: _Period, rank: int) -> float:
    """A finish is put an instant early, and so comes before a deadline or a release at the same time."""
    timer = min(_next_deadline(s, p, rank), _next_release(s, _queue_of(p, rank)))
    if s.are_queued and p.resource["sheds"]:
        timer = min(timer, _shed_event(s, p, rank))
    return min(p.slots[np.uint64(rank)]["finish"] - s.instant, timer)


@helper
def _update(s: JobServer, p: _Period, rank: int) -> None:
    set_leaf(s.tree, 0, p.resource["width"], rank, _event_time(s, p, rank))


@helper
def _after_event(s: JobServer, p: _Period, rank: int) -> None:
    slot, queue = p.slots[np.uint64(rank)], _queue_of(p, rank)
    mark(s.sets, p.resource["waiting"], rank, (queue["waiting"] > 0) & (slot["speed"] > 0) & (queue["pool"] == NO_POOL))
    _update(s, p, rank)


@helper
def _next_event(s: JobServer, p: _Period, rank: int) -> float:
    """Play this rank's next finish, deadline or release, and return its time."""
    slot, queue, deadline = p.slots[np.uint64(rank)], _queue_of(p, rank), _next_deadline(s, p, rank)
    number, pool, now = slot["user"], int(queue["pool"]), min(deadline, _next_release(s, queue))
    finishes = slot["finish"] - s.instant <= now
    if not finishes and deadline != now:
        _release(s, number, queue, p.workloads, p.carried)
        late.end_turned_away(number, queue, p.carried, now)
    elif s.are_queued and not finishes and late.oldest_stays(_user_of(s, p, rank), queue):
        late.pass_deadline(number, _user_of(s, p, rank), queue, p.carried, now)
    else:
        now = min(slot["finish"], now)
        if pool != NO_POOL:
            _stop(s, p, rank, now)
        _end_oldest(s, p, number, FINISHED if finishes else DROPPED, now)
    _after_event(s, p, rank)
    if finishes:  # if the next in line needs no work, it finishes now too, even at its deadline
        following = first_in(s.sets, p.resource["waiting"], p.resource["words"])
        if following != NOBODY and _queue_of(p, following)["left"] == 0:
            _start(s, p, following, pool, now)
            _update(s, p, following)
    return now


@helper
def _shed(s: JobServer, p: _Period, rank: int, now: float) -> float:
    """Drop this rank's next job that can no longer finish in time, and return the time of that."""
    number, queue, time = p.slots[np.uint64(rank)]["user"], _queue_of(p, rank), _shed_time(s, p, rank)
    now = max(now, time)
    if queue["waiting"] > 1 and queue["first_shed"] == time:
        late.shed_behind(number, _user_of(s, p, rank), queue, p.carried, s.period)
    else:
        if queue["pool"] != NO_POOL:
            _stop(s, p, rank, now)
        _end_oldest(s, p, number, DROPPED, now)
    _after_event(s, p, rank)
    return now


@helper
def _end_oldest(s: JobServer, p: _Period, number: int, outcome: int, now: float) -> None:
    user, queue = s.queues.users[np.uint64(number)], p.queues[np.uint64(number)]
    if queue["overdue"]:  # so it can only have finished
        queue["overdue"] -= 1
        outcome = FINISHED_LATE
    add_ending(p.carried, Ending(number, outcome, now, now - queue["due"] + user["deadline"]))
    if s.keeps_history:
        event = add_event(s.history, LEFT, number, queue, queue["due"] - user["deadline"], now, queue["done"])
        event["left"], event["outcome"] = queue["left"], outcome
    remove_oldest(user, queue, p.carried, s.period)


@helper
def _release(s: JobServer, number: int, queue: np.void, workloads: FloatArray, carried: FloatArray) -> None:
    user = s.queues.users[np.uint64(number)]
    work = draw_job(s.sampler, number, queue, workloads, int(queue["next_release"] / user["interval"]))
    if work != NO_JOB:
        _note_release(s, number, queue, work)
        late.admit(user, queue, carried, work)
    queue["released"] += 1
    if s.are_queued and user["is_irregular"]:
        draw_release(s.sampler, number, user, queue, workloads, s.period)
    else:
        queue["next_release"] += user["interval"]


@helper
def _release_in_step(s: JobServer, number: int, queue: np.void, workloads: FloatArray, carried: FloatArray) -> None:
    """What `_release` does where no jobs are queued, and so none is irregular or turned away."""
    user = s.queues.users[np.uint64(number)]
    work = draw_job(s.sampler, number, queue, workloads, 0)
    if work != NO_JOB:
        _note_release(s, number, queue, work)
        add_job(user, queue, carried, work)
    queue["released"] += 1
    queue["next_release"] += user["interval"]


@helper
def _note_release(s: JobServer, number: int, queue: np.void, work: float) -> None:
    if s.keeps_history:
        event = add_event(s.history, RELEASED, number, queue, queue["next_release"], queue["next_release"], work)
        event["speed"] = queue["speed"]


@helper
def _release_queued(s: JobServer, workloads: FloatArray, carried: FloatArray) -> None:
    """Those that come as the period starts."""
    queues = queues_in(s.queues, carried)
    for user in range(len(queues)):
        if not queues[user]["is_scheduled"]:
            draw_release(s.sampler, user, s.queues.users[user], queues[user], workloads, s.period)
        while queues[user]["next_release"] == 0:
            _release(s, user, queues[user], workloads, carried)


@helper
def _give_out_cores(s: JobServer, p: _Period, now: float) -> None:
    """The fastest cores go to the first ranks. Without preemption, only idle cores are given out."""
    resource = p.resource
    for pool in range(resource["first_pool"], resource["stop_pool"]):
        while True:
            best = first_in(s.sets, resource["waiting"], p.resource["words"])
            if resource["preemptive"]:
                best = min(best, _first_on_slower_cores(s, p, pool))
            if best == NOBODY:
                return
            if not s.pools[pool]["idle"]:
                weakest = last_in(s.sets, s.pools[pool]["running"], p.resource["words"])
                if weakest < best or not resource["preemptive"]:
                    break
                _stop(s, p, weakest, now)
                mark(s.sets, resource["waiting"], weakest, True)
                _update(s, p, weakest)
            if _queue_of(p, best)["pool"] != NO_POOL:
                _stop(s, p, best, now)
            _start(s, p, best, pool, now)
            _update(s, p, best)


@helper
def _first_on_slower_cores(s: JobServer, p: _Period, pool: int) -> int:
    """Running jobs are in rank order across pools, so only the next busy pool can hold it."""
    for slower in range(pool + 1, p.resource["stop_pool"]):
        if s.pools[slower]["idle"] < s.pools[slower]["cores"]:
            return first_in(s.sets, s.pools[slower]["running"], p.resource["words"])
    return NOBODY


@helper
def _start(s: JobServer, p: _Period, rank: int, pool: int, now: float) -> None:
    slot, queue, cores = p.slots[np.uint64(rank)], _queue_of(p, rank), s.pools[np.uint64(pool)]
    queue["pool"] = pool
    cores["idle"] -= 1
    mark(s.sets, p.resource["waiting"], rank, False)
    mark(s.sets, cores["running"], rank, True)
    _run(s, slot, queue, cores["work_per_quantum"], now)


@helper
def _run(s: JobServer, slot: np.void, queue: np.void, work_per_quantum: float, now: float) -> None:
    slot["since"], slot["rate"] = now, slot["speed"] * work_per_quantum
    finish = now + (queue["left"] / slot["rate"] if queue["left"] else 0.0)
    user = s.queues.users[np.uint64(slot["user"])]
    slot["finish"] = snapped(user, finish)
    if s.are_queued and abs(finish - queue["due"]) <= user["grace"] and queue["due"] >= now:
        slot["finish"] = queue["due"]


@helper
def _do_work(slot: np.void, queue: np.void, now: float) -> float:
    work = min(max(now - slot["since"], 0.0) * slot["rate"], queue["left"])
    queue["left"] -= work
    queue["done"] += work
    queue["served"] += work
    return work


@helper
def _stop(s: JobServer, p: _Period, rank: int, now: float) -> None:
    slot, queue = p.slots[np.uint64(rank)], _queue_of(p, rank)
    pool = int(queue["pool"])
    cores = s.pools[np.uint64(pool)]
    cores["idle"] += 1
    mark(s.sets, cores["running"], rank, False)
    work = _do_work(slot, queue, now)
    queue["pool"], slot["finish"] = NO_POOL, math.inf
    if s.keeps_history:
        add_event(s.history, SERVED, slot["user"], queue, slot["since"], now, work)["pool"] = pool
