"""What is drawn for jobs: when an irregular release comes, whether it brings a job, its work, and users' speeds.

A period's row of workloads holds a seed, and then the speeds. A job's own numbers follow from that seed, its user
and the count of its release. So they never depend on the actions, and an episode can start its releases afresh.
The time of an irregular release is drawn with the seed of the period in which the one before it came.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ldfenv.support.arrays import FloatArray, IntArray, Records, Stream
from ldfenv.support.compiling.jit import helper, kernel, wraps_around
from ldfenv.support.errors import InputError
from ldfenv.systems.jobs.releases import Releases, for_kernels
from ldfenv.systems.parts import Timing
from ldfenv.systems.streams import uniform
from ldfenv.systems.workloads.arrivals import Arrivals
from ldfenv.systems.workloads.laws import Constant, Law, Samples, Uniform
from ldfenv.systems.workloads.markov import Markov
from ldfenv.systems.workloads.sampler import Sampler, SamplerTables, draw_workload, next_cursor
from ldfenv.systems.workloads.scipy_laws import Frozen

NO_JOB = -1.0  # in place of a job's work
_GREATEST = 1e30  # work or speed, so that an observation is always finite
_ABSENT = -1

# `law` and `source` are places in the sampler of jobs, and the columns are places in a period's row. Work is read
# from the row, a column for each release, where kernels cannot draw it. Users who share a chain or a row of a trace
# have the same `shared_salt`. Work that `follows_gaps` takes their state or row.
_OF_WORK = [(name, "i8") for name in ("law", "source", "work_column", "speed_column", "follows_gaps")]
# A user's recorded instants lie in the table from `own_instants`, and all that are on its clock from `all_instants`.
_OF_RELEASES = [(name, "i8") for name in ("gap_law", "gap_source", "jitter_law", "jitter_source")]
_OF_LOG = [(name, "i8") for name in ("own_instants", "own_count", "all_instants", "all_count")]
_SALTS = [(name, "u8") for name in ("own_salt", "shared_salt", "gap_salt", "jitter_salt", "clock_salt")]
_DRAW = np.dtype([*_OF_WORK, *_OF_RELEASES, *_OF_LOG, *_SALTS, ("probability", "f8")])
# Large odd numbers, which set streams far apart
_BY_SEED, _BY_SALT, _BY_RELEASE = map(np.uint64, (0xF1357AEA2E62A9C5, 0xD1B54A32D192ED03, 0xDB4F0B9175AE2165))


class JobSampler(NamedTuple):
    """The draws as kernels take them. `stream` is scratch space, and `quanta` are those in a unit of time."""

    users: Records
    tables: SamplerTables
    instants: FloatArray
    quanta: float
    stream: Stream


class Draws:
    """`periods` draws each period's row, and `by_job` holds the laws of the users' work, gaps and jitter."""

    def __init__(
        self,
        names: Sequence[str],
        workloads: Sequence[Law],
        timings: Sequence[Timing],
        releases: Sequence[Releases],
        most_releases: IntArray,
        quantum: float,
    ) -> None:
        n = len(names)
        self._quantum = quantum
        self._users = np.full(n, _ABSENT).astype(_DRAW)  # in every field
        self._users["law"], self._users["probability"] = range(n), [timing.probability for timing in timings]
        for number, salt in enumerate(("own_salt", "shared_salt", "gap_salt", "jitter_salt")):
            self._users[salt] = number * n + np.arange(n)
        works = [_work_in_kernels(name, law, timing) for name, law, timing in zip(names, workloads, timings)]
        self.periods = Sampler(self._row_of(works, timings, most_releases))
        self._instants = self._table_of_logs(timings, releases)
        self._share_salts(works)
        self.by_job = self._sampler_of_jobs(works, timings, releases)

    def _row_of(self, works: Sequence[Law], timings: Sequence[Timing], most_releases: IntArray) -> list[Law]:
        row: list[Law] = [Uniform(low=0, high=1)]
        for draw, law, timing, releases in zip(self._users, works, timings, most_releases):
            if isinstance(law, Frozen):
                draw["work_column"] = len(row)
                row += [law] * releases
            if timing.varying_speed is not None:
                draw["speed_column"] = len(row)
                row.append(timing.varying_speed)
        return row

    def _share_salts(self, works: Sequence[Law]) -> None:
        salts: dict[object, int] = {}
        for draw, law in zip(self._users, works):
            if law.group:
                draw["shared_salt"] = salts.setdefault(law.group, draw["shared_salt"])

    def _table_of_logs(self, timings: Sequence[Timing], releases: Sequence[Releases]) -> FloatArray:
        parts, size = [np.zeros(0)], 0
        clocks: dict[object, tuple[int, int]] = {}  # where each one's instants start, and its salt
        for user, (draw, timing, own) in enumerate(zip(self._users, timings, releases)):
            if own.log is None or timing.arrivals is None:
                continue
            draw["own_instants"], draw["own_count"] = size, len(own.log.own) - 1
            draw["all_count"] = len(own.log.on_clock)
            parts.append(own.log.own)
            size += len(own.log.own)
            if timing.arrivals.clock is None:
                draw["all_instants"], draw["clock_salt"] = draw["own_instants"], draw["gap_salt"]
                continue
            if timing.arrivals.clock not in clocks:
                clocks[timing.arrivals.clock] = size, 4 * len(timings) + user
                parts.append(own.log.on_clock)
                size += len(own.log.on_clock)
            draw["all_instants"], draw["clock_salt"] = clocks[timing.arrivals.clock]
        return np.concatenate(parts)

    def _sampler_of_jobs(self, works: list[Law], timings: Sequence[Timing], releases: Sequence[Releases]) -> Sampler:
        laws = [Constant(value=0) if isinstance(law, Frozen) else law for law in works]
        for user, (draw, timing, own) in enumerate(zip(self._users, timings, releases)):
            work = works[user]
            if isinstance(work, Samples) and timing.arrivals is not None and goes_with(timing.arrivals, work):
                laws[user] = Samples(values=work.values[timing.arrivals.order], order="recorded")
                draw["follows_gaps"] = True
            else:
                draw["follows_gaps"] = own.gaps is not None and work.group is not None and own.gaps.group == work.group
            for field, law in (("gap_law", own.gaps), ("jitter_law", own.jitter)):
                if law is not None:
                    draw[field] = len(laws)
                    laws.append(law)
        sampler = Sampler(laws)
        # The last entry is for a law that is absent.
        sources = np.array([_ABSENT if source is None else source for source in [*sampler.source_of, None]])
        for law_field, source_field in (("law", "source"), ("gap_law", "gap_source"), ("jitter_law", "jitter_source")):
            self._users[source_field] = sources[self._users[law_field]]
        return sampler

    def sampler(self) -> JobSampler:
        stream = np.zeros(1 + len(self.by_job.sources), np.uint64)
        return JobSampler(self._users, self.by_job.tables, self._instants, 1 / self._quantum, stream)

    def reading_sampler(self, work_columns: IntArray, speed_columns: IntArray) -> JobSampler:
        """One that reads all from these columns of the row, so that each case can be played by itself."""
        users = self._users.copy()
        users["work_column"], users["speed_column"], users["probability"] = work_columns, speed_columns, 1
        return self.sampler()._replace(users=users)

    def relisted(self, order: Sequence[int]) -> Self:
        """The same draws for each user, with user `order[0]` listed first, and so on."""
        draws = copy.copy(self)
        draws._users = self._users[list(order)]
        return draws


def goes_with(arrivals: Arrivals, work: Law) -> bool:
    """Whether each row of the work is that of the job in the same row of the arrivals."""
    return isinstance(work, Samples) and work.remembers and len(work.values) == len(arrivals.instants)


def _work_in_kernels(name: str, law: Law, timing: Timing) -> Law:
    """A SciPy law stays as it is only where a period's row can hold the work of each of its releases."""
    if isinstance(law, Markov) and any(isinstance(state, Frozen) for state in law.states):
        raise InputError(f'user "{name}", workload: with jobs, a chain cannot have a SciPy law as a state')
    return for_kernels(law) if timing.is_irregular else law


