"""A network of resources that runs users' task graphs."""

import itertools
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ldfenv.support.arrays import SIMULTANEOUS, TICKS, FloatArray, IntArray, to_ticks
from ldfenv.support.errors import InputError, check_distinct, finite_array, suggest, whole_number
from ldfenv.systems.allocators import events
from ldfenv.systems.allocators.parallel import ParallelAllocator
from ldfenv.systems.allocators.serial import SerialAllocator
from ldfenv.systems.base import Allocator, Server, System, digest
from ldfenv.systems.jobs.model import Flow, Jobs
from ldfenv.systems.jobs.period import default_period
from ldfenv.systems.parts import MAX_CORES, MAX_TASKS, Resource, Task, Timing, User, keys_set
from ldfenv.systems.schedules import Schedule, Slice
from ldfenv.systems.trees import tree_width
from ldfenv.systems.workloads.sampler import Sampler

# The keys that the fingerprint has fixed places for. Any other joins it by name, where it is set.
_PLACED = frozenset(
    {
        *("Resource.cores", "Resource.speed", "Resource.speeds", "Resource.preemptive", "Resource.switch_cost"),
        *("User.class_name", "User.workload", "User.tasks", "User.payoff"),
        *("Task.workload", "Task.resource", "Task.value", "Task.after"),
        *(f"User.{key}" for key in Timing.model_fields),
    }
)
# The keys that the allocators honour. A system that sets any other gets no shortcut, and is refused if the queue
# of events, or the server of jobs, lacks it too. So a new key can never be ignored: it works only once it is added
# here. The keys of `Timing` reach the first two only at their defaults.
_SHORTCUT_KEYS = _PLACED
_EVENT_KEYS = _PLACED
_JOB_KEYS = _PLACED


