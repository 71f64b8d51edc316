"""A system's jobs as a Markov decision process, where work is discrete and the states are few.

A state is what `observation="jobs"` shows of the jobs. From each, the simulator itself plays every priority on every
way that the period can go, so the process is the model and not a second account of it.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.support.errors import LimitError
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.jobs.draws import NO_JOB
from ldfenv.systems.jobs.endings import count_of, ending_at, is_failure
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.jobs.queues import QUEUE, QUEUE_SIZE, WAITING_JOB_SIZE
from ldfenv.systems.jobs.server import JobServer
from ldfenv.systems.jobs.sights import FIGURES, OF_OLDEST, show_jobs
from ldfenv.systems.workloads.laws import Constant, Law

MAX_USERS = 6
MAX_STATES = 3_000
MAX_VALUES = 64  # of one law
_MAX_CASES = 1_000_000  # periods played, over all states
_MAX_ENDINGS = 16  # of one user in a period
_TOO_MUCH = 1e30  # in place of all unknown work that cannot be finished in this period
_FINISHED, _FAILED = 1, 2

Chances = dict[float, float]  # each value's probability
Outcomes = tuple[tuple[tuple[int, ...], float], ...]  # each is a next state and the users' results, with its chance


class Process(NamedTuple):
    """An action is a state and a priority, and an outcome is one way that an action's period can end.

    `results` has a number for each user, whose digits in base 3 are its jobs that ended: see `results_in`.
    """

    keys: IntArray  # of each state, as `sight_key` gives them
    states: IntArray  # of each action, in rising order
    priorities: IntArray
    actions: IntArray  # of each outcome, in rising order
    chances: FloatArray
    next_states: IntArray
    results: IntArray


def results_in(code: int) -> list[bool]:
    """Whether each of a user's jobs finished, in the order in which they ended."""
    return [digit == str(_FINISHED) for digit in np.base_repr(code, 3).lstrip("0")]


class _Unknown(NamedTuple):
    """Something that may go several ways, and its place in a case: what a run carries, a row, and the next row."""

    place: int
    chances: Chances


@once_per_system
def process_of(system: System) -> Process | str:
    """The process, or why it is out of reach."""
    assert system.jobs is not None
    try:
        return _Explorer(system.jobs).explore()
    except LimitError as reason:
        return str(reason)


def _chances(law: Law, who: str, reach: float | None) -> Chances:
    """Values past `reach`, if there is one, are all too much."""
    if law.remembers or law.group:
        raise LimitError(f"{who} has memory, or is shared")
    if (atoms := law.atoms(MAX_VALUES if reach is None else reach)) is None:
        raise LimitError(f"{who} is not discrete")
    chances: Chances = {}
    for value, mass in zip(*(column.tolist() for column in atoms)):
        if mass > 0 and (reach is None or value <= reach * (1 + 1e-9)):
            chances[value] = chances.get(value, 0) + mass
    rest = 1 - math.fsum(chances.values())
    if len(chances) > MAX_VALUES or (reach is None and rest > 1e-12):
        raise LimitError(f"{who} has more than {MAX_VALUES} values")
    return chances | ({_TOO_MUCH: rest} if rest > 1e-12 else {})


def _check_that_all_is_in_sight(jobs: Jobs) -> None:
    for flow, most_waiting in zip(jobs.flows, jobs.room.waiting):
        resource = jobs.resources[flow.resource]
        if most_waiting > 1 and (flow.timing.known_work or flow.timing.probability < 1):
            raise LimitError(f'an observation does not show the jobs behind the oldest of user "{flow.name}"')
        if not resource.preemptive and (len(set(resource.core_speeds)) > 1 or flow.timing.varying_speed):
            raise LimitError(f'an observation does not show who holds each core of "{resource.name}"')


