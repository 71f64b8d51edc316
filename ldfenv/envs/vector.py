"""The native vector env."""

from collections.abc import Sequence
from typing import Any, Never

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ldfenv.envs.dynamics import settle_each
from ldfenv.envs.options import OPTION_NAMES, Configured, Options, RewardFunction
from ldfenv.envs.spaces import Permutation
from ldfenv.envs.state import observations_of
from ldfenv.envs.viewer import METADATA, Viewer
from ldfenv.scenarios import ScenarioLike
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.errors import InputError, check_choice, refuse_options, whole_number
from ldfenv.support.jit import runner
from ldfenv.support.memory import check_memory
from ldfenv.systems.base import allocate_each
from ldfenv.systems.priorities import as_priorities
from ldfenv.systems.streams import workload_streams

MAX_ENVS = 1_000_000


class SchedulingVectorEnv(Configured, VectorEnv):
    """Many copies of `SchedulingEnv`, stepped in compiled code. It takes the same options.

    Sub-env `i` of a vector env seeded `s` is the single env seeded `s + i`. If any action is no permutation,
    no sub-env moves. `options={"deficits": ...}` takes one vector for all, or a row for each.

    Arguments:
        max_episode_steps: Periods until truncation; None or -1 for no limit.
        autoreset_mode: Any of Gymnasium's three. The dummy step of a next-step reset is not a period.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        deficits: str = "truncated",
        load: float | None = None,
        requirements: Sequence[float] | None = None,
        reward: str | RewardFunction = "deficit",
        observation: str = "deficits",
        **unknown: Never,
    ) -> None:
        refuse_options("env", unknown, (*OPTION_NAMES, "num_envs", "max_episode_steps", "autoreset_mode"))
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        unlimited = max_episode_steps in (None, -1)
        self._limit = 2**62 if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        self._options = self._next_options = Options(
            scenario, deficits=deficits, load=load, requirements=requirements, reward=reward, observation=observation
        )
        self.render_mode, n = render_mode, self.scenario.n_users
        # Measured: the spaces' bounds, the states, and the arrays of one step with the copies that it makes.
        words = 8 * n + 8 * self._options.observation_size + 2 * self.scenario.system.sampler.size + 16
        check_memory(f"{num_envs:,} envs of {n:,} users", 8 * words * num_envs, "Use fewer envs.")
        self.single_observation_space = self._options.observation_space()
        self.single_action_space = Permutation(self.scenario.n_users)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._viewers = [Viewer(self.scenario, render_mode) for _ in range(num_envs)] if render_mode else []
        self._allocator = self.scenario.system.allocator()
        self._blank = self._options.start(None)
        self._states = self._options.start(None, (num_envs,))
        self._streams, self._started = self.scenario.system.sampler.start(np.zeros(num_envs, np.uint64)), False
        self._requirements = np.tile(self._options.ledger.requirements, (num_envs, 1))  # `set_load` may part them
        self._elapsed, self._ended = np.zeros(num_envs, np.int64), np.zeros(num_envs, np.bool_)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        states = self._options.start(options, (self.num_envs,))
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs} booleans; got {mask.dtype} of shape {mask.shape}")
        if not (self._started or mask.all()):
            raise ResetNeeded("reset every sub-env before resetting some")
        if seed is None or isinstance(seed, int | np.integer):
            seeds = [None if seed is None else int(seed) + i for i in range(self.num_envs)]
        elif not isinstance(seed, Sequence | np.ndarray) or len(seeds := list(seed)) != self.num_envs:
            raise InputError(f"seed must be a whole number or a list of {self.num_envs}; got {seed!r:.60}")
        streams = self._streams.copy()
        if seeded := [i for i in np.flatnonzero(mask).tolist() if seeds[i] is not None or not self._started]:
            streams[seeded] = self.scenario.system.sampler.start(workload_streams([seeds[i] for i in seeded]))
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        self._streams, self._started = streams, True
        self._restart(mask, states[mask])
        nothing = np.zeros(self._requirements.shape)
        return self._observe(), _infos(nothing, nothing.astype(np.bool_), mask)

    def _restart(self, mask: BoolArray, states: FloatArray) -> None:
        self._states[mask], self._elapsed[mask], self._ended[mask] = states, 0, False
        self._options = self._next_options
        self._requirements[mask] = self._options.ledger.requirements
        for viewer, state, restarted in zip(self._viewers, self._states, mask):
            if restarted:
                viewer.start(state)

    @property
    def current_deficits(self) -> FloatArray:
        return observations_of(self._states, self.scenario.n_users, self.scenario.n_users)

    def _observe(self) -> FloatArray:
        return observations_of(self._states, self.scenario.n_users, self._options.observation_size)

    def step(self, actions: IntArray) -> tuple[FloatArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        active, waiting = ~self._ended, np.count_nonzero(self._ended)
        if waiting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"sub-env {self._ended.argmax()} was truncated and autoreset is disabled; reset it first")
        shape = self.num_envs, self.scenario.n_users
        if waiting and np.shape(actions) == shape:  # as in Gymnasium, a dummy step's action is not looked at
            actions = np.where(active[:, None], np.asarray(actions), np.arange(shape[1]))
        observations, rewards, payoffs, failures = self._play(as_priorities(actions, shape), active)
        self._elapsed += 1
        if waiting:
            self._restart(~active, self._blank)
            observations = self._observe()
        truncated = self._elapsed >= self._limit
        infos = _infos(payoffs, failures, np.ones(self.num_envs, np.bool_))
        self._ended = truncated.copy()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = np.full(self.num_envs, None, dtype=object)
            for i in np.flatnonzero(truncated):
                final[i] = observations[i].copy()
            ended = _infos(payoffs * truncated[:, None], failures & truncated[:, None], truncated)
            payoffs[truncated], failures[truncated] = 0, False
            infos |= {
                "final_obs": final,
                "_final_obs": truncated.copy(),
                "final_info": ended,
                "_final_info": truncated.copy(),
            }
            self._restart(truncated, self._blank)
            observations = self._observe()
        return observations, rewards, np.zeros(self.num_envs, np.bool_), truncated, infos

    def _play(self, priorities: IntArray, active: BoolArray) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]:
        """One period of the active sub-envs. Users' own code may raise, so nothing is kept until the end."""
        options, streams = self._options, self._streams.copy()
        states = self._states if options.reward_function is None else self._states.copy()
        workloads = self.scenario.system.sampler.draw_across(streams, active)
        payoffs, failures = np.zeros(priorities.shape), np.zeros(priorities.shape, np.bool_)
        runner(allocate_each, self._allocator)(self._allocator, workloads, priorities, active, payoffs, failures)
        observations, rewards = np.empty((self.num_envs, options.observation_size)), np.empty(self.num_envs)
        settle_each(
            options.ledger, self._requirements, states, active, workloads, payoffs, failures, observations, rewards
        )
        if options.reward_function is not None:
            for i in np.flatnonzero(active):
                rewards[i] = options.custom_reward(self._states[i], states[i], payoffs[i], failures[i])
        self._streams, self._states = streams, states
        for viewer, played, *period in zip(self._viewers, active, workloads, priorities, states, payoffs, failures):
            if played:
                viewer.record(*period)
        return observations, rewards, payoffs, failures

    def render(self) -> tuple[Any, ...]:
        return tuple(viewer.render() for viewer in self._viewers) or (None,) * self.num_envs

    def close_extras(self, **kwargs: Any) -> None:
        for viewer in getattr(self, "_viewers", ()):
            viewer.close()


def _infos(payoffs: FloatArray, failures: BoolArray, mask: BoolArray) -> dict[str, Any]:
    return {"payoff": payoffs, "_payoff": mask.copy(), "failure": failures, "_failure": mask.copy()}
