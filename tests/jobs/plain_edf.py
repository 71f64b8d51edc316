"""EDF that decides at every event, in whole numbers and with no code of ldfenv, and random task sets to try it on."""

from typing import NamedTuple

import numpy as np

import ldfenv
from ldfenv.systems import Constant, Resource, ResourceSystem, Uniform, User

STEPS = 10**6  # in a unit of time
KINDS = ("any times", "round intervals", "whole times", "work varies")


class TaskSet(NamedTuple):
    """Each task is its work, interval, offset and deadline, in steps. Work that `varies` is half to 1.5 times that."""

    tasks: list
    cores: int
    preemptive: bool
    varies: bool


def random_task_set(seed, kind):
    """It is 70 to 120% busy. No two deadlines tie, but by a chance of about one in a thousand."""
    rng = np.random.default_rng(seed)
    cores = int(rng.choice([1, 1, 2, 3]))
    n = int(rng.integers(cores + 1, cores + 5))
    shares = rng.dirichlet(np.full(n, 2)) * cores * rng.uniform(0.7, 1.2)
    step = {"round intervals": STEPS // 1000, "whole times": STEPS}.get(kind, 1)
    intervals = rng.uniform(4, 30, n) if step == 1 else rng.choice([8, 16, 24, 32], n)
    while True:
        times = np.rint(intervals * [np.ones(n), rng.uniform(0, 1, n), rng.uniform(0.5, 2, n)] * STEPS / step) * step
        if len(set((times[1] + times[2]) % (8 * STEPS))) == n:
            break
    works = np.minimum(shares * times[0], 0.9 * times[2])
    return TaskSet(np.vstack([works, times]).T.astype(int).tolist(), cores, bool(seed % 2), kind == "work varies")


def plain_failure_rates(task_set, horizon):
    tasks, cores, preemptive, varies = task_set
    users, rng = range(len(tasks)), np.random.default_rng(0)
    queues, releases = [[] for _ in users], [offset for _, _, offset, _ in tasks]
    now, running, failed, ended = 0, [], np.zeros(len(tasks)), np.zeros(len(tasks))
    while now < horizon * STEPS:
        for user, (work, interval, _, deadline) in enumerate(tasks):
            if releases[user] == now:
                queues[user].append(
                    {"due": now + deadline, "left": int(work * rng.uniform(0.5, 1.5)) if varies else work}
                )
                releases[user] += interval
        waiting = sorted((user for user in users if queues[user]), key=lambda user: queues[user][0]["due"])
        kept = [] if preemptive else running
        running = [*kept, *(user for user in waiting if user not in kept)][:cores]
        finishes = [now + queues[user][0]["left"] for user in running]
        then = min(*releases, *finishes, *(queues[user][0]["due"] for user in waiting))
        for user in running:
            queues[user][0]["left"] -= then - now
        now = then
        for user in waiting:
            if queues[user][0]["left"] == 0 or queues[user][0]["due"] == now:
                failed[user] += queues[user].pop(0)["left"] > 0
                ended[user] += 1
                running = [other for other in running if other != user]
    return failed / ended


def our_failure_rates(task_set, horizon, agent="edf"):
    """At the default period."""
    users = []
    for number, (work, interval, offset, deadline) in enumerate(np.divide(task_set.tasks, STEPS).tolist()):
        law = Uniform(low=0.5 * work, high=1.5 * work) if task_set.varies else Constant(value=work)
        users.append(User(name=str(number), workload=law, interval=interval, offset=offset, deadline=deadline))
    system = ResourceSystem(users=users, resources=[Resource(cores=task_set.cores, preemptive=task_set.preemptive)])
    scenario = ldfenv.Scenario(system, [0] * len(users))
    return ldfenv.evaluate(scenario, agent, periods=round(horizon / system.period), seeds=1).failure_rate.value
