"""The action that stock algorithms learn best from the env alone: a weight for each user, for largest deficit first."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ldfenv.aliases import keep_old_names
from ldfenv.envs.wrappers.actions import action_shape
from ldfenv.envs.wrappers.described import DescribedUsers
from ldfenv.envs.wrappers.names import PassesNames
from ldfenv.envs.wrappers.own_env import ObservationCheck, own_env_under
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel
from ldfenv.support.errors import InputError, finite_array

_LOG_RANGE = 2.0
_MOST_COHESION = 0.999  # at 1, the users of a class would all tie
_MOST_COUNTED = 16  # users. For more, sorting is quicker than comparing every pair.


class Weights(Box):
    """The action space. A saved model keeps its class, and so is not mistaken for one that gives scores."""

    wrapper = "WeightActions"


class Weigher:
    """From actions to priorities, for one env or a batch."""

    _check: ObservationCheck | None = None  # on the class, since earlier releases' pickles lack it
    _wanted = "an entry for each user"

    def __init__(self, env: Any, wrapper: str) -> None:
        *self._batch, self._n = action_shape(env.action_space)
        bare = own_env_under(env, wrapper, (DescribedUsers,))
        self._check = ObservationCheck.if_needed(env, wrapper, (DescribedUsers,))
        # A generated env has other classes in each episode, so it always has a place for their cohesion.
        self.has_classes = hasattr(bare, "episode_env") or len(set(bare.classes)) < self._n
        self.space = Weights(-1, 1, (self._n + self.has_classes,), np.float32)
        if self.has_classes:
            self._wanted += ", and one for the classes"
        self._deficits: FloatArray | None = None

    def see(self, observation: FloatArray, env: Any) -> None:
        if self._check is not None:
            self._check(observation, env.unwrapped)
        self._deficits = np.maximum(observation[..., : self._n], 0.0)

    def priorities(self, action: Any, bare: Any) -> IntArray:
        if self._deficits is None:
            raise ResetNeeded("call reset() before step()")
        action, shape = finite_array("weights", action), (*self._batch, *self.space.shape)
        if action.shape != shape:
            raise InputError(f"weights need {self._wanted}, with shape {shape}; got shape {action.shape}")
        return self.ranked(self._deficits, action.clip(-1.0, 1.0, out=action), bare)

    def ranked(self, deficits: FloatArray, action: FloatArray, bare: Any) -> IntArray:
        keys = (deficits + bare.requirements) * np.exp(_LOG_RANGE * action[..., : self._n])
        if self.has_classes:
            cohesion = np.clip(0.5 + action[..., self._n :], 0, _MOST_COHESION)
            classes = bare.classes
            together = classes[:, None] == classes
            class_means = (keys[..., None, :] * together).sum(axis=-1) / together.sum(axis=-1)
            keys += cohesion * (class_means - keys)
        return _largest_first(keys)


def _largest_first(keys: FloatArray) -> IntArray:
    """The users in the order of their keys, for one env or a batch. Ties go to the lower index."""
    if keys.ndim == 1 or keys.shape[1] > _MOST_COUNTED:
        return (-keys).argsort(axis=-1, kind="stable")
    priorities = np.zeros(keys.shape, np.int64)
    _count_places(keys.T.copy(), np.empty(len(keys), np.uint64), priorities)
    return priorities


@kernel
def _count_places(keys: FloatArray, places: NDArray[np.uint64], priorities: IntArray) -> None:
    """`keys` has a row for each user, so that the processor compares two users in several envs at a time."""
    for user in range(len(keys)):
        own = keys[user]
        for env in range(len(places)):
            places[env] = 0
        for other in range(len(keys)):
            theirs, wins_ties = keys[other], other < user
            for env in range(len(places)):
                places[env] += np.uint64((theirs[env] > own[env]) | ((theirs[env] == own[env]) & wins_ties))
        for env in range(len(places)):
            priorities[env, places[env]] = user


class WeightActions(PassesNames, gym.ActionWrapper[Any, Any, IntArray], RecordConstructorArgs):
    """The action is a number in [-1, 1] for each user, clipped if it is not. Users are served in order of

        (positive deficit + requirement) * exp(2 * action)

    So an untrained policy is close to LDF, and a user that falls far behind comes first whatever the policy does.
    Where users share classes, one more number draws each towards its class's mean: not at all below -0.5, and from
    0.5 so far that they are served class by class. It needs no model, and promises no stability.

    Arguments:
        env: One of ldfenv's envs, under no wrapper that changes its observations or actions.
    """

    _weigher_kind = Weigher

    def __init__(self, env: gym.Env[Any, IntArray]) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._weigher = self._weigher_kind(env, type(self).__name__)
        self.action_space = self._weigher.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        result = super().reset(seed=seed, options=options)
        self._weigher.see(result[0], self)
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        result = super().step(action)
        self._weigher.see(result[0], self)
        return result

    def action(self, action: Any) -> IntArray:
        return self._weigher.priorities(action, self.unwrapped)


class VectorWeightActions(PassesNames, VectorActionWrapper):
    """`WeightActions` for a vector env.

    Arguments:
        env: ldfenv's own vector env, under no wrapper that changes its observations or actions.
    """

    _weigher_kind = Weigher

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._weigher = self._weigher_kind(env, type(self).__name__)
        self.single_action_space = self._weigher.space
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        result = super().reset(seed=seed, options=options)
        self._weigher.see(result[0], self)
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        result = super().step(actions)
        self._weigher.see(result[0], self)
        return result

    def actions(self, actions: Any) -> IntArray:
        return self._weigher.priorities(actions, self.unwrapped)


keep_old_names(__name__)
