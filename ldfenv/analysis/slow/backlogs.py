"""Under a slight overload, jobs that are due after the next release all finish, until their backlog has filled.

Any set of users may be the one that is overloaded, since an agent may serve that set first. An agent may also waste
time, which no sum of work foretells, so the runs themselves are watched too.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ldfenv.analysis.slow.change import SlowChange
from ldfenv.analysis.slow.requests import clumping
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.jobs.queues import KEEP
from ldfenv.systems.workloads.atoms import relative_variance, rounded_down
from ldfenv.systems.workloads.laws import Law

_FILLS_IN_A_RUN = 4
_MOST_FOR_EVERY_SET = 12  # users
_MOST_NEIGHBOURS, _MOST_SIZES = 8, 1_000  # past that, so that thousands of users take only seconds
# Short of an overload, a backlog still fills by chance, about exp(-2 * spare time * slack / variance) of the time.
# With this ratio, that is a millionth.
_REACHED_BY_CHANCE = 7
_LEAST_GROWTH = 2  # jobs. Less may be only where the runs' ends fall between releases.
_STANDARD_ERRORS = 4


class _Demands(NamedTuple):
    """Of each user, or each set of users, in periods of the fastest core.

    `means` and `variances` are of the time that a period brings, and `slacks` is the longest that a job can wait.
    """

    means: FloatArray
    variances: FloatArray
    slacks: FloatArray


@once_per_system
def slowest_backlog(system: System) -> SlowChange:
    if not (jobs := system.jobs) or jobs.room.waiting.max() == 1:
        return SlowChange()
    means, variances = np.array([_time_brought(jobs, user) for user in range(system.n_users)]).T
    waits_for_next = np.where([flow.timing.has_gaps for flow in jobs.flows], 0, jobs.intervals)
    slacks = [(jobs.deadlines - waits_for_next) / jobs.period]
    if (keeps := jobs.layout.users["late"] == KEEP).any():  # such a backlog grows on, until its queue is full
        slacks.append(np.where(keeps, jobs.room.waiting * means / jobs.rates, slacks[0]))
    periods, user = max(_time_to_fill(jobs, _Demands(means, variances, each)) for each in slacks)
    cause = f'the backlog of user "{system.names[user]}" fills only after about {periods:,.0f} periods'
    return SlowChange(_FILLS_IN_A_RUN * periods, cause, once=True)


def filling_backlog(system: System, ended: IntArray, periods: int) -> SlowChange | None:
    """One that grew in each of the last three quarters of runs of `periods`, in which so many jobs `ended`."""
    if not (jobs := system.jobs):
        return None
    released, seeds = jobs.rates * periods / 4, len(ended)
    rises = released - ended  # by seed, quarter and user
    growth = rises.sum(axis=1).mean(axis=0)
    # Where jobs come at random, we know only how many to expect.
    by_chance = 3 * released * np.array([_dispersion(jobs, user) for user in range(system.n_users)])
    error = np.sqrt(np.maximum(rises.sum(axis=1).var(axis=0), by_chance) / seeds)
    is_steady = rises.mean(axis=0).min(axis=0) > growth / 6
    fills = is_steady & (growth > _LEAST_GROWTH + _STANDARD_ERRORS * error)
    if not fills.any():
        return None
    fill_times = 0.75 * periods * jobs.room.waiting / np.where(fills, growth, np.inf)
    user = int(fill_times.argmax())
    cause = f'the backlog of user "{system.names[user]}" is still filling'
    return SlowChange(_FILLS_IN_A_RUN * max(float(fill_times[user]), periods), cause, once=True)


# Some users, a row for each set of them that is tried, and the most that each set can be served
_Sets = tuple[IntArray, BoolArray, FloatArray]


def _time_to_fill(jobs: Jobs, demands: _Demands) -> tuple[float, int]:
    """`_slowest_of` all the sets that are tried."""
    sets = _sets_on_cores(jobs, demands) if jobs.neighbours is None else _sets_of_links(jobs.neighbours, demands)
    return max(_slowest_of(users, together, capacity, demands) for users, together, capacity in sets)


def _slowest_of(users: IntArray, sets: BoolArray, capacity: FloatArray, demands: _Demands) -> tuple[float, int]:
    """The periods in which the slowest of these sets' backlogs fills, and the user in it who can wait longest."""
    excess = sets @ demands.means[users] / capacity - 1
    variance = sets @ demands.variances[users] / capacity**2
    slacks = sets * np.maximum(demands.slacks[users], 0)
    slack = slacks.max(axis=1)
    fills = (slack > 0) & ((excess > 1e-9) | ((variance > 0) & (-excess * slack < _REACHED_BY_CHANCE * variance)))
    with np.errstate(divide="ignore", invalid="ignore"):
        periods = np.where(fills, np.minimum(slack / np.abs(excess), slack**2 / variance), 0)
    slowest = periods.argmax()
    return float(periods[slowest]), int(users[slacks[slowest].argmax()])