class _Explorer:
    """Finds the states one by one, from the start. It keeps one run's carried entries for each."""

    def __init__(self, jobs: Jobs) -> None:
        clock, room, n = jobs.clock, jobs.room, len(jobs.flows)
        for flow in jobs.flows:
            if key := next(iter(flow.timing.queueing_keys), None):
                what = "random gaps" if key == "interval" else f'"{key}"'
                raise LimitError(f'user "{flow.name}" has {what}, which the exact analysis does not follow')
        if n > MAX_USERS:
            raise LimitError(f"there are more than {MAX_USERS} users")
        self._jobs = jobs
        self._speeds: list[Chances] = []
        self._works: list[Chances] = []
        self._rates = [jobs.period * jobs.resources[flow.resource].core_speeds[0] for flow in jobs.flows]
        for flow, rate, deadline in zip(jobs.flows, self._rates, clock.deadlines / clock.period):
            speeds = _chances(flow.timing.speed or Constant(value=1), f'the speed of user "{flow.name}"', None)
            reach = None if flow.timing.known_work else deadline * rate * max(speeds)
            self._speeds.append(speeds)
            works = _chances(flow.workload, f'the work of user "{flow.name}"', reach)
            if not flow.timing.known_work and 0 in works and len(works) > 1:  # it may be tried, with no work done
                raise LimitError(f'the unknown work of user "{flow.name}" can be 0')
            self._works.append(works)
        _check_that_all_is_in_sight(jobs)
        cycle = math.lcm(clock.period, *clock.intervals.tolist()) // clock.period
        if cycle > MAX_STATES or (room.waiting + room.releases).max() > _MAX_ENDINGS:
            raise LimitError("the states are too many")
        # A row is the seed, which is not used, then the speeds, and then each user's work for each release.
        self._work_columns = 1 + n + room.releases.cumsum() - room.releases
        self._row_size = int(1 + n + room.releases.sum())
        self._server = jobs.server()._replace(sampler=jobs.draws.reading_sampler(self._work_columns, 1 + np.arange(n)))
        self._numbers: dict[int, int] = {}
        self._carried: list[FloatArray] = []
        self._played = 0

    def explore(self) -> Process:
        start = self._jobs.carried_at_start()
        first_releases = self._jobs.queues_in(start)["next_release"]
        self._play(start, self._at_next_decision(first_releases), np.zeros((1, 0), np.int64))
        actions: list[tuple[int, tuple[int, ...]]] = []
        outcomes = []
        for state, carried in enumerate(self._carried):  # which grows meanwhile
            for priority, law in self._choices(carried).items():
                outcomes += [(len(actions), chance, following, codes) for (following, *codes), chance in law]
                actions.append((state, priority))
        states, priorities = map(np.array, zip(*actions))
        their_actions, chances, next_states, results = map(np.array, zip(*outcomes))
        return Process(np.array(list(self._numbers)), states, priorities, their_actions, chances, next_states, results)

    def _choices(self, carried: FloatArray) -> dict[tuple[int, ...], Outcomes]:
        """The law of the outcome for each priority, but for those that do just what an earlier one does."""
        queues, period = self._jobs.queues_in(carried), self._jobs.clock.period
        unknowns, following = [], []
        for user, (queue, interval) in enumerate(zip(queues, self._jobs.clock.intervals.tolist())):
            unknowns += self._hidden_work(user, queue)
            releases = range(int(queue["next_release"]), period, interval)
            for time in releases:
                place = len(carried) + self._work_columns[user] + time // interval
                unknowns.append(_Unknown(place, self._release(user, self._rates[user] * queue["speed"])))
            following.append(queue["next_release"] + len(releases) * interval - period)
        busy = ((queues["waiting"] > 0) | (queues["next_release"] < period)) & (queues["speed"] > 0)
        idle = np.flatnonzero(~busy).tolist()
        priorities = [(*order, *idle) for order in itertools.permutations(np.flatnonzero(busy).tolist())]
        laws = self._play(carried, unknowns + self._at_next_decision(np.array(following)), np.array(priorities))
        distinct = {law: priority for priority, law in reversed(list(zip(priorities, laws)))}
        return dict(sorted((priority, law) for law, priority in distinct.items()))

    def _hidden_work(self, user: int, queue: np.void) -> list[_Unknown]:
        layout = self._jobs.layout
        facts, reach = layout.users[user], self._rates[user] * queue["speed"]
        if facts["known"] or not queue["waiting"]:
            return []
        left_at = layout.endings_size + user * QUEUE_SIZE + (QUEUE.names or ()).index("left")
        behind = ((queue["head"] + place) % facts["ring_size"] for place in range(int(queue["waiting"]) - 1))
        work_places = (int(facts["ring"] + WAITING_JOB_SIZE * slot) for slot in behind)  # a job's work comes first
        return [
            _Unknown(left_at, _work_left(self._works[user], queue["done"], reach)),
            *(_Unknown(place, _work_left(self._works[user], 0, reach)) for place in work_places),
        ]

    def _release(self, user: int, reach: float) -> Chances:
        """What a release may bring, if `reach` is the most work that can be done before the next decision."""
        timing = self._jobs.flows[user].timing
        works = self._works[user] if timing.known_work else _work_left(self._works[user], 0, reach)
        chances = {work: timing.probability * chance for work, chance in works.items()}
        return chances | ({NO_JOB: 1 - timing.probability} if timing.probability < 1 else {})

    def _at_next_decision(self, next_releases: FloatArray) -> list[_Unknown]:
        row = self._jobs.carried_size + self._row_size
        unknowns = [_Unknown(row + 1 + user, speeds) for user, speeds in enumerate(self._speeds)]
        releasing = np.flatnonzero(next_releases == 0).tolist()
        return unknowns + [_Unknown(row + self._work_columns[user], self._release(user, -1)) for user in releasing]

    def _play(self, carried: FloatArray, unknowns: list[_Unknown], priorities: IntArray) -> list[Outcomes]:
        """The outcomes of each priority. One with no users in it plays no period, and only releases jobs."""
        n, count = len(self._speeds), math.prod(len(unknown.chances) for unknown in unknowns)
        self._played += count * len(priorities)
        if self._played > _MAX_CASES or len(self._carried) > MAX_STATES:
            raise LimitError("the states are too many")
        cases, chances = np.tile(np.append(carried, np.zeros(2 * self._row_size)), (count, 1)), np.ones(count)
        ways = np.arange(count)
        for unknown in unknowns:
            ways, way = np.divmod(ways, len(unknown.chances))
            cases[:, unknown.place] = np.array(list(unknown.chances))[way]
            chances *= np.array(list(unknown.chances.values()))[way]
        laws = []
        for priority in priorities:
            played, outcomes = cases.copy(), np.zeros((count, 1 + n), np.int64)
            scratch = np.zeros(n * len(FIGURES)), np.zeros(n), np.zeros(n, np.bool_)
            _play_cases(self._server, played, self._row_size, priority, outcomes, *scratch)
            law: dict[tuple[int, ...], float] = defaultdict(float)
            for case, ((key, *results), chance) in enumerate(zip(outcomes.tolist(), chances.tolist())):
                if key not in self._numbers:
                    self._numbers[key] = len(self._carried)
                    self._carried.append(played[case, : len(carried)].copy())
                law[self._numbers[key], *results] += chance
            laws.append(tuple(sorted(law.items())))
        return laws


