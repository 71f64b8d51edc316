"""`call`, `get_attr` and `set_attr` for the native vector env, whose sub-envs are only rows of its arrays."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.wrappers import TimeLimit

from ldfenv.envs.configured import Configured
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.specs import spec_of_sub_env
from ldfenv.envs.stray_options import FIXED_OPTIONS
from ldfenv.simulator.batch import Batch
from ldfenv.support.arrays import TICKS, IntArray
from ldfenv.support.errors import InputError, suggest, whole_number

NO_LIMIT = 2**62  # periods in an episode
UNKNOWN_SEED = -1  # as in Gymnasium

# What `get_attr` knows, beside the scenario and the requirements
_BY_ROW = ("current_deficits", "current_states")
_SHARED = ("observation_space", "action_space", "classes", "options", "load", "render_mode", "metadata")
KEPT_BY_GYMNASIUM = ("spec", "np_random_seed", "_max_episode_steps", "_elapsed_steps")

# What else a single env has under `gym.make`. Setting one of these would change that env, so it is no name for a
# user's own attribute.
INTERNALS = {
    *("_elapsed_steps", "_np_random", "_np_random_seed", "_saved_kwargs", "_cached_spec", "_metadata", "env"),
    *("_action_space", "_observation_space", "_observation_size", "_shape", "_plain", "_viewer", "_state"),
    *("_source", "_feed", "_workloads", "_row", "_rows", "_simulator", "_step"),
}
_FIXED = {*FIXED_OPTIONS, *_SHARED, *_BY_ROW, *INTERNALS, *dir(SchedulingEnv), *dir(TimeLimit)}
_METHODS = ("render", "set_load", "get_wrapper_attr", "has_wrapper_attr", "set_wrapper_attr")


class WithSubEnvs(Configured, VectorEnv):
    _batch: Batch
    _started: bool
    _seeds: list[int]  # the latest that each sub-env was given
    _elapsed: IntArray  # periods of each sub-env's episode
    _limit: int | IntArray  # periods until truncation, for all or for each
    _attributes: Mapping[str, tuple[Any, ...]] = MappingProxyType({})  # the user's own, from `set_attr`

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """As in Gymnasium's vector envs: each sub-env's attribute, or what its method returns.

        The methods are `render`, `set_load`, `get_wrapper_attr`, `has_wrapper_attr` and `set_wrapper_attr`.
        """
        if name == "render":
            return tuple(self.render() or ())
        if name == "set_load":
            self.set_load(*args, **kwargs)
            return (None,) * self.num_envs
        if name == "get_wrapper_attr":
            return tuple(self._of_each(*args, **kwargs))
        if name == "has_wrapper_attr":
            return (self._each_has(*args, **kwargs),) * self.num_envs
        if name == "set_wrapper_attr":
            return (self._set_on_each(*args, **kwargs),) * self.num_envs
        return tuple(value(*args, **kwargs) if callable(value) else value for value in self._of_each(name))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each sub-env's, such as its "scenario", "requirements", "load" or "current_deficits"."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """One value for all, or a list or tuple with one for each.

        Of the env's own, only "load" and the time limit, "_max_episode_steps", can change.
        """
        if name == "load":
            self.set_load(values)
            return
        if name in _FIXED or name in dir(self):
            raise InputError(
                f'an env keeps its "{name}": make another env. Only the load and "_max_episode_steps" can change.'
            )
        each = tuple(values) if isinstance(values, list | tuple) else (values,) * self.num_envs
        if len(each) != self.num_envs:
            raise InputError(f"set_attr needs one value, or one for each of {self.num_envs} sub-envs; got {len(each)}")
        if name == "_max_episode_steps":
            self._limit = np.array([whole_number(name, limit, 1, NO_LIMIT) for limit in each])
        else:
            self._attributes = {**self._attributes, name: each}

    def _each_has(self, name: str) -> bool:
        try:
            self._of_each(name)
        except AttributeError:
            return name in _METHODS
        return True

    def _set_on_each(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As `Wrapper.set_wrapper_attr`: a list is one value, and without `force` no new attribute is made."""
        if not (force or self._each_has(name)):
            return False
        self.set_attr(name, value if name == "load" else [value] * self.num_envs)
        return True

    def _time_limits(self) -> list[int | None]:
        limits = np.broadcast_to(self._limit, self.num_envs).tolist()
        return [None if limit == NO_LIMIT else limit for limit in limits]

    def _of_each(self, name: str) -> Sequence[Any]:
        if name in _METHODS:
            raise AttributeError(f'a sub-env does not hand out its method "{name}": use call("{name}", ...)')
        if name == "spec":
            return [spec_of_sub_env(self.spec, i, limit) for i, limit in enumerate(self._time_limits())]
        if name == "np_random_seed":
            return self._seeds
        if name == "_max_episode_steps":
            return self._time_limits()
        if name == "_elapsed_steps":
            return self._elapsed.tolist() if self._started else [None] * self.num_envs
        if name in self._attributes:
            return self._attributes[name]
        if name == "load" and isinstance(self.load, tuple):
            return self.load
        if name == "requirements":
            return list(self._batch.requirements / TICKS)
        if name == "scenario":
            shared = self.scenario
            rows = self._of_each("requirements")
            return [shared if (row == shared.requirements).all() else shared.with_requirements(row) for row in rows]
        if name in _BY_ROW:
            copied = np.array(getattr(self, name))
            return list(copied[:, None] if name == "current_states" else copied)
        if name in _SHARED:
            return [getattr(self, f"single_{name}" if name.endswith("_space") else name)] * self.num_envs
        if not name.startswith("_") and name not in dir(VectorEnv) and hasattr(self, name):  # as a subclass's own
            return [getattr(self, name)] * self.num_envs
        known = ["scenario", "requirements", *_BY_ROW, *_SHARED, *KEPT_BY_GYMNASIUM, *self._attributes]
        raise AttributeError(f'a sub-env has no "{name}". {suggest(name, known)}')
