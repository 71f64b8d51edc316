"""Calling a learner for one training run, and checking that what it returns had no help from the scenario."""

import inspect
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ldfenv.agents.base import PAYOFFS, CompiledAgent
from ldfenv.agents.catalogue import make, shipped
from ldfenv.envs import SafeActions, SchedulingEnv, blind_envs
from ldfenv.envs.blind import EnvMaker
from ldfenv.envs.wrapping import chain
from ldfenv.evaluation.trainings import is_trainings
from ldfenv.models.adapters import prepared
from ldfenv.models.setups import Setup
from ldfenv.scenarios import Scenario
from ldfenv.support.display.progress import working
from ldfenv.support.errors import InputError
from ldfenv.support.seeds import seeded_globals

# The shipped agents that need no more than the number of users and their classes.
_NEED_NO_MODEL = (
    *("ldf", "hierarchical-ldf", "fixed-class-ldf", "predictive-ldf", "w-ldf", "dbp", "tsls"),
    *("static", "round-robin", "random"),
)
_LOOK_SECONDS = 0.2


class TrainedAgent(NamedTuple):
    agent: Any
    periods: int
    seconds: float


def trained_agent(train: Callable[..., Any], scenario: Scenario, budget: int, seed: int) -> TrainedAgent:
    try:
        inspect.signature(train).bind(None, budget, seed)
    except TypeError:
        raise InputError("a learner must take three arguments, as in train(make_env, steps, seed)") from None
    begun = time.perf_counter()
    with blind_envs(scenario, budget, seed) as make_env, _reported(make_env, budget), seeded_globals(seed):
        agent = train(make_env, budget, seed)
        periods = make_env.periods
    seconds = round(time.perf_counter() - begun, 3)
    return TrainedAgent(_checked(agent, scenario), periods, seconds)


@contextmanager
def _reported(make_env: EnvMaker, budget: int) -> Iterator[None]:
    """Periods count as progress, in whichever process they are played, so a long training does not time out."""
    over = threading.Event()

    def watch(advance: Callable[[float], None]) -> None:
        seen = 0
        while not over.wait(_LOOK_SECONDS):
            if (played := make_env.periods) > seen:
                advance(played - seen)
                seen = played

    with working("Training", budget) as advance:
        thread = threading.Thread(target=watch, args=(advance,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()


def _checked(agent: Any, scenario: Scenario) -> Any:
    if agent is None or is_trainings(agent):
        raise InputError(f"a learner must return one agent, of any kind that evaluate takes; got {agent!r:.60}")
    if isinstance(agent, str | os.PathLike):
        _check_name(os.fspath(agent))
        return make(agent, scenario)
    model = getattr(agent, "model", agent)
    if isinstance(model, CompiledAgent):
        if model.learns:
            raise InputError(f"{model.name} would go on learning while it is scored, past its budget. Freeze it.")
        if model.shipped_as is not None:
            _check_name(model.shipped_as)
    if PAYOFFS in getattr(agent, "knows", ()):
        raise InputError("the learner's agent knows the expected payoffs, which the Learning track does not give")
    playable = prepared(agent, scenario.n_users)[0]
    if isinstance(playable, Setup) and playable.wrappers:
        wrapped = playable.wrap(SchedulingEnv(scenario, **playable.env_options))
        if any(isinstance(wrapper, SafeActions) for wrapper in chain(wrapped)):
            raise InputError("SafeActions needs the expected payoffs, which the Learning track does not give")
    return agent


def _check_name(name: str) -> None:
    found = shipped(name)
    if found is None or found.name.partition(":")[0] not in _NEED_NO_MODEL:
        raise InputError(
            f'the learner returned "{name:.80}", which is built from the scenario, and the Learning track does not '
            "show that. Return the agent that it trained."
        )
