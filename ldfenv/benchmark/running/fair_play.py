"""What we can plainly see of a learner's having had help. The rest is on the entrant's word."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ldfenv.agents.base import PAYOFFS, CompiledAgent
from ldfenv.agents.catalogue import make, shipped
from ldfenv.benchmark.learning_rules import TRACK_SCENARIOS
from ldfenv.envs import SafeActions, SchedulingEnv
from ldfenv.envs.wrapping import chain
from ldfenv.evaluation.trainings import is_trainings
from ldfenv.models.adapters import prepared
from ldfenv.models.setups import Setup
from ldfenv.scenarios import Scenario
from ldfenv.support import sightings
from ldfenv.support.errors import InputError

# The shipped agents that need no more than an env shows before it has played a period
NEED_NO_MODEL = (
    *("ldf", "hierarchical-ldf", "fixed-class-ldf", "predictive-ldf", "w-ldf", "dbp", "tsls"),
    *("static", "round-robin", "random", "edf", "fifo", "rate-monotonic"),
)


class Referee:
    """Watches one training run on `scenario`.

    Attributes:
        fits_model: Whether the entry says that it fits a model, or was seen to.
        notes: What was seen that is no reason to refuse the run, but that a reader of its result should know.
    """

    def __init__(self, scenario: Scenario, fits_model: bool = False) -> None:
        self.fits_model = fits_model
        self.notes: list[str] = []
        self._scenario = scenario
        self._fouls: list[str] = []

    @contextmanager
    def importing(self) -> Iterator[None]:
        """A module may have other uses for a scenario, so that is only noted."""

        def hear(kind: str, what: Any) -> None:
            if kind == sightings.SCENARIO_LOADED and self._is_out_of_bounds(what):
                self.notes.append(f"its module loads {what.name} as it is imported")

        with sightings.listening(hear):
            yield

    @contextmanager
    def training(self) -> Iterator[None]:
        def hear(kind: str, what: Any) -> None:
            self.fits_model |= kind == sightings.MODEL_FITTED
            if kind == sightings.SCENARIO_LOADED and self._is_out_of_bounds(what):
                self._foul(
                    f"the learner loaded {what.name}, or an agent that is built from the scenario. It may see the "
                    "track's systems only through make_env, so make every env with that, and evaluate on those."
                )

        with self._watching(hear):
            yield

    @contextmanager
    def scoring(self) -> Iterator[None]:
        def hear(kind: str, what: Any) -> None:
            if kind == sightings.AGENT_LEARNS:
                self._foul(_still_learns(what))

        with self._watching(hear):
            yield

    def checked(self, agent: Any) -> Any:
        """What a learner gave, as `evaluate` takes it."""
        if agent is None or is_trainings(agent):
            raise InputError(f"a learner must return one agent, of any kind that evaluate takes; got {agent!r:.60}")
        if isinstance(agent, str | os.PathLike):
            _check_name(os.fspath(agent))
            return make(agent, self._scenario)
        model = getattr(agent, "model", agent)
        for each in (agent, model):
            if getattr(each, "learns", False) is True:
                raise InputError(_still_learns(getattr(each, "name", type(each).__name__)))
        if isinstance(model, CompiledAgent) and model.shipped_as is not None:
            _check_name(model.shipped_as)
        if PAYOFFS in getattr(agent, "knows", ()) and not self.fits_model:
            raise InputError(
                "the learner's agent knows the expected payoffs, which the Learning track does not give. If they are "
                "those of a model that it fitted, say so with --fits-model."
            )
        playable = prepared(agent, self._scenario.n_users)[0]
        if isinstance(playable, Setup) and playable.wrappers:
            wrapped = playable.wrap(SchedulingEnv(self._scenario, **playable.env_options))
            if any(isinstance(wrapper, SafeActions) for wrapper in chain(wrapped)):
                raise InputError("SafeActions needs the expected payoffs, which the Learning track does not give")
        return agent

    def _is_out_of_bounds(self, loaded: Scenario) -> bool:
        return loaded.name in TRACK_SCENARIOS or loaded.system.fingerprint == self._scenario.system.fingerprint

    def _foul(self, reason: str) -> None:
        self._fouls.append(reason)
        raise InputError(reason)

    @contextmanager
    def _watching(self, hear: sightings.Listener) -> Iterator[None]:
        with sightings.listening(hear):
            yield
        if self._fouls:  # which the learner caught
            raise InputError(self._fouls[0])


def _still_learns(name: str) -> str:
    return f"{name} would go on learning while it is scored, past its budget. Freeze it."


def _check_name(name: str) -> None:
    found = shipped(name)
    is_tuned = found is not None and found.name == "w-ldf"  # unless the name gives its weights
    if found is None or is_tuned or found.name.partition(":")[0] not in NEED_NO_MODEL:
        raise InputError(
            f'the learner returned "{name:.80}", which is built from the scenario, and the Learning track does not '
            "show that. Return the agent that it trained."
        )
