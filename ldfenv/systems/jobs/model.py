"""A system's jobs: who releases what and when, checked, and made ready for the server."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ldfenv.support.arrays import SIMULTANEOUS, FloatArray, IntArray, Records, to_ticks
from ldfenv.support.errors import InputError
from ldfenv.systems.jobs import queues, server
from ldfenv.systems.jobs.clock import clock_of
from ldfenv.systems.jobs.draws import Draws
from ldfenv.systems.jobs.ranks import WORD_BITS
from ldfenv.systems.parts import Resource, Timing
from ldfenv.systems.schedules import Schedule, Slice
from ldfenv.systems.trees import tree_width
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
        intervals, deadlines: Each user's, in the unit of `period`.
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
        self.clock = clock = clock_of(period, names, timings)
        self._check_what_is_shared()
        self.draws = Draws(names, [flow.workload for flow in flows], timings, clock.most_releases)
        quantum = period / clock.period
        self.intervals, self.deadlines = clock.intervals * quantum, clock.deadlines * quantum
        self.rates = np.array([timing.probability for timing in timings]) * clock.period / clock.intervals
        self._lay_out()

    def _lay_out(self) -> None:
        clock = self.clock
        endings_size = 1 + queues.ENDING_SIZE * int((clock.most_waiting + clock.most_releases).sum())
        users = self._user_records(endings_size)
        self.layout = queues.Queues(users, endings_size, self.period / clock.period)
        self.carried_size = int(users["ring"][-1] + queues.WAITING_JOB_SIZE * users["ring_size"][-1])

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._lay_out()  # which an earlier release did otherwise

    def _check_what_is_shared(self) -> None:
        """A chain or a trace moves a step for each job, so those who share one must have their jobs together."""
        of_speeds = {flow.timing.speed.group for flow in self.flows if flow.timing.speed is not None}
        firsts: dict[object, int] = {}
        for user, flow in enumerate(self.flows):
            if (group := flow.workload.group) is None:
                continue
            who = f'user "{flow.name}", workload: it shares {"a chain" if group[0] == "chain" else "its rows"} with'
            if group in of_speeds:
                raise InputError(f"{who} a speed, but work is drawn once a job, and a speed once a period")
            first = firsts.setdefault(group, user)
            in_step = all(times[user] == times[first] for times in (self.clock.intervals, self.clock.offsets))
            certain = flow.timing.probability == self.flows[first].timing.probability == 1
            if first != user and not (in_step and certain):
                raise InputError(
                    f'{who} user "{self.flows[first].name}", so both need the same interval and offset, and a '
                    "probability of 1"
                )

    def _user_records(self, endings_size: int) -> Records:
        clock, users = self.clock, np.zeros(len(self.flows), queues.USER)
        users["resource"] = [flow.resource for flow in self.flows]
        users["known"] = [flow.timing.known_work for flow in self.flows]
        users["ring_size"] = sizes = clock.most_waiting - 1
        first_ring = endings_size + len(users) * queues.QUEUE_SIZE
        users["ring"] = first_ring + queues.WAITING_JOB_SIZE * (sizes.cumsum() - sizes)
        users["interval"], users["deadline"] = clock.intervals, clock.deadlines
        users["value"] = to_ticks([flow.value for flow in self.flows])
        users["tolerance"] = SIMULTANEOUS * np.maximum(clock.deadlines, clock.period)
        return users

    def expected_in(self, periods: int) -> FloatArray:
        """About how many of each user's jobs end in a run of this length."""
        first_ends = (self.clock.offsets + self.clock.deadlines - self.clock.intervals) / self.clock.period
        return np.maximum(periods - np.maximum(first_ends, 0), 0) * self.rates

    def carried_at_start(self) -> FloatArray:
        carried = np.zeros(self.carried_size)
        own = self.queues_in(carried)
        own["next_release"], own["speed"], own["pool"], own["cursor"] = self.clock.offsets, 1, queues.NO_POOL, -1
        return carried

    def queues_in(self, carried: FloatArray) -> Records:
        """A view of the users' queues in what a run carries, or in a batch of that."""
        first = self.layout.endings_size
        return carried[..., first : first + len(self.flows) * queues.QUEUE_SIZE].view(queues.QUEUE)

    def server(self, log_size: int = 0) -> server.JobServer:
        """A fresh one, with scratch space of its own."""
        n = len(self.flows)
        counts = np.bincount(self.layout.users["resource"], minlength=len(self.resources)).tolist()
        resources = np.zeros(len(self.resources), server.RESOURCE)
        pools: list[Any] = []
        first_slot = words_taken = 0
        for record, resource, count in zip(resources, self.resources, counts):
            words = -(-count // WORD_BITS)
            record["first_slot"], record["users"], record["width"] = first_slot, count, tree_width(count)
            record["words"], record["waiting"] = words, words_taken
            record["preemptive"], record["one_core"] = resource.preemptive, len(resource.core_speeds) == 1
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
            resources=resources,
            pools=np.array(pools, server.POOL),
            starts=np.cumsum([0, *map(len, neighbours)]) if neighbours else np.zeros(0, np.int64),
            neighbours=np.array([other for others in neighbours for other in others], np.int64),
            silenced=np.zeros(len(neighbours), np.bool_),
            slots=np.zeros(n, server.SLOT),
            tree=np.zeros(2 * tree_width(n)),
            sets=np.zeros(words_taken, np.int64),
            log=np.zeros(log_size, server.LOG),
            logged=np.zeros(1, np.int64),
        )

    def schedule(self, workloads: FloatArray, priority: IntArray, carried: FloatArray) -> Schedule:
        """Of a period that starts with `carried`, which is left as it is."""
        n, size = len(self.flows), 4 * len(self.flows)
        while True:
            logging = self.server(size)
            logging.serve(workloads, priority, carried.copy(), np.zeros(n), np.zeros(n, np.bool_))
            if logging.logged[0] <= size:
                break
            size = logging.logged[0]
        stretches = [
            row for row in np.sort(logging.log[: logging.logged[0]], order="start").tolist() if row[3] > row[2]
        ]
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
