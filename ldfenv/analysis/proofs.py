"""Proofs that no policy can meet some requirements, which are quick enough to try on every run."""

import numpy as np

from ldfenv.analysis.jobs.floor import least_job_load
from ldfenv.analysis.theory.bounds import least_load
from ldfenv.analysis.theory.ceilings import obstacles
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.text import apart_from
from ldfenv.systems import LinkSystem, ResourceSystem, System, TableSystem
from ldfenv.systems.base import once_per_system

_MOST_WORKLOADS = 256  # for a bound on the time needed, which takes a millisecond or two for each
_MOST_USERS = 6  # for the exact load
_ROUNDING = 1e-7


def proof_by_bounds(system: System, requirements: FloatArray) -> str | None:
    """Why nothing can meet the requirements, if a user asks the impossible or there is too little time for all."""
    return _proof_by_bounds(system, tuple(requirements.tolist()))


@once_per_system
def _proof_by_bounds(system: System, requirements: tuple[float, ...]) -> str | None:
    q = np.array(requirements)
    if found := obstacles(system, q):
        return found[0][0].lower() + found[0][1:].removesuffix(".")
    if not q.any() or max(system.n_users, system.sampler.size) > _MOST_WORKLOADS:
        return None
    if system.jobs:
        return _if_overloaded(least_job_load(system, q))
    return None if system.has_memory else _if_overloaded(least_load(system, q))


def proof_by_load(system: System, requirements: FloatArray) -> str | None:
    """The same by the exact load, where the expected payoffs need no simulation. It may take a second."""
    from ldfenv.analysis.theory.capacity import capacity

    on_one_core = isinstance(system, ResourceSystem) and system.serial is not None and system.sampler.independent
    is_simple = on_one_core or isinstance(system, LinkSystem | TableSystem)
    if not is_simple or system.has_memory or system.n_users > _MOST_USERS:
        return None
    return _if_overloaded(capacity(system, tuple(requirements.tolist())).low)


def _if_overloaded(least: float) -> str | None:
    return f"the load is at least {apart_from(least, 1)}" if least > 1 + _ROUNDING else None
