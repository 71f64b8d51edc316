"""The parts of a network of resources, as scenario files and Python both give them."""

import graphlib
import math
import unicodedata
from functools import cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ldfenv.support.arrays import MAX_PAYOFF, FloatArray, IntArray
from ldfenv.support.errors import check_distinct, suggest
from ldfenv.support.storage.documents import Model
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


def _constant_if_number(speed: Any) -> Any:
    is_number = isinstance(speed, int | float) and not isinstance(speed, bool)
    return {"distribution": "constant", "value": speed} if is_number else speed


class Timing(Model):
    """When a user's jobs come and are due, in the unit of the period. The system checks these, and names the user.

    Arguments:
        interval: Between releases; by default the period.
        offset: The time of the first release.
        deadline: After the release; by default the interval.
        probability: That a release brings a job.
        known_work: Whether the scheduler is told a job's work when it is released.
        speed: A number, or a law that is drawn once a period. It multiplies the rate at which this user's work is done.
    """

    interval: Number | None = None
    offset: Number = 0.0
    deadline: Number | None = None
    probability: Number = 1.0
    known_work: bool = Field(default=False, strict=True)
    speed: Annotated[Workload | None, BeforeValidator(_constant_if_number)] = None

    def times(self, period: float) -> tuple[float, float, float]:
        """The interval, the offset and the deadline."""
        interval = period if self.interval is None else self.interval
        return interval, self.offset, interval if self.deadline is None else self.deadline

    @property
    def varying_speed(self) -> Law | None:
        """`speed`, unless it is always 1."""
        return None if isinstance(self.speed, Constant) and self.speed.value == 1 else self.speed

    def own_timing(self, period: float) -> dict[str, Any]:
        """The keys that differ from one job a period, due at its end. Defaults that are written out do not count."""
        interval, offset, deadline = self.times(period)
        keys = {
            "interval": None if math.isclose(interval, period, rel_tol=1e-14) else interval,
            "offset": offset or None,
            "deadline": None if math.isclose(deadline, interval, rel_tol=1e-14) else deadline,
            "probability": None if self.probability == 1 else self.probability,
            "known_work": self.known_work or None,
            "speed": self.varying_speed,
        }
        return {key: value for key, value in keys.items() if value is not None}

    def stated_timing(self, period: float, groups: dict[object, int]) -> list[dict[str, Any]]:
        """What these keys add to a fingerprint: nothing if all are at their defaults."""
        keys = self.own_timing(period)
        if "speed" in keys:
            keys["speed"] = keys["speed"].stated(groups)
        return [keys] if keys else []

    def __setstate__(self, state: dict[str, Any]) -> None:
        for key, field in Timing.model_fields.items():  # ldfenv 0.1's users had none of these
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
        interval, offset, deadline, probability, known_work, speed: Those of `Timing`, for a user with jobs.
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
