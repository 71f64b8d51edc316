"""Finding a system's expected payoffs, by the most exact method that it allows.

- A closed form serves tables and links.
- Convolution serves independent workloads on one core. Discrete values are exact, and continuous ones are rounded to a
  lattice. The error is estimated by halving the lattice, and above 1e-4 simulation takes over.
- Simulation plays every priority on the same workloads, from a stream of their own. The number of periods falls as the
  priorities grow, from 200,000 to 200. With few periods the load reads low, since the best of many estimates is lucky.

From estimates, monotonicity and exchangeability can be refuted, with a 0.1% chance of a false alarm over all
comparisons. They are affirmed only by the system's structure, or, for monotonicity with two users, by clear gaps.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ldfenv.analysis.payoffs.convolution import lattice_for, members
from ldfenv.analysis.payoffs.stored import stored_payoffs
from ldfenv.analysis.payoffs.tables import BySubset, ExpectedPayoffs, Listed, Method, OnDemand
from ldfenv.support.arrays import TICKS, FloatArray, IntArray
from ldfenv.support.cores import spread
from ldfenv.support.display.progress import working
from ldfenv.systems import Exponential, FunctionSystem, Geometric, LinkSystem, ResourceSystem, System, TableSystem
from ldfenv.systems.base import once_per_system
from ldfenv.systems.priorities import MAX_LISTED_USERS, all_priorities, lexical_indices
from ldfenv.systems.streams import analysis_stream

MAX_SUBSET_USERS = 16

# Simulation is measured in task runs, never in seconds, so that every machine finds the same estimates.
_TASK_RUNS = 5e7
_MOST_WORK = 4e9
_FUNCTION_CALL = 400  # the task runs that one call of a Python function costs
_FEWEST_SAMPLES, _MOST_SAMPLES = 200, 200_000


@once_per_system
def expected_payoffs(system: System) -> ExpectedPayoffs:
    """The mean payoffs of every priority. They are computed once for each system, however many agents use them.

    Arguments:
        system: One without jobs, such as a scenario's `system`.

    Returns:
        A table. Its `of(priority)` gives each user's mean payoff, and `standard_error(priority)` the error of that.
    """
    system.refuse_jobs("the expected payoff of a priority")
    return stored_payoffs(system) or find_payoffs(system)


def find_payoffs(system: System, effort: float = 1.0) -> ExpectedPayoffs:
    """Of a period drawn from the workloads' long-run law. An `effort` below 1 is for one of many systems."""
    n = system.n_users
    with working("Expected payoffs"):
        if isinstance(system, TableSystem):
            table = system.table
            weighted = outcome_chances(system)[:, None] * table.payoffs / TICKS
            return _exactly(np.add.reduceat(weighted, table.starts[:-1]), Method("closed form"))
        if isinstance(system, LinkSystem):
            if n <= MAX_LISTED_USERS:
                return _exactly(system.transmitting(all_priorities(n)) * system.success, Method("closed form"))
            return OnDemand(
                n, lambda d: (system.transmitting(d[None])[0] * system.success, np.zeros(n)), Method("closed form")
            )
        if isinstance(system, ResourceSystem) and (found := _on_one_core(system, effort)):
            return found
    return _simulated(system, effort)


def outcome_chances(system: TableSystem) -> FloatArray:
    chances = np.diff(system.table.cumulative, prepend=0)
    chances[system.table.starts[:-1]] = system.table.cumulative[system.table.starts[:-1]]
    return chances


def _exactly(means: FloatArray, method: Method, twins: list[list[int]] | None = None) -> Listed:
    return Listed(means, np.zeros_like(means), method, twins)


def memoryless_rates(system: System) -> FloatArray | None:
    """Each user's payoff per unit of work, if all are exponential or all geometric on one core."""
    if not isinstance(system, ResourceSystem) or system.serial is None or system.serial.switch_work > 0:
        return None
    laws = [task.workload for _, task in system.tasks]
    means = [law.expectation for law in laws if isinstance(law, Exponential | Geometric) and type(law) is type(laws[0])]
    return system.serial.values / TICKS / means if len(means) == len(laws) else None


