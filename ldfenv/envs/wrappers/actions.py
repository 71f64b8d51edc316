"""Wrappers that let stock algorithms, which cannot emit permutations, choose a priority."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Discrete
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from ldfenv.envs.spaces import Permutation
from ldfenv.envs.wrappers.names import PassesNames
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import InputError, finite_array
from ldfenv.support.seeds import TIES, generator
from ldfenv.systems.priorities import all_priorities

_AHEAD = 32  # periods of tie-breaks drawn at a time


def tie_breaker(seed: Any) -> np.random.Generator:
    """A generator for ties, apart from the workloads of the same seed."""
    seeds = [int(one) for one in np.ravel(np.array(seed, dtype=object)) if one is not None]
    return generator(seeds or None, TIES)


class TieBreakers:
    """A `tie_breaker` for each row of a batch, so that a row's ties depend on its own seed alone.

    Attributes:
        idle: The rows whose next draw is not used up, since they will play no period with it.
    """

    def __init__(self, count: int, n_users: int) -> None:
        self._rngs: dict[int, np.random.Generator] = {}
        self._drawn, self._used = np.empty((count, _AHEAD, n_users)), np.full(count, _AHEAD)
        self._rows, self.idle = np.arange(count), np.zeros(count, np.bool_)

    def seed(self, seeds: Sequence[int | None]) -> None:
        for row, seed in enumerate(seeds):
            if seed is not None:
                self._rngs[row], self._used[row] = tie_breaker(seed), _AHEAD

    def random(self, shape: tuple[int, ...]) -> FloatArray:
        for row in np.flatnonzero(self._used == _AHEAD).tolist():
            if row not in self._rngs:
                self._rngs[row] = tie_breaker(None)
            self._rngs[row].random(out=self._drawn[row])
            self._used[row] = 0
        drawn = self._drawn[self._rows, self._used]
        self._used += ~self.idle
        return drawn.reshape(shape)


def rank_scores(scores: Any, shape: tuple[int, ...], rng: np.random.Generator | TieBreakers) -> IntArray:
    """Highest score first. Clipping makes ties common, and breaking them by index would favour some users."""
    array = finite_array("scores", scores)
    if array.shape != shape:
        raise InputError(f"scores need one entry for each user, with shape {shape}; got shape {array.shape}")
    return np.lexsort((rng.random(shape), -array), axis=-1)


def priorities_at(indices: Any, shape: tuple[int, ...]) -> IntArray:
    priorities, array = all_priorities(shape[-1]), np.asarray(indices)
    if array.dtype.kind not in "iu" or array.shape != shape[:-1] or array.min() < 0 or array.max() >= len(priorities):
        raise InputError(
            f"an action must be a whole number from 0 to {len(priorities) - 1}, with shape {shape[:-1]}; "
            f"got {indices!r:.60}"
        )
    return priorities[array].copy()


class WrappedTwiceError(InputError):
    """The env under an action wrapper already takes something other than a priority."""


def action_shape(space: gym.Space[Any]) -> tuple[int, ...]:
    if not isinstance(space, Permutation):
        raise WrappedTwiceError(f"this wrapper needs an env whose action is a Permutation, not {space}")
    return space.shape


class ScoreActions(PassesNames, gym.ActionWrapper[Any, Any, IntArray], RecordConstructorArgs):
    """The action is a score in [-1, 1] for each user, ranked highest first, with ties at random. For PPO and SAC.

    Arguments:
        env: An env whose action is a `Permutation`.
    """

    def __init__(self, env: gym.Env[Any, IntArray]) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._shape, self._rng = action_shape(env.action_space), tie_breaker(None)
        self.action_space = Box(-1, 1, self._shape, np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        result = super().reset(seed=seed, options=options)
        self._rng = self._rng if seed is None else tie_breaker(seed)
        return result

    def action(self, action: Any) -> IntArray:
        return rank_scores(action, self._shape, self._rng)


class IndexActions(PassesNames, gym.ActionWrapper[Any, Any, IntArray], RecordConstructorArgs):
    """The action is an index into the priorities, in lexical order. For DQN, with up to 8 users.

    Arguments:
        env: An env whose action is a `Permutation`.
    """

    def __init__(self, env: gym.Env[Any, IntArray]) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._shape = action_shape(env.action_space)
        self.action_space = Discrete(len(all_priorities(self._shape[-1])))

    def action(self, action: Any) -> IntArray:
        return priorities_at(action, self._shape)


class VectorScoreActions(PassesNames, VectorActionWrapper):
    """`ScoreActions` for a vector env. Each sub-env breaks ties as the single env with its seed does.

    Arguments:
        env: A vector env whose action is a `Permutation`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._shape = action_shape(env.action_space)
        self._rng = TieBreakers(*self._shape)
        self._skips = env.metadata.get("autoreset_mode") is AutoresetMode.NEXT_STEP
        self.single_action_space = Box(-1, 1, self._shape[1:], np.float32)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_))  # the env below may remove it
        result = super().reset(seed=seed, options=options)
        if seed is not None:
            seeds = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, int | np.integer) else seed
            self._rng.seed([one if chosen else None for one, chosen in zip(seeds, mask)])
        self._rng.idle[mask] = False
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        result = super().step(actions)
        if self._skips:
            self._rng.idle = result[2] | result[3]
        return result

    def actions(self, actions: Any) -> IntArray:
        return rank_scores(actions, self._shape, self._rng)


class VectorIndexActions(PassesNames, VectorActionWrapper):
    """`IndexActions` for a vector env.

    Arguments:
        env: A vector env whose action is a `Permutation`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._shape = action_shape(env.action_space)
        self.single_action_space = Discrete(len(all_priorities(self._shape[-1])))
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> IntArray:
        return priorities_at(actions, self._shape)