@helper
def speed_of(sampler: JobSampler, user: int, workloads: FloatArray) -> float:
    column = sampler.users[user]["speed_column"]
    return 1.0 if column == _ABSENT else min(workloads[np.uint64(column)], _GREATEST)


@helper
@wraps_around
def _word(queue: np.void, workloads: FloatArray, salt: np.uint64) -> np.uint64:
    """Of randomness, for the user's next release."""
    seed, count = np.uint64(np.int64(workloads[0] * 2.0**52)), np.uint64(np.int64(queue["released"]))
    return seed * _BY_SEED + count * _BY_RELEASE + salt * _BY_SALT


@helper
def _moved(sampler: JobSampler, source: int, cursor: float) -> int:
    """A chain's next state or a trace's next row, by the sampler's stream. The first is from the long-run law."""
    tables = sampler.tables
    return next_cursor(tables.sources[source], tables.values, sampler.stream, max(int(cursor), 0), cursor < 0)


@helper
def _drawn(sampler: JobSampler, law: int, source: int, cursor: float, shared_word: np.uint64) -> float:
    if source != _ABSENT:
        sampler.stream[1 + source] = np.uint64(cursor)
    tables = sampler.tables
    return min(draw_workload(tables.recipes, law, tables.values, sampler.stream, shared_word), _GREATEST)


