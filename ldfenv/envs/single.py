"""The single env."""

from collections.abc import Sequence
from typing import Any, Never

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ldfenv.envs.configured import Configured
from ldfenv.envs.spaces import Permutation
from ldfenv.envs.specs import restored
from ldfenv.envs.stray_options import take_stray_options
from ldfenv.envs.viewer import METADATA, Viewer
from ldfenv.scenarios import ScenarioLike
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.dynamics import begin_period, specialised_step
from ldfenv.simulator.feed import Feed
from ldfenv.simulator.options import OPTION_NAMES, Options, RewardFunction
from ldfenv.simulator.state import deficits_in, observations_of
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.errors import refuse_options
from ldfenv.systems.priorities import as_priorities
from ldfenv.systems.streams import stream_from

_INT64, _BOOL = np.dtype(np.int64), np.dtype(np.bool_)
_ndarray, _empty = np.ndarray, np.empty  # `step` is short enough for attribute look-ups to show


class SchedulingEnv(Configured, gym.Env[FloatArray, IntArray]):
    """Soft real-time users who share resources. Each period, the agent picks their priority.

    Action: a `Permutation` of the users, `action[0]` served first. Anything else raises `InputError`, and
    changes nothing.

    Observation: each user's deficit, float64 and unclipped. After a period it has risen by the user's
    requirement and fallen by its payoff.

    Reward: minus the sum of the positive deficits after the period. `info["payoff"]` and `info["failure"]`
    have one entry for each user; `reset` gives them too, as 0 and False. Where users have jobs with their own
    releases and deadlines, deficits move as each job ends. The two then cover the jobs that ended in the period,
    which `info["jobs"]` counts.

    Start and end: deficits start at 0, or at `options={"deficits": [...]}`. An episode never terminates;
    `gym.make` truncates it at 1,000 periods. `set_load` changes the load from the next episode on.

    The load is the only option that can change. SB3's `set_attr("load", ...)` does the same, unless the outermost
    wrapper is your own, or `set_load` was called in the same episode. It then warns.

    Arguments:
        scenario: A built-in name, a path or a `Scenario`.
        render_mode: "ansi", "rgb_array" or "human".
        deficits: "truncated" at 0, or "signed", which also tracks excess payoff.
        requirements: Replaces the scenario's.
        load: Scales the requirements to this load.
        reward: "deficit"; "drift", which is minus half the change in the sum of squared positive deficits,
            less a tenth of their sum; "clustering", which is "drift" less 3 for each repeat failure; or a
            function of the deficits before, the deficits after, the payoffs and the failures.
        observation: "deficits"; "history", which appends each user's periods since its last failure (0 just
            after one, and 1 at the start); or "workloads", which also appends each user's total work in the
            last period over its long-run mean (1 at the start); or "jobs", which is "history" and then each
            user's jobs waiting, the oldest's time left, work done and work left (0 if not known), the time to the
            next release, and its speed; or "queues", which is "jobs" and then the time left and the work of the job
            behind the oldest. Or a list of channels, by the names in docs/reference/environments.md.

    Raises:
        InputError: For an unknown scenario or option, and from `step` for an action that is not a permutation.

    Example:
        >>> env = ldfenv.envs.SchedulingEnv("SingleResource")
        >>> deficits, info = env.reset(seed=0)
        >>> deficits, reward, terminated, truncated, info = env.step([2, 0, 1])
        >>> bool(abs(reward + deficits.sum()) < 1e-9)
        True
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        *,
        deficits: str = "truncated",
        load: float | None = None,
        requirements: Sequence[float] | None = None,
        reward: str | RewardFunction = "deficit",
        observation: ObservationLike = "deficits",
        **unknown: Never,
    ) -> None:
        refuse_options("env", unknown, OPTION_NAMES)
        self._options = self._next_options = Options(
            restored(scenario),
            deficits=deficits,
            load=load,
            requirements=requirements,
            reward=reward,
            observation=observation,
        )
        system = self._options.scenario.system
        self.render_mode = render_mode
        self.observation_space = self._options.observation_space()
        self.action_space = Permutation(self._options.n_users)
        self._viewer = None if render_mode is None else Viewer(self._options.scenario, render_mode)
        self._shape = (self._options.n_users,)
        self._observation_size = self._options.observation_size
        self._plain = self._viewer is None and self._options.reward_function is None and not system.jobs
        self._state = self._options.start(None)
        self._source: np.random.Generator | None = None  # the generator that the feed was started from
        self._feed = Feed(system, np.zeros(1, np.uint64))
        # The period to play is `_row` of the workloads drawn ahead. At `_rows`, more must be drawn.
        self._workloads = np.zeros((0, 0))
        self._row = self._rows = 0
        self._compile()

    def _compile(self) -> None:
        self._simulator = self._options.simulator()
        self._step = specialised_step(self._simulator, self._options.scenario.system.is_compiled)

    def _feed_from(self, word: Stream) -> Feed:
        return Feed(self._options.scenario.system, word)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        take_stray_options(self, has_new_load=self._next_options is not self._options)
        state = self._options.start(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if self.np_random is not self._source:  # newly seeded; otherwise the workloads go on where they were
            self._source = self.np_random
            self._feed = self._feed_from(stream_from(self.np_random))
            self._workloads = self._feed.peek()[None]
            self._row = self._rows = 0
        self._options = self._next_options
        self._simulator = self._simulator._replace(ledger=self._options.ledger)
        self._state = state
        begin_period(self._simulator, state, self._workloads[self._row])
        if self._viewer is not None:
            self._viewer.start(state)
        nothing = {"payoff": np.zeros(self._shape), "failure": np.zeros(self._shape, _BOOL)}
        return self._own_observation(), nothing | self._options.job_info(state)

    def _own_observation(self) -> FloatArray:
        return observations_of(self._state, self._options.n_users, self._options.places)

    def step(self, action: IntArray) -> tuple[FloatArray, float, bool, bool, dict[str, Any]]:
        shape, row = self._shape, self._row
        if type(action) is not _ndarray or action.dtype is not _INT64 or action.shape != shape:
            action = as_priorities(action, shape)
        if row == self._rows:
            row = self._draw_ahead()
        state = self._state if self._plain or self._options.reward_function is None else self._state.copy()
        observation, payoffs, failures = _empty(self._observation_size), _empty(shape), _empty(shape, _BOOL)
        reward: Any = self._step(self._simulator, state, self._workloads, row, action, observation, payoffs, failures)
        if reward is None:
            as_priorities(action, shape)  # raises, with the reason
        info = {"payoff": payoffs, "failure": failures}
        if not self._plain:
            info |= self._options.job_info(state)
            if self._options.reward_function is not None:
                reward = self._options.custom_reward(self._state, state, payoffs, failures)
            self._state = state
            if self._viewer is not None:
                self._viewer.record(self._workloads[row], action, state, payoffs, failures)
        self._row = row + 1
        return observation, reward, False, False, info

    @property
    def current_deficits(self) -> FloatArray:
        return deficits_in(self._state, self._options.n_users)

    @property
    def current_states(self) -> FloatArray:
        """For ldfenv's own wrappers: a row that `simulator/state.py` can read."""
        return self._state[None]

    def _draw_ahead(self) -> int:
        if self._source is None:
            raise ResetNeeded("call reset() before step()")
        periods = 8 + 2048 // self._options.scenario.system.sampler.size
        self._workloads = self._feed.take(periods)
        self._row, self._rows = 0, periods
        return 0

    def render(self) -> Any:
        if self._viewer is None:
            gym.logger.warn("render() draws nothing unless the env is made with a render_mode")
            return None
        if self._source is None:
            raise ResetNeeded("call reset() before render()")
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_step": None, "_simulator": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_feed" not in state:  # pickled by ldfenv 0.1
            self._feed = Feed(self._options.scenario.system, np.zeros(1, np.uint64))
            self._feed.stream[:] = state["_stream"]
            self._workloads = np.array([*self._workloads[: self._rows], self._feed.peek()])
        self._state = self._options.restored(self._state)
        self._compile()
