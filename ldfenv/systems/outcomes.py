"""The paper's general model: any law of payoffs for each priority, as a table or as a function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldfenv.support.arrays import MAX_PAYOFF, BoolArray, FloatArray, IntArray, to_ticks
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import InputError, told_apart, vector
from ldfenv.support.seeds import generator
from ldfenv.systems.base import System
from ldfenv.systems.priorities import all_priorities, lexical_index
from ldfenv.systems.streams import pick
from ldfenv.systems.workloads.laws import Uniform, check_probabilities
from ldfenv.systems.workloads.sampler import Sampler

PayoffFunction = Callable[[IntArray, np.random.Generator], Any]


class Outcome(NamedTuple):
    """One way that a period can end. Unless `failures` says otherwise, a user fails if it gains nothing."""

    probability: float
    payoffs: Sequence[float]
    failures: Sequence[bool] | None = None


def _checked(where: str, n_users: int, payoffs: Any, failures: Any) -> tuple[FloatArray, BoolArray]:
    gained = vector(f"{where}: payoffs", payoffs, n_users, least=0)
    if gained.max() > MAX_PAYOFF:
        raise InputError(f"{where}: a payoff is {told_apart(gained.max(), MAX_PAYOFF)}; the limit is {MAX_PAYOFF:,.0f}")
    return to_ticks(gained), gained == 0 if failures is None else vector(f"{where}: failures", failures, n_users) != 0


class TableAllocator(NamedTuple):
    """The outcomes of the `k`th priority are rows `starts[k]` to `starts[k + 1]`."""

    starts: IntArray
    cumulative: FloatArray
    payoffs: FloatArray
    failures: BoolArray

    @inlined
    def allocate(self, workloads: FloatArray, priority: IntArray, payoffs: FloatArray, failures: BoolArray) -> None:
        k = lexical_index(priority)
        row = self.starts[k] + pick(self.cumulative[self.starts[k] : self.starts[k + 1]], workloads[0])
        for user in range(len(priority)):
            payoffs[user], failures[user] = self.payoffs[row, user], self.failures[row, user]


class TableSystem(System):
    """A system that is given by listing what may happen under every priority.

    Arguments:
        outcomes: For each priority, as a tuple, a list of `(probability, payoffs)` or `(probability, payoffs,
            failures)`.
        names: The users' names.
        classes: Each user's class, as any label.
    """

    def __init__(
        self,
        outcomes: Mapping[tuple[int, ...], Sequence[Sequence[Any]]],
        *,
        names: Sequence[str] | None = None,
        classes: Sequence[object] | None = None,
    ) -> None:
        users = len(next(iter(outcomes), ())) if names is None else names
        super().__init__(users, classes, Sampler([Uniform(low=0, high=1)]))
        priorities = [tuple(row) for row in all_priorities(self.n_users).tolist()]
        if strays := outcomes.keys() - set(priorities):
            raise InputError(f"{strays.pop()} is not a permutation of the {self.n_users} users")
        starts, cumulative, rows = [0], [], []
        for priority in priorities:
            where = f"priority {', '.join(self.names[user] for user in priority)}"
            if not outcomes.get(priority):
                raise InputError(f"{where} has no outcomes; the table needs all {len(priorities):,} priorities")
            listed = [Outcome(*outcome) for outcome in outcomes[priority]]
            chances = vector(f"{where}: probabilities", [outcome.probability for outcome in listed], None, least=0)
            try:
                check_probabilities(chances)
            except ValueError as error:
                raise InputError(f"{where}: {error}") from None
            cumulative.append(chances.cumsum() / chances.sum())
            rows += [_checked(where, self.n_users, outcome.payoffs, outcome.failures) for outcome in listed]
            starts.append(len(rows))
        payoffs, failures = map(np.array, zip(*rows))
        self.table = TableAllocator(np.array(starts), np.concatenate(cumulative), payoffs, failures)

    def allocator(self) -> TableAllocator:
        return self.table

    def dynamics(self) -> Any:
        return ["table", *(field.tolist() for field in self.table)]

    def relisted(self, order: Sequence[int]) -> "TableSystem":
        places = np.array(order)
        starts, cumulative, payoffs, failures = self.table
        indices = [lexical_index(places[priority]) for priority in all_priorities(self.n_users)]
        rows = np.concatenate([np.arange(starts[k], starts[k + 1]) for k in indices])
        # The constructor would sum the probabilities again, and their rounding would change the fingerprint.
        system = TableSystem.__new__(TableSystem)
        System.__init__(system, [self.names[i] for i in order], [self.classes[i] for i in order], self.sampler)
        new_starts = np.cumsum([0, *np.diff(starts)[indices]])
        cells = np.ix_(rows, places)
        system.table = TableAllocator(new_starts, cumulative[rows], payoffs[cells], failures[cells])
        return system


@dataclass(frozen=True)
class FunctionAllocator:
    function: PayoffFunction

    def allocate(self, workloads: FloatArray, priority: IntArray, payoffs: FloatArray, failures: BoolArray) -> None:
        # A generator of its own for each period keeps runs paired, however many numbers the function draws.
        result = self.function(priority.copy(), generator(int(workloads[0] * 2**52)))
        paired = isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0]) == 1
        gained, failed = result if paired else (result, None)
        payoffs[:], failures[:] = _checked("the system's function", len(priority), gained, failed)


class FunctionSystem(System):
    """A system whose periods your own Python plays.

    Arguments:
        function: `function(priority, rng)` returns one period's payoffs, or a pair of payoffs and failures. Unless it
            says otherwise, a user fails if it gains nothing. It must take all its randomness from `rng`, a NumPy
            generator.
        users: Their number, or their names.
        classes: Each user's class, as any label.
    """

    def __init__(
        self, function: PayoffFunction, users: int | Sequence[str], *, classes: Sequence[object] | None = None
    ) -> None:
        if not callable(function):
            raise InputError(f"the system's function must be callable as function(priority, rng), not {function!r}")
        super().__init__(users, classes, Sampler([Uniform(low=0, high=1)]))
        self.function = function

    def allocator(self) -> FunctionAllocator:
        return FunctionAllocator(self.function)

    def dynamics(self) -> Any:
        # Code has no stable digest, so the function is known by what it returns on fixed trials.
        rng = generator(0)
        trials = rng.random((64, 1)), rng.random((64, self.n_users)).argsort(axis=1)
        return ["function", *(result.tolist() for result in self.play(*trials))]
