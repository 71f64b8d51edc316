"""Booking a service's jobs as they come and go, by the same kernel as in a simulated period."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ldfenv.live.books import StepOutcome
from ldfenv.live.clock import GREATEST, ServiceClock, as_amount
from ldfenv.live.journal import JobJournal
from ldfenv.live.queues import LiveJob, LiveQueue
from ldfenv.live.sights import Sights
from ldfenv.simulator.ledger import Ledger, book_one, reward_for
from ldfenv.simulator.options import Options
from ldfenv.support.arrays import SIMULTANEOUS, TICKS, FloatArray, Records, record_type
from ldfenv.support.compiling.jit import inlined, kernel, specialised
from ldfenv.support.errors import InputError, suggest, vector

# What has been booked for a user since the agent last heard of it
_BOOKED = record_type("", "value payoff failures jobs squares repeats")
# A job's `size`, `left` and `speed` are -1 where they are not known, as is a user's `speed` if none was given.
HELD_JOB = record_type("", "user number release size left speed done is_overdue is_turned_away")
HELD_USER = record_type("", "count last_release nominal speed served")


class Held(NamedTuple):
    """All that a `JobBook` knows, in the scenario's units. `times` are those of the last call, service and decision."""

    jobs: Records
    users: Records
    times: FloatArray


