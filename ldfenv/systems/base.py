"""What every kind of system offers."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, wraps
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import compiled_if, helper, kernel, kernel_method, with_unique_types
from ldfenv.support.errors import InputError, check_distinct, whole_number
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.schedules import Schedule, Slice  # noqa: F401  (subclasses import both from here)
from ldfenv.systems.workloads.laws import Law, Uniform
from ldfenv.systems.workloads.sampler import Sampler

MAX_USERS = 10_000

T = TypeVar("T")


class Allocator(Protocol):
    """The second half of a period: a pure function of its workloads and priority.

    A compiled allocator is a NamedTuple of arrays. Some are scratch space, so threads cannot share one.
    """

    def allocate(self, workloads: FloatArray, priority: IntArray, payoffs: FloatArray, failures: BoolArray) -> None:
        """Fill in each user's payoff, in ticks, and whether it failed."""


class Server(Protocol):
    """How a run meets a system: the two steps of a period, before and after the agent decides.

    A system that keeps something between periods, such as unfinished work, gives its allocator these two methods.
    It keeps that in `carried`, which belongs to the run, and never in the allocator, which runs share.
    """

    def release(self, workloads: FloatArray, carried: FloatArray) -> None:
        """The period's workloads arrive."""

    def serve(
        self, workloads: FloatArray, priority: IntArray, carried: FloatArray, payoffs: FloatArray, failures: BoolArray
    ) -> None:
        """Fill in each user's payoff, in ticks, and whether it failed."""


kernel_method("allocate", Allocator)
kernel_method("release", Server)
kernel_method("serve", Server)


class CarryingNothing(NamedTuple):
    """The server of a system whose work all starts and ends with the period."""

    allocator: Allocator

    @helper
    def release(self, workloads: FloatArray, carried: FloatArray) -> None:
        pass

    @helper
    def serve(
        self, workloads: FloatArray, priority: IntArray, carried: FloatArray, payoffs: FloatArray, failures: BoolArray
    ) -> None:
        self.allocator.allocate(workloads, priority, payoffs, failures)


def class_numbers(labels: Iterable[T]) -> dict[T, int]:
    """From 0, in order of first appearance."""
    return {label: number for number, label in enumerate(dict.fromkeys(labels))}