def _on_one_core(system: ResourceSystem, effort: float) -> ExpectedPayoffs | None:
    if (serial := system.serial) is None:
        return None
    n, values, rates = system.n_users, serial.values / TICKS, memoryless_rates(system)
    # With a class for each user, every task but the first pays for a switch, whatever the order ahead.
    by_set = n <= MAX_SUBSET_USERS and (serial.switch_work == 0 or len(system.class_names) == n)
    cells = int(2**15 * effort) if by_set or n <= MAX_LISTED_USERS else min(64 * n, 1 << 14)
    found = lattice_for(system, max(cells, 4096))
    if found is None:
        return _sampled_by_subset(system, rates) if by_set else None
    lattice, method = found[0], Method("convolution", float(found[1] * values.max()))
    most_switches = (n - 1) * (serial.switch_work > 0)
    if by_set:
        switches = np.clip(members(n).sum(axis=1) - 1, 0, most_switches)
        chances = _behind(lattice.by_subset(most_switches)[switches, np.arange(1 << n)], n)
        return BySubset(chances * values, np.zeros_like(chances), method, rates)
    if n > MAX_LISTED_USERS:
        return OnDemand(
            n,
            lambda d: (lattice.along(d) * values, np.zeros(n)),
            method,
            rates,
            lambda d: lattice.roughly_along(d) * values,
        )
    priorities = all_priorities(n)
    classes = serial.classes[priorities]
    switches = np.cumsum(np.diff(classes, axis=1, prepend=classes[:, :1]) != 0, axis=1)

    def payoffs_of(rows: IntArray) -> FloatArray:
        by_place = lattice.by_subset(most_switches)[switches[rows], np.cumsum(1 << priorities[rows], axis=1)]
        return np.take_along_axis(by_place, priorities[rows].argsort(axis=1), axis=1) * values

    rows, to_all = _up_to_twins(system)
    return _exactly(to_all(payoffs_of(rows)), method, system.twins())


def _behind(chances: FloatArray, n: int) -> FloatArray:
    """From the chance that each subset finishes to that of each user behind each subset."""
    return chances[np.arange(1 << n)[:, None] | (1 << np.arange(n))]


def _sampled_by_subset(system: ResourceSystem, rates: FloatArray | None) -> BySubset:
    assert system.serial is not None
    n, serial = system.n_users, system.serial
    samples = min(_MOST_SAMPLES, 2**30 >> n)
    workloads = (
        np.minimum(system.sampler.resample(analysis_stream(1), samples), 2 * serial.capacity) + serial.switch_work
    )
    finished, inside = np.zeros(1 << n), members(n).astype(float)
    for block in np.array_split(workloads, max(1, (samples << n) >> 22)):
        finished += (inside @ block.T <= serial.capacity + serial.switch_work).sum(axis=1)
    chances, values = _behind(finished / samples, n), serial.values / TICKS
    errors = np.sqrt(chances * (1 - chances) / samples) * values
    return BySubset(chances * values, errors, Method("simulation", float(errors.max()), samples), rates)


def _up_to_twins(system: System) -> tuple[IntArray, Callable[[FloatArray], FloatArray]]:
    """The priorities that serve twins in index order, and a map from their payoffs to those of all."""
    priorities = all_priorities(system.n_users)
    places = priorities.argsort(axis=1)
    stand_ins = np.empty_like(priorities)
    for group in system.twins():
        stand_ins[:, group] = np.array(group)[places[:, group].argsort(axis=1).argsort(axis=1)]
    rows, source = np.unique(lexical_indices(np.take_along_axis(stand_ins, priorities, axis=1)), return_inverse=True)
    return rows, lambda payoffs: payoffs[source[:, None], stand_ins]


def period_cost(system: System) -> int:
    """Roughly what one period costs, in task runs."""
    return _FUNCTION_CALL if isinstance(system, FunctionSystem) else system.sampler.size


def sample_means(system: System, workloads: FloatArray, priority: IntArray) -> tuple[FloatArray, FloatArray]:
    payoffs = np.ascontiguousarray(system.play(workloads, priority)[0].T)
    return payoffs.mean(axis=1) / TICKS, payoffs.std(axis=1, ddof=1) / TICKS / math.sqrt(len(workloads))


def shared_workloads(system: System, priorities: int, use: int) -> FloatArray:
    """As many periods as can be afforded for estimating this many priorities."""
    samples = int(np.clip(_TASK_RUNS / (priorities * period_cost(system)), _FEWEST_SAMPLES, _MOST_SAMPLES))
    return system.sampler.resample(
        analysis_stream(use), min(samples, max(_FEWEST_SAMPLES, 2**23 // system.sampler.size))
    )


def _simulated(system: System, effort: float) -> ExpectedPayoffs:
    n = system.n_users
    if n <= MAX_LISTED_USERS:
        rows, to_all = _up_to_twins(system)
        if len(rows) * period_cost(system) * _FEWEST_SAMPLES <= _MOST_WORK:
            workloads = shared_workloads(system, round(len(rows) / effort), 1)
            means, errors = np.zeros((2, len(rows), n))
            with working("Expected payoffs, by simulation", len(rows)) as advance:
                each = partial(sample_means, system, workloads)
                for i, found in enumerate(spread(each, list(all_priorities(n)[rows]), parallel=system.is_compiled)):
                    means[i], errors[i] = found
                    advance(1)
            method = Method("simulation", float(errors.max()), len(workloads))
            return Listed(to_all(means), to_all(errors), method, system.twins())
    workloads = shared_workloads(system, 1000, 1)
    method = Method("simulation", samples=len(workloads))
    method = replace(method, error=float(sample_means(system, workloads, np.arange(n))[1].max()))
    return OnDemand(n, lambda priority: sample_means(system, workloads, priority), method, memoryless_rates(system))
