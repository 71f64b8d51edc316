"""The safe action: a bounded correction to each deficit, from which max-weight picks the priority."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from ldfenv.envs.wrappers import action_shape
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import InputError, finite_array, vector


class Corrector:
    """From deficits and actions in [-1, 1] to priorities."""

    def __init__(self, space: gym.Space[Any], bound: float, weights: Sequence[float] | None) -> None:
        self.shape, self._bound = action_shape(space), finite_array("the bound", bound)
        if self._bound.ndim or not 0 <= self._bound <= 1e9:
            raise InputError(f"the bound must be a number from 0 to 1e9, not {bound!r}")
        self._solvers: dict[int, Any] = {}
        self._weights = np.ones(self.shape[-1]) if weights is None else vector("weights", weights, self.shape[-1])
        if not 0 < self._weights.min() <= self._weights.max() <= 1e9:
            raise InputError(f"weights must be above 0 and at most 1e9; got {weights!r:.60}")

    def keys(self, deficits: FloatArray, action: Any) -> FloatArray:
        corrections = finite_array("corrections", action)
        if corrections.shape != self.shape:
            raise InputError(
                f"corrections need an entry for each user, with shape {self.shape}; got shape {corrections.shape}"
            )
        return self._weights * np.maximum(deficits + self._bound * corrections.clip(-1, 1), 0)

    def priorities(self, scenario: Scenario, keys: FloatArray, place: int = 0) -> IntArray:
        """Max-weight's for rows of `keys`. It keeps a solver for the latest system in each `place`."""
        from ldfenv.analysis.solvers.choice import AnySolver

        system = scenario.system
        if place not in self._solvers or self._solvers[place][0] is not system:
            self._solvers[place] = system, (solver := AnySolver(system))
            if not solver.exact or system.has_memory:
                why = "the workloads have memory" if solver.exact else "max-weight is only approximate at this size"
                warnings.warn(f"safe actions are not proved stable here: {why}", stacklevel=1)  # shown once
        return self._solvers[place][1].solve(keys)


class SafeActions(gym.ActionWrapper[Any, Any, IntArray], RecordConstructorArgs):
    """The action is a number in [-1, 1] for each user, clipped if it is not. Max-weight is then given

        weights * max(deficits + bound * action, 0)

    With independent periods and exact max-weight, every policy is stable below a load of 1: see docs/generalist.md.
    """

    def __init__(self, env: gym.Env[Any, IntArray], bound: float = 1.0, weights: Sequence[float] | None = None) -> None:
        RecordConstructorArgs.__init__(self, bound=bound, weights=weights)
        super().__init__(env)
        self.corrector, self.bound, self.weights = Corrector(env.action_space, bound, weights), bound, weights
        self.action_space = Box(-1, 1, self.corrector.shape, np.float32)

    def action(self, action: Any) -> IntArray:
        inner: Any = self.unwrapped
        return self.corrector.priorities(inner.scenario, self.corrector.keys(inner.current_deficits, action)[None])[0]


class VectorSafeActions(VectorActionWrapper):
    """`SafeActions` for a vector env."""

    def __init__(self, env: VectorEnv, bound: float = 1.0, weights: Sequence[float] | None = None) -> None:
        super().__init__(env)
        self.corrector, self.bound, self.weights = Corrector(env.action_space, bound, weights), bound, weights
        self.single_action_space = Box(-1, 1, self.corrector.shape[1:], np.float32)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> IntArray:
        inner: Any = self.unwrapped
        if hasattr(inner, "scenario"):
            return self.corrector.priorities(inner.scenario, self.corrector.keys(inner.current_deficits, actions))
        keys = self.corrector.keys(np.array(inner.get_attr("current_deficits")), actions)
        scenarios = enumerate(inner.get_attr("scenario"))
        return np.concatenate([self.corrector.priorities(each, keys[i : i + 1], i) for i, each in scenarios])