@helper
def draw_job(sampler: JobSampler, user: int, queue: np.void, workloads: FloatArray, place_in_period: int) -> float:
    """The work that the user's next release brings, or `NO_JOB`. A job moves the cursor of a chain or a trace."""
    draw, stream = sampler.users[user], sampler.stream
    shared_word = _word(queue, workloads, draw["shared_salt"])
    stream[0] = _word(queue, workloads, draw["own_salt"])
    if draw["probability"] < 1 and uniform(stream) >= draw["probability"]:
        return NO_JOB
    if draw["work_column"] != _ABSENT:
        return min(workloads[draw["work_column"] + place_in_period], _GREATEST)
    if draw["follows_gaps"]:
        queue["cursor"] = queue["gap_cursor"]
    elif draw["source"] != _ABSENT:
        own_word, stream[0] = stream[0], shared_word
        queue["cursor"] = _moved(sampler, draw["source"], queue["cursor"])
        stream[0] = own_word
    return _drawn(sampler, draw["law"], draw["source"], queue["cursor"], shared_word)


@kernel
def draw_release(
    sampler: JobSampler, number: int, user: np.void, queue: np.void, workloads: FloatArray, period_length: float
) -> None:
    """Set the time of an irregular user's next release: its first, or the one after that which has just come."""
    draw, last = sampler.users[number], queue["next_release"]
    nominal = last - queue["delay"] + _draw_gap(sampler, draw, user, queue, workloads)
    jitter = 0.0
    if draw["jitter_law"] != _ABSENT:
        sampler.stream[0] = word = _word(queue, workloads, draw["jitter_salt"])
        if draw["jitter_source"] != _ABSENT:
            queue["jitter_cursor"] = _moved(sampler, draw["jitter_source"], queue["jitter_cursor"])
        jitter = _drawn(sampler, draw["jitter_law"], draw["jitter_source"], queue["jitter_cursor"], word)
    release = max(nominal + np.rint(jitter * sampler.quanta), last)
    queue["fresh"] += queue["is_scheduled"]
    if queue["fresh"] >= user["most_releases"]:  # the period has room for no more, which is all but impossible
        release = max(release, period_length)
    queue["next_release"], queue["delay"], queue["is_scheduled"] = release, release - nominal, 1.0


@helper
def _draw_gap(sampler: JobSampler, draw: np.void, user: np.void, queue: np.void, workloads: FloatArray) -> float:
    """In quanta. Before the first release it is 0, unless a log keeps the user waiting for its turn."""
    if draw["gap_law"] == _ABSENT:
        return user["interval"] * queue["is_scheduled"]
    if draw["own_count"] != _ABSENT and not queue["is_scheduled"]:
        return _enter_log(sampler, draw, queue, workloads)
    sampler.stream[0] = word = _word(queue, workloads, draw["gap_salt"])
    if draw["gap_source"] != _ABSENT:
        queue["gap_cursor"] = _moved(sampler, draw["gap_source"], queue["gap_cursor"])
    gap = _drawn(sampler, draw["gap_law"], draw["gap_source"], queue["gap_cursor"], word)
    return np.rint(gap * sampler.quanta) * queue["is_scheduled"]


@helper
def _enter_log(sampler: JobSampler, draw: np.void, queue: np.void, workloads: FloatArray) -> float:
    """Start at a random row of the user's clock. Return the quanta until its own first row from there on."""
    sampler.stream[0] = _word(queue, workloads, draw["clock_salt"])
    start = sampler.instants[draw["all_instants"] + int(uniform(sampler.stream) * draw["all_count"])]
    own = sampler.instants[draw["own_instants"] : draw["own_instants"] + draw["own_count"] + 1]
    row = np.searchsorted(own, start)
    queue["gap_cursor"] = row % draw["own_count"]
    return np.rint((own[row] - start) * sampler.quanta)
