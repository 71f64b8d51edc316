"""The deficits that an env's wrappers show, so that a wrapper above them knows no more than the agent does."""

import re
import warnings
from copy import deepcopy
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from numpy.lib.stride_tricks import sliding_window_view

from ldfenv.envs.generated import GeneratedEnv
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.wrapping import HARMLESS_WRAPPERS, chain, is_wrapper, library_of, may_pass_through, passes_through
from ldfenv.simulator.channels import DEFICITS
from ldfenv.simulator.state import channel_in
from ldfenv.support.arrays import FloatArray
from ldfenv.support.errors import InputError

# The present deficits can be worked out from what these show.
_REVERSIBLE = {
    *("DescribedUsers", "FlattenObservation", "FrameStackObservation", "NormalizeObservation"),
    *("ReshapeObservation", "TimeAwareObservation", "DtypeObservation", "NumpyToTorch"),
    *("StickyAction", "RepeatAction"),
}
_ADVICE = "To give max-weight the env's own deficits, put the safe actions under those wrappers."


class ShownDeficits:
    """Follows the observations of an env, single or vector, with its wrappers.

    Attributes:
        always_true: Whether the wrappers leave the env's own deficits readable, as far as is known.
    """

    def __init__(self, env: Any) -> None:
        self._env = env
        self._observation: Any = None
        layers = _layers_of(env)
        unknown = [layer for layer in layers if not _keeps_deficits(layer)]
        self.always_true = not unknown
        if unknown and any(map(_rescales, layers)) and all(map(_may_keep_deficits, unknown)):
            self.always_true = True
            warnings.warn(
                f"the safe actions cannot check that {type(unknown[0]).__name__} leaves the deficits alone, since they "
                "are also rescaled. Max-weight is given the env's own, which may be more than the agent knows.",
                stacklevel=3,
            )

    def see(self, observation: Any) -> None:
        if not self.always_true:
            self._observation = deepcopy(observation)  # a wrapper above may edit it

    def given(self, true: FloatArray) -> FloatArray:
        """The deficits in the latest observation, when the env's own are `true`."""
        if self.always_true:
            return true
        if self._observation is None:
            raise ResetNeeded("call reset() before step()")
        if self._has_bare_layout:
            shown = channel_in(np.asarray(self._observation, np.float64), DEFICITS, true.shape[-1])
            if _equal(shown, true).all():
                return true
            warnings.warn(
                "safe actions are not proved stable here: the wrappers under them change the deficits, and max-weight "
                f"is given what they show. {_ADVICE}",
                stacklevel=1,  # shown once
            )
            return shown
        if not _holds(self._observation, true):
            raise InputError(f"the wrappers under the safe actions no longer show the present deficits. {_ADVICE}")
        return true

    @cached_property
    def _has_bare_layout(self) -> bool:
        env, bare = self._env, self._env.unwrapped
        space = env.observation_space if isinstance(env, gym.Env) else env.single_observation_space
        if type(bare) is GeneratedEnv:  # which may append its users' traits
            return bool(space == bare.observation_space)
        if isinstance(bare, SyncVectorEnv | AsyncVectorEnv):
            like = SchedulingEnv(bare.get_attr("scenario")[0], **bare.get_attr("options")[0])
        else:
            like = SchedulingEnv(bare.scenario, **bare.options)
        return bool(space == like.observation_space)


def _layers_of(env: Any) -> list[Any]:
    """All its wrappers and bare envs, with those of any sub-envs in this process."""
    *wrappers, bare = chain(env)
    if isinstance(bare, SyncVectorEnv):
        return [*wrappers, *(layer for sub_env in bare.envs for layer in _layers_of(sub_env))]
    return [*wrappers, bare]


def _keeps_deficits(layer: Any) -> bool:
    if isinstance(layer, AsyncVectorEnv):  # its sub-envs are out of reach, but each prints as <Outer<Inner<...>>>
        names = {name for text in layer.call("__str__") for name in re.findall(r"<(\w+)(?=[< ])", text)}
        return bool(names) and names <= {*_REVERSIBLE, *HARMLESS_WRAPPERS, "SchedulingEnv", "GeneratedEnv"}
    kind = type(layer)
    if kind.__name__ == "DtypeObservation" and not np.issubdtype(layer.observation_space.dtype, np.floating):
        return False
    return (library_of(kind) in ("gymnasium", "ldfenv") and kind.__name__ in _REVERSIBLE) or passes_through(layer)


def _may_keep_deficits(layer: Any) -> bool:
    """A user's own wrapper may, and so may a subclass of our envs."""
    return may_pass_through(layer) if is_wrapper(layer) else not isinstance(layer, AsyncVectorEnv)


def _rescales(layer: Any) -> bool:
    """Whether it changes the deficits beyond what `_equal` recognises."""
    name = type(layer).__name__
    return name == "NormalizeObservation" or (name == "DtypeObservation" and layer.observation_space.dtype == np.half)


def _equal(shown: Any, true: FloatArray) -> Any:
    """Along the last axis, and but for rounding to float32."""
    return (np.abs(shown - true) <= 1e-6 * np.abs(true)).all(axis=-1)


def _holds(observation: Any, true: FloatArray) -> bool:
    """Whether the deficits stand side by side somewhere in the observation, or in each of a batch."""
    if isinstance(observation, dict):
        return any(_holds(part, true) for part in observation.values())
    if isinstance(observation, tuple):
        return any(_holds(part, true) for part in observation)
    flat = np.asarray(observation).reshape(*true.shape[:-1], -1)
    if flat.dtype.kind not in "fiu" or flat.shape[-1] < true.shape[-1]:
        return False
    windows = sliding_window_view(flat, true.shape[-1], axis=-1)
    return bool(_equal(windows, true[..., None, :]).any(axis=-1).all())
