"""A system's jobs: who releases what and when, checked, and made ready for the server."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ldfenv.support.arrays import SIMULTANEOUS, FloatArray, IntArray, Records, to_ticks
from ldfenv.support.errors import InputError
from ldfenv.systems.jobs import queues, server
from ldfenv.systems.jobs.clock import clock_of
from ldfenv.systems.jobs.draws import Draws
from ldfenv.systems.jobs.endings import ENDING_SIZE
from ldfenv.systems.jobs.history import SERVED, History
from ldfenv.systems.jobs.ranks import WORD_BITS
from ldfenv.systems.jobs.releases import releases_of
from ldfenv.systems.jobs.room import room_for
from ldfenv.systems.jobs.sharing import check_what_is_shared
from ldfenv.systems.parts import Resource, Timing
from ldfenv.systems.schedules import Schedule, Slice
from ldfenv.systems.trees import tree_width
from ldfenv.systems.workloads.atoms import greatest_value
from ldfenv.systems.workloads.laws import Law


class Flow(NamedTuple):
    """One user's jobs. Each that finishes pays `value`, and `resource` is a place in the list of resources."""

    name: str
    timing: Timing
    workload: Law
    value: float = 1.0
    resource: int = 0


class Jobs:
    """Links are given as `neighbours`, and one resource with a core for each.

    Attributes:
        intervals, deadlines: Each user's, in the unit of `period`. Where gaps vary, the interval is their mean.
        rates: Each user's mean number of jobs in a period.
        layout: How to read what a run carries.
    """

    def __init__(
        self,
        period: float,
        flows: Sequence[Flow],
        resources: Sequence[Resource],
        neighbours: Sequence[Sequence[int]] | None = None,
    ) -> None:
        self.period, self.flows, self.resources, self.neighbours = period, tuple(flows), tuple(resources), neighbours
        names, timings = [flow.name for flow in flows], [flow.timing for flow in flows]
        self.releases = releases_of(period, names, timings)
        self.clock = clock = clock_of(period, names, timings, self.releases)
        self.room = room_for(period, names, timings, self.releases, clock)
        workloads, quantum = [flow.workload for flow in flows], period / clock.period
        check_what_is_shared(names, workloads, timings, clock)
        self.draws = Draws(names, workloads, timings, self.releases, self.room.releases, quantum)
        self.intervals, self.deadlines = clock.intervals * quantum, clock.deadlines * quantum
        self.rates = np.array([timing.probability for timing in timings]) * clock.period / clock.intervals
        endings_a_job = np.array([2 if timing.late_jobs_stay else 1 for timing in timings])
        endings_size = 1 + ENDING_SIZE * int(endings_a_job @ (self.room.waiting + self.room.releases))
        users = self._user_records(endings_size)
        self.layout = queues.Queues(users, endings_size, quantum, float(clock.period))
        self.carried_size = int(users["ring"][-1] + queues.WAITING_JOB_SIZE * users["ring_size"][-1])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "room" not in state:  # pickled by an earlier release, which laid the jobs out otherwise
            state = vars(Jobs(state["period"], state["flows"], state["resources"], state["neighbours"]))
        self.__dict__.update(state)

    def _user_records(self, endings_size: int) -> Records:
        clock, users = self.clock, np.zeros(len(self.flows), queues.USER)
        for user, flow in zip(users, self.flows):
            timing = flow.timing
            user["resource"], user["known"], user["value"] = flow.resource, timing.known_work, to_ticks(flow.value)
            user["has_gaps"], user["is_irregular"] = timing.has_gaps, timing.is_irregular
            user["late"] = queues.LATE_KINDS.index(timing.late)
            if timing.late == "shed":
                user["top_rate"] = self._top_speed(flow) * self.period / clock.period
        users["ring_size"] = sizes = self.room.waiting - 1
        first_ring = endings_size + len(users) * queues.QUEUE_SIZE
        users["ring"] = first_ring + queues.WAITING_JOB_SIZE * (sizes.cumsum() - sizes)
        users["interval"], users["deadline"] = clock.intervals, clock.deadlines
        users["most_releases"] = self.room.releases
        users["tolerance"] = users["grace"] = SIMULTANEOUS * np.maximum(clock.deadlines, clock.period)
        if users["is_irregular"].any():  # quanta are then so fine that every time would be near a whole one
            users["tolerance"] = SIMULTANEOUS * clock.period
        return users

    def _top_speed(self, flow: Flow) -> float:
        """Of a user that sheds. A job is hopeless only if even this would not get it done in time."""
        who, speed = f'user "{flow.name}", late: "shed"', flow.timing.varying_speed
        if not flow.timing.known_work:
            raise InputError(f"{who} needs known_work = true, to tell that a job can no longer finish in time")
        if math.isinf(greatest := 1.0 if speed is None else greatest_value(speed)):
            raise InputError(f"{who} needs a speed that has a greatest value, or any job might still finish in time")
        return max(greatest * self.resources[flow.resource].core_speeds[0], 1e-30)

    @cached_property
    def are_queued(self) -> bool:
        """Whether some user's jobs come irregularly, are late in another way than "drop", or have a `queue`."""
        return any(flow.timing.queueing_keys for flow in self.flows)

    @property
    def are_one_a_period(self) -> bool:
        """Whether each user is booked exactly once in each period, as without jobs."""
        keys = {key for flow in self.flows for key in flow.timing.own_timing(self.period)}
        return "late" in keys and keys <= {"late", "queue", "known_work"}

    def expected_in(self, periods: int) -> FloatArray:
        """About how many of each user's jobs end in a run of this length."""
        first_ends = (self.clock.offsets + self.clock.deadlines - self.clock.intervals) / self.clock.period
        return np.maximum(periods - np.maximum(first_ends, 0), 0) * self.rates

    def carried_at_start(self) -> FloatArray:
        carried = np.zeros(self.carried_size)
        own = self.queues_in(carried)
        own["next_release"], own["speed"], own["pool"] = self.clock.offsets, 1, queues.NO_POOL
        own["cursor"] = own["gap_cursor"] = own["jitter_cursor"] = -1
        own["is_scheduled"] = 1 - self.layout.users["is_irregular"]
        return carried

    def queues_in(self, carried: FloatArray) -> Records:
        """A view of the users' queues in what a run carries, or in a batch of that."""
        first = self.layout.endings_size
        return carried[..., first : first + len(self.flows) * queues.QUEUE_SIZE].view(queues.QUEUE)

    def server(self, history_size: int = 0) -> server.JobServer:
        """A fresh one, with scratch space of its own, and room for so many events in its history."""
        n = len(self.flows)
        counts = np.bincount(self.layout.users["resource"], minlength=len(self.resources)).tolist()
        resources = np.zeros(len(self.resources), server.RESOURCE)
        pools: list[Any] = []
        first_slot = words_taken = 0
        lates: list[set[str]] = [set() for _ in self.resources]
        for flow in self.flows:
            lates[flow.resource].add(flow.timing.late)
        for record, resource, count, late in zip(resources, self.resources, counts, lates):
            words = -(-count // WORD_BITS)
            record["first_slot"], record["users"], record["width"] = first_slot, count, tree_width(count)
            record["words"], record["waiting"] = words, words_taken
            record["preemptive"], record["sheds"] = resource.preemptive, "shed" in late
            record["is_simple"] = resource.preemptive and len(resource.core_speeds) == 1 and late == {"drop"}
            record["first_pool"] = len(pools)
            words_taken += words
            for speed, cores in _pools(resource):
                pools.append((cores, cores, words_taken, speed * self.layout.quantum))
                words_taken += words
            record["stop_pool"] = len(pools)
            first_slot += count
        neighbours = self.neighbours or ()
        return server.JobServer(
            queues=self.layout,
            sampler=self.draws.sampler(),
            period=float(self.clock.period),
            instant=self.clock.period * SIMULTANEOUS,
            are_queued=self.are_queued or None,
            keeps_history=history_size > 0 or None,
            resources=resources,
            pools=np.array(pools, server.POOL),
            starts=np.cumsum([0, *map(len, neighbours)]) if neighbours else np.zeros(0, np.int64),
            neighbours=np.array([other for others in neighbours for other in others], np.int64),
            silenced=np.zeros(len(neighbours), np.bool_),
            slots=np.zeros(n, server.SLOT),
            tree=np.zeros(2 * tree_width(n)),
            sets=np.zeros(words_taken, np.int64),
            history=History.with_room(history_size),
        )

    def schedule(self, workloads: FloatArray, priority: IntArray, carried: FloatArray) -> Schedule:
        """Of a period that starts with `carried`, which is left as it is."""
        n, size = len(self.flows), 4 * len(self.flows)
        while True:
            logging = self.server(size)
            logging.serve(workloads, priority, carried.copy(), np.zeros(n), np.zeros(n, np.bool_))
            if (count := logging.history.total[0]) <= size:
                break
            size = count
        events = logging.history.events[:count]
        served = events[(events["kind"] == SERVED) & (events["end"] > events["start"])]
        stretches = np.sort(served[["pool", "user", "start", "end"]], order="start").tolist()
        if self.neighbours is None:
            lanes = tuple(lane for resource in self.resources for lane in resource.lanes)
            places = _cores_taken(stretches, logging.pools["cores"], logging.instant)
        else:
            lanes, places = tuple(flow.name for flow in self.flows), [user for _, user, _, _ in stretches]
        quantum = self.layout.quantum
        slices = tuple(
            Slice(lane, user, self.flows[user].name, start * quantum, start * quantum, end * quantum)
            for lane, (_, user, start, end) in zip(places, stretches)
        )
        return Schedule(self.period, lanes, slices)


def _pools(resource: Resource) -> list[tuple[float, int]]:
    """Each speed, fastest first, and the cores that have it."""
    return [(speed, len(list(same))) for speed, same in itertools.groupby(resource.core_speeds)]


def _cores_taken(stretches: list[tuple[int, int, float, float]], sizes: IntArray, instant: float) -> list[int]:
    """The server knows only each stretch's pool. In the order of their starts, they take its first free core."""
    firsts, free_at, taken = sizes.cumsum() - sizes, np.zeros(sizes.sum()), []
    for pool, _, start, end in stretches:
        own = free_at[firsts[pool] : firsts[pool] + sizes[pool]]
        core = int((own <= start + 4 * instant).argmax())
        own[core] = end
        taken.append(int(firsts[pool]) + core)
    return taken
