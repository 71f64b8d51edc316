"""Copies of the wrappers that a model was trained under, to put on another env. Their statistics are frozen.

Stable-Baselines3's wrappers are known by name, since only `ldfenv.learning` may import it.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorWrapper
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

Env = gym.Env[Any, Any]
Wrap = Callable[[Env], Env]

_LINKS = ("env", "venv", "class_attributes", "_cached_spec")  # SB3's class_attributes cannot be copied


def is_wrapper(env: Any) -> bool:
    return isinstance(env, gym.Wrapper | VectorWrapper) or "venv" in getattr(env, "__dict__", ())


def chain(env: Any) -> Iterator[Any]:
    """An env of any kind and all that it wraps, outermost first."""
    while env is not None:
        yield env
        env = vars(env).get("venv", vars(env).get("env")) if is_wrapper(env) else None


def library_of(wrapper: Any) -> str:
    return type(wrapper).__module__.partition(".")[0]


def name_of_wrapper(wrap: Any) -> str:
    return wrap.name if isinstance(wrap, Replica) else getattr(wrap, "__name__", type(wrap).__name__)


def moved(wrapper: Any, inner: Any, base: Any) -> Any:
    """A deep copy of one wrapper, over `inner`. Where it kept the bare env, it now has `base`."""
    copy, own = object.__new__(type(wrapper)), vars(wrapper)
    below = list(chain(wrapper))[1:]
    memo = {id(env): inner for env in below} | {id(env): base for env in below[1:][-1:]} | {id(wrapper): copy}
    vars(copy).update(deepcopy({key: value for key, value in own.items() if key not in _LINKS}, memo))
    links = {"env": inner, "venv": inner, "class_attributes": own.get("class_attributes"), "_cached_spec": None}
    vars(copy).update({key: value for key, value in links.items() if key in own})
    return copy


def statistics_of(wrapper: Any) -> list[Any]:
    """The running means and variances by which a wrapper scales observations."""
    found = vars(wrapper).get("obs_rms") if vars(wrapper).get("norm_obs", True) else None
    return [] if found is None else list(found.values()) if isinstance(found, dict) else [found]


@dataclass(frozen=True)
class Replica:
    """Puts a copy of a trained wrapper on an env.

    Attributes:
        normalises: Whether it has running statistics.
        blank: Whether they have yet to see an observation.
    """

    name: str
    wrap: Wrap
    normalises: bool
    blank: bool

    def __call__(self, env: Env) -> Env:
        return self.wrap(env)


def replica_of(wrapper: Any) -> Replica | None:
    """None for a vector wrapper of a kind that cannot be applied to one env."""
    if (wrap := _wrap_like(wrapper)) is None:
        return None
    statistics = statistics_of(wrapper)
    blank = any(not np.any(one.mean) and np.all(one.var == 1) for one in statistics)
    return Replica(type(wrapper).__name__, wrap, bool(statistics), blank)


def _wrap_like(wrapper: Any) -> Wrap | None:
    name, library = type(wrapper).__name__, library_of(wrapper)
    if isinstance(wrapper, gym.Wrapper):
        return partial(_onto, _frozen(wrapper))
    if library == "stable_baselines3" and name == "VecNormalize":
        return partial(_Mapped, change=_frozen(wrapper).normalize_obs, space=wrapper.observation_space)
    if library == "stable_baselines3" and name == "VecFrameStack":
        return partial(_Stacked, like=wrapper.stacked_obs)
    if library == "stable_baselines3" and name == "VecTransposeImage":
        return partial(_Mapped, change=_frozen(wrapper).transpose_observations, space=wrapper.observation_space)
    if library == "gymnasium" and isinstance(single := vars(wrapper).get("wrapper"), gym.Wrapper):
        return partial(_onto, _frozen(single))
    if library == "gymnasium" and isinstance(wrapper, VectorObservationWrapper):
        spaces = wrapper.env.single_observation_space, wrapper.single_observation_space
        return partial(_Mapped, change=partial(_alone, _frozen(wrapper).observations, *spaces), space=spaces[1])
    if library == "gymnasium" and isinstance(wrapper, VectorActionWrapper):
        spaces = wrapper.single_action_space, wrapper.env.single_action_space
        change = partial(_alone, _frozen(wrapper).actions, *spaces)
        return partial(gym.wrappers.TransformAction, func=change, action_space=spaces[0])
    return None


def _frozen(wrapper: Any) -> Any:
    base: Env = gym.Env()
    copy = moved(wrapper, gym.Wrapper(base), base)
    if "_update_running_mean" in vars(copy):
        copy.update_running_mean = False
    return copy


def _onto(wrapper: Any, env: Env) -> Env:
    return moved(wrapper, env, env.unwrapped)


def batch_of(space: gym.Space[Any], values: list[Any]) -> Any:
    if not isinstance(values[0], dict | tuple):
        return np.array(values)
    empty: Any = create_empty_array(space, len(values))
    return concatenate(space, values, empty)


def _alone(change: Callable[[Any], Any], given: gym.Space[Any], returned: gym.Space[Any], value: Any) -> Any:
    """Apply a vector wrapper's function to one env's value."""
    batch = change(batch_of(given, [value]))
    return next(iterate(returned, batch)) if isinstance(batch, dict | tuple) else batch[0]


class _Mapped(gym.ObservationWrapper[Any, Any, Any]):
    def __init__(self, env: Env, change: Callable[[Any], Any], space: gym.Space[Any]) -> None:
        super().__init__(env)
        self._change, self.observation_space = change, space

    def observation(self, observation: Any) -> Any:
        return self._change(observation)


class _Stacked(gym.Wrapper[Any, Any, Any, Any]):
    """`VecFrameStack` for one env, by SB3's own `StackedObservations`."""

    def __init__(self, env: Env, like: Any) -> None:
        super().__init__(env)
        parts = getattr(like, "sub_stacked_observations", None)
        order = {key: _order(part) for key, part in parts.items()} if parts else _order(like)
        self._space, self._going_on = like.observation_space, [False]
        self._stack = type(like)(1, like.n_stack, self._space, order)
        self.observation_space = self._stack.stacked_observation_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        seen, info = self.env.reset(seed=seed, options=options)
        return _alone(self._stack.reset, self._space, self.observation_space, seen), info

    def step(self, action: Any) -> Any:
        seen, *rest = self.env.step(action)
        return _alone(self._push, self._space, self.observation_space, seen), *rest

    def _push(self, batch: Any) -> Any:
        return self._stack.update(batch, self._going_on, [{}])[0]


def _order(stack: Any) -> str:
    return "first" if stack.channels_first else "last"
