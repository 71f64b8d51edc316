"""The event-driven allocator for networks of resources.

Every queue is a tournament tree in one flat array, so an event costs the logarithm of the system's size.
A task's rank is its place in the period's order: by its user's priority, then by order in the file.
A pool is the cores of one resource that have one speed; a resource lists its pools fastest first.
"""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, Records, record_type
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.systems.trees import build_tree, least_leaf, set_leaf

USER = record_type("first_task stop_task group sums")
TASK = record_type("user resource leaf follows first_next stop_next rank blockers done", "value left")
# `waiting`, `weakest` and `strongest` are offsets of trees. They rank ready tasks that have no core; cores
# by how readily they are taken; and running tasks, for promotion to a faster pool.
RESOURCE = record_type("first_pool stop_pool preemptive promotes waiting width dirty", "switch_cost")
POOL = record_type("first_core width weakest strongest")
CORE = record_type("resource pool task group", "speed since ready_at")
LOG = record_type("core task", "start working end")

IDLE = -1e9  # plus the core's number, in `weakest`: below the key of any busy core


class EventAllocator(NamedTuple):
    """The tree at offset 0, of `width` leaves, holds each core's finishing time. An empty `log` stays so."""

    period: float
    instant: float
    width: int
    users: Records
    tasks: Records
    resources: Records
    pools: Records
    cores: Records
    successors: IntArray
    blank_trees: FloatArray
    trees: FloatArray
    by_rank: IntArray
    dirty: IntArray
    log: Records
    logged: IntArray

    @kernel
    def allocate(self, workloads: FloatArray, priority: IntArray, payoffs: FloatArray, failures: BoolArray) -> None:
        _release_tasks(self, workloads, priority)
        now, dirty = 0.0, len(self.resources)
        while True:
            for i in range(dirty):
                _give_out_cores(self, self.dirty[i], now)
            now, dirty = self.trees[1], 0
            if now > self.period + self.instant:
                break
            while self.trees[1] <= now + self.instant:
                dirty = _finish(self, least_leaf(self.trees, 0, self.width), now, dirty)
        if len(self.log):
            for core in range(len(self.cores)):
                if self.cores[core]["task"] >= 0:
                    _write_log(self, core, self.period)
        for i in range(len(self.users)):
            user, gained, finished = self.users[i], 0.0, 1
            for t in range(user["first_task"], user["stop_task"]):
                gained += self.tasks[t]["value"] * self.tasks[t]["done"]
                finished &= self.tasks[t]["done"]
            payoffs[i] = gained * (finished | user["sums"])
            failures[i] = finished == 0


@helper
def _release_tasks(a: EventAllocator, workloads: FloatArray, priority: IntArray) -> None:
    for i in range(len(a.trees)):
        a.trees[i] = a.blank_trees[i]
    for i in range(len(a.cores)):
        a.cores[i]["task"] = a.cores[i]["group"] = -1
        a.cores[i]["ready_at"] = 0.0
    for i in range(len(a.resources)):
        a.dirty[i] = i
    rank = 0
    for user in priority:
        for t in range(a.users[user]["first_task"], a.users[user]["stop_task"]):
            task = a.tasks[t]
            task["rank"], task["blockers"], task["done"], task["left"] = (rank, task["follows"], 0, workloads[t])
            a.by_rank[rank] = t
            rank += 1
            if task["follows"] == 0:
                resource = a.resources[task["resource"]]
                a.trees[resource["waiting"] + resource["width"] + task["leaf"]] = task["rank"]
    for r in range(len(a.resources)):
        build_tree(a.trees, a.resources[r]["waiting"], a.resources[r]["width"])


@helper
def _queue(a: EventAllocator, task: np.void, key: float) -> None:
    resource = a.resources[task["resource"]]
    set_leaf(a.trees, resource["waiting"], resource["width"], task["leaf"], float(key))


