"""What each user could gain with the whole system to itself, and who asks for more. A slip in units shows here."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import TICKS, FloatArray
from ldfenv.support.display.text import apart_from
from ldfenv.systems import LinkSystem, ResourceSystem, System, TableSystem
from ldfenv.systems.base import once_per_system
from ldfenv.systems.workloads.atoms import chance_within, greatest_value
from ldfenv.systems.workloads.laws import Law

_NEVER = 1e-9  # a chance that no run would show
_MOST_NAMED = 5


class Ceiling(NamedTuple):
    """`payoff` is a user's greatest, and `mean` is at least the most that it can gain on average.

    `cause` says what keeps the mean below the payoff.
    """

    payoff: float
    mean: float
    cause: str = ""


@once_per_system
def ceilings(system: System) -> list[Ceiling]:
    if isinstance(system, LinkSystem):
        return [
            _of_job(system, link) if system.jobs and success else Ceiling(1.0, success, f"its success is {success:g}")
            for link, success in enumerate(system.success.tolist())
        ]
    if system.jobs:
        return [_of_job(system, user) for user in range(system.n_users)]
    if isinstance(system, ResourceSystem):
        return list(_of_tasks(system))
    if isinstance(system, TableSystem):
        return [Ceiling(most, most) for most in (system.table.payoffs.max(axis=0) / TICKS).tolist()]
    return [Ceiling(np.inf, np.inf)] * system.n_users


def _of_job(system: System, user: int) -> Ceiling:
    assert system.jobs is not None
    flow, speed = system.jobs.flows[user], system.jobs.flows[user].timing.varying_speed
    reach = system.jobs.deadlines[user] * system.jobs.resources[flow.resource].core_speeds[0]
    reach *= 1.0 if speed is None else greatest_value(speed)
    return Ceiling(flow.value, flow.value * chance_within(flow.workload, reach), _cause(flow.workload, reach))


def _of_tasks(system: ResourceSystem) -> Iterator[Ceiling]:
    reaches = [system.period * resource.core_speeds[0] for resource in system.resources]
    resources = iter(system.task_resources)
    for user in system.users:
        tasks = [(task, reaches[next(resources)]) for task in user.all_tasks]
        chances = np.array([chance_within(task.workload, reach) for task, reach in tasks])
        hardest, reach = tasks[chances.argmin()]
        cause = _cause(hardest.workload, reach, f'task "{hardest.name}"' if len(tasks) > 1 else "a job")
        values = np.array([task.value for task, _ in tasks])
        if user.payoff == "sum":
            yield Ceiling(float(values.sum()), float(values @ chances), cause)
        else:
            yield Ceiling(1.0, float(chances.min()), cause)


def _cause(law: Law, reach: float, what: str = "a job") -> str:
    if law.expectation < reach:
        return f"{what} may need more than the {reach:.4g} of work that can be done by its deadline"
    return f"{what} needs {law.expectation:.4g} of work on average, and at most {reach:.4g} can be done by its deadline"


def full_payoffs(system: System) -> FloatArray:
    """Each user's greatest payoff. It is infinite where it is not known, as for a function."""
    return np.array([ceiling.payoff for ceiling in ceilings(system)])


def allowances(payoffs: FloatArray, requirements: FloatArray) -> FloatArray:
    """What each user may lose on average: its greatest payoff less its requirement."""
    return np.maximum(np.round(payoffs - requirements, 9), 0)


def allowed_failure_rates(system: System, requirements: FloatArray) -> FloatArray:
    """Each user's allowance as a share of its greatest payoff. It is 1 where that is unknown, or nothing is asked."""
    payoffs = full_payoffs(system)
    is_known = (payoffs > 0) & np.isfinite(payoffs)
    return np.divide(allowances(payoffs, requirements), payoffs, out=np.ones(len(payoffs)), where=is_known)


def asking_too_much(system: System, requirements: FloatArray) -> list[int]:
    means = np.array([ceiling.mean for ceiling in ceilings(system)])
    return np.flatnonzero(requirements > means * (1 + 1e-9) + 1e-12).tolist()


def gaining_nothing(system: System, requirements: FloatArray) -> list[int]:
    """Those who require something, and cannot gain anything."""
    found = ceilings(system)
    return [user for user in asking_too_much(system, requirements) if found[user].mean <= _NEVER * found[user].payoff]


def obstacles(system: System, requirements: FloatArray) -> list[str]:
    """A sentence for each user whose requirement cannot be met, whatever the others get."""
    nothing = gaining_nothing(system, requirements)
    users, sentences = list(dict.fromkeys(nothing + asking_too_much(system, requirements))), []
    for user in users[:_MOST_NAMED]:
        name, required, (payoff, mean, cause) = system.names[user], requirements[user], ceilings(system)[user]
        if user in nothing and payoff:
            sentences.append(f'No job of user "{name}" can finish: {cause}.')
        elif required > payoff:
            sentences.append(f'User "{name}" requires {required:.9g}, which is above its greatest payoff, {payoff:g}.')
        else:
            most = f"{mean:.4g}" if required > 1.001 * mean else apart_from(mean, required).rstrip("0")
            sentences.append(f'User "{name}" requires {required:.9g}, but even alone gains at most {most}: {cause}.')
    if len(users) > _MOST_NAMED:
        sentences.append(f"{len(users) - _MOST_NAMED:,} more users also require more than they can gain.")
    return sentences
