"""The parts of a network of resources, as scenario files and Python both give them."""

import graphlib
import math
import unicodedata
from functools import cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from ldfenv.support.arrays import MAX_PAYOFF, FloatArray, IntArray
from ldfenv.support.errors import check_distinct, suggest
from ldfenv.support.storage.documents import Model
from ldfenv.systems.workloads.arrivals import Arrivals
from ldfenv.systems.workloads.laws import Constant, Law, NonNegative, Positive
from ldfenv.systems.workloads.markov import Workload

MAX_CORES = 10_000
MAX_TASKS = 100_000


def _tidy(name: str) -> str:
    if not name.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise ValueError(f"a name must not be blank or hold control characters; got {name!r}")
    return unicodedata.normalize("NFC", name.strip())


Name = Annotated[str, Field(max_length=200), AfterValidator(_tidy)]
Payoff = Annotated[float, Field(ge=0, le=MAX_PAYOFF, strict=True)]
Number = Annotated[float, Field(strict=True)]


class Resource(Model):
    """Cores on which tasks run.

    Arguments:
        name: By which tasks ask for it.
        cores: How many; by default one.
        speed: The work that each does in a unit of time; by default 1.
        speeds: In place of those two, one core for each of these speeds.
        preemptive: Whether a task of higher priority takes the core of one that is running.
        switch_cost: The time that a core loses when it turns to a user of another class.
    """

    name: Name = "cpu"
    cores: Annotated[int, Field(ge=1, le=MAX_CORES, strict=True)] | None = None
    speed: Positive | None = None
    speeds: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_CORES)] | None = None
    preemptive: bool = Field(default=True, strict=True)
    switch_cost: NonNegative = 0.0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.speeds is not None and (self.speed is not None or self.cores not in (None, len(self.speeds))):
            raise ValueError('give "speeds", one for each core, or "cores" and "speed", but not both')
        return self

    @property
    def core_speeds(self) -> list[float]:
        """Fastest first."""
        return sorted(self.speeds or [self.speed or 1.0] * (self.cores or 1), reverse=True)

    def capacity_for(self, users: IntArray) -> FloatArray:
        """The most that each of these numbers of users can get of it, on a core each, in units of its fastest core."""
        speeds = self.core_speeds
        return np.cumsum([0, *speeds])[np.minimum(users, len(speeds))] / speeds[0]

    @property
    def lanes(self) -> list[str]:
        """What a schedule calls its cores."""
        cores = len(self.core_speeds)
        return [self.name] if cores == 1 else [f"{self.name} {core}" for core in range(cores)]


class Task(Model):
    """One piece of a user's work in a period.

    Arguments:
        name: By which the user's other tasks refer to it.
        workload: The law of its work, such as a `Gamma`, or a frozen SciPy distribution.
        resource: The name of the one that it runs on; by default the first.
        value: What it pays if it finishes, where its user's payoff is "sum".
        after: The names of the tasks that must finish before it is ready.
    """

    name: Name
    workload: Workload
    resource: Name | None = None
    value: Payoff = 1.0
    after: tuple[Name, ...] = ()


class Member(Model):
    """What a user of any kind of system has. In Python its class is `class_name`."""

    name: Name
    class_name: Name | None = Field(default=None, alias="class")


def _is_number(given: Any) -> bool:
    return isinstance(given, int | float) and not isinstance(given, bool)


def _constant_if_number(speed: Any) -> Any:
    return {"distribution": "constant", "value": speed} if _is_number(speed) else speed


def _number_if_constant(interval: Any) -> Any:
    return interval.value if isinstance(interval, Constant) else interval


def _law_or_number(interval: Any) -> str:
    return "law" if isinstance(interval, dict | Law) or hasattr(interval, "ppf") else "number"


def _not_a_number(jitter: Any) -> Any:
    if _is_number(jitter):
        raise ValueError(f'must be a law, as in {{ distribution = "uniform", low = 0, high = {jitter or 1:g} }}')
    return jitter


def _arrivals_if_listed(given: Any) -> Any:
    return given if given is None or isinstance(given, dict | Arrivals) else {"instants": given}


Interval = Annotated[Annotated[Number, Tag("number")] | Annotated[Workload, Tag("law")], Discriminator(_law_or_number)]
Late = Literal["drop", "finish", "keep", "shed"]


