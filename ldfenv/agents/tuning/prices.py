"""What a period costs to simulate. Searches go by these prices in place of a clock, so that seeds reproduce."""

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.rules.max_weight import MaxWeightRule, Solving
from ldfenv.agents.rules.planner import JobIndex, Planner
from ldfenv.scenarios import Scenario
from ldfenv.systems.allocators.events import EventAllocator

# In nanoseconds
_TASK_IN_PYTHON = 100_000
_TASK_WITH_EVENTS = 110
_TASK = 6
_JOB, _USER_WITH_JOBS, _RANKED_USER = 100, 45, 35
_SLOW_PERIOD = 10_000


def period_nanoseconds(scenario: Scenario, order: CompiledAgent) -> float:
    """A rough price of one period under this order."""
    from ldfenv.analysis.solvers.choice import solver_nanoseconds

    system, n = scenario.system, scenario.n_users
    if system.jobs:
        ranking = _RANKED_USER * (1 + isinstance(order, Planner)) if isinstance(order, JobIndex) else 0
        return n * (_USER_WITH_JOBS + ranking + min(n, 200) / 4) + _JOB * float(system.jobs.rates.sum())
    if not system.is_compiled:
        per_task = _TASK_IN_PYTHON
    elif isinstance(system.allocator(), EventAllocator):
        per_task = _TASK_WITH_EVENTS
    else:
        per_task = _TASK
    sorting = n * (14 + min(n, 200) / 4) + 25 * n * system.has_memory
    rule = order.rule(n)
    solving = solver_nanoseconds(rule.solver, n) if isinstance(rule, MaxWeightRule) else 0.0
    return per_task * system.sampler.size + sorting + solving


def hasty_order(scenario: Scenario) -> CompiledAgent:
    """A rough max-weight."""
    from ldfenv.analysis.solvers.choice import hasty_solver

    return Solving("approx-max-weight", scenario.n_users, hasty_solver(scenario.system))


def quick_order(scenario: Scenario, order: CompiledAgent) -> CompiledAgent:
    """The order for a search to run on: a rough max-weight where the real one is slow."""
    if not isinstance(order, Solving) or (price := period_nanoseconds(scenario, order)) < _SLOW_PERIOD:
        return order
    hasty = hasty_order(scenario)
    return hasty if period_nanoseconds(scenario, hasty) < price / 2 else order
