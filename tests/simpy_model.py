"""A network of resources in SimPy, written from docs/reference/scenario-files.md and not from the allocator.

It reads the tables of a scenario file directly. With `Fraction`s for numbers it has no rounding at all.
"""

from dataclasses import dataclass, field

import simpy


@dataclass(eq=False)
class Core:
    speed: float
    job: "Job | None" = None
    serving: object = None  # the class that it is set up for
    free_at: float = 0  # when its switch of class ends


@dataclass(eq=False)
class Job:
    rank: tuple
    group: object
    left: float
    done: simpy.Event
    core: Core | None = None
    process: simpy.Process | None = None


@dataclass
class Station:
    cores: list
    preemptive: bool
    switch_cost: float
    ready: list = field(default_factory=list)


def tasks_of(user):
    return user.get("tasks") or [{"name": "only", "workload": user["workload"]}]


class Period:
    def __init__(self, document, workloads, priority, number=float):
        self.env = env = simpy.Environment(number(0))
        self.changed = env.event()
        stations = {}
        for resource in document.get("resources") or [{"name": "cpu"}]:
            speeds = resource.get("speeds") or [resource.get("speed", 1)] * resource.get("cores", 1)
            cores = [Core(number(speed)) for speed in sorted(speeds, reverse=True)]
            stations[resource["name"]] = Station(
                cores, resource.get("preemptive", True), number(resource.get("switch_cost", 0))
            )
        self.stations = list(stations.values())
        work, place, self.jobs = iter(workloads), {user: i for i, user in enumerate(priority)}, []
        for u, user in enumerate(document["users"]):
            tasks = tasks_of(user)
            jobs = {
                t["name"]: Job((place[u], k), user.get("class", u), number(next(work)), env.event())
                for k, t in enumerate(tasks)
            }
            for task in tasks:
                station = stations[task["resource"]] if "resource" in task else self.stations[0]
                env.process(
                    self.release(jobs[task["name"]], station, [jobs[name].done for name in task.get("after", [])])
                )
            self.jobs.append(list(jobs.values()))
        env.process(self.dispatch())
        deadline = number(document["period"])
        while env.peek() <= deadline:
            env.step()
        self.payoffs, self.failures = [], []
        for user, jobs in zip(document["users"], self.jobs):
            finished = [job.done.triggered for job in jobs]
            values = sum(task.get("value", 1) for task, done in zip(tasks_of(user), finished) if done)
            self.payoffs.append(values if user.get("payoff") == "sum" else float(all(finished)))
            self.failures.append(not all(finished))

    def notify(self):
        if not self.changed.triggered:
            self.changed.succeed()

    def release(self, job, station, before):
        if before:
            yield self.env.all_of(before)
        station.ready.append(job)
        self.notify()

    def work(self, job, station, core):
        try:
            yield self.env.timeout(core.free_at - self.env.now + job.left / core.speed)
        except simpy.Interrupt:
            return
        core.job = None
        station.ready.remove(job)
        job.done.succeed()
        self.notify()

    def dispatch(self):
        while True:
            yield self.changed
            while self.env.peek() == self.env.now:  # let all that happens at this instant settle
                yield self.env.timeout(0)
            self.changed = self.env.event()
            for station in self.stations:
                self.assign(station)

    def stop(self, job):
        job.left -= max(self.env.now - job.core.free_at, 0) * job.core.speed
        job.process.interrupt()
        job.core.job, job.core = None, None

    def start(self, job, station, core):
        if core.serving not in (None, job.group):
            core.free_at = self.env.now + station.switch_cost
        core.job, core.serving, core.free_at = job, job.group, max(core.free_at, self.env.now)
        job.core, job.process = core, self.env.process(self.work(job, station, core))

    def assign(self, station):
        queue = sorted(station.ready, key=lambda job: job.rank)
        if not station.preemptive:
            idle = [core for core in station.cores if core.job is None]
            for job, core in zip([job for job in queue if job.core is None], idle):
                self.start(job, station, core)
            return
        for speed in sorted({core.speed for core in station.cores}, reverse=True):
            cores = [core for core in station.cores if core.speed == speed]
            chosen, queue = queue[: len(cores)], queue[len(cores) :]
            idle = [core for core in cores if core.job is None]
            displaced = sorted(
                (c for c in cores if c.job and c.job not in chosen), key=lambda c: c.job.rank, reverse=True
            )
            for job, core in zip([job for job in chosen if job.core not in cores], idle + displaced):
                for moved in filter(lambda other: other and other.core, (core.job, job)):
                    self.stop(moved)
                self.start(job, station, core)
