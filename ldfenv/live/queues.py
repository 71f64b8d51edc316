"""One user's waiting jobs in a running service. They are dropped, shed and turned away as in `systems/jobs/`.

The simulator sets aside just the room that a scenario needs. A service's jobs may come faster than its scenario says,
so these queues grow. Times are in the scenario's quanta.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.jobs.room import MAX_QUEUE
from ldfenv.systems.workloads.atoms import greatest_value


@dataclass(slots=True, eq=False)
class LiveJob:
    """`release` is as the service gave it, and `since` is that in quanta. `size` and `left` are NaN if not known."""

    number: int
    release: float
    since: float
    due: float
    size: float
    left: float
    speed: float
    done: float = 0.0


class LiveQueue:
    """`book` is told whether each job failed, once. `log` is told of each that leaves: whether it finished, and failed.

    Attributes:
        overdue: So many of the oldest jobs are past their deadlines, and booked.
        turned_away: Jobs that found no room, or were hopeless. As in an env, they are booked just after their release.
        is_started: Whether the service has said that it is serving the oldest, and has not yet said how that went.
        nominal: When its next release is due, before any jitter.
    """

    def __init__(
        self, jobs: Jobs, user: int, book: Callable[[bool], None], log: Callable[[LiveJob, bool, bool], None]
    ) -> None:
        facts, timing = jobs.layout.users[user], jobs.flows[user].timing
        self._book, self._log = book, log
        self._late, self._top_rate = timing.late, float(facts["top_rate"])
        self._room = timing.queue or (int(jobs.room.waiting[user]) if timing.late == "keep" else MAX_QUEUE)
        self._grace = float(facts["grace"])
        self._first_shed = math.inf  # no job is to be shed before this
        self.interval, self.deadline = float(facts["interval"]), float(facts["deadline"])
        longest = greatest_value(timing.jitter) if timing.jitter else 0.0
        longest = jobs.releases[user].longest_jitter if math.isinf(longest) else longest
        self.longest_jitter = float(math.ceil(longest / jobs.layout.quantum))
        self.is_known, self.skips = timing.known_work, timing.probability < 1
        self.jobs: deque[LiveJob] = deque()
        self.turned_away: list[LiveJob] = []
        self.overdue = self.count = 0
        self.is_started, self.started_at = False, math.inf
        self.nominal = float(jobs.clock.offsets[user])
        self.last_release = -math.inf

    def admit(self, job: LiveJob) -> None:
        self.count, self.last_release = self.count + 1, job.release
        self._keep_to_the_beat(job.since)
        is_hopeless = self._late == "shed" and self._is_hopeless(job, job.since)
        if is_hopeless or (len(self.jobs) >= self._room and self._is_full(job.since)):
            self.turned_away.append(job)
        else:
            self.add(job)

    def add(self, job: LiveJob) -> None:
        self.jobs.append(job)
        if self._late == "shed":
            self._first_shed = min(self._first_shed, self._latest_start(job))

    def _keep_to_the_beat(self, released: float) -> None:
        """A release comes at its nominal time or within its jitter. So the beat follows a clock with any origin."""
        if released - self.nominal > self.longest_jitter:  # some beats brought no job, or the clock is another
            latest_beat = released - (released - self.nominal) % self.interval
            is_on_the_beat = (self.count > 1 or self.skips) and released - latest_beat <= self.longest_jitter
            self.nominal = latest_beat if is_on_the_beat else released
        self.nominal = min(self.nominal, released) + self.interval

    def _is_full(self, now: float) -> bool:
        """A release never takes the oldest job away, since the service may be serving it."""
        self.expire(now, is_served=True)
        return len(self.jobs) - bool(self.jobs and self._is_gone(0, now, self.is_started)) >= self._room

    def _latest_start(self, job: LiveJob) -> float:
        return job.due - job.left / self._top_rate

    def _is_hopeless(self, job: LiveJob, now: float) -> bool:
        return self._latest_start(job) < now - self._grace - 1e-15 * abs(now)

    def _is_gone(self, place: int, now: float, is_served: bool) -> bool:
        """Whether the job at this place is to be dropped by now."""
        job = self.jobs[place]
        if self._late == "keep" or (place == 0 and (is_served or (self._late == "finish" and job.done > 0))):
            return False
        return job.due <= now or (self._late == "shed" and self._is_hopeless(job, now))

    def oldest_at(self, now: float) -> LiveJob | None:
        """The first job that `expire` would leave."""
        return next(
            (job for place, job in enumerate(self.jobs) if not self._is_gone(place, now, self.is_started)), None
        )

    def next_event(self) -> float:
        """Before this, `expire` has nothing to do."""
        if self.turned_away or (self.overdue and self._late != "keep"):
            return -math.inf
        return min(self.jobs[self.overdue].due, self._first_shed) if len(self.jobs) > self.overdue else math.inf

    def expire(self, now: float, is_served: bool) -> None:
        """Book the jobs that have failed by now, and drop those that go. The oldest stays if it `is_served`."""
        if self.turned_away:
            self._book_turned_away(now)
        while self.overdue and self._is_gone(0, now, is_served):
            self.end_oldest(finished=False, failed=True)
        if self._first_shed < now:
            self._shed(now, is_served)
        while len(self.jobs) > self.overdue and (job := self.jobs[self.overdue]).due <= now:
            if self._is_gone(self.overdue, now, is_served):
                self._drop(self.overdue)
            elif is_served and not self.overdue and self.is_in_time(job, now):  # it may be finishing just now
                break
            else:
                self.overdue += 1
                self._book(True)

    def _book_turned_away(self, now: float) -> None:
        for job in self.turned_away:
            if job.since < now:
                self._book(True)
                self._log(job, False, True)
        self.turned_away = [job for job in self.turned_away if job.since >= now]

    def _shed(self, now: float, is_served: bool) -> None:
        for place in range(len(self.jobs) - 1, self.overdue - 1, -1):
            if self._is_gone(place, now, is_served):
                self._drop(place)
        self._first_shed = min(map(self._latest_start, self.jobs), default=math.inf)

    def _drop(self, place: int) -> None:
        self._book(True)
        self._log(self.jobs[place], False, True)
        del self.jobs[place]

    def is_in_time(self, job: LiveJob, now: float) -> bool:
        return now <= job.due + self._grace + 1e-15 * abs(now)

    def serve(self, now: float, work: float, finished: bool, rate: float) -> None:
        """A stretch of service to the oldest job has ended. It went at this `rate`, unless its start is known."""
        if self.is_started and now > self.started_at:
            rate = work / (now - self.started_at)
        is_slow = rate < self._top_rate * (1 - 1e-6)
        job, self.is_started = self.jobs[0], False
        job.done += work
        job.left = max(job.left - work, 0.0)
        if finished:
            if self.turned_away or self._first_shed < now or job.due < now:  # earlier failures are booked first
                self.expire(now, is_served=True)
            self.end_oldest(finished=True, failed=not self.is_in_time(job, now))
        elif self._late == "shed" and is_slow and self._latest_start(job) <= now + self._grace:
            self.end_oldest(finished=False, failed=True)  # it has fallen behind, and has no time left to catch up

    def end_oldest(self, finished: bool, failed: bool) -> None:
        if self.overdue:
            self.overdue, failed = self.overdue - 1, True
        else:
            self._book(failed)
        self.is_started = False
        self._log(self.jobs.popleft(), finished, failed)
