"""The load for a scheduler that knows the state in which each chain was in the last period.

Nothing that can be observed tells more about the next period, so above an informed load of 1 no policy is stable.
Below it, one is: the policy that draws each priority from a mixture of its own for each state.

An agent sees only the workloads, which may tell it less. The linear program reaches 1,024 joint states on one core.
Where payoffs must be simulated, it reaches 512 pairs of a joint state and a priority, and is an estimate. Past that, as
on Video, and for traces in order, there is no informed load, and no higher load can be ruled out.

Below a plain load of 1, time-sharing meets the requirements. If two traces or cyclic chains have lengths with a common
factor, they keep in step, and that holds only on average over seeds.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from ldfenv.analysis.payoffs.expectation import MAX_SUBSET_USERS, find_payoffs
from ldfenv.analysis.payoffs.tables import BySubset, Complete, Listed, Method
from ldfenv.analysis.theory.capacity import Capacity, capacity_of
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.cores import spread
from ldfenv.support.display.progress import shown_by, working
from ldfenv.systems import Markov, ResourceSystem, Samples, System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.priorities import MAX_LISTED_USERS
from ldfenv.systems.workloads.chains import cycle_length

MAX_JOINT_STATES = 1_024
_MAX_CELLS = 2e7  # expected payoffs, over all joint states
_MAX_SIMULATED = 512  # joint states times priorities. With more, the best of the noisy estimates would flatter.


def sources_mix(system: System) -> bool:
    """Whether every run sees all combinations of its chains and traces. Cycles of a common length keep in step."""
    cycles = [
        len(law.values) if isinstance(law, Samples) else cycle_length(law.matrix)
        for law in system.sampler.sources
        if isinstance(law, Samples | Markov)
    ]
    return math.lcm(*cycles) == math.prod(cycles)


class _ByState:
    """The payoffs of plans. A plan is a priority for each state of the last period, laid end to end."""

    def __init__(self, shares: FloatArray, payoffs: list[Complete], method: Method) -> None:
        self._shares, self._payoffs, self.method = shares, payoffs, method

    def lookup(self, priority: IntArray) -> tuple[FloatArray, FloatArray]:
        found = [each.lookup(row) for each, row in zip(self._payoffs, priority.reshape(len(self._payoffs), -1))]
        means, errors = np.tensordot(self._shares, found, 1)
        return means, errors

    def best(self, weights: FloatArray, subset: int) -> IntArray:
        return np.concatenate([each.best(weights, subset) for each in self._payoffs])


@once_per_system
def informed_capacity(system: System, requirements: tuple[float, ...]) -> Capacity | None:
    """None where it is out of reach: for traces in order, chains that keep in step, and large systems."""
    if (payoffs := payoffs_by_state(system)) is None:
        return None
    if not any(requirements):
        return Capacity(0.0, 0.0, 0.0, 0.0)
    with working("Informed load"):
        return replace(capacity_of(payoffs, np.array(requirements)), mixture=None)


@once_per_system
def payoffs_by_state(system: System) -> _ByState | None:
    chains = [law for law in system.sampler.sources if isinstance(law, Markov)]
    n, count = system.n_users, math.prod(len(chain.states) for chain in chains)
    if not isinstance(system, ResourceSystem) or len(chains) < len(system.sampler.sources) or not sources_mix(system):
        return None
    if count > MAX_JOINT_STATES or n > (MAX_SUBSET_USERS if system.serial else MAX_LISTED_USERS):
        return None
    states, found = list(itertools.product(*(range(len(chain.states)) for chain in chains))), []
    if system.serial is None and count * math.factorial(n) > _MAX_SIMULATED:
        return None

    def payoffs_in(state: tuple[int, ...]) -> object:
        with shown_by(None):
            return find_payoffs(_held_in(system, state), 1 / count)

    with working("Expected payoffs in each state", count) as advance:
        for each in spread(payoffs_in, states):
            if not isinstance(each, BySubset | Listed) or count * each.errors.size > _MAX_CELLS:
                return None
            if isinstance(each, Listed) and not each.method.exact and count * len(each.means) > _MAX_SIMULATED:
                return None
            found.append(each)
            advance(1)
    method = max((each.method for each in found), key=lambda method: (not method.exact, method.error))
    transitions, shares = np.ones((1, 1)), np.ones(1)
    for chain in chains:
        transitions, shares = np.kron(transitions, chain.matrix), np.kron(shares, chain.stationary)  # type: ignore[assignment]
    now = [(each.gains if isinstance(each, BySubset) else each.means, each.errors) for each in found]
    kind = BySubset if isinstance(found[0], BySubset) else Listed
    following: list[Complete] = [kind(means, errors, method) for means, errors in np.tensordot(transitions, now, 1)]
    return _ByState(shares, following, method)


def _held_in(system: ResourceSystem, state: tuple[int, ...]) -> ResourceSystem:
    """The system in a period in which its chains are in these states."""
    laws = (
        task.workload.states[state[source]]
        if isinstance(task.workload, Markov) and source is not None
        else task.workload
        for (_, task), source in zip(system.tasks, system.sampler.source_of)
    )
    return system.with_workloads(list(laws))
