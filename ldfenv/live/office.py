"""An agent in charge of a service: all of a `Scheduler` that is replaced when another agent or a file takes over."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ldfenv.agents import make
from ldfenv.agents.base import CompiledAgent, is_compiled
from ldfenv.evaluation.one_agent import ReadyAgent, made_ready
from ldfenv.evaluation.trainings import is_trainings
from ldfenv.live.books import ReportBook
from ldfenv.live.deciders import decider_for
from ldfenv.live.jobs import JobBook
from ldfenv.live.journal import JobJournal
from ldfenv.live.saving import Identity, Snapshot
from ldfenv.models.setups import Setup
from ldfenv.models.torch_modules import training_mode_noticed
from ldfenv.scenarios import Scenario
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import N_CHANNELS, memory_in, with_memory
from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError, warn_of


class Candidate(NamedTuple):
    """An agent that is ready for a scenario, and the options under which its deficits are kept."""

    ready: ReadyAgent
    options: Options

    @classmethod
    def of(
        cls, scenario: Scenario, agent: Any, deficits: str | None, observation: ObservationLike | None, transfer: bool
    ) -> "Candidate":
        if is_trainings(agent):
            raise InputError("a Scheduler takes one agent, and not a list")
        if isinstance(agent, str | os.PathLike):
            agent = make(agent, scenario, transfer=transfer)
        ready = made_ready(scenario, agent, observation, deficits or "truncated")
        warn_of(ready.doubts)
        reward = ready.playable.reward if isinstance(ready.playable, Setup) else "deficit"  # a wrapper may show it
        kind = _kind(ready.playable, ready.name, deficits)
        return cls(ready, Options(scenario, deficits=kind, observation=ready.observation, reward=reward))

    @property
    def compiled(self) -> CompiledAgent | None:
        return self.ready.agent if is_compiled(self.ready.agent) else None

    @property
    def identity(self) -> Identity:
        scenario, agent = self.options.scenario, getattr(self.compiled, "shipped_as", None) or self.ready.name
        users, requirements = scenario.system.names, scenario.requirements.tolist()
        return Identity(users=users, requirements=requirements, deficits=self.options.deficits, agent=agent)


def _kind(agent: Any, name: str, asked: str | None) -> str:
    trained = agent.deficits if isinstance(agent, Setup) else agent.trained_deficits if is_compiled(agent) else None
    if trained and asked not in (None, trained):
        raise InputError(f'{name} was trained on {trained} deficits, and a Scheduler keeps one kind; got "{asked}"')
    return asked or trained or "truncated"


class Office:
    """`cap` is on the deficits, in ticks.

    Attributes:
        book: A `JobBook` for a system with jobs, and otherwise a `ReportBook`.
        priority: The last decision, for as long as it holds.
        period: How many periods have been reported, or with jobs, how many decisions have been made.
    """

    def __init__(
        self, candidate: Candidate, seed: int, cap: float, journal: JobJournal, start: Sequence[float] | None = None
    ) -> None:
        self.candidate, self.journal, self._cap, options = candidate, journal, cap, candidate.options
        n, agent = options.n_users, candidate.compiled
        if cap < options.ledger.requirements.max():
            raise InputError("max_deficit must be at least the greatest requirement, which one failure adds")
        channels = options.start({"deficits": start})[: N_CHANNELS * n]
        self.state = with_memory(channels, n, agent.initial_memory(n) if agent else np.zeros(0))
        self.state[:n] = np.minimum(self.state[:n], cap)
        self.book: JobBook | ReportBook
        if options.scenario.system.jobs:
            self.book = JobBook(options, cap, self.state, journal)
        else:
            self.book = ReportBook(options, cap, self.state, candidate.ready.name)
        self.decider = decider_for(candidate.ready.playable, options, self.book.outcome, seed)
        self.priority: IntArray | None = None
        self.period = 0
        self._has_decided = False

    def decide(self) -> IntArray:
        self.priority = None  # if the agent raises, it is asked again
        if self._has_decided:
            self.priority = self.decider.decide(self.state, self.period)
        else:
            with training_mode_noticed(self.candidate.ready.name, self.candidate.ready.model):
                self.priority = self.decider.decide(self.state, self.period)
            self._has_decided = True
        return self.priority

    def snapshot(self) -> Snapshot:
        """A copy, which later calls leave as it is."""
        jobs = self.book if isinstance(self.book, JobBook) else None
        priority = None if self.priority is None or (jobs and jobs.has_changed) else self.priority.copy()
        return Snapshot(
            self.state.copy(), self.decider.coins.copy(), priority, self.period, jobs.held() if jobs else None
        )

    def take_over(self, saved: Snapshot, *, with_its_memory: bool) -> None:
        """For a new office, of a system that has jobs if the saved one had."""
        n = self.candidate.options.n_users
        if saved.held and isinstance(self.book, JobBook):
            self.book.take_over(saved.held, decision_holds=with_its_memory and saved.priority is not None)
        self.state[: N_CHANNELS * n] = saved.state[: N_CHANNELS * n]
        self.state[:n] = np.minimum(self.state[:n], self._cap)
        if with_its_memory:
            memory_in(self.state, n)[:], self.decider.coins[:] = memory_in(saved.state, n), saved.coins
        self.priority, self.period = saved.priority, saved.period
