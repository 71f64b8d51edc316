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
from ldfenv.envs.wrappers.pass_through import HARMLESS_WRAPPERS, passes_through
from ldfenv.envs.wrapping import chain, library_of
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
        always_true: Whether the wrappers are all known to leave the env's own deficits readable.
    """

    def __init__(self, env: Any) -> None:
        self._env = env
        self._observation: Any = None
        self.always_true = _keeps_deficits(env)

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


def _keeps_deficits(env: Any) -> bool:
    *wrappers, bare = chain(env)
    if not all(map(_is_reversible, wrappers)):
        return False
    if isinstance(bare, SyncVectorEnv):
        return all(map(_keeps_deficits, bare.envs))
    if isinstance(bare, AsyncVectorEnv):  # its sub-envs are out of reach, but each prints as <Outer<Inner<...>>>
        names = {name for text in bare.call("__str__") for name in re.findall(r"<(\w+)(?=[< ])", text)}
        return bool(names) and names <= {*_REVERSIBLE, *HARMLESS_WRAPPERS, "SchedulingEnv", "GeneratedEnv"}
    return passes_through(bare)  # a subclass may change its observations


def _is_reversible(wrapper: Any) -> bool:
    kind = type(wrapper)
    if kind.__name__ == "DtypeObservation" and not np.issubdtype(wrapper.observation_space.dtype, np.floating):
        return False
    return (library_of(kind) in ("gymnasium", "ldfenv") and kind.__name__ in _REVERSIBLE) or passes_through(wrapper)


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
