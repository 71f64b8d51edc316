"""What is drawn for jobs: whether a release brings one, its work, and each user's speed.

A period's row of workloads holds a seed, and then the speeds. A job's own numbers follow from that seed, its user
and the count of its release. So they never depend on the actions, and an episode can start its releases afresh.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ldfenv.support.arrays import FloatArray, IntArray, Records, Stream
from ldfenv.support.compiling.jit import helper, wraps_around
from ldfenv.support.errors import InputError
from ldfenv.systems.parts import Timing
from ldfenv.systems.streams import uniform
from ldfenv.systems.workloads.laws import Constant, Law, Uniform
from ldfenv.systems.workloads.markov import Markov
from ldfenv.systems.workloads.sampler import Sampler, SamplerTables, draw_workload, next_cursor
from ldfenv.systems.workloads.scipy_laws import Frozen

NO_JOB = -1.0  # in place of a job's work
_GREATEST = 1e30  # work or speed, so that an observation is always finite
_ABSENT = -1

# `law` and `source` are places in the sampler of jobs, and the columns are places in a period's row. Work is read
# from the row, a column for each release, where kernels cannot draw it. Users who share a chain or a row of a trace
# have the same `shared_salt`.
_DRAW = np.dtype(
    [(name, "i8") for name in ("law", "source", "work_column", "speed_column")]
    + [("own_salt", "u8"), ("shared_salt", "u8"), ("probability", "f8")]
)
# Large odd numbers, which set streams far apart
_BY_SEED, _BY_SALT, _BY_RELEASE = map(np.uint64, (0xF1357AEA2E62A9C5, 0xD1B54A32D192ED03, 0xDB4F0B9175AE2165))


class JobSampler(NamedTuple):
    """The draws as kernels take them. `stream` is scratch space."""

    users: Records
    tables: SamplerTables
    stream: Stream


class Draws:
    """`periods` draws each period's row, and `works` holds the laws of the users' jobs."""

    def __init__(
        self, names: Sequence[str], workloads: Sequence[Law], timings: Sequence[Timing], most_releases: IntArray
    ) -> None:
        n = len(names)
        self.works = Sampler([Constant(value=0) if isinstance(law, Frozen) else law for law in workloads])
        self._users = np.zeros(n, _DRAW)
        row: list[Law] = [Uniform(low=0, high=1)]
        first_of_group: dict[object, int] = {}
        for user, (law, timing, source) in enumerate(zip(workloads, timings, self.works.source_of)):
            if isinstance(law, Markov) and any(isinstance(state, Frozen) for state in law.states):
                raise InputError(
                    f'user "{names[user]}", workload: with jobs, a chain cannot have a SciPy law as a state'
                )
            work_column = speed_column = _ABSENT
            if isinstance(law, Frozen):
                work_column = len(row)
                row += [law] * most_releases[user]
            if timing.varying_speed is not None:
                speed_column = len(row)
                row.append(timing.varying_speed)
            source = _ABSENT if source is None else source
            shared_salt = n + first_of_group.setdefault(law.group or user, user)
            self._users[user] = user, source, work_column, speed_column, user, shared_salt, timing.probability
        self.periods = Sampler(row)

    def sampler(self) -> JobSampler:
        return JobSampler(self._users, self.works.tables, np.zeros(1 + len(self.works.sources), np.uint64))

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


@helper
def speed_of(sampler: JobSampler, user: int, workloads: FloatArray) -> float:
    column = sampler.users[user]["speed_column"]
    return 1.0 if column == _ABSENT else min(workloads[np.uint64(column)], _GREATEST)


@helper
@wraps_around
def draw_job(sampler: JobSampler, user: int, queue: np.void, workloads: FloatArray, place_in_period: int) -> float:
    """The work that the user's next release brings, or `NO_JOB`. A job moves the cursor of a chain or a trace."""
    draw, stream = sampler.users[user], sampler.stream
    word = np.uint64(np.int64(workloads[0] * 2.0**52)) * _BY_SEED + np.uint64(np.int64(queue["released"])) * _BY_RELEASE
    shared_word = word + draw["shared_salt"] * _BY_SALT
    stream[0] = word + draw["own_salt"] * _BY_SALT
    if draw["probability"] < 1 and uniform(stream) >= draw["probability"]:
        return NO_JOB
    if draw["work_column"] != _ABSENT:
        return min(workloads[draw["work_column"] + place_in_period], _GREATEST)
    if draw["source"] != _ABSENT:
        own_word, stream[0] = stream[0], shared_word
        cursor = int(queue["cursor"])
        source = sampler.tables.sources[draw["source"]]
        cursor = next_cursor(source, sampler.tables.values, stream, max(cursor, 0), cursor < 0)
        queue["cursor"] = cursor
        stream[0], stream[1 + draw["source"]] = own_word, np.uint64(cursor)
    return min(
        draw_workload(sampler.tables.recipes, draw["law"], sampler.tables.values, stream, shared_word), _GREATEST
    )
