"""`ldfenv.Scheduler`."""

import math
import os
import threading
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ldfenv.live.books import ReportBook
from ldfenv.live.clock import as_amount
from ldfenv.live.jobs import JobBook
from ldfenv.live.journal import JobJournal
from ldfenv.live.office import Candidate, Office
from ldfenv.live.saving import read_snapshot, write_snapshot
from ldfenv.live.unknown import UnknownSystem
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.state import deficits_in
from ldfenv.support.arrays import FloatArray, IntArray, to_ticks
from ldfenv.support.display.text import printable
from ldfenv.support.errors import InputError, vector, warn_of, whole_number
from ldfenv.support.storage.files import PathLike
from ldfenv.traces.job_logs import write_jobs

MAX_KEPT_JOBS = 100_000_000


class Scheduler:
    """Runs an agent live. It keeps the deficits, and decides as the agent would in an env with the same events.

    With jobs, tell it of each `release`, ask it for the `priority` at any instant, and say what `ran`. Without, ask
    for the `priority` in each period, and `report` what happened. Any thread may call it, and a bad call raises
    `InputError` and changes nothing.

    A thread's call may be overtaken by another thread's later one, by up to 1,000 of the longest deadlines. If one
    thread may drop a job that another serves, give both calls its number as `job`. With no `queue`, up to 65,536 of a
    user's jobs may wait, or under `late = "keep"` as many as in the env.

    When you ask at other instants than once a period, a rule that counts periods counts decisions, and "last_work" is
    the work since the last decision, scaled to a period. "next_release" follows the user's own last releases, so with
    both jitter and a `probability` it may show a beat that an env knows to have passed.

    A trained model must have the kind of deficits that it was trained on. One that samples draws from your process's
    generators, which `seed` leaves alone. If it raises or is interrupted you may ask again, and its recurrent state and
    wrappers then start afresh, with a warning.

    Arguments:
        scenario: A scenario, its name or its file. Without jobs, it may be just the users' requirements, for an agent
            that needs no model of the system, such as "ldf" or "online-max-weight".
        agent: Anything that `evaluate` takes: a name, a rule or policy file, an object, a function or a model.
        classes: With requirements, each user's class, as any label.
        seed: Of the agent's own coins.
        deficits: "truncated" or "signed". By default, the kind that the agent was trained on, or else "truncated".
        start: The starting deficits.
        observation: The env's option. By default, what the agent asks for.
        transfer: Lets a rule file or a shipped policy run on a system that has changed since it was made.
        max_deficit: A cap on each deficit, so that a user who comes back from an outage is not first for long. What
            it would have been owed beyond the cap is never made up.
        keep_jobs: How many of the latest jobs to keep for `save_jobs`, at 64 bytes each.

    Attributes:
        users: Their names. Priorities and reports number them in this order.

    Raises:
        InputError: For an agent that does not fit the scenario.

    Example:
        >>> scheduler = ldfenv.Scheduler("Offsets", "edf")
        >>> scheduler.release("flow 1", time=2.0)
        0
        >>> scheduler.priority(time=2.0).tolist()
        [0, 1]
        >>> scheduler.ran("flow 1", time=7.0, work=4.0, finished=True)  # a period too late
        >>> scheduler.deficits.tolist()
        [0.0, 0.8]
    """

    def __init__(
        self,
        scenario: ScenarioLike | Sequence[float] | FloatArray,
        agent: Any = "ldf",
        *,
        classes: Sequence[Any] | None = None,
        seed: int = 0,
        deficits: str | None = None,
        start: Sequence[float] | None = None,
        observation: ObservationLike | None = None,
        transfer: bool = False,
        max_deficit: float | None = None,
        keep_jobs: int = 1_000_000,
    ) -> None:
        loaded = _scenario_of(scenario, classes)
        self._seed = whole_number("the seed", seed, 0)
        self._cap = math.inf if max_deficit is None else float(to_ticks(as_amount("max_deficit", max_deficit)))
        kept = whole_number("keep_jobs", keep_jobs, 0, MAX_KEPT_JOBS)
        self._kept = kept if loaded.system.jobs else 0
        candidate = Candidate.of(loaded, agent, deficits, observation, transfer)
        self._office = Office(candidate, self._seed, self._cap, JobJournal(self._kept), start)
        self._lock = threading.RLock()
        self._handing_over = threading.RLock()  # held while a new office is set up, which other calls need not wait for
        self.users = loaded.system.names

    def _jobs(self, call: str) -> JobBook:
        if type(book := self._office.book) is not JobBook:
            raise InputError(
                f"{call} is for a system with jobs. This one has none, so call priority() and then report."
            )
        return book

    def priority(
        self, time: float | None = None, speeds: Sequence[float] | Mapping[Any, float] | None = None
    ) -> IntArray:
        """The users, first served first. Until something happens, asking again gives the same answer.

        Arguments:
            time: With jobs, the present instant. The jobs whose deadlines have passed are booked first.
            speeds: With jobs, each user's speed, or a dict of those that have changed. They hold until others are
                given, and are needed only where the scenario's speeds vary.
        """
        with self._lock:
            office = self._office
            if time is None and speeds is None and type(office.book) is ReportBook:
                return (office.decide() if office.priority is None else office.priority).copy()
            if self._jobs("a time").prepare(time, speeds) or office.priority is None:
                priority = office.decide()
                office.period += 1
                return priority.copy()
            return office.priority.copy()

    def report(self, payoffs: Any, work: Any = None, failures: Any = None) -> None:
        """End a period of a system without jobs.

        A report is refused if it lacks what the agent needs, has a payoff that the scenario cannot give, or is the
        second for its period. Agents with a memory are not told that a user was idle: "dbp" counts its last outcome
        again, and "online-max-weight" takes it to have gained its requirement.

        Arguments:
            payoffs: What each user gained: as a rule 1 if its work finished in time, and otherwise 0. None says that
                it had nothing to do, and leaves its deficit as it is.
            work: Each user's whole work, finished or not, in the scenario's unit. Only some agents need it.
            failures: Whether each user's work did not all finish. By default, whether its payoff is 0. An agent
                that goes by failures needs it where a user may gain part of its payoff.
        """
        with self._lock:
            office = self._office
            if type(office.book) is not ReportBook:
                raise InputError("report is for a system without jobs. With jobs, call release, priority and ran.")
            if office.priority is None:
                raise InputError("there is no period to report: call priority() first, and then report once")
            office.book.book(payoffs, failures, work)
            office.priority = None
            office.period += 1

    def release(self, user: str | int, time: float, work: float | None = None) -> int:
        """A job has come. It fails without waiting if its queue is full, or if it is too large for `late="shed"`.

        Arguments:
            user: Its name or number.
            time: In the scenario's unit, from any origin. No thread's times may go backwards.
            work: All that the job needs, where that is known.

        Returns:
            The job's number, counted from 0 for each user.
        """
        with self._lock:
            return self._jobs("release").release(user, time, work)

    def start(self, user: str | int, time: float) -> int | None:
        """Take a user's oldest job to serve it. Until `ran` or `drop`, it is not dropped, and no other thread gets it.

        It is needed if `priority` may be called while a job runs. It is also how to learn which jobs were dropped.

        Arguments:
            user: Its name or number.
            time: The present instant.

        Returns:
            The job's number, as `release` gave it. The user's earlier jobs have all ended. None if it has no job
            waiting, or one is being served.
        """
        with self._lock:
            return self._jobs("start").start(user, time)

    def ran(self, user: str | int, time: float, work: float, finished: bool, job: int | None = None) -> None:
        """A stretch of service has ended. It went to the job that was started, or else to the oldest as it began.

        Arguments:
            user: Its name or number.
            time: When the stretch ended. A job that finishes after its deadline fails.
            work: What was done in this stretch.
            finished: Whether that completed the job. If not, it waits again.
            job: The job's number, if you know it. The call is then refused if that job has already ended.
        """
        with self._lock:
            self._jobs("ran").ran(user, time, work, finished, job)

    def drop(self, user: str | int, time: float, job: int | None = None) -> None:
        """Give up a user's oldest job, as after an error or a cancellation. It fails.

        Arguments:
            user: Its name or number.
            time: The present instant.
            job: As for `ran`. Give it to both wherever one thread may drop a job that another serves.
        """
        with self._lock:
            self._jobs("drop").drop(user, time, job)

    @property
    def deficits(self) -> FloatArray:
        """How far each user lags behind its requirement."""
        with self._lock:
            return deficits_in(self._office.state, len(self.users))

    @property
    def waiting(self) -> IntArray:
        """How many jobs each user has, with one that is being served. Only `priority` and `start` drop late ones."""
        with self._lock:
            return np.array([len(queue.jobs) for queue in self._jobs("waiting").queues])

    @property
    def requirements(self) -> FloatArray:
        """The mean payoff that each user requires."""
        return self._office.candidate.options.scenario.requirements

    @property
    def period(self) -> int:
        """How many periods have been reported, or with jobs, how many decisions have been made."""
        return self._office.period

    @period.setter
    def period(self, period: int) -> None:
        self._office.period = whole_number("the period", period, 0)

    def switch(
        self,
        agent: Any,
        scenario: ScenarioLike | Sequence[float] | None = None,
        *,
        observation: ObservationLike | None = None,
        transfer: bool = False,
    ) -> None:
        """Let another agent take over, with the deficits and the waiting jobs. Other threads go on while it is set up.

        Arguments:
            agent: As for a new scheduler.
            scenario: A new one, such as a later fit, with the same users in the same order. Its deadlines also hold
                for the jobs that wait.
            observation, transfer: As for a new scheduler.
        """
        with self._handing_over:
            old = self._office
            before = old.candidate.options
            loaded = before.scenario if scenario is None else _scenario_of(scenario, None)
            if loaded.system.names != self.users:
                raise InputError(f"the new scenario must have the users {self.users!r:.200}, in that order")
            if (loaded.system.jobs is None) != (before.scenario.system.jobs is None):
                raise InputError("the new scenario must have jobs if the old has, and none if it has none")
            candidate = Candidate.of(loaded, agent, before.deficits, observation, transfer)
            new = Office(candidate, self._seed, self._cap, old.journal)
            with self._lock:
                new.take_over(old.snapshot(), with_its_memory=False)
                if isinstance(old.book, JobBook) and isinstance(new.book, JobBook):
                    new.book.go_on_from(old.book)
                self._office = new

    def save(self, path: PathLike) -> None:
        """Write the deficits, the history, the waiting jobs and the agent's memory, atomically and with no pickle.

        The agent itself is not in the file. Nor is whatever an agent in Python keeps for itself, and it warns of that.

        That includes a model's recurrent state and stacked frames. `ScoreActions` breaks its ties afresh after a
        restore.
        """
        with self._lock:
            office, snapshot = self._office, self._office.snapshot()
        if office.decider.remembers:
            name = office.candidate.ready.name
            warn_of([f"{name} may keep a memory of its own, which is not saved. After restore it starts afresh."])
        write_snapshot(path, office.candidate.identity, snapshot)

    def restore(self, path: PathLike) -> Self:
        """Go on from a saved file, and return this scheduler. A file that does not fit raises, and changes nothing.

        A job that was being served waits again, and the job log starts afresh. If another agent saved the file, all
        but that agent's memory is kept, with a warning.
        """
        with self._handing_over:
            candidate = self._office.candidate
            new = Office(candidate, self._seed, self._cap, JobJournal(self._kept))
            saved = read_snapshot(path, candidate.identity, candidate.compiled, new.snapshot())
            new.take_over(saved, with_its_memory=True)
            with self._lock:
                self._office = new
        return self

    def save_jobs(self, path: PathLike) -> None:
        """Write the jobs that have ended as a CSV file, which `ldfenv.fit` reads. It warns if some were not kept."""
        with self._lock:
            self._jobs("save_jobs")
            jobs, count = self._office.journal.kept(), self._office.journal.count
        if count > len(jobs):
            warn_of([f"the log has only the latest {len(jobs):,} jobs. To keep more, raise keep_jobs."])
        write_jobs(path, self.users, jobs, self._office.candidate.options.scenario.system.period)

    def __reduce__(self) -> Any:
        raise TypeError("a Scheduler is not pickled or copied: use save and restore")

    def __repr__(self) -> str:
        name, total = printable(self._office.candidate.ready.name), self.deficits.clip(0).sum()
        where = (
            f"jobs waiting {self.waiting.sum():,}" if type(self._office.book) is JobBook else f"period {self.period:,}"
        )
        return f"<Scheduler: {name}, {len(self.users)} users, {where}, total deficit {total:.4g}>"


def _scenario_of(given: Any, classes: Sequence[Any] | None) -> Scenario:
    if isinstance(given, Scenario | str | os.PathLike):
        if classes is not None:
            raise InputError("a scenario has its own classes, so classes= goes only with requirements")
        return load_scenario(given)
    requirements = vector("requirements", given, None, least=0)
    if requirements.max() > 1:
        warn_of(
            [
                f"a requirement of {requirements.max():g} is the mean payoff that a user needs in each period, so "
                "payoffs of 0 and 1 can never meet it. For a share of its jobs, write 0.9 for 90%."
            ]
        )
    return Scenario(UnknownSystem(len(requirements), classes), requirements, "the scheduler")