class ResourceSystem(System):
    """Users whose tasks must finish on shared resources within each `period`, or by their own deadlines.

    docs/reference/scenario-files.md gives the scheduling rules.

    Arguments:
        period: How often the agent decides. If every user has an `interval` or `arrivals`, it may be left out, and one
            is chosen that is short enough not to matter.
        users: At least one.
        resources: By default there is one, with one core.
    """

    def __init__(
        self, period: float | None = None, users: Sequence[User] = (), resources: Sequence[Resource] = ()
    ) -> None:
        self.users, self.resources = tuple(users), tuple(resources) or (Resource(),)
        if period is None:
            period = default_period(self.users, self.resources)
        self.period = float(finite_array("the period", period))
        if self.period <= 0:
            raise InputError(f"the period must be above 0, not {period}")
        self.tasks = tuple((i, task) for i, user in enumerate(self.users) for task in user.all_tasks)
        sampler = Sampler([task.workload for _, task in self.tasks])
        super().__init__([user.name for user in users], [user.class_name for user in users], sampler)
        check_distinct("the resource name", (resource.name for resource in self.resources))
        whole_number("the number of tasks", len(self.tasks), 1, MAX_TASKS)
        self.n_cores = sum(len(resource.core_speeds) for resource in self.resources)
        whole_number("the number of cores", self.n_cores, 1, MAX_CORES)
        numbers = {resource.name: r for r, resource in enumerate(self.resources)}
        for i, task in self.tasks:
            if task.resource is not None and task.resource not in numbers:
                raise InputError(
                    f'user "{self.names[i]}", task "{task.name}": resource "{task.resource}" is not defined. '
                    + suggest(task.resource, numbers)
                )
        self.task_resources = tuple(numbers.get(task.resource or "", 0) for _, task in self.tasks)
        if timed := next((user for user in self.users if user.own_timing(self.period)), None):
            self._check_jobs(f'"{next(iter(timed.own_timing(self.period)))}", as user "{timed.name}" has')
            flows = [
                Flow(user.name, user, task.workload, task.value, resource)
                for user, (_, task), resource in zip(self.users, self.tasks, self.task_resources)
            ]
            self._take_jobs(Jobs(self.period, flows, self.resources))

    def _check_jobs(self, key_in_use: str) -> None:
        for user in self.users:
            if len(user.tasks) > 1:
                raise InputError(
                    f'user "{user.name}", tasks: it has {len(user.tasks)}, but each user must have just one in a '
                    f"system with {key_in_use}"
                )
        for resource in self.resources:
            if resource.switch_cost:
                raise InputError(
                    f'resource "{resource.name}", switch_cost: it cannot be simulated in a system with {key_in_use}'
                )
        self._refuse_keys_outside(_JOB_KEYS)

    def _refuse_keys_outside(self, honoured: frozenset[str]) -> None:
        if unknown := sorted(self._keys_in_use - honoured):
            raise InputError(f"{' and '.join(unknown)} cannot be simulated, and would be ignored")

    @cached_property
    def _keys_in_use(self) -> set[str]:
        parts: list[Resource | User | Task] = [*self.resources, *self.users, *(task for _, task in self.tasks)]
        return {key for part in parts for key in keys_set(part)}

    @cached_property
    def _values(self) -> FloatArray | None:
        """Each user's payoff, in ticks, if all have one task and share one resource, as the shortcuts need."""
        simple = len(self.tasks) == self.n_users and len(set(self.task_resources)) == 1
        if not simple or self.jobs or self._keys_in_use - _SHORTCUT_KEYS:
            return None
        return to_ticks([task.value for _, task in self.tasks])

    @cached_property
    def serial(self) -> SerialAllocator | None:
        """The shortcut, if every user has one task and all share one core."""
        resource = self.resources[self.task_resources[0]]
        if self._values is None or len(resource.core_speeds) > 1:
            return None
        [speed] = resource.core_speeds
        return SerialAllocator(
            self.period * speed * (1 + SIMULTANEOUS),
            resource.switch_cost * speed * (len(self.class_names) > 1),
            np.array(self.classes),
            self._values,
        )

    def allocator(self) -> Allocator | Server:
        if self.jobs:
            return self.jobs.server()
        return self.serial or self._parallel() or self.event_allocator()

    def _parallel(self) -> ParallelAllocator | None:
        """The shortcut, if every user has one task and all share equal cores that switch for free."""
        resource = self.resources[self.task_resources[0]]
        speeds = resource.core_speeds
        if self._values is None or speeds[0] != speeds[-1] or (resource.switch_cost and len(self.class_names) > 1):
            return None
        width, deadline = max(tree_width(len(speeds)), 8), self.period + self.period * SIMULTANEOUS
        return ParallelAllocator(deadline, speeds[0], len(speeds), self._values, np.zeros(width), np.zeros(width, "u8"))

    def with_workloads(self, workloads: Sequence[Any]) -> "ResourceSystem":
        """The same system with these laws, one for each of `tasks`."""
        laws, users = iter(workloads), []
        for user in self.users:
            tasks = tuple(task.model_copy(update={"workload": next(laws)}) for task in user.all_tasks)
            users.append(user.model_copy(update={"tasks": tasks, "workload": None}))
        return ResourceSystem(self.period, users, self.resources)

    def with_work_times(self, factor: float) -> "ResourceSystem":
        """The same system with every workload multiplied by `factor`."""
        return self.with_workloads([task.workload.times(factor) for _, task in self.tasks])

    def with_period(self, period: float) -> "ResourceSystem":
        """The same jobs, for an agent that decides this often."""
        users = [
            user if user.has_gaps else user.model_copy(update={"interval": user.times(self.period)[0]})
            for user in self.users
        ]
        return ResourceSystem(period, users, self.resources)

    def relisted(self, order: Sequence[int]) -> "ResourceSystem":
        return ResourceSystem(self.period, [self.users[user] for user in order], self.resources)

    def mean_work(self) -> tuple[IntArray, FloatArray]:
        return np.array([i for i, _ in self.tasks]), np.array([task.workload.expectation for _, task in self.tasks])

    def event_allocator(self, log_size: int = 0) -> events.EventAllocator:
        self.refuse_jobs("a period by itself")
        self._refuse_keys_outside(_EVENT_KEYS)
        fields = (field.copy() if isinstance(field, np.ndarray) else field for field in self._events)
        return events.EventAllocator._make(fields)._replace(log=np.zeros(log_size, events.LOG))

    def schedule(self, workloads: FloatArray, priority: IntArray) -> Schedule:
        size = 2 * len(self.tasks)
        while True:
            allocator = self.event_allocator(size)
            allocator.allocate(workloads, priority, np.empty(self.n_users), np.empty(self.n_users, np.bool_))
            if allocator.logged[0] <= size:
                break
            size = allocator.logged[0]
        lanes = tuple(lane for resource in self.resources for lane in resource.lanes)
        slices = tuple(
            Slice(core, self.tasks[t][0], self.tasks[t][1].name, start, working, end)
            for core, t, start, working, end in allocator.log[: allocator.logged[0]].tolist()
        )
        return Schedule(self.period, lanes, slices)

    def dynamics(self) -> Any:
        resources = [[r.core_speeds, r.preemptive, r.switch_cost, *_unplaced(r)] for r in self.resources]
        return ["resources", self.period, resources, self._blueprints]

    def twins(self) -> list[list[int]]:
        switching = any(resource.switch_cost > 0 for resource in self.resources)
        sizes = Counter(self.classes)
        groups: dict[object, list[int]] = {}
        for i, user in enumerate(self.users):
            joint = any(task.workload.group for task in user.all_tasks)
            label = self.classes[i] if switching and sizes[self.classes[i]] > 1 else None
            groups.setdefault(i if joint else (digest(self._blueprints[i]), label), []).append(i)
        return list(groups.values())

    def signature(self, user: int) -> str:
        return self._signatures[user]

    @cached_property
    def _signatures(self) -> list[str]:
        """Each user's blueprint without the numbers of its groups, and then its class's."""
        own = [
            digest([payoff, [_without_groups(*task) for task in tasks], *more])
            for payoff, tasks, *more in self._blueprints
        ]
        members: dict[int, list[str]] = {}
        for signature, group in zip(own, self.classes):
            members.setdefault(group, []).append(signature)
        classes = {group: digest(sorted(signatures)) for group, signatures in members.items()}
        return [signature + classes[group] for signature, group in zip(own, self.classes)]

    @cached_property
    def _blueprints(self) -> list[Any]:
        """Each user's payoff rule and tasks, with numbers in place of names."""
        resources, groups = iter(self.task_resources), dict[object, int]()
        blueprints = []
        for user in self.users:
            numbers = {task.name: t for t, task in enumerate(user.all_tasks)}
            tasks = []
            for task in user.all_tasks:
                law = task.workload.stated(groups)
                after = sorted(numbers[name] for name in task.after)
                tasks.append([next(resources), task.value, after, law, *_unplaced(task)])
            blueprints.append([user.payoff, tasks, *_unplaced(user), *user.stated_timing(self.period, groups)])
        return blueprints

    @cached_property
    def _events(self) -> events.EventAllocator:
        users, tasks, successors = self._task_records()
        blank = [np.inf] * (2 * tree_width(self.n_cores))

        def tree(width: int, leaves: Sequence[float] = ()) -> int:
            nodes = [np.inf] * (2 * width)
            nodes[width : width + len(leaves)] = leaves
            for node in range(width - 1, 0, -1):
                nodes[node] = min(nodes[2 * node], nodes[2 * node + 1])
            blank.extend(nodes)
            return len(blank) - len(nodes)

        resources: list[Any] = []
        pools: list[Any] = []
        cores: list[Any] = []
        counts = Counter(self.task_resources)
        for r, resource in enumerate(self.resources):
            first_pool = len(pools)
            for speed, same in itertools.groupby(resource.core_speeds):
                size, first = len(list(same)), len(cores)
                cores += [(r, len(pools), -1, -1, speed, 0, 0)] * size
                idle = [events.IDLE + first + core for core in range(size)]
                width = tree_width(size)
                pools.append((first, width, tree(width, idle), tree(width)))
            promotes = resource.preemptive and len(pools) - first_pool > 1
            width = tree_width(counts[r])
            resources.append(
                (first_pool, len(pools), resource.preemptive, promotes, tree(width), width, 0, resource.switch_cost)
            )
        return events.EventAllocator(
            period=self.period,
            instant=self.period * SIMULTANEOUS,
            width=tree_width(self.n_cores),
            users=np.array(users, events.USER),
            tasks=np.array(tasks, events.TASK),
            resources=np.array(resources, events.RESOURCE),
            pools=np.array(pools, events.POOL),
            cores=np.array(cores, events.CORE),
            successors=np.array(successors, np.int64),
            blank_trees=np.array(blank),
            trees=np.array(blank),
            by_rank=np.zeros(len(tasks), np.int64),
            dirty=np.zeros(len(resources), np.int64),
            log=np.zeros(0, events.LOG),
            logged=np.zeros(1, np.int64),
        )

    def _task_records(self) -> tuple[list[Any], list[Any], list[int]]:
        users: list[Any] = []
        tasks: list[Any] = []
        successors: list[int] = []
        leaves = [itertools.count() for _ in self.resources]
        for i, user in enumerate(self.users):
            first, own = len(tasks), user.all_tasks
            followers: dict[str, list[int]] = {task.name: [] for task in own}
            for t, task in enumerate(own, first):
                for name in task.after:
                    followers[name].append(t)
            for t, task in enumerate(own, first):
                r, start = self.task_resources[t], len(successors)
                successors += followers[task.name]
                # An all-or-nothing user's payoff of 1 rides on its first task, and counts if all finish.
                value = to_ticks(task.value) if user.payoff == "sum" else TICKS * (t == first)
                tasks.append((i, r, next(leaves[r]), len(task.after), start, len(successors), 0, 0, 0, value, 0))
            users.append((first, len(tasks), self.classes[i], user.payoff == "sum"))
        return users, tasks, successors


def _unplaced(part: Resource | User | Task) -> list[Any]:
    """What a part's other keys add to a fingerprint: nothing if none is set, so a new key changes no old one."""
    names = {key.partition(".")[2] for key in keys_set(part) - _PLACED}
    return [part.model_dump(mode="json", include=names)] if names else []


def _without_groups(resource: int, value: float, after: list[int], law: dict[str, Any], *more: Any) -> list[Any]:
    return [resource, value, after, law | dict.fromkeys(("rows", "chain")), *more]