class System(ABC):
    """One period: workloads and a priority in, payoffs out. Immutable, and knows nothing of deficits.

    Arguments:
        users: Their number, or their names.
        classes: Each user's class, as any label, or None.
        sampler: What draws each period's workloads.

    Attributes:
        names: The users' names.
        classes: Each user's class, numbered by first appearance.
        class_names: The name of each class. A user with no class is one, under its own name.
        period: Its length, in the system's unit of time.
        jobs: None unless some user has releases, deadlines or a speed of its own, or work that is known.
    """

    period = 1.0
    jobs: Jobs | None = None
    ranked_by_oldest_jobs = False  # set only on the copy that version 1 of a rule for jobs is built for

    def __init__(self, users: int | Sequence[str], classes: Sequence[object] | None, sampler: Sampler) -> None:
        self.names = user_names(users)
        self.n_users = len(self.names)
        if classes is not None and len(classes) != self.n_users:
            raise InputError(f"classes must name one class for each of {self.n_users} users; got {len(classes)}")
        labels = [None] * self.n_users if classes is None else classes
        keys = [(False, name) if label is None else (True, str(label)) for name, label in zip(self.names, labels)]
        numbers = class_numbers(keys)
        self.classes = tuple(numbers[key] for key in keys)
        self.class_names = tuple(name for _, name in numbers)
        self.sampler = sampler
        self._memo: dict[object, Any] = {}

    def _take_jobs(self, jobs: Jobs) -> None:
        self.jobs, self.sampler = jobs, jobs.draws.periods

    def relisted_with_draws(self, order: Sequence[int]) -> "System":
        """`relisted`, where each user keeps its own jobs. They are drawn as a period is played, so a `Feed` cannot."""
        system = self.relisted(order)
        if self.jobs and system.jobs:
            system.jobs.draws = self.jobs.draws.relisted(order)
            system._take_jobs(system.jobs)
        return system

    def refuse_jobs(self, what: str, advice: str = "") -> None:
        """For what assumes that all work starts and ends with the period."""
        if self.jobs:
            flow = next(flow for flow in self.jobs.flows if flow.timing.own_timing(self.period))
            key = next(iter(flow.timing.own_timing(self.period)))
            raise InputError(
                f'{what} makes no sense with jobs: it assumes one task a period for each user, but user "{flow.name}" '
                f'has its own "{key}". {advice}'.strip()
            )

    @abstractmethod
    def allocator(self) -> Allocator | Server:
        """A fresh allocator, with scratch space of its own."""

    @abstractmethod
    def dynamics(self) -> Any:
        """All that decides the payoffs, in JSON's types. Names decide nothing, and are left out."""

    def carried_at_start(self) -> FloatArray:
        """What the system keeps between periods, as a run starts. If there is any, its allocator is a `Server`."""
        return self.jobs.carried_at_start() if self.jobs else np.zeros(0)

    @cached_property
    def is_compiled(self) -> bool:
        """False if a period calls a user's Python, so that it can be neither compiled nor spread over threads."""
        return isinstance(self.allocator(), tuple)

    def schedule(self, workloads: FloatArray, priority: IntArray) -> Schedule:
        return Schedule(1.0, (), ())

    def relisted(self, order: Sequence[int]) -> "System":
        """The same system with user `order[0]` listed first, and so on. Only a class that defines it is asked."""
        raise NotImplementedError

    def twins(self) -> list[list[int]]:
        """The users, in groups whose members are interchangeable by construction."""
        return [[user] for user in range(self.n_users)]

    def signature(self, user: int) -> str:
        """A name for what the user is like, which does not depend on its place in the list."""
        return self.names[user]

    @property
    def has_memory(self) -> bool:
        """Whether a period depends on earlier ones, which the paper's theorems rule out."""
        return self.sampler.has_memory or len(self.carried_at_start()) > 0

    def refuse_unless_one_a_period(self, what: str, advice: str) -> None:
        """For what takes each period for one success or failure of each user, which late jobs alone do not change."""
        if self.jobs and not self.jobs.are_one_a_period:
            self.refuse_jobs(what, advice)

    def sources(self) -> list[tuple[Law, float]]:
        """Each chain and each trace in recorded order, and the steps that it takes in a period."""
        found = [(law, 1.0) for law in self.sampler.sources]
        if self.jobs:
            for flow, releases, rate in zip(self.jobs.flows, self.jobs.releases, self.jobs.rates.tolist()):
                per_release = [(law, rate / flow.timing.probability) for law in (releases.gaps, releases.jitter) if law]
                found += [(law, steps) for law, steps in [(flow.workload, rate), *per_release] if law.remembers]
        return found

    @property
    def work_is_telling(self) -> bool:
        """Whether recent work says something of the next, and has a finite mean against which to be seen."""
        return self.sampler.has_memory and not self.jobs and bool(np.isfinite(self.mean_work()[1]).all())

    def owners(self) -> IntArray:
        """The user of each workload. Empty if they are no one's."""
        return self.mean_work()[0]

    def mean_work(self) -> tuple[IntArray, FloatArray]:
        """The user and the long-run mean of each workload. Empty if the system draws coins rather than work."""
        return np.zeros(0, np.int64), np.zeros(0)

    @cached_property
    def fingerprint(self) -> str:
        return digest([self.dynamics(), self.classes])

    def play(self, workloads: FloatArray, priorities: IntArray) -> tuple[FloatArray, BoolArray]:
        """Payoffs, in ticks, and failures for rows of workloads, under one priority or one for each row.

        Each row is a period by itself, with nothing carried into it.
        """
        self.refuse_jobs("a period by itself")
        shape = len(workloads), self.n_users
        payoffs, failures = np.zeros(shape), np.zeros(shape, np.bool_)
        rows = np.array(np.broadcast_to(priorities, shape), dtype=np.int64, order="C")
        allocator: Any = with_unique_types(self.allocator())
        compiled_if(self.is_compiled, _allocate_each)(allocator, workloads, rows, payoffs, failures)
        return payoffs, failures

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_memo": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if not hasattr(self.sampler, "laws"):  # pickled by the first release, whose samplers kept less
            laws = [task.workload for _, task in state.get("tasks", ())]
            self.sampler = Sampler(laws or [Uniform(low=0, high=1)] * self.sampler.size)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.n_users} users>"


def server_of(system: System) -> Server:
    """A fresh one, as kernels take it."""
    allocator: Any = with_unique_types(system.allocator())
    return allocator if len(system.carried_at_start()) else CarryingNothing(allocator)


def user_names(users: int | Sequence[str]) -> tuple[str, ...]:
    count = users if isinstance(users, int | np.integer) else len(users)
    whole_number("the number of users", count, 1, MAX_USERS)
    names = tuple(f"user {i}" for i in range(count)) if isinstance(users, int | np.integer) else tuple(users)
    check_distinct("the user name", names)
    return names


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def once_per_system(function: Callable[..., T]) -> Callable[..., T]:
    """Remember results for as long as the system lives. Further arguments must be hashable."""

    @wraps(function)
    def remembered(system: System, *args: Any) -> T:
        if (function, args) not in system._memo:
            system._memo[function, args] = function(system, *args)
        return system._memo[function, args]

    return remembered


@kernel
def _allocate_each(
    allocator: Allocator, workloads: FloatArray, priorities: IntArray, payoffs: FloatArray, failures: BoolArray
) -> None:
    for row in range(len(workloads)):
        allocator.allocate(workloads[row], priorities[row], payoffs[row], failures[row])
