"""The approximate solver for a system: which search, on which model, and with how much effort."""

import numpy as np

from ldfenv.analysis.payoffs.expectation import expected_payoffs, memoryless_rates
from ldfenv.analysis.solvers.exact import Solver
from ldfenv.analysis.solvers.independent_sets import LinkSolver
from ldfenv.analysis.solvers.insertion import MAX_SEARCH_USERS, Curves, InsertionSolver, solver_with
from ldfenv.analysis.solvers.models import model_of
from ldfenv.support.display.progress import working
from ldfenv.support.errors import whole_number
from ldfenv.systems import LinkSystem, ResourceSystem, System, TableSystem
from ldfenv.systems.base import once_per_system
from ldfenv.systems.priorities import MAX_LISTED_USERS

_FEW = 16  # up to this many users, a search starts again and again


def search_solver(system: System) -> Solver:
    """A solver with scratch space of its own. Its model is built once for each system."""
    n = whole_number("for approx-max-weight, the number of users", system.n_users, 1, MAX_SEARCH_USERS)
    if isinstance(system, LinkSystem):
        success, starts, neighbours, chosen = system.link_allocator()
        scratch = np.zeros(n), np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n, np.int64)
        tries, passes = (min(n, 6), 3) if n <= _FEW else (1, 2)
        return LinkSolver(success, starts, neighbours, tries, passes, *scratch, chosen)
    if isinstance(system, TableSystem) and (scan := expected_payoffs(system).solver()):
        return scan  # a table need have no structure to search, and is small enough to scan
    if (rates := memoryless_rates(system)) is not None:  # the first guess is then the best, so no start follows
        return insertion_solver(system, Curves(np.zeros((1, n)), np.zeros(n), 0.0, np.zeros((1, 2)), rates, rates), 0)
    return insertion_solver(system, _model(system))


@once_per_system
def _model(system: System) -> Curves:
    with working("Modelling the payoffs"):
        return model_of(system)


def insertion_solver(system: System, model: Curves, starts: int | None = None) -> InsertionSolver:
    """Effort is counted in places tried, never in seconds, so that every machine makes the same decisions."""
    n, groupings = system.n_users, [0]
    if model.switch > 0 and isinstance(system, ResourceSystem) and system.serial:
        fitting = np.clip(system.serial.capacity / (system.mean_work()[1].mean() + 1e-12), 1, n)
        groupings = [int(fitting), n, 0]  # by class, the users that fit; or all; or none
    one_core = isinstance(system, ResourceSystem) and system.serial is not None
    if n <= MAX_LISTED_USERS or (
        n <= _FEW and one_core and (model.switch == 0 or len(system.class_names) == n)
    ):  # where it is held to the exact answer
        tries, reach, passes = len(groupings) * n, n, 4
    elif n <= _FEW:
        tries, reach, passes = 3, n, 2
    else:
        tries, (reach, passes) = 1, (16, 1) if n > 48 else (8, 1) if one_core else (6, 2)
    starts = tries if starts is None else starts
    # Ties go to the most payoff. Among a few users they lean to the first listed, as the exact solvers' do.
    lean = 0 if n > _FEW else 2 if one_core else 1
    leanings = np.arange(1.0, n + 1) ** lean
    return solver_with(model, np.array(system.classes), leanings, groupings, starts, reach, passes)
