"""`ldfenv.Scheduler`."""

import os
from collections.abc import Sequence
from typing import Any, Self

from ldfenv.agents import make
from ldfenv.agents.base import CompiledAgent, is_compiled
from ldfenv.evaluation.one_agent import made_ready
from ldfenv.evaluation.trainings import is_trainings
from ldfenv.live.books import ReportBook
from ldfenv.live.deciders import decider_for
from ldfenv.live.saving import Identity, Snapshot, read_snapshot, write_snapshot
from ldfenv.live.unknown import UnknownSystem
from ldfenv.models.setups import Setup
from ldfenv.models.torch_modules import training_mode_noticed
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import deficits_in, with_memory
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.display.text import printable
from ldfenv.support.errors import InputError, vector, warn_of, whole_number
from ldfenv.support.storage.files import PathLike


class Scheduler:
    """Runs an agent live. In each period, ask it for the `priority`, serve the users, and `report` what happened.

    It keeps the deficits and the agent's memory, and decides as the agent would in an env with the same outcomes.
    It is for systems without jobs of their own. One thread at a time may use it.

    Arguments:
        scenario: A scenario, its name or its file. Or just the users' requirements, for an agent that needs no
            model of the system, such as "ldf" or "online-max-weight".
        agent: Anything that `evaluate` takes: a name, a rule or policy file, an object, a function or a model.
        classes: With requirements, each user's class, as any label.
        seed: Of the agent's own coins.
        deficits: "truncated" or "signed". By default, the kind that the agent was trained on, or else "truncated".
        start: The starting deficits.
        observation: The env's option. By default, what the agent asks for.
        transfer: Lets a rule file or a shipped policy run on a system that has changed since it was made.

    Attributes:
        period: How many periods have been reported.
        users: Their names. Priorities and reports number them in this order.

    Raises:
        InputError: For a system with jobs, or an agent that does not fit the scenario.

    Example:
        >>> scheduler = ldfenv.Scheduler([0.5, 0.5], "ldf")
        >>> scheduler.priority().tolist()
        [0, 1]
        >>> scheduler.report([1, 0])
        >>> scheduler.priority().tolist()
        [1, 0]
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
    ) -> None:
        loaded = _scenario_of(scenario, classes)
        loaded.system.refuse_jobs("a Scheduler")
        if is_trainings(agent):
            raise InputError("a Scheduler takes one agent, and not a list")
        if isinstance(agent, str | os.PathLike):
            agent = make(agent, loaded, transfer=transfer)
        self._ready = ready = made_ready(loaded, agent, observation, deficits or "truncated")
        warn_of(ready.doubts)
        kind = _kind(ready.playable, ready.name, deficits)
        self._options = Options(loaded, deficits=kind, observation=ready.observation, reward=_reward(ready.playable))
        self._compiled: CompiledAgent | None = ready.agent if is_compiled(ready.agent) else None
        self._state = self._options.start({"deficits": start})
        if self._compiled:
            self._state = with_memory(self._state, loaded.n_users, self._compiled.initial_memory(loaded.n_users))
        self._seed = whole_number("the seed", seed, 0)
        self._book = ReportBook(self._options, ready.name)
        self._decider = decider_for(ready.playable, self._options, self._book, self._seed)
        self._priority: IntArray | None = None  # from the first `priority` of a period to its report
        self._has_decided = False
        self.users = loaded.system.names
        self.period = 0

    def priority(self) -> IntArray:
        """The users, first served first. Until the report, asking again gives the same answer."""
        if self._priority is None and self._has_decided:
            self._priority = self._decider.decide(self._state, self.period)
        elif self._priority is None:
            with training_mode_noticed(self._ready.name, self._ready.model):
                self._priority = self._decider.decide(self._state, self.period)
            self._has_decided = True
        return self._priority.copy()

    def report(self, payoffs: Any, work: Any = None, failures: Any = None) -> None:
        """End the period. A bad report raises `InputError` and changes nothing, so it can be sent again.

        Arguments:
            payoffs: What each user gained: as a rule 1 if its work finished in time, and otherwise 0.
            work: Each user's whole work, finished or not, in the scenario's unit. Only some agents need it.
            failures: Whether each user's work did not all finish. By default, whether its payoff is 0. An agent
                that goes by failures needs it where a user may gain part of its payoff.
        """
        if self._priority is None:
            raise InputError("there is no period to report: call priority() first, and then report once")
        self._book.book(self._state, payoffs, failures, work)
        self._priority = None
        self.period += 1

    @property
    def deficits(self) -> FloatArray:
        """How far each user lags behind its requirement."""
        return deficits_in(self._state, len(self.users))

    @property
    def requirements(self) -> FloatArray:
        """The mean payoff that each user requires."""
        return self._options.scenario.requirements

    def _identity(self) -> Identity:
        agent = getattr(self._compiled, "shipped_as", None) or self._ready.name
        return Identity(
            users=self.users, requirements=self.requirements.tolist(), deficits=self._options.deficits, agent=agent
        )

    def save(self, path: PathLike) -> None:
        """Write the deficits, the history and the agent's memory to a file, atomically and with no pickle.

        The agent itself is not in the file. Nor is whatever an agent in Python keeps for itself, and it warns of that.
        """
        if self._decider.remembers:
            name = self._ready.name
            warn_of([f"{name} may keep a memory of its own, which is not saved. After restore it starts afresh."])
        write_snapshot(path, self._identity(), Snapshot(self._state, self._decider.coins, self._priority, self.period))

    def restore(self, path: PathLike) -> Self:
        """Go on from a saved file, and return this scheduler. A file that does not fit raises, and changes nothing.

        If another agent saved it, the deficits and the history are kept, with a warning, and the memory starts afresh.
        """
        decider = decider_for(self._ready.playable, self._options, self._book, self._seed)
        saved = read_snapshot(path, self._identity(), self._compiled, decider.coins)
        decider.coins[:] = saved.coins
        self._decider, self._state, self._priority, self.period = decider, saved.state, saved.priority, saved.period
        return self

    def __reduce__(self) -> Any:
        raise TypeError("a Scheduler is not pickled or copied: use save and restore")

    def __repr__(self) -> str:
        name, total = printable(self._ready.name), self.deficits.clip(0).sum()
        return f"<Scheduler: {name}, {len(self.users)} users, period {self.period:,}, total deficit {total:.4g}>"


def _scenario_of(given: Any, classes: Sequence[Any] | None) -> Scenario:
    if not isinstance(given, Scenario | str | os.PathLike):
        requirements = vector("requirements", given, None, least=0)
        return Scenario(UnknownSystem(len(requirements), classes), requirements, "the scheduler")
    if classes is not None:
        raise InputError("a scenario has its own classes, so classes= goes only with requirements")
    return load_scenario(given)


def _kind(agent: Any, name: str, asked: str | None) -> str:
    trained = agent.deficits if isinstance(agent, Setup) else agent.trained_deficits if is_compiled(agent) else None
    if trained and asked not in (None, trained):
        raise InputError(f'{name} was trained on {trained} deficits, and a Scheduler keeps one kind; got "{asked}"')
    return asked or trained or "truncated"


def _reward(agent: Any) -> Any:
    """A wrapper may show a model its rewards."""
    return agent.reward if isinstance(agent, Setup) else "deficit"