class Timing(Model):
    """When a user's jobs come and are due, in the unit of the period. The system checks these, and names the user.

    If a user's gaps and its workload name the same `chain`, each job's work is drawn in the state of the gap before it.
    A period has room for the greatest burst that has a chance of 1e-12, after any jitter that has a chance of 1e-9, and
    a release beyond that would wait for the next period. A SciPy law of gaps or jitter, or of such a user's work, is
    drawn from a table of 8,192 quantiles, whose chances are within 0.001 of the law's. Where `late` is the only timing,
    each user is still booked once a period, so the rules that count periods run too.

    Arguments:
        interval: Between releases: a number, by default the period, or any workload's law, which gives the gaps.
        arrivals: In place of `interval`, recorded instants: a list of them, or `Arrivals`.
        offset: The time of the first release.
        jitter: A law of the delay that is added to each release. Jobs keep their order.
        deadline: After the release as it happens. By default it is the interval, if that is a number.
        late: What becomes of a job that is not done by its deadline. "drop" stops it. With "finish" it runs to its end
            if it has started, and with "keep" in any case. "shed" drops it as soon as it can no longer finish in time.
        queue: The most jobs that may wait, with the one that runs. One more fails at once.
        probability: That a release brings a job.
        known_work: Whether the scheduler is told a job's work when it is released.
        speed: A number, or a law that is drawn once a period. It multiplies the rate at which this user's work is done.
    """

    interval: Annotated[Interval | None, AfterValidator(_number_if_constant)] = None
    offset: Number = 0.0
    deadline: Number | None = None
    probability: Number = 1.0
    known_work: bool = Field(default=False, strict=True)
    speed: Annotated[Workload | None, BeforeValidator(_constant_if_number)] = None
    arrivals: Annotated[Arrivals | None, BeforeValidator(_arrivals_if_listed)] = None
    jitter: Annotated[Workload | None, BeforeValidator(_not_a_number)] = None
    late: Late = "drop"
    queue: Annotated[int, Field(strict=True)] | None = None

    def times(self, period: float) -> tuple[float, float, float]:
        """The interval, which is NaN where gaps vary, the offset and the deadline."""
        if isinstance(self.interval, Law) or self.arrivals is not None:
            interval = math.nan
        else:
            interval = period if self.interval is None else self.interval
        return interval, self.offset, interval if self.deadline is None else self.deadline

    @property
    def has_gaps(self) -> bool:
        """Whether a law or a log says when its jobs come, in place of a fixed interval."""
        return self.arrivals is not None or isinstance(self.interval, Law)

    @property
    def is_irregular(self) -> bool:
        """Whether the time of its next release is unknown."""
        return self.has_gaps or self.jitter is not None

    @property
    def late_jobs_stay(self) -> bool:
        return self.late in ("finish", "keep")

    @property
    def queueing_keys(self) -> dict[str, Any]:
        """Those that are set, of the keys that make a user's jobs a queue of requests and not a fixed pattern."""
        keys = {
            "interval": self.interval if isinstance(self.interval, Law) else None,
            "arrivals": self.arrivals,
            "jitter": self.jitter,
            "late": None if self.late == "drop" else self.late,
            "queue": self.queue,
        }
        return {key: value for key, value in keys.items() if value is not None}

    @property
    def varying_speed(self) -> Law | None:
        """`speed`, unless it is always 1."""
        return None if isinstance(self.speed, Constant) and self.speed.value == 1 else self.speed

    def own_timing(self, period: float) -> dict[str, Any]:
        """The keys that differ from one job a period, due at its end. Defaults that are written out do not count."""
        interval, offset, deadline = self.times(period)
        keys = {
            "interval": None if self.has_gaps or math.isclose(interval, period, rel_tol=1e-14) else interval,
            "offset": offset or None,
            "deadline": None if math.isclose(deadline, interval, rel_tol=1e-14) else self.deadline,
            "probability": None if self.probability == 1 else self.probability,
            "known_work": self.known_work or None,
            "speed": self.varying_speed,
        }
        return self.queueing_keys | {key: value for key, value in keys.items() if value is not None}

    def stated_timing(self, period: float, groups: dict[object, int]) -> list[dict[str, Any]]:
        """What these keys add to a fingerprint: nothing if all are at their defaults."""
        own = self.own_timing(period).items()
        keys = {key: value.stated(groups) if isinstance(value, Law | Arrivals) else value for key, value in own}
        return [keys] if keys else []

    def __setstate__(self, state: dict[str, Any]) -> None:
        for key, field in Timing.model_fields.items():  # earlier releases' users lack some
            state["__dict__"].setdefault(key, field.default)
        super().__setstate__(state)


class User(Timing, Member):
    """A user of a `ResourceSystem`. Give it either a `workload` or `tasks`.

    Arguments:
        name: For reports, and for matching an agent's users to a scenario's.
        class_name: Its class, which decides switch costs and hierarchical-LDF's groups. By default it is alone in one.
        workload: The law of the work of its one task, which runs on the first resource.
        tasks: A graph of several `Task`s.
        payoff: With "all" it gains 1 if all its tasks finish, and with "sum" the values of those that do.
        interval, arrivals, offset, jitter, deadline, late, queue, probability, known_work, speed: Those of `Timing`,
            for a user with jobs.
    """

    workload: Workload | None = None
    tasks: tuple[Task, ...] = Field(default=(), max_length=MAX_TASKS)
    payoff: Literal["all", "sum"] = "all"

    @model_validator(mode="after")
    def _sound_graph(self) -> Self:
        if (self.workload is None) == (not self.tasks):
            raise ValueError('give either "workload" or "tasks"')
        check_distinct("the task name", (task.name for task in self.tasks))
        graph = {task.name: task.after for task in self.tasks}
        for task in self.tasks:
            check_distinct(f'task "{task.name}": in "after",', task.after)
            for name in task.after:
                if name not in graph:
                    raise ValueError(
                        f'task "{task.name}" is after "{name}", which is not defined. {suggest(name, graph)}'
                    )
            if self.payoff == "all" and task.value != 1:
                raise ValueError(f'task "{task.name}" has a value, which counts only with payoff = "sum"')
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as cycle:
            raise ValueError(f"its tasks form a cycle: {' -> '.join(cycle.args[1]):.300}") from None
        return self

    @property
    def all_tasks(self) -> tuple[Task, ...]:
        return self.tasks or (Task.model_construct(name=self.name, workload=self.workload),)


# Keys that leave the dynamics as they are. A scenario file's users also carry their requirement.
_LABELS = {"name", "requirement"}


@cache
def _defaults(model: type[Model]) -> dict[str, Any]:
    fields = model.model_fields.items()
    return {key: field.get_default(call_default_factory=True) for key, field in fields if key not in _LABELS}


def keys_set(part: Resource | User | Task) -> set[str]:
    """The part's keys that are not at their defaults, such as "Resource.cores"."""
    kind = "Task" if isinstance(part, Task) else "User" if isinstance(part, User) else "Resource"
    values = vars(part)  # an old pickle lacks newer keys
    return {f"{kind}.{key}" for key, default in _defaults(type(part)).items() if values.get(key, default) != default}