def _work_left(works: Chances, done: float, reach: float) -> Chances:
    """Of a job that has not finished after `done`. All that is past `reach` is too much."""
    left: Chances = {}
    for work, chance in works.items():
        if work > done * (1 + 1e-9) or done == 0:
            value = work - done if work - done <= reach + 1e-9 * work else _TOO_MUCH
            left[value] = left.get(value, 0) + chance
    total = math.fsum(left.values())
    return {value: chance / total for value, chance in left.items()}


@helper
def sight_key(sight: FloatArray) -> int:
    """A hash of what `observation="jobs"` shows, which is blind to rounding error."""
    high = low = 0
    for figure in sight[: len(sight) // len(FIGURES) * len(OF_OLDEST)]:
        level = int(np.rint(1e7 * math.log(figure))) if figure > 0 else 1 << 40
        high, low = (high * 1_000_003 + level) % 2_147_483_647, (low * 998_244_353 + level) % 2_147_483_629
    return high << 31 | low


@kernel
def _play_cases(
    server: JobServer,
    cases: FloatArray,
    row_size: int,
    priority: IntArray,
    outcomes: IntArray,
    sight: FloatArray,
    payoffs: FloatArray,
    failures: BoolArray,
) -> None:
    """Move each case on to its next decision. Its outcome is the key of that state, and then the results."""
    size = cases.shape[1] - 2 * row_size
    for case in range(len(cases)):
        carried, row, next_row = cases[case, :size], cases[case, size : size + row_size], cases[case, size + row_size :]
        if len(priority):
            server.serve(row, priority, carried, payoffs, failures)
        for number in range(count_of(carried)):
            ending = ending_at(carried, number)
            digit = _FAILED if is_failure(ending) else _FINISHED
            outcomes[case, 1 + ending.user] = 3 * outcomes[case, 1 + ending.user] + digit
        server.release(next_row, carried)
        show_jobs(server.queues, carried, sight)
        outcomes[case, 0] = sight_key(sight)
