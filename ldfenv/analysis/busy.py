"""How much work a system's resources are brought, which is what the load leaves out at high requirements."""

import numpy as np

from ldfenv.analysis.theory.ceilings import allowed_failure_rates
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.text import listed
from ldfenv.systems import ResourceSystem, System

_SELDOM_OVERLAPS = 0.1  # of a core. A user that needs less seldom has a second job while its first one runs.
_NEARLY_ALL = 0.98  # of a greatest payoff. From here up, an idle system and a full one have loads within 2% of 1.


def busy_shares(system: System) -> dict[str, float]:
    """For each resource, the work that it is brought over the work that it can do, at each user's mean speed."""
    if not isinstance(system, ResourceSystem):
        return {}
    rates = system.jobs.rates if system.jobs else np.ones(system.n_users)
    speeds = np.array([1.0 if user.speed is None else user.speed.expectation for user in system.users])
    users, works = system.mean_work()
    with np.errstate(divide="ignore", invalid="ignore"):
        brought = np.where(works > 0, works * rates[users] / speeds[users], 0)
    totals = np.bincount(system.task_resources, brought, len(system.resources))
    return {
        resource.name: float(total / (system.period * sum(resource.core_speeds)))
        for resource, total in zip(system.resources, totals)
    }


def has_work(system: System) -> bool:
    """Whether there is any to multiply. Links, tables and functions give payoffs without it."""
    return isinstance(system, ResourceSystem) and bool(system.mean_work()[1].any())


def is_telling(load: float, system: System, requirements: FloatArray) -> bool:
    """Whether a load says anything of the room that is left.

    No user can gain more than its greatest payoff, so even an idle system has the load at which the first would.
    """
    when_idle = 1 - allowed_failure_rates(system, requirements).min()
    if when_idle >= _NEARLY_ALL:
        return bool(load > 2 - _NEARLY_ALL)
    return bool(when_idle == 0 or load > 1.001 * when_idle)


def notes_on_sharing_cores(system: System) -> list[str]:
    """A pool of threads serves several of a user's requests at once. No system of ours does, which is easy to miss."""
    if not isinstance(system, ResourceSystem) or not system.jobs:
        return []
    needs = np.bincount(*system.mean_work(), system.n_users) * system.jobs.rates / system.period
    names = []
    for flow, need in zip(system.jobs.flows, needs):
        speeds = system.resources[flow.resource].core_speeds
        if flow.timing.has_gaps and len(speeds) > 1 and need > _SELDOM_OVERLAPS * max(speeds):
            names.append(f'"{flow.name}"')
    if not names:
        return []
    return [
        f"A user's jobs run one at a time, even while another core is idle. If your service runs several requests of "
        f'{listed(names)} at once, as a pool of threads does, these figures are too gloomy: see "A pool of '
        'threads" in docs/guides/describe.md.'
    ]
