"""Lower bounds on the load that need no expected payoffs: what no policy at all can beat."""

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.systems import LinkSystem, ResourceSystem, System
from ldfenv.systems.workloads.laws import Law

_POINTS = 8_000


def greatest_payoffs(system: System) -> FloatArray:
    """A ceiling on each user's expected payoff."""
    if isinstance(system, LinkSystem):
        return system.success
    if isinstance(system, ResourceSystem):
        return np.array([sum(task.value for task in u.all_tasks) if u.payoff == "sum" else 1.0 for u in system.users])
    return np.full(system.n_users, np.inf)


def least_load(system: System, q: FloatArray) -> float:
    with np.errstate(divide="ignore"):
        shares = np.divide(q, greatest_payoffs(system), out=np.zeros(len(q)), where=q > 0)
    if isinstance(system, LinkSystem):
        return max(heavy_clique(system, shares, link) for link in range(len(q)))
    if isinstance(system, ResourceSystem) and system.sampler.independent:
        return max(float(shares.max()), _busiest_resource(system, q))
    return float(shares.max())


def heavy_clique(system: LinkSystem, shares: FloatArray, link: int) -> float:
    """Links that all conflict must share the periods between them."""
    total, candidates = shares[link], set(system.neighbours[link])
    while candidates:
        link = max(sorted(candidates), key=lambda other: shares[other])
        total += shares[link]
        candidates &= set(system.neighbours[link])
    return float(total)


def _busiest_resource(system: ResourceSystem, q: FloatArray) -> float:
    """The work that the requirements need from a resource, over the work that it can do."""
    capacities = np.array([system.period * sum(resource.core_speeds) for resource in system.resources])
    needed, resources = np.zeros(len(capacities)), iter(system.task_resources)
    for user, required in zip(system.users, q):
        tasks = [(next(resources), task) for task in user.all_tasks]
        for r in {r for r, _ in tasks} if required > 0 else ():
            reach = system.period * system.resources[r].core_speeds[0]
            here = [(work_per_finish(task.workload, reach), task.value) for at, task in tasks if at == r]
            if user.payoff == "all":
                needed[r] += required * sum(work for work, _ in here)
            elif len(here) == len(tasks):
                needed[r] += required * min((work / value for work, value in here if value > 0), default=np.inf)
    return float((needed / capacities).max())


def work_per_finish(law: Law, reach: float) -> float:
    """The least mean work per finished task for an allocator that cannot see workloads ahead.

    It can do no better than to give up at the best fixed time: the least `E[min(W, t)] / P(W <= t)`.
    """
    times = np.geomspace(1e-9 * reach, reach, _POINTS)
    if (below := law.cdf(times)) is not None:
        # Each step is charged the work up to its start and credited the finishes up to its end, so this errs low.
        spent = np.cumsum((1 - below) * np.diff(times, prepend=0))[:-1] * (below[0] < 1e-6)
        below = below[1:]
    elif (atoms := law.atoms(reach)) is not None:
        order = np.argsort(atoms[0])
        times, mass = (column[order][atoms[0][order] <= reach * (1 + 1e-9)] for column in atoms)
        below = mass.cumsum()
        spent = (times * mass).cumsum() + times * (1 - below)
    else:
        return 0.0
    return float((spent[below > 0] / below[below > 0]).min(initial=np.inf))
