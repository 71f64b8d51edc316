"""The native vector env."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Never

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from ldfenv.envs.configured import Fact
from ldfenv.envs.spaces import Permutation
from ldfenv.envs.specs import restored
from ldfenv.envs.sub_envs import NO_LIMIT, UNKNOWN_SEED, WithSubEnvs
from ldfenv.envs.viewer import METADATA, Viewer
from ldfenv.scenarios import ScenarioLike
from ldfenv.simulator.batch import Batch
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.dynamics import Steps
from ldfenv.simulator.options import OPTION_NAMES, Options, RewardFunction
from ldfenv.simulator.state import deficits_in
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.errors import InputError, check_choice, refuse_options, vector, whole_number
from ldfenv.support.memory import check_memory
from ldfenv.systems.priorities import as_priorities

MAX_ENVS = 1_000_000


class _Loads(NamedTuple):
    asked: tuple[float, ...]
    requirements: FloatArray  # a row for each sub-env, in ticks


def _is_list(load: Any) -> bool:
    return isinstance(load, list | tuple | range) or (isinstance(load, np.ndarray) and load.ndim > 0)


class SchedulingVectorEnv(WithSubEnvs):
    """Many copies of `SchedulingEnv`, stepped in compiled code. It takes the same options.

    Sub-env `i` of a vector env seeded `s` is the single env seeded `s + i`. If any action is no permutation,
    no sub-env moves. `options={"deficits": ...}` takes one vector for all, or a row for each.

    `reset` also takes a list of seeds, and a `reset_mask` among its options. `call`, `get_attr` and `set_attr` give or
    take a value for each sub-env, as in Gymnasium's vector envs. You can set "load", which holds from each one's next
    episode, "_max_episode_steps", and attributes of your own. The env's others are refused by name. Sub-envs are rows
    of arrays, so they have no `unwrapped` or `np_random`, but each has a "spec" and an "np_random_seed", which is -1
    where none was given.

    Arguments:
        num_envs: How many copies.
        scenario, render_mode, deficits, requirements, reward, observation: As for `SchedulingEnv`.
        max_episode_steps: Periods until truncation; None or -1 for no limit.
        autoreset_mode: Any of Gymnasium's three. The dummy step of a next-step reset is not a period.
        load: One for all, or one for each sub-env, here and in `set_load`. With one for each, `requirements` has a
            row for each, and `scenario` stays unscaled; `get_attr("scenario")` gives each sub-env's.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _loads: _Loads | None = None
    _loads_differ = False

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        deficits: str = "truncated",
        load: float | Sequence[float] | None = None,
        requirements: Sequence[float] | None = None,
        reward: str | RewardFunction = "deficit",
        observation: ObservationLike = "deficits",
        **unknown: Never,
    ) -> None:
        refuse_options("env", unknown, (*OPTION_NAMES, "num_envs", "max_episode_steps", "autoreset_mode"))
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        unlimited = max_episode_steps in (None, -1)
        self._limit = NO_LIMIT if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        self._options = self._next_options = Options(
            restored(scenario),
            deficits=deficits,
            load=None if _is_list(load) else load,  # type: ignore[arg-type]
            requirements=requirements,
            reward=reward,
            observation=observation,
        )
        self.render_mode = render_mode
        self._blank = self._options.start(None)
        n = self._options.n_users
        # Measured: the spaces' bounds, the states, and the arrays of one step with the copies that it makes.
        words = 4 * n + 3 * len(self._blank) + 8 * self._options.observation_size
        words += 3 * self._options.scenario.system.sampler.size + 16
        check_memory(f"{num_envs:,} envs of {n:,} users", 8 * words * num_envs, "Use fewer envs.")
        self.single_observation_space = self._options.observation_space()
        self.single_action_space = Permutation(self._options.n_users)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._viewers = [Viewer(self._options.scenario, render_mode) for _ in range(num_envs)] if render_mode else []
        self._batch = Batch(self._options, num_envs)
        self._started = False
        self._seeds = [UNKNOWN_SEED] * num_envs
        self._elapsed = np.zeros(num_envs, np.int64)
        self._ended = np.zeros(num_envs, np.bool_)
        if _is_list(load):
            self.set_load(load)  # type: ignore[arg-type]
            self._take_load(np.ones(num_envs, np.bool_))

    def set_load(self, load: float | Sequence[float]) -> None:
        """Scale the requirements to this load, or each sub-env's to its own, from its next episode on."""
        if not _is_list(load):
            super().set_load(load)  # type: ignore[arg-type]
            self._loads = None
            return
        loads = tuple(vector("the loads, one for each sub-env,", load, self.num_envs).tolist())
        scaled = {each: self._options.at_load(each).ledger.requirements for each in set(loads)}
        self._loads = _Loads(loads, np.array([scaled[each] for each in loads]))
        self._next_options = self._options.unscaled()

    @property
    def load(self) -> Any:
        """The load last asked for, if any: a number, or a tuple with one for each sub-env. Setting it is `set_load`."""
        return self._loads.asked if self._loads else self._next_options.load

    @load.setter
    def load(self, load: float | Sequence[float]) -> None:
        self.set_load(load)

    @Fact
    def requirements(self) -> FloatArray:
        """Those of the latest episode to start. If each sub-env was given its own load, a row for each."""
        return self._batch.requirements / TICKS if self._loads_differ else self._options.scenario.requirements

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
        if seeded := [i for i in np.flatnonzero(mask).tolist() if seeds[i] is not None or not self._started]:
            self._batch.seed(seeded, [seeds[i] for i in seeded])
            for i in seeded:
                given = seeds[i]
                self._seeds[i] = UNKNOWN_SEED if given is None else int(given)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        self._started = True
        self._restart(mask, states[mask])
        nothing = np.zeros((self.num_envs, self._options.n_users))
        return self._own_observation(), _infos(_only(self._outcomes(nothing, nothing.astype(np.bool_)), mask), mask)

    def _own_observation(self) -> FloatArray:
        return self._batch.observe()

    def _outcomes(self, payoffs: FloatArray, failures: BoolArray) -> dict[str, Any]:
        return {"payoff": payoffs, "failure": failures} | self._options.job_info(self._batch.states)

    def _take_load(self, mask: BoolArray) -> None:
        self._options = self._next_options
        requirements = self._batch.requirements
        requirements[mask] = self._loads.requirements[mask] if self._loads else self._options.ledger.requirements
        self._loads_differ = bool(self._loads or (self._loads_differ and (requirements != requirements[0]).any()))

    def _restart(self, mask: BoolArray, states: FloatArray) -> None:
        self._take_load(mask)
        self._batch.restart(mask, states, self._batch.requirements[mask])
        self._elapsed[mask] = 0
        self._ended[mask] = False
        for viewer, state, restarted in zip(self._viewers, self._batch.states, mask):
            if restarted:
                viewer.start(state)

    @property
    def current_deficits(self) -> FloatArray:
        return deficits_in(self._batch.states, self._options.n_users)

    @property
    def current_states(self) -> FloatArray:
        """For ldfenv's own wrappers: a row for each sub-env, which `simulator/state.py` can read."""
        return self._batch.states

    def step(self, actions: IntArray) -> tuple[FloatArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        active = ~self._ended
        waiting = np.count_nonzero(self._ended)
        if waiting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"sub-env {self._ended.argmax()} was truncated and autoreset is disabled; reset it first")
        shape = self.num_envs, self._options.n_users
        if waiting and np.shape(actions) == shape:  # as in Gymnasium, a dummy step's action is not looked at
            actions = np.where(active[:, None], np.asarray(actions), np.arange(shape[1]))
        observations, rewards, payoffs, failures = self._play(as_priorities(actions, shape), active)
        self._elapsed += 1
        if waiting:
            self._restart(~active, self._blank)
            observations = self._own_observation()
        truncated = self._elapsed >= self._limit
        outcomes = self._outcomes(payoffs, failures)
        terminated = np.zeros(self.num_envs, np.bool_)
        infos = _infos(outcomes, ~terminated)
        self._ended = truncated.copy()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = np.full(self.num_envs, None, dtype=object)
            for i in np.flatnonzero(truncated):
                final[i] = observations[i].copy()
            ended = _infos(_only(outcomes, truncated), truncated)
            for values in outcomes.values():
                values[truncated] = 0
            infos |= {
                "final_obs": final,
                "_final_obs": truncated.copy(),
                "final_info": ended,
                "_final_info": truncated.copy(),
            }
            self._restart(truncated, self._blank)
            observations = self._own_observation()
        return observations, rewards, terminated, truncated, infos

    def _play(self, priorities: IntArray, active: BoolArray) -> Steps:
        workloads = self._batch.workloads
        steps = self._batch.play(priorities, active)
        for i, viewer in enumerate(self._viewers):
            if active[i]:
                viewer.record(workloads[i], priorities[i], self._batch.states[i], steps.payoffs[i], steps.failures[i])
        return steps

    def render(self) -> tuple[Any, ...]:
        return tuple(viewer.render() for viewer in self._viewers) or (None,) * self.num_envs

    def close_extras(self, **kwargs: Any) -> None:
        for viewer in getattr(self, "_viewers", ()):
            viewer.close()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_seeds" not in state:  # pickled by an earlier release
            self._seeds = [UNKNOWN_SEED] * self.num_envs
        self._blank = self._options.start(None)
        if "_batch" not in state:  # pickled by ldfenv 0.1
            self._batch = Batch(self._options, self.num_envs)
            self._batch.states = self._options.restored(state["_states"])
            self._batch.requirements = state["_requirements"]
            self._batch.draw_from(range(self.num_envs), state["_streams"])


def _only(outcomes: dict[str, Any], mask: BoolArray) -> dict[str, Any]:
    """A copy, with 0 or False for the other sub-envs."""
    return {key: values * mask[:, None] for key, values in outcomes.items()}


def _infos(outcomes: dict[str, Any], mask: BoolArray) -> dict[str, Any]:
    infos = {}
    for key, values in outcomes.items():
        infos[key], infos[f"_{key}"] = values, mask.copy()
    return infos