class JobBook:
    """Each call checks all that it is given before it changes anything.

    Attributes:
        has_changed: Whether anything has happened since `prepare` last showed the jobs.
    """

    def __init__(self, options: Options, cap: float, state: FloatArray, journal: JobJournal) -> None:
        system, n = options.scenario.system, options.n_users
        assert system.jobs is not None
        jobs = system.jobs
        self._names, self._ledger, self._cap, self._state = system.names, options.ledger, cap, state
        self._numbers: dict[Any, int] = {key: user for user, name in enumerate(system.names) for key in (user, name)}
        self._period = float(jobs.clock.period)
        self._quanta, self._tolerance = self._period / jobs.period, SIMULTANEOUS * self._period
        deadlines = [flow.timing.times(jobs.period)[2] for flow in jobs.flows]
        self._longest_deadline = max(deadlines)
        self._rates = [jobs.resources[flow.resource].core_speeds[0] / self._quanta for flow in jobs.flows]
        self._has_speed = [flow.timing.varying_speed is not None for flow in jobs.flows]
        self._booked = np.zeros(n, _BOOKED)
        self._booked["value"] = jobs.layout.users["value"]
        book = specialised(_book_job, self._ledger, self._booked, cap, state, 0, True)
        self.queues = [
            LiveQueue(
                jobs,
                user,
                partial(book, self._ledger, self._booked, cap, state, user),
                partial(journal.add, user, deadline),
            )
            for user, deadline in enumerate(deadlines)
        ]
        self._sights = Sights(jobs, self.queues, options.ledger.meters)
        self._lacks_speeds = bool(np.isnan(self._sights.speeds).any())
        self._usual_speeds = self._sights.speeds.copy()  # the scenario's, where they are constant
        self.clock = ServiceClock()
        self._served_at = self._decided_at = -GREATEST  # in quanta; a decision counts as the start of a service
        self._soonest = math.inf  # no queue has anything to book before this
        self.has_changed = True

    def _number_of(self, user: Any) -> int:
        is_plain = type(user) in (str, int) or isinstance(user, str | np.integer)
        if is_plain and (number := self._numbers.get(user)) is not None:
            return number
        advice = (
            suggest(user, self._names) if isinstance(user, str) else f"Numbers go from 0 to {len(self._names) - 1}."
        )
        raise InputError(f"unknown user {user!r:.60}. {advice}")

    def _in_quanta(self, time: float) -> float:
        """Releases and deadlines fall on whole quanta, and rounding must not decide on which side a time lies."""
        quanta = time * self._quanta
        whole = float(round(quanta))
        return whole if abs(quanta - whole) <= self._tolerance + 1e-15 * abs(quanta) else quanta

    def _changed(self, user: int, queue: LiveQueue) -> None:
        self._sights.note(user, queue)
        self.has_changed = True
        if (event := queue.next_event()) < self._soonest:
            self._soonest = event

    def release(self, user: Any, time: Any, work: Any) -> int:
        user, time = self._number_of(user), self.clock.checked(time, self._longest_deadline)
        queue = self.queues[user]
        if work is None and queue.is_known:
            raise InputError(f'the work of user "{self._names[user]}" is known, so release its job with work=...')
        size = math.nan if work is None else as_amount("the work", work)
        self.clock.take(time)
        time = max(time, queue.last_release)  # if another thread's release overtook it
        released, speed = self._in_quanta(time), self._sights.speeds[user] if self._has_speed[user] else math.nan
        queue.admit(job := LiveJob(queue.count, time, released, released + queue.deadline, size, size, speed))
        self._changed(user, queue)
        return job.number

    def prepare(self, time: Any, speeds: Any) -> bool:
        """Book what has failed, and show the jobs in the state. False if nothing has changed since the last time."""
        time = self.clock.checked(time, self._longest_deadline)
        if speeds is not None or self._lacks_speeds:
            self._take_speeds(speeds)
        self.clock.take(time)
        now = self._in_quanta(self.clock.latest)
        if now == self._decided_at and not self.has_changed:
            return False
        if self._soonest <= now:
            self._soonest = math.inf
            for user, queue in enumerate(self.queues):
                if (event := queue.next_event()) <= now:
                    queue.expire(now, queue.is_started)
                    self._changed(user, queue)
                elif event < self._soonest:
                    self._soonest = event
        periods_passed = (now - self._decided_at) / self._period if self._decided_at > -GREATEST else 0.0
        self._sights.show(now, periods_passed, self._state)
        self._decided_at = self._served_at = now
        self.has_changed = False
        return True

    def _take_speeds(self, given: Any) -> None:
        speeds = self._sights.speeds.copy()
        if isinstance(given, Mapping):
            for user, speed in given.items():
                speeds[self._number_of(user)] = as_amount("a speed", speed)
        elif given is not None:
            speeds = np.minimum(vector("speeds", given, len(speeds), least=0), GREATEST)
        if np.isnan(speeds).any():
            name = self._names[np.isnan(speeds).argmax()]
            raise InputError(f'the speed of user "{name}" varies, so give it, as in priority(time, speeds=[...])')
        self.has_changed |= not np.array_equal(speeds, self._sights.speeds)
        self._sights.speeds[:], self._lacks_speeds = speeds, False

    def start(self, user: Any, time: Any) -> int | None:
        user, time = self._number_of(user), self.clock.checked(time, self._longest_deadline)
        queue = self.queues[user]
        self.clock.take(time)
        if queue.is_started or not queue.jobs:
            return None
        if queue.next_event() <= (now := self._in_quanta(self.clock.latest)):
            queue.expire(now, is_served=False)
            self._changed(user, queue)
        queue.is_started, queue.started_at = bool(queue.jobs), self._in_quanta(time)
        return queue.jobs[0].number if queue.jobs else None

    def ran(self, user: Any, time: Any, work: Any, finished: Any, job: Any) -> None:
        user, time = self._number_of(user), self.clock.checked(time, self._longest_deadline)
        queue, work, now = self.queues[user], as_amount("the work", work), self._in_quanta(time)
        if finished is not True and finished is not False and not _is_flag(finished):
            raise InputError(f"finished must be True or False, not {finished!r:.60}")
        rate = self._rates[user] * self._sights.speeds[user]  # on the fastest core
        began = None
        if not queue.is_started and queue.next_event() <= self._served_at:
            began = self._start_of_stretch(now, work, rate)
        served = (queue.jobs[0] if queue.jobs else None) if began is None else queue.oldest_at(began)
        self._check_job(user, served, now, job)
        self.clock.take(time)
        if began is not None:
            queue.expire(began, is_served=False)
        queue.serve(now, work, bool(finished), rate)
        self._sights.served[user] += work
        self._served_at = max(self._served_at, now)
        self._changed(user, queue)

    def _start_of_stretch(self, now: float, work: float, rate: float) -> float:
        """For a service that does not say. A core is taken at a decision, or as another stretch ends.

        Say that a job was due at 10, the last decision was at 9, and another user's stretch ended at 11. A stretch
        that ends at 12 then went to the next job, unless it had so much work that it must have begun before 10.
        """
        by_its_work = now - work / rate if rate > 0 else now
        return min(self._served_at, self._in_quanta(by_its_work / self._quanta))

    def drop(self, user: Any, time: Any, job: Any) -> None:
        user, time = self._number_of(user), self.clock.checked(time, self._longest_deadline)
        queue = self.queues[user]
        self._check_job(user, queue.jobs[0] if queue.jobs else None, math.inf, job)
        self.clock.take(time)
        queue.end_oldest(finished=False, failed=True)
        self._changed(user, queue)

    def _check_job(self, user: int, oldest: LiveJob | None, now: float, meant: Any) -> None:
        if oldest is None or oldest.since > now:
            raise self._no_job(user)
        if meant is not None and meant != oldest.number:
            raise InputError(
                f'job {meant!r:.60} of user "{self._names[user]}" is not its oldest, which is job {oldest.number}'
            )

    def _no_job(self, user: int) -> InputError:
        return InputError(
            f'user "{self._names[user]}" has no job waiting. Release each job first. One that is past its deadline '
            "may have been dropped, which start(user, time) tells and prevents."
        )

    def outcome(self) -> StepOutcome:
        """Of the jobs that were booked since it was last asked."""
        booked = self._booked.copy()
        self._booked[list(_BOOKED.names[1:])] = 0  # type: ignore[index]
        info = {
            "payoff": booked["payoff"] / TICKS,
            "failure": booked["failures"] > 0,
            "jobs": booked["jobs"].astype(np.int64),
        }
        total = self._state[: len(booked)].clip(0).sum()
        return StepOutcome(_reward(self._ledger, total, booked["squares"].sum(), booked["repeats"].sum()), info)

    def held(self) -> Held:
        jobs = []
        for user, queue in enumerate(self.queues):
            for place, job in enumerate([*queue.jobs, *queue.turned_away]):
                flags = place < queue.overdue, place >= len(queue.jobs)
                jobs.append((user, job.number, job.release, job.size, job.left, job.speed, job.done, *flags))
        given = np.where(self._sights.speeds == self._usual_speeds, np.nan, self._sights.speeds)
        users = [
            (queue.count, max(queue.last_release, -GREATEST), queue.nominal / self._quanta, speed, served)
            for queue, speed, served in zip(self.queues, given, self._sights.served)
        ]
        held = np.array(jobs, HELD_JOB), np.array(users, HELD_USER)
        for records in held:
            np.nan_to_num(records.view(np.float64), copy=False, nan=-1.0)
        times = [time / self._quanta if time > -GREATEST else time for time in (self._served_at, self._decided_at)]
        return Held(*held, np.array([self.clock.latest, *times]))

    def go_on_from(self, old: "JobBook") -> None:
        """After `take_over`, in the same process: the threads keep their times, and the jobs that they have started."""
        self.clock = old.clock
        for queue, before in zip(self.queues, old.queues):
            queue.is_started, queue.started_at = before.is_started, before.started_at / old._quanta * self._quanta

    def take_over(self, held: Held, *, decision_holds: bool) -> None:
        """For a new book, whose scenario may have other deadlines or another period than that of the old."""
        for user, number, release, *amounts, done, is_overdue, is_turned_away in held.jobs.tolist():
            queue, released = self.queues[int(user)], self._in_quanta(release)
            size, left, speed = (amount if amount >= 0 else math.nan for amount in amounts)
            if queue.is_known and math.isnan(left):
                raise InputError(
                    f'the work of user "{self._names[int(user)]}" must be known, but that of a waiting job is not'
                )
            job = LiveJob(int(number), release, released, released + queue.deadline, size, left, speed, done)
            if is_turned_away:
                queue.turned_away.append(job)
            else:
                queue.add(job)
                queue.overdue += bool(is_overdue)
        for user, (count, last_release, nominal, speed, served) in enumerate(held.users.tolist()):
            queue = self.queues[user]
            queue.count, queue.last_release, queue.nominal = int(count), last_release, self._in_quanta(nominal)
            self._sights.served[user] = served
            if speed >= 0:
                self._sights.speeds[user] = speed
            self._changed(user, queue)
        latest, *times = held.times.tolist()
        self.clock = ServiceClock(latest)
        self._served_at, self._decided_at = (self._in_quanta(time) if time > -GREATEST else time for time in times)
        self._lacks_speeds = bool(np.isnan(self._sights.speeds).any())
        self.has_changed = not decision_holds


def _is_flag(value: Any) -> bool:
    return isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)


@inlined
def _book_job(ledger: Ledger, booked: Records, cap: float, state: FloatArray, user: int, failed: bool) -> None:
    own = booked[user]
    payoff = own["value"] * (not failed)
    change, repeated = book_one(ledger, len(booked), user, payoff, failed, state)
    state[user] = min(state[user], cap)
    own["payoff"] += payoff
    own["failures"] += failed
    own["jobs"] += 1
    own["squares"] += change
    own["repeats"] += repeated


@kernel
def _reward(ledger: Ledger, total: float, squares: float, repeats: float) -> float:
    return reward_for(ledger, total, squares, repeats)
