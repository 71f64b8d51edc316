"""Two accounts of jobs that share no code with ldfenv: a plain event loop in exact fractions, and a SimPy model.

A system is a scenario file's keys, with numbers in place of laws. A user may also have `gaps` and `jitters`, which are
iterated over. Both accounts take `choose(period, deficits, queues)`, which gives a priority, and `work(user)` and
`speed(period, user)`. They return each period's `Event`s, and the total deficit after it.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import simpy


@dataclass(eq=False)
class Job:
    release: object
    due: object
    left: object
    done: object = 0
    core: int | None = None
    is_late: bool = False


class Event(NamedTuple):
    """`what` is "finished", "dropped", "refused", "overdue" or "finished late"."""

    user: int
    what: str
    time: object
    release: object


def release_times(user, period):
    gaps = itertools.cycle(user.get("gaps", [user.get("interval", period)]))
    nominal = last = user.get("offset", 0)
    for jitter in itertools.cycle(user.get("jitters", [0])):
        last = max(last, nominal + jitter)
        yield last
        nominal += next(gaps)


def deadline_of(user, period):
    return user.get("deadline", user.get("interval", period))


def top_rate(system, user):
    own = system["users"][user]
    return max(system["resources"][own.get("resource", 0)]["speeds"]) * max(own.get("speeds", [1]))


def turned_away(system, user, queue, job):
    """Why a job that has just come does not join the queue, if it does not."""
    own = system["users"][user]
    if own.get("late") == "shed" and job.left > (job.due - job.release) * top_rate(system, user):
        return "dropped"
    return "refused" if len(queue) >= own.get("queue", math.inf) else None


def stays_when_late(system, user, has_started):
    late = system["users"][user].get("late")
    return late == "keep" or (late == "finish" and has_started)


def give_out_cores(system, queues, priority, speeds):
    """Set the `core` of each oldest job, and return the rate of each user whose job has one."""
    rates = {}
    for number, resource in enumerate(system["resources"]):
        cores = sorted(resource["speeds"], reverse=True)
        own = [user for user in priority if queues[user] and system["users"][user].get("resource", 0) == number]
        for user in own:
            if resource["preemptive"] or not speeds[user]:
                queues[user][0].core = None
        free = [core for core in range(len(cores)) if core not in [queues[user][0].core for user in own]]
        for user in own:
            job = queues[user][0]
            if job.core is None and speeds[user] and free:
                job.core = free.pop(0)
            if job.core is not None:
                rates[user] = cores[job.core] * speeds[user]
    return rates


def times_to_shed(system, queues, rates, now):
    """For each job that is losing time, its user and the instant after which it could no longer finish."""
    found = []
    for user, queue in enumerate(queues):
        if system["users"][user].get("late") == "shed":
            top = top_rate(system, user)
            for place, job in enumerate(queue):
                if (rate := rates.get(user, 0) if place == 0 else 0) < top:
                    found.append((now + ((job.due - now) * top - job.left) / (top - rate), user, job))
    return found


def book(system, deficits, event):
    if event.what != "finished late":
        gained = event.what == "finished"
        deficits[event.user] = max(deficits[event.user] + system["users"][event.user]["requirement"] - gained, 0)


def event_loop(system, periods, choose, work, speed):
    period, users = system["period"], range(len(system["users"]))
    coming = [release_times(user, period) for user in system["users"]]
    queues, releases, deficits, history, events = [[] for _ in users], list(map(next, coming)), [0] * len(users), [], []

    def release(now):
        for user in users:
            while releases[user] == now:
                job = Job(now, now + deadline_of(system["users"][user], period), work(user))
                if why := turned_away(system, user, queues[user], job):
                    events.append(Event(user, why, now, now))
                else:
                    queues[user].append(job)
                releases[user] = next(coming[user])

    def leave(user, job, what, now):
        queues[user].remove(job)
        events.append(Event(user, what, now, job.release))

    for number in range(periods):
        now, end, events = number * period, (number + 1) * period, []
        release(now)
        speeds = [speed(number, user) for user in users]
        priority = choose(number, deficits, queues)
        while now < end:
            rates = give_out_cores(system, queues, priority, speeds)
            sheds = times_to_shed(system, queues, rates, now)
            if hopeless := [(user, job) for time, user, job in sheds if time == now]:
                for user, job in hopeless:
                    leave(user, job, "dropped", now)
                continue
            finishes = [now + queues[user][0].left / rate for user, rate in rates.items()]
            deadlines = [job.due for queue in queues for job in queue if not job.is_late]
            then = min(end, *releases, *finishes, *deadlines, *(time for time, _, _ in sheds))
            for user, rate in rates.items():
                queues[user][0].left -= rate * (then - now)
                queues[user][0].done += rate * (then - now)
            now = then
            for user, queue in enumerate(queues):
                if user in rates and queue[0].left == 0:
                    leave(user, queue[0], "finished late" if queue[0].is_late else "finished", now)
                for job in [job for job in queue if job.due == now and not job.is_late]:
                    job.is_late = stays_when_late(system, user, job.done > 0)
                    if job.is_late:
                        events.append(Event(user, "overdue", now, job.release))
                    else:
                        leave(user, job, "dropped", now)
            if now < end:
                release(now)
        for event in events:
            book(system, deficits, event)
        history.append((events, sum(deficits)))
    return history


class Running(NamedTuple):
    process: simpy.Process
    rate: object
    since: object


class SimPyModel:
    """A process for each user's releases, for each job, and for the scheduler, which interrupts the jobs."""

    def __init__(self, system, periods, choose, work, speed):
        self.system, self.env, n = system, simpy.Environment(system["period"] * 0), len(system["users"])
        self.queues, self.deficits, self.running = [[] for _ in range(n)], [0] * n, {}
        self.changed, self.events, self.history = self.env.event(), [], []
        self.turned_away = []  # since the scheduler last ran
        for user in range(n):
            self.env.process(self.releases(user, work))
        self.env.run(self.env.process(self.scheduler(periods, choose, speed)))

    def wake(self):
        if not self.changed.triggered:
            self.changed.succeed()

    def releases(self, user, work):
        own = self.system["users"][user]
        for time in release_times(own, self.system["period"]):
            yield self.env.timeout(max(time - self.env.now, 0))
            if "queue" in own:  # finishes and deadlines at this instant make room first
                yield self.env.timeout(0)
                yield self.env.timeout(0)
            job = Job(time, time + deadline_of(own, self.system["period"]), work(user))
            if why := turned_away(self.system, user, self.queues[user], job):
                self.turned_away.append((user, job, why))
            else:
                self.queues[user].append(job)
                self.env.process(self.deadline(user, job))
            self.wake()

    def deadline(self, user, job):
        yield self.env.timeout(job.due - self.env.now)
        yield self.env.timeout(0)  # a finish at this instant comes first
        if job in self.queues[user]:
            job.is_late = stays_when_late(self.system, user, job.done > 0 or self.is_running(user, job))
            if job.is_late:
                self.note(user, job, "overdue")
            else:
                self.drop(user, job)

    def is_running(self, user, job):
        return user in self.running and job is self.queues[user][0]

    def drop(self, user, job):
        if self.is_running(user, job):
            self.running.pop(user).process.interrupt()
        self.queues[user].remove(job)
        self.note(user, job, "dropped")

    def run(self, user, job, rate):
        start = self.env.now
        try:
            yield self.env.timeout(job.left / rate)
        except simpy.Interrupt:
            job.left -= rate * (self.env.now - start)
            job.done += rate * (self.env.now - start)
        else:
            del self.running[user]
            self.queues[user].pop(0)
            self.note(user, job, "finished late" if job.is_late else "finished")

    def note(self, user, job, what):
        self.events.append(event := Event(user, what, self.env.now, job.release))
        book(self.system, self.deficits, event)
        self.wake()

    def settled(self):
        while self.env.peek() == self.env.now:
            yield self.env.timeout(0)

    def times_to_shed(self):
        """A running job's work is brought up to date only when it is stopped, so its time counts from its start."""
        found = []
        for user, queue in enumerate(self.queues):
            if self.system["users"][user].get("late") == "shed":
                top = top_rate(self.system, user)
                for job in queue:
                    _, rate, since = self.running[user] if self.is_running(user, job) else (None, 0, 0)
                    if rate < top:
                        found.append(((job.due * top - job.left - rate * since) / (top - rate), user, job))
        return found

    def scheduler(self, periods, choose, speed):
        yield from self.settled()
        for number in range(periods):
            speeds = [speed(number, user) for user in range(len(self.queues))]
            priority, end = choose(number, self.deficits, self.queues), (number + 1) * self.system["period"]
            over = self.env.timeout(end - self.env.now)
            while not over.processed:
                self.note_turned_away(before=math.inf)
                rates = give_out_cores(self.system, self.queues, priority, speeds)
                for user in [user for user, running in self.running.items() if rates.get(user) != running.rate]:
                    self.running.pop(user).process.interrupt()
                yield from self.settled()
                for user in rates.keys() - self.running.keys():
                    process = self.env.process(self.run(user, self.queues[user][0], rates[user]))
                    self.running[user] = Running(process, rates[user], self.env.now)
                self.changed = self.env.event()
                awaited = self.changed | over
                if sheds := self.times_to_shed():
                    wait = min(time for time, _, _ in sheds) - self.env.now
                    if wait <= 1e-12:  # a run in floats may miss the instant itself
                        yield from self.settled()
                        for user, job in [(user, job) for time, user, job in sheds if time - self.env.now <= 1e-12]:
                            self.drop(user, job)
                    else:
                        awaited |= self.env.timeout(wait)
                yield awaited
                yield from self.settled()
            self.note_turned_away(before=end)
            self.history.append((self.events, sum(self.deficits)))
            self.events = []

    def note_turned_away(self, before):
        """A job that comes as a period ends belongs to the next."""
        while self.turned_away and self.turned_away[0][1].release < before:
            self.note(*self.turned_away.pop(0))


def simpy_model(*arguments):
    return SimPyModel(*arguments).history
