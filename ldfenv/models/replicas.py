"""Copies of the wrappers that a model was trained under, to put on another env. Their statistics are frozen."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorObservationWrapper
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from ldfenv.envs.wrappers.safe import SafeActions
from ldfenv.envs.wrapping import chain, library_of

Env = gym.Env[Any, Any]
Wrap = Callable[[Env], Env]

_LINKS = ("env", "venv", "class_attributes", "_cached_spec")  # SB3's class_attributes cannot be copied


def name_of_wrapper(wrap: Any) -> str:
    """Of a function that wraps an env, or of a name that stands for one."""
    if isinstance(wrap, str):
        return wrap
    return str(getattr(wrap, "__name__", None) or getattr(wrap, "name", type(wrap).__name__))


def copied_onto(wrapper: Any, inner: Any, bare: Any) -> Any:
    """A deep copy of one wrapper, over `inner`. Where it kept the bare env, it now has `bare`."""
    copy = object.__new__(type(wrapper))
    attributes = vars(wrapper)
    below = list(chain(wrapper))[1:]
    stand_ins = {id(env): inner for env in below} | {id(wrapper): copy}
    if len(below) > 1:
        stand_ins[id(below[-1])] = bare
    vars(copy).update(deepcopy({key: value for key, value in attributes.items() if key not in _LINKS}, stand_ins))
    links = {"env": inner, "venv": inner, "class_attributes": attributes.get("class_attributes"), "_cached_spec": None}
    vars(copy).update({key: value for key, value in links.items() if key in attributes})
    return copy


def detached(wrapper: Any) -> Any:
    """A copy with its statistics frozen, and with no link to the training env."""
    bare: Env = gym.Env()
    copy = copied_onto(wrapper, gym.Wrapper(bare), bare)
    if "_update_running_mean" in vars(copy):
        copy.update_running_mean = False
    return copy


def statistics_of(wrapper: Any) -> list[Any]:
    """The running means and variances by which a wrapper scales observations."""
    statistics = vars(wrapper).get("obs_rms")
    if statistics is None or not vars(wrapper).get("norm_obs", True):
        return []
    return list(statistics.values()) if isinstance(statistics, dict) else [statistics]


@dataclass(frozen=True)
class _SafeActionsLike:
    """`always_true` is as in training, since the copies of vector wrappers under it cannot be recognised."""

    bound: float
    weights: Sequence[float] | None
    always_true: bool
    name = "SafeActions"

    def __call__(self, env: Env) -> Env:
        safe = SafeActions(env, self.bound, self.weights)
        safe.shown_deficits.always_true = self.always_true
        return safe


def safe_actions_like(wrapper: Any) -> Wrap:
    return _SafeActionsLike(wrapper.bound, wrapper.weights, wrapper.shown_deficits.always_true)


@dataclass(frozen=True)
class Replica:
    """Puts a copy of a trained wrapper on an env.

    Attributes:
        normalises: Whether it has running statistics.
        blank: Whether they have yet to see an observation.
        takes_batches: Whether it changes each observation by itself, so that one call serves a whole vector env. Its
            wrapper then has `on_vector_env`.
    """

    name: str
    wrap: Wrap
    normalises: bool
    blank: bool
    takes_batches: bool = False

    def __call__(self, env: Env) -> Env:
        return self.wrap(env)


def replica_of(wrapper: Any) -> Replica | None:
    """None for a vector wrapper of a kind that cannot be applied to one env."""
    if (wrap := _wrap_like(wrapper)) is None:
        return None
    statistics = statistics_of(wrapper)
    blank = any(not np.any(one.mean) and np.all(one.var == 1) for one in statistics)
    name = type(wrapper).__name__
    takes_batches = name == "VecNormalize" and library_of(type(wrapper)) == "stable_baselines3"
    return Replica(name, wrap, bool(statistics), blank, takes_batches)


def _wrap_like(wrapper: Any) -> Wrap | None:
    name = type(wrapper).__name__
    library = library_of(type(wrapper))
    if isinstance(wrapper, gym.Wrapper):
        return partial(_onto, detached(wrapper))
    if library == "stable_baselines3" and name == "VecNormalize":
        return partial(_ChangedObservations, change=detached(wrapper).normalize_obs, space=wrapper.observation_space)
    if library == "stable_baselines3" and name == "VecFrameStack":
        return partial(_StackedFrames, like=wrapper.stacked_obs)
    if library == "stable_baselines3" and name == "VecTransposeImage":
        transpose = detached(wrapper).transpose_observations
        return partial(_ChangedObservations, change=transpose, space=wrapper.observation_space)
    if library == "gymnasium" and isinstance(single := vars(wrapper).get("wrapper"), gym.Wrapper):
        return partial(_onto, detached(single))
    if library == "gymnasium" and isinstance(wrapper, VectorObservationWrapper):
        space = wrapper.single_observation_space
        change = partial(_on_one_env, detached(wrapper).observations, wrapper.env.single_observation_space, space)
        return partial(_ChangedObservations, change=change, space=space)
    if library == "gymnasium" and isinstance(wrapper, VectorActionWrapper):
        space = wrapper.single_action_space
        change = partial(_on_one_env, detached(wrapper).actions, space, wrapper.env.single_action_space)
        return partial(gym.wrappers.TransformAction, func=change, action_space=space)
    return None


def _onto(wrapper: Any, env: Env) -> Env:
    return copied_onto(wrapper, env, env.unwrapped)


def batch_of(space: gym.Space[Any], values: list[Any]) -> Any:
    if not isinstance(values[0], dict | tuple):
        return np.array(values)
    empty: Any = create_empty_array(space, len(values))
    return concatenate(space, values, empty)


def _on_one_env(change: Callable[[Any], Any], given: gym.Space[Any], returned: gym.Space[Any], value: Any) -> Any:
    """Apply a vector wrapper's function to one env's value."""
    batch = change(batch_of(given, [value]))
    return next(iterate(returned, batch)) if isinstance(batch, dict | tuple) else batch[0]


class _ChangedObservations(gym.ObservationWrapper[Any, Any, Any]):
    def __init__(self, env: Env, change: Callable[[Any], Any], space: gym.Space[Any]) -> None:
        super().__init__(env)
        self._change = change
        self.observation_space = space

    def observation(self, observation: Any) -> Any:
        return self._change(observation)

    def on_vector_env(self, envs: VectorEnv[Any, Any, Any]) -> VectorEnv[Any, Any, Any]:
        """The same for a vector env, if the change takes batches."""
        return gym.wrappers.vector.TransformObservation(envs, self._change)


class _StackedFrames(gym.Wrapper[Any, Any, Any, Any]):
    """`VecFrameStack` for one env, by SB3's own `StackedObservations`."""

    def __init__(self, env: Env, like: Any) -> None:
        super().__init__(env)
        parts = getattr(like, "sub_stacked_observations", None)
        order = {key: _order(part) for key, part in parts.items()} if parts else _order(like)
        self._space = like.observation_space
        self._stack = type(like)(1, like.n_stack, self._space, order)
        self.observation_space = self._stack.stacked_observation_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        return _on_one_env(self._stack.reset, self._space, self.observation_space, observation), info

    def step(self, action: Any) -> Any:
        observation, *rest = self.env.step(action)
        return _on_one_env(self._push, self._space, self.observation_space, observation), *rest

    def _push(self, batch: Any) -> Any:
        return self._stack.update(batch, dones=[False], infos=[{}])[0]


def _order(stack: Any) -> str:
    return "first" if stack.channels_first else "last"
