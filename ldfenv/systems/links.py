"""Unreliable links that interfere."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import InputError, suggest, told_apart, vector
from ldfenv.systems.base import Server, System, digest, user_names
from ldfenv.systems.jobs.model import Flow, Jobs
from ldfenv.systems.parts import Resource, Timing
from ldfenv.systems.schedules import Schedule, Slice
from ldfenv.systems.workloads.laws import Constant, Geometric, Uniform
from ldfenv.systems.workloads.sampler import Sampler

_NEVER = Constant(value=1e15)  # the tries that a link with no chance of success needs


class LinkAllocator(NamedTuple):
    """Link `i` conflicts with `neighbours[starts[i] : starts[i + 1]]`. Its workload is a uniform coin."""

    success: FloatArray
    starts: IntArray
    neighbours: IntArray
    silenced: BoolArray

    @inlined
    def allocate(self, workloads: FloatArray, priority: IntArray, payoffs: FloatArray, failures: BoolArray) -> None:
        for link in range(len(priority)):
            self.silenced[link] = False
        for link in priority:
            transmits = not self.silenced[link]
            for i in range(self.starts[link], self.starts[link + 1]):
                self.silenced[self.neighbours[i]] |= transmits
            delivered = transmits & (workloads[link] < self.success[link])
            payoffs[link], failures[link] = TICKS * delivered, not delivered


class LinkSystem(System):
    """Links that interfere. In priority order, a link transmits unless one that it conflicts with already does.

    Arguments:
        success: For each link, the chance that it gains 1 when it transmits. A period with no gain is a failure.
        conflicts: Pairs of links, by number or by name.
        names: The links' names.
        classes: Each link's class, as any label.
        timing: A `Timing` for each link, in whole periods. A job is then a packet that is sent until it gets through or
            is due. Its work is the tries that it needs, and a link with no packet is silent.
    """

    timing: tuple[Timing, ...] | None = None  # on the class, since pickles of ldfenv 0.1 lack it

    def __init__(
        self,
        success: Sequence[float],
        conflicts: Iterable[tuple[int | str, int | str]],
        *,
        names: Sequence[str] | None = None,
        classes: Sequence[object] | None = None,
        timing: Sequence[Timing] | None = None,
    ) -> None:
        self.success = vector("success", success, None if names is None else len(names), least=0)
        if self.success.max() > 1:
            shown = told_apart(self.success.max(), 1)
            raise InputError(f"success is a probability, so it must not be above 1; got {shown}")
        links = user_names(len(self.success) if names is None else names)
        super().__init__(links, classes, Sampler([Uniform(low=0, high=1)] * len(links)))
        numbers: dict[int | str, int] = {key: i for i, name in enumerate(links) for key in (i, name)}
        neighbours: list[set[int]] = [set() for _ in links]
        for first, second in conflicts:
            for link in (first, second):
                if link not in numbers:
                    raise InputError(
                        f'the conflict of "{first}" with "{second}": link "{link}" is not defined. '
                        + suggest(link, links)
                    )
            if numbers[first] == numbers[second]:
                raise InputError(f'link "{first}" cannot conflict with itself')
            neighbours[numbers[first]].add(numbers[second])
            neighbours[numbers[second]].add(numbers[first])
        self.neighbours = tuple(sorted(others) for others in neighbours)
        if timing is not None:
            if not isinstance(timing, Sequence) or [isinstance(each, Timing) for each in timing] != [True] * len(links):
                raise InputError(f"timing must list a Timing for each of {len(links)} links; got {timing!r:.60}")
            for name, own in zip(links, timing):
                if key := next(iter(own.queueing_keys), None):
                    raise InputError(
                        f'user "{name}", {key}: a link\'s packets come at a fixed interval and are dropped when due. '
                        "Only a user of a resource can have random gaps, arrivals, jitter, late or queue."
                    )
            if any(each.own_timing(self.period) for each in timing):
                self.timing = tuple(timing)
                self._take_jobs(self._packets(timing))

    def _packets(self, timing: Sequence[Timing]) -> Jobs:
        tries = [Geometric(success=success) if success else _NEVER for success in self.success.tolist()]
        flows = [Flow(*each) for each in zip(self.names, timing, tries)]
        jobs = Jobs(self.period, flows, [Resource(cores=self.n_users)], self.neighbours)
        for name, own in zip(self.names, timing):
            for key, time in zip(("interval", "offset", "deadline"), own.times(self.period)):
                if time % 1:
                    shown = told_apart(time, round(time))
                    raise InputError(
                        f'user "{name}", {key}: for a link it must be a whole number of periods, not {shown}'
                    )
        return jobs

    def allocator(self) -> LinkAllocator | Server:
        return self.jobs.server() if self.jobs else self.link_allocator()

    def link_allocator(self) -> LinkAllocator:
        starts = np.cumsum([0, *map(len, self.neighbours)])
        flat = np.array([other for others in self.neighbours for other in others], np.int64)
        return LinkAllocator(self.success, starts, flat, np.zeros(self.n_users, np.bool_))

    def dynamics(self) -> Any:
        groups: dict[object, int] = {}
        timing = [[each.stated_timing(self.period, groups) for each in self.timing]] if self.timing else []
        return ["links", self.success.tolist(), self.neighbours, *timing]

    def mean_work(self) -> tuple[IntArray, FloatArray]:
        if not self.jobs:
            return super().mean_work()
        return np.arange(self.n_users), np.array([flow.workload.expectation for flow in self.jobs.flows])

    def owners(self) -> IntArray:
        return np.arange(self.n_users)

    def relisted(self, order: Sequence[int]) -> "LinkSystem":
        conflicts = [(self.names[i], self.names[j]) for i, others in enumerate(self.neighbours) for j in others]
        names, classes = [self.names[i] for i in order], [self.classes[i] for i in order]
        timing = self.timing and [self.timing[i] for i in order]
        return LinkSystem(self.success[list(order)].tolist(), conflicts, names=names, classes=classes, timing=timing)

    def signature(self, user: int) -> str:
        around = sorted((self.success[other], len(self.neighbours[other])) for other in self.neighbours[user])
        return digest([self.success[user], around])

    def transmitting(self, priorities: IntArray) -> BoolArray:
        """Which links transmit under each row of priorities."""
        return ~self.play(np.full(priorities.shape, -1.0), priorities)[1]

    def schedule(self, workloads: FloatArray, priority: IntArray) -> Schedule:
        links = np.flatnonzero(self.transmitting(priority[None])[0]).tolist()
        return Schedule(1.0, self.names, tuple(Slice(link, link, self.names[link], 0, 0, 1) for link in links))