@helper
def _mark_core(a: EventAllocator, c: int, t: int, finish: float) -> None:
    core = a.cores[c]
    core["task"] = t
    pool = a.pools[core["pool"]]
    rank = float(a.tasks[t]["rank"]) if t >= 0 else math.inf
    set_leaf(a.trees, 0, a.width, c, finish)
    set_leaf(a.trees, pool["weakest"], pool["width"], c - pool["first_core"], -rank if t >= 0 else IDLE + c)
    if a.resources[core["resource"]]["promotes"]:
        set_leaf(a.trees, pool["strongest"], pool["width"], c - pool["first_core"], rank)


@helper
def _write_log(a: EventAllocator, c: int, now: float) -> None:
    if a.logged[0] < len(a.log):
        core, entry = a.cores[c], a.log[a.logged[0]]
        entry["core"], entry["task"], entry["start"], entry["end"] = c, core["task"], core["since"], now
        entry["working"] = min(core["ready_at"], now)
    a.logged[0] += 1


@helper
def _finish(a: EventAllocator, c: int, now: float, dirty: int) -> int:
    task = a.tasks[a.cores[c]["task"]]
    task["done"] = 1
    if len(a.log):
        _write_log(a, c, now)
    _mark_core(a, c, -1, math.inf)
    dirty = _mark_dirty(a, task["resource"], dirty)
    for i in range(task["first_next"], task["stop_next"]):
        follower = a.tasks[a.successors[i]]
        follower["blockers"] -= 1
        if follower["blockers"] == 0:
            _queue(a, follower, follower["rank"])
            dirty = _mark_dirty(a, follower["resource"], dirty)
    return dirty


@helper
def _mark_dirty(a: EventAllocator, r: int, dirty: int) -> int:
    if a.resources[r]["dirty"]:
        return dirty
    a.resources[r]["dirty"] = 1
    a.dirty[dirty] = r
    return dirty + 1


@helper
def _suspend(a: EventAllocator, c: int, now: float) -> None:
    core = a.cores[c]
    task = a.tasks[core["task"]]
    task["left"] -= max(now - core["ready_at"], 0.0) * core["speed"]
    if len(a.log):
        _write_log(a, c, now)
    _queue(a, task, task["rank"])
    _mark_core(a, c, -1, math.inf)


@helper
def _start(a: EventAllocator, c: int, t: int, now: float) -> None:
    core, task = a.cores[c], a.tasks[t]
    group = a.users[task["user"]]["group"]
    if core["group"] >= 0 and core["group"] != group:
        core["ready_at"] = now + a.resources[core["resource"]]["switch_cost"]
    core["group"], core["since"], core["ready_at"] = group, now, max(core["ready_at"], now)
    _queue(a, task, math.inf)
    _mark_core(a, c, t, core["ready_at"] + task["left"] / core["speed"])


@helper
def _give_out_cores(a: EventAllocator, r: int, now: float) -> None:
    resource = a.resources[r]
    resource["dirty"] = 0
    for p in range(resource["first_pool"], resource["stop_pool"]):
        pool = a.pools[p]
        while True:
            rank, slower_core = a.trees[resource["waiting"] + 1], -1
            if resource["promotes"]:
                # Running tasks are in rank order across pools, so only the next busy pool can hold the best.
                for s in range(p + 1, resource["stop_pool"]):
                    slower = a.pools[s]
                    best = a.trees[slower["strongest"] + 1]
                    if best < rank:
                        rank = best
                        slower_core = slower["first_core"] + least_leaf(a.trees, slower["strongest"], slower["width"])
                    if best < math.inf:
                        break
            if rank == math.inf:
                return
            weakest = a.trees[pool["weakest"] + 1]
            if weakest < IDLE / 2:
                c = int(weakest - IDLE)
            elif resource["preemptive"] and rank < -weakest:
                c = pool["first_core"] + least_leaf(a.trees, pool["weakest"], pool["width"])
                _suspend(a, c, now)
            else:
                break
            if slower_core >= 0:
                _suspend(a, slower_core, now)
            _start(a, c, a.by_rank[int(rank)], now)
