"""How each kind of agent is asked for one priority at a time, from a state that someone else keeps."""

import queue
import sys
import threading
import warnings
import weakref
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from ldfenv.agents.base import CompiledAgent, Rule, is_compiled
from ldfenv.agents.linking import Link
from ldfenv.envs.single import SchedulingEnv
from ldfenv.live.books import StepOutcome
from ldfenv.models.adapters import Adapter
from ldfenv.models.calls import checked_priorities
from ldfenv.models.setups import Setup
from ldfenv.models.torch_modules import training_mode_noticed
from ldfenv.models.wrapped_runs import RESET_IN_MID_RUN, WrappedModel, as_trained
from ldfenv.scenarios import Scenario
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import blank_states, observations_of
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined, specialised
from ldfenv.support.errors import InputError
from ldfenv.systems.streams import agent_stream, stream_from


class Decider(Protocol):
    """`coins` is the agent's own stream of randomness. `remembers` is whether it may keep more than the state holds."""

    coins: Stream
    remembers: bool

    def decide(self, state: FloatArray, period: int) -> IntArray:
        """Called once for each decision, unless it raises. The caller must not change what it returns."""


def decider_for(agent: Any, options: Options, outcome: Callable[[], StepOutcome], seed: int) -> Decider:
    """`outcome` tells what came of the last decision."""
    if is_compiled(agent):
        return _Compiled(agent, options.n_users, seed)
    if isinstance(agent, Setup):
        return _ThroughWrappers(agent, options, outcome, seed)
    return _InPython(agent, options, seed)


@inlined
def _decide(rule: Rule, state: FloatArray, period: int, coins: Stream, priority: IntArray) -> None:
    rule.decide(state, period, coins, priority)


class _Compiled:
    remembers = False

    def __init__(self, agent: CompiledAgent, n_users: int, seed: int) -> None:
        self.coins = agent_stream(seed)
        self._link = Link(agent.rule(n_users), n_users)
        self._priority = np.arange(n_users)
        self._decide = specialised(_decide, self._link.rule, np.zeros(2), 0, self.coins, self._priority)

    def decide(self, state: FloatArray, period: int) -> IntArray:
        self._decide(self._link.rule, state, period, self.coins, self._priority)
        return self._priority


class _InPython:
    def __init__(self, agent: Any, options: Options, seed: int) -> None:
        self.coins = np.zeros(0, np.uint64)
        self.remembers = hasattr(agent, "reset")
        self._agent = Adapter(agent)
        self._options = options
        self._agent.reset([seed])

    def decide(self, state: FloatArray, period: int) -> IntArray:
        n = self._options.n_users
        observation = observations_of(state, n, self._options.places)
        if self._agent.batched:
            return self._agent.checked(self._agent.choose(observation[None]), (1, n))[0].copy()
        return self._agent.checked(self._agent.choose(observation), (n,)).copy()


class _Closed(BaseException):
    """Ends a model's thread, through any wrapper that catches errors."""


class _WaitingEnv(SchedulingEnv):
    """The env under a model's wrappers. Its `step` hands over the priority, and waits to be told what came of it."""

    def __init__(self, scenario: Scenario, setup: Setup, first: FloatArray, play: Callable[[IntArray], Any]) -> None:
        super().__init__(scenario, **setup.env_options)
        self._state = first
        self._play = play
        self.periods = 0

    def _compile(self) -> None:
        """It simulates nothing."""

    def set_load(self, load: float) -> None:
        """A curriculum that was part of the training does not change what the users require."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self.periods:
            raise InputError(RESET_IN_MID_RUN)
        gym.Env.reset(self, seed=seed)
        stream_from(self.np_random)  # the env's own draw, after which a wrapper's draws are those of the env
        nothing = {"payoff": np.zeros(self._shape), "failure": np.zeros(self._shape, np.bool_)}
        return self._own_observation(), nothing | self._options.job_info(self._options.start(None))

    def step(self, action: Any) -> Any:
        before = self._state
        self._state, reward, info = self._play(checked_priorities(action, self._shape))
        self.periods += 1
        if self._options.reward_function is not None:
            reward = self._options.custom_reward(before, self._state, info["payoff"], info["failure"])
        return self._own_observation(), reward, False, False, info


class _ThroughWrappers:
    """A wrapper's `step` cannot return before the period is over, so the model and its wrappers wait in a thread.

    Only one of the two threads ever runs. The model's starts at the first decision, and again after an error.
    """

    def __init__(self, setup: Setup, options: Options, outcome: Callable[[], StepOutcome], seed: int) -> None:
        self.coins = np.zeros(0, np.uint64)
        self.remembers = not setup.has_stateless_wrappers or setup.call.recurrent or hasattr(setup.call.model, "reset")
        self._setup, self._outcome, self._seed = setup, outcome, seed
        self._scenario, order = as_trained(setup, options.scenario)
        self._order = np.array(order)
        self._was_cut_short = False
        self._outcomes: queue.SimpleQueue[Any] | None = None
        self._priorities: queue.SimpleQueue[Any] = queue.SimpleQueue()
        trial = _WaitingEnv(self._scenario, setup, self._as_trained(blank_states(options.n_users)), lambda _: None)
        setup.wrap(trial)  # refuses now a model that does not fit

    def _as_trained(self, state: FloatArray) -> FloatArray:
        return state.reshape(-1, len(self._order))[:, self._order].ravel()

    def decide(self, state: FloatArray, period: int) -> IntArray:
        own, (reward, info) = self._as_trained(state), self._outcome()
        if self._outcomes is None:
            if self._was_cut_short and self.remembers:
                self._was_cut_short = False
                warnings.warn(f"after an error, {self._setup.name} and its wrappers start afresh", stacklevel=3)
            self._outcomes = queue.SimpleQueue()
            weakref.finalize(self, self._outcomes.put, None)
            arguments = self._setup, self._scenario, own, self._seed, self._priorities, self._outcomes
            threading.Thread(target=_run_model, args=arguments, daemon=True).start()
        else:
            self._outcomes.put((own, reward, {key: values[self._order] for key, values in info.items()}))
        try:
            answer = self._priorities.get()
            if isinstance(answer, BaseException):
                raise answer
        except BaseException:  # also an interrupt, after which the thread's answer would be taken for the next one's
            self._outcomes.put(None)
            self._outcomes, self._priorities = None, queue.SimpleQueue()
            self._was_cut_short = True
            raise
        return self._order[answer]


def _run_model(
    setup: Setup,
    scenario: Scenario,
    first: FloatArray,
    seed: int,
    priorities: "queue.SimpleQueue[Any]",
    outcomes: "queue.SimpleQueue[Any]",
) -> None:
    first_decision = ExitStack()

    def play(priority: IntArray) -> Any:
        first_decision.close()
        priorities.put(priority)
        if (outcome := outcomes.get()) is None:
            raise _Closed
        return outcome

    torch = sys.modules.get("torch")
    try:
        with torch.no_grad() if torch else nullcontext(), first_decision:
            first_decision.enter_context(training_mode_noticed(setup.name, setup.call.model))
            bare = _WaitingEnv(scenario, setup, first, play)
            model = WrappedModel(setup, [bare], [seed])
            while True:
                model.step_until(lambda: bare.periods, bare.periods + 1)
    except BaseException as error:
        priorities.put(error)
