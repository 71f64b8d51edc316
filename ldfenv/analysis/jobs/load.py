"""The load of a system with jobs: exact where its process is in reach, and otherwise a bracket.

Where work and speeds are discrete and have no memory, the jobs form a Markov decision process, and a linear program
gives the load. That reaches 6 users, 64 values in a law and 3,000 states. It also needs the observation "jobs" to show
the whole state, which it does not if a job of known work can wait behind another, or if unknown work can be 0. Random
gaps, arrivals, jitter, `late` and `queue` rule it out.

The lower bound counts the time that the requirements need of each user and each resource, if only the smallest jobs
were served, and only at the best speeds. It ignores bursts, and how deadlines collide.

For the upper bound, six planners each run at their limit, and the best runs again on eight fresh seeds. The bound
allows three standard errors, and a tuned rule may do better. The runs grow up to tenfold to outlast a slow change, and
past that there is no upper bound. A requirement of 1 counts as met if no job failed.
"""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ldfenv.analysis.jobs.floor import least_job_load
from ldfenv.analysis.jobs.process import Process, process_of, results_in
from ldfenv.analysis.jobs.seen import seen_load
from ldfenv.analysis.theory.capacity import Capacity
from ldfenv.analysis.theory.ceilings import gaining_nothing
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.progress import working
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.jobs.model import Jobs


@once_per_system
def job_capacity(system: System, requirements: tuple[float, ...]) -> Capacity:
    assert system.jobs is not None
    q = np.array(requirements)
    if not q.any():
        return Capacity(0.0, 0.0, 0.0, 0.0)
    if gaining_nothing(system, q):
        return Capacity(math.inf, math.inf, math.inf, math.inf)
    with working("Load"):
        if isinstance(process := process_of(system), Process):
            load = _exact_load(process, system.jobs, q)
            return Capacity(load, load, load, load)
        low = least_job_load(system, q)
        reached, high = seen_load(system, q)
        return Capacity(None, low, max(high, low), max(reached, low))  # a run may be luckier than the long run


def _exact_load(process: Process, jobs: Jobs, q: FloatArray) -> float:
    """A linear program over the share of periods in which each action is taken."""
    n_states, n_actions = len(process.keys), len(process.states)
    leaving = sparse.coo_array((np.ones(n_actions), (process.states, np.arange(n_actions))), (n_states, n_actions))
    entering = sparse.coo_array((process.chances, (process.next_states, process.actions)), (n_states, n_actions))
    balance = sparse.vstack([leaving - entering, sparse.coo_array(np.ones((1, n_actions)))])
    finished = np.vectorize(lambda code: sum(results_in(code)))(process.results)
    gains = np.zeros((n_actions, len(q)))
    np.add.at(gains, process.actions, process.chances[:, None] * finished * [flow.value for flow in jobs.flows])
    shares_met = (gains[:, q > 0] / (q * jobs.rates)[q > 0]).T * q.max()
    # The last variable is the least share of a requirement that is met, times the greatest requirement.
    found = linprog(
        np.append(np.zeros(n_actions), -1),
        A_ub=np.column_stack([-shares_met, np.ones(len(shares_met))]),
        b_ub=np.zeros(len(shares_met)),
        A_eq=sparse.hstack([balance, sparse.coo_array((n_states + 1, 1))]),
        b_eq=np.append(np.zeros(n_states), 1),
    )
    if found.status != 0:
        raise ArithmeticError(f"HiGHS could not solve a linear program: {found.message}")
    return float(q.max() / found.x[-1]) if found.x[-1] > 1e-12 else math.inf