def _sets_on_cores(jobs: Jobs, demands: _Demands) -> Iterator[_Sets]:
    """Among many users, the sets are each one alone, and those that head the orders which rules commonly follow."""
    for number, resource in enumerate(jobs.resources):
        users = np.flatnonzero(jobs.layout.users["resource"] == number)
        if len(users) > _MOST_FOR_EVERY_SET:
            yield from ((np.array([user]), _every_set(1), np.ones(1)) for user in users)
            sizes = np.unique(np.linspace(1, len(users), _MOST_SIZES).astype(int))
            first_ones = np.arange(len(users)) < sizes[:, None]
            for keys in (np.arange(len(demands.means)), -demands.means, jobs.intervals, jobs.deadlines):
                yield users[keys[users].argsort(kind="stable")], first_ones, resource.capacity_for(sizes)
        elif len(users):
            sets = _every_set(len(users))
            yield users, sets, resource.capacity_for(sets.sum(axis=1))


def _sets_of_links(neighbours: Sequence[Sequence[int]], demands: _Demands) -> Iterator[_Sets]:
    """Among many links, the sets lie within each one and its busiest neighbours."""
    if len(neighbours) <= _MOST_FOR_EVERY_SET:
        groups = [list(range(len(neighbours)))]
    else:
        by_demand = (sorted(others, key=lambda other: -demands.means[other]) for others in neighbours)
        groups = [[link, *others[:_MOST_NEIGHBOURS]] for link, others in enumerate(by_demand)]
    for links in groups:
        yield np.array(links), _every_set(len(links)), _most_sending(links, neighbours)


def _every_set(size: int) -> BoolArray:
    """All but the empty one, in the order of the numbers whose bits they are."""
    return (np.arange(1, 2**size)[:, None] >> np.arange(size) & 1).astype(bool)


def _most_sending(links: Sequence[int], neighbours: Sequence[Sequence[int]]) -> FloatArray:
    """For every set of these links, how many can send at once."""
    most = np.zeros(1)
    for place, link in enumerate(links):
        conflicts = sum(1 << earlier for earlier in range(place) if links[earlier] in neighbours[link])
        with_link = np.maximum(most, 1 + most[np.arange(len(most)) & ~conflicts])
        most = np.concatenate([most, with_link])
    return most[1:]


def _time_brought(jobs: Jobs, user: int) -> tuple[float, float]:
    """The mean and the variance of the periods of its fastest core that a user's work takes, in each period."""
    flow, rate = jobs.flows[user], jobs.rates[user]
    speed = flow.timing.varying_speed
    work_a_period = jobs.period * jobs.resources[flow.resource].core_speeds[0] * (speed.expectation if speed else 1)
    reach = 1e30 if flow.timing.late_jobs_stay else work_a_period * jobs.deadlines[user] / jobs.period
    need, spread = _work_served(flow.workload, reach)
    need /= max(work_a_period, 1e-30)
    from_jobs = rate * need**2 * (spread + _dispersion(jobs, user))
    from_speed = (rate * need) ** 2 * relative_variance(*rounded_down(speed)) if speed else 0.0
    return rate * need, from_jobs + from_speed


def _dispersion(jobs: Jobs, user: int) -> float:
    """The variance of the number of its jobs in a long time, over their mean. It leaves out a chain's memory."""
    chance, gaps = jobs.flows[user].timing.probability, jobs.releases[user].gaps
    return 1 - chance + (0 if gaps is None else chance * clumping(gaps))


def _work_served(law: Law, reach: float) -> tuple[float, float]:
    """The mean and the relative variance of a job's work, of which no more than `reach` is done by its deadline."""
    values, masses = rounded_down(law)
    served = np.minimum(values, reach)
    is_cut = masses[values > reach].sum() > 1e-9  # if not, the law's own mean is more exact
    return float(served @ masses) if is_cut else min(law.expectation, reach), relative_variance(served, masses)
