"""`call`, `get_attr` and `set_attr` for the native vector env, whose sub-envs are only rows of its arrays."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from ldfenv.envs.batch import Batch
from ldfenv.envs.options import Configured
from ldfenv.envs.stray_options import FIXED_OPTIONS
from ldfenv.support.arrays import TICKS
from ldfenv.support.errors import InputError, suggest

# What `get_attr` knows, beside the scenario and the requirements
_BY_ROW = ("current_deficits", "current_states")
_SHARED = ("observation_space", "action_space", "classes", "options", "load", "render_mode", "metadata", "spec")


class WithSubEnvs(Configured, VectorEnv):
    _batch: Batch
    _attributes: Mapping[str, tuple[Any, ...]] = MappingProxyType({})  # the user's own, from `set_attr`

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """As in Gymnasium's vector envs: each sub-env's attribute, or what its method returns.

        The methods are `render` and `set_load`.
        """
        if name == "render":
            return tuple(self.render() or ())
        if name == "set_load":
            self.set_load(*args, **kwargs)
            return (None,) * self.num_envs
        return tuple(value(*args, **kwargs) if callable(value) else value for value in self._of_each(name))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each sub-env's, such as its "scenario", "requirements", "load" or "current_deficits"."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """One value for all, or a list or tuple with one for each. Of the env's own, only "load" can change."""
        if name == "load":
            self.set_load(values)
            return
        if name in (*FIXED_OPTIONS, *_SHARED, *_BY_ROW) or name in dir(self):
            raise InputError(f'an env keeps its "{name}": make another env. Only the load can change.')
        each = tuple(values) if isinstance(values, list | tuple) else (values,) * self.num_envs
        if len(each) != self.num_envs:
            raise InputError(f"set_attr needs one value, or one for each of {self.num_envs} sub-envs; got {len(each)}")
        self._attributes = {**self._attributes, name: each}

    def _of_each(self, name: str) -> Sequence[Any]:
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
        known = ["scenario", "requirements", *_BY_ROW, *_SHARED, *self._attributes]
        raise AttributeError(f'a sub-env has no "{name}". {suggest(name, known)}')
