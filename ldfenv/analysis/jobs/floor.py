"""A load that no scheduler of jobs can get below, from the time that the requirements need of each resource."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ldfenv.analysis.theory.bounds import heavy_clique, work_per_finish
from ldfenv.analysis.theory.ceilings import ceilings
from ldfenv.support.arrays import FloatArray
from ldfenv.systems import LinkSystem, Resource, System
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.workloads.atoms import Atoms, greatest_value, rounded_down
from ldfenv.systems.workloads.laws import Law


def least_job_load(system: System, q: FloatArray) -> float:
    """By bisection on the multiple of the requirements that there could be time for."""
    jobs = system.jobs
    assert jobs is not None
    asking = np.flatnonzero(q > 0).tolist()
    times = {user: _time_needed(jobs, user) for user in asking}
    resources = np.array([flow.resource for flow in jobs.flows])

    def could_fit(multiple: float) -> bool:
        needed = np.zeros(len(q))
        needed[asking] = [times[user](multiple * q[user] / jobs.flows[user].value) for user in asking]
        if isinstance(system, LinkSystem):
            return max(heavy_clique(system, needed, link) for link in range(len(q))) <= 1
        return all(_fit(needed[resources == number], resource) for number, resource in enumerate(jobs.resources))

    fits, too_much = 0.0, min(ceilings(system)[user].mean / q[user] for user in asking)
    if not could_fit(too_much):
        for _ in range(24):
            middle = (fits + too_much) / 2
            fits, too_much = (middle, too_much) if could_fit(middle) else (fits, middle)
    return float(1 / too_much)


def _fit(needed: FloatArray, resource: Resource) -> bool:
    """A user has one core at a time, so the k who need most can have only the k fastest."""
    return bool((np.sort(needed)[::-1].cumsum() <= resource.capacity_for(np.arange(1, len(needed) + 1))).all())


def _time_needed(jobs: Jobs, user: int) -> Callable[[float], float]:
    """From the share of a user's jobs that finish, to the least share of all time that takes on the fastest core."""
    flow, speed = jobs.flows[user], jobs.flows[user].timing.varying_speed
    fastest, law = jobs.resources[flow.resource].core_speeds[0], flow.workload
    work_of: Callable[[float], float]
    if flow.timing.known_work or law.remembers or law.group:  # it may tell the small jobs, and serve only those
        work_of = _lowest_sum(rounded_down(law))
    else:
        reach = jobs.deadlines[user] * fastest * (1.0 if speed is None else greatest_value(speed))
        work_of = partial(np.multiply, work_per_finish(law, min(reach, 1e3 * rounded_down(law).values[-1]) or 1.0))
    per_work = jobs.rates[user] / (jobs.period * fastest)
    if speed is None:
        return lambda share: per_work * work_of(share)
    if math.isinf(speed.expectation):
        return lambda share: 0.0
    time_for = _best_periods(speed)
    return lambda share: time_for(per_work * work_of(share))


def _best_periods(speed: Law) -> Callable[[float], float]:
    """From a mean speed that is needed, to the least share of the periods that brings it: the fastest ones."""
    shares_left_out, speeds_lost = _running_sums(rounded_down(speed))
    shares = 1 - shares_left_out[::-1]
    brought = np.maximum(speed.expectation - speeds_lost[::-1], 0)
    last = int(brought.argmax()) + 1  # periods with a speed of 0 bring no more
    return lambda needed: float(np.interp(needed, brought[:last], shares[:last], right=math.inf))


def _lowest_sum(atoms: Atoms) -> Callable[[float], float]:
    """From a share of the draws, to the least that they can add to the mean."""
    shares, sums = _running_sums(atoms)
    return lambda share: float(np.interp(share, shares, sums))


def _running_sums(atoms: Atoms) -> tuple[FloatArray, FloatArray]:
    """For none of the values, the least, the least two and so on: their probability, and their part of the mean."""
    return np.append(0, atoms.masses.cumsum()), np.append(0, (atoms.values * atoms.masses).cumsum())
