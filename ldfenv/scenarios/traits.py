"""A description of each user by a few numbers, which mean the same in every system.

The generalist's file depends on these exact definitions: a change takes a new format version.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.scenarios.scenario import Scenario
from ldfenv.support.arrays import TICKS, FloatArray, IntArray
from ldfenv.support.display.progress import working
from ldfenv.systems import FunctionSystem, LinkSystem, ResourceSystem, System, Uniform
from ldfenv.systems.base import once_per_system
from ldfenv.systems.streams import analysis_stream
from ldfenv.systems.workloads.sampler import Sampler

_TASK_RUNS, _FEWEST, _MOST = 4e6, 200, 4_000


class Traits(NamedTuple):
    """Each has an entry for each user, within a few units of 0. Payoffs are in units of the user's greatest."""

    requirement: FloatArray
    first: FloatArray  # its mean payoff when it goes first
    last: FloatArray  # and when it goes last
    strain: FloatArray  # its requirement, less its mean payoff under random priorities
    price: FloatArray  # what others lose for each unit that it gains by going first: the log, less the users' mean
    work: FloatArray  # its mean work: the log, less the users' mean
    spread: FloatArray  # its work's standard deviation over its mean
    memory: FloatArray  # its work's correlation from one period to the next
    # The rest are the same for all users.
    size: FloatArray  # the log of the number of users, over 8
    pressure: FloatArray  # the mean strain, weighted by price
    cores: FloatArray  # 1 less the inverse of the number of cores, and 1 for links
    switching: FloatArray  # 1 if switching between classes costs time


def describe(scenario: Scenario) -> tuple[Traits, FloatArray]:
    """The users' traits, and each one's greatest payoff. Neither depends on the order in which users are listed."""
    system, n = scenario.system, scenario.n_users
    system.refuse_jobs("describing users by their traits")
    # Users meet the random numbers in an order of their own, so that listing them otherwise changes nothing.
    ranked = tuple(sorted(range(n), key=lambda user: (system.signature(user), scenario.requirements[user])))
    return traits_from(scenario, _measured(system, ranked))


def traits_from(scenario: Scenario, measured: FloatArray) -> tuple[Traits, FloatArray]:
    """`measured` has a column for each user, and the rows that are named here."""
    system, n = scenario.system, scenario.n_users
    unit, first, last, usual, harm, work, spread, memory = measured
    price = np.log((harm + 0.02 * harm.mean() + 1e-9) / (first - last + 0.02 * unit))
    price, work = (np.clip(values - np.sort(values).mean(), -3, 3) for values in (price, work))
    strain = np.clip((scenario.requirements - usual) / unit, -1, 1)
    cores = 1 - 1 / system.n_cores if isinstance(system, ResourceSystem) else isinstance(system, LinkSystem)
    shared = np.log(min(n, 64) / 8), np.average(strain, weights=np.exp(price)), cores, _switches(system)
    own = np.minimum(scenario.requirements / unit, 1), first / unit, last / unit, strain, price, work, spread, memory
    return Traits(*(values.round(9) for values in (*own, *(np.full(n, float(value)) for value in shared)))), unit


def _switches(system: System) -> bool:
    costly = isinstance(system, ResourceSystem) and any(resource.switch_cost for resource in system.resources)
    return costly and 1 < len(system.class_names) < system.n_users


@once_per_system
def _measured(system: System, ranked: tuple[int, ...]) -> FloatArray:
    n, ranks = system.n_users, np.argsort(ranked)
    cost = 400 if isinstance(system, FunctionSystem) else system.sampler.size
    periods, stream = int(np.clip(_TASK_RUNS / (n * cost), _FEWEST, _MOST)), analysis_stream(4)
    owners = system.owners()
    columns = np.argsort(ranks[owners], kind="stable") if len(owners) else np.arange(system.sampler.size)
    sampler, back = Sampler([system.sampler.laws[column] for column in columns]), columns.argsort()
    workloads = np.ascontiguousarray(sampler.resample(stream, periods)[:, back])
    keys, turns = Sampler([Uniform(low=0, high=1)]).draw(stream, 2 * periods * n).reshape(2, periods, n)
    if _switches(system):  # class by class, each by the turn of its first in rank
        leaders = np.full(n, n)
        np.minimum.at(leaders, list(system.classes), ranks)
        keys = keys + 2 * turns.argsort(axis=1)[:, leaders[np.array(system.classes)[list(ranked)]]]
    priorities = np.array(ranked)[keys.argsort(axis=1)]
    found = np.zeros((8, n))
    found[3] = system.play(workloads, priorities)[0].mean(axis=0) / TICKS
    with working("Describing the users", n) as advance:
        for user in range(n):
            found[[0, 1, 2, 4], user] = _first_and_last(system, workloads, priorities, user)
            advance(1)
    if isinstance(system, ResourceSystem):
        run = sampler.draw(sampler.start(stream)[0], int(np.clip(2e6 // sampler.size, _FEWEST, 20_000)))[:, back]
        found[5:] = _work_traits(system, run, owners)
    for group in system.twins():
        found[:, group] = np.sort(found[:, group], axis=1).mean(axis=1, keepdims=True)
    return found


def _first_and_last(system: System, workloads: FloatArray, priorities: IntArray, user: int) -> list[float]:
    """The user's greatest payoff, its means when first and when last, and what its going first costs the others."""
    others, own = priorities[priorities != user].reshape(len(priorities), -1), np.full((len(priorities), 1), user)
    ahead, behind = (system.play(workloads, np.hstack(pair))[0] / TICKS for pair in ((own, others), (others, own)))
    first, last = ahead[:, user].mean(), behind[:, user].mean()
    harm = (behind.sum() - ahead.sum()) / len(priorities) + first - last
    return [ahead[:, user].max() or 1.0, first, min(last, first), max(harm, 0.0)]


def _work_traits(system: ResourceSystem, run: FloatArray, owners: IntArray) -> list[FloatArray]:
    reach = 2 * system.period * max(max(resource.core_speeds) for resource in system.resources)
    work = np.add.reduceat(np.minimum(run, reach), np.searchsorted(owners, np.arange(system.n_users)), axis=1) / reach
    mean, sd = work.mean(axis=0) + 1e-12, work.std(axis=0) + 1e-9
    lagged = ((work[1:] - mean) * (work[:-1] - mean)).mean(axis=0) / sd**2
    remembers = np.bincount(owners, [law.remembers for law in system.sampler.laws]) > 0
    return [np.log(mean), np.minimum(sd / mean, 2), lagged * remembers]
