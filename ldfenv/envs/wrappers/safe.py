"""The safe action: a bounded correction to each deficit, from which max-weight picks the priority.

Any policy on this action is stable, if periods are independent, max-weight is exact, and the load is below 1. For the
proof, write X for the positive parts of the deficits, q for the requirements, a for the weights, c for the corrections,
and p(d) for the expected payoffs under priority d. Let L be half the sum over users of a X^2.

1. Payoffs are bounded and periods independent, so one period under d changes L on average by at most B + sum(a X (q -
   p(d))), for a constant B.
2. The chosen d maximises the same sum with corrected deficits in place of X. As c is bounded, d comes within a constant
   of maximising sum(a X p(d)).
3. Below a load of 1, some mixture of priorities gives every user with a requirement at least q + e, for some e > 0. So
   that maximum is at least sum(a X (q + e)).

Together, L changes on average by at most B' - e sum(a X). Summing over periods bounds the long-run mean of sum(a X) by
B' / e. Nothing in this depends on how c was chosen. Where expected payoffs are simulated, max-weight is exact only for
those estimates, so the proof covers loads below 1 by more than their error.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from ldfenv.envs.wrappers.actions import action_shape
from ldfenv.envs.wrappers.names import PassesNames
from ldfenv.envs.wrappers.shown_deficits import ShownDeficits
from ldfenv.scenarios import Scenario
from ldfenv.simulator.state import sights_in
from ldfenv.support.arrays import TICKS, FloatArray, IntArray
from ldfenv.support.errors import InputError, finite_array, vector
from ldfenv.systems import System


class CorrectedMaxWeight:
    """From deficits and actions in [-1, 1] to priorities."""

    def __init__(self, space: gym.Space[Any], bound: float, weights: Sequence[float] | None) -> None:
        self.shape = action_shape(space)
        self._bound = finite_array("the bound", bound)
        if self._bound.ndim or not 0 <= self._bound <= 1e9:
            raise InputError(f"the bound must be a number from 0 to 1e9, not {bound!r}")
        self._weights = np.ones(self.shape[-1]) if weights is None else vector("weights", weights, self.shape[-1])
        if not 0 < self._weights.min() <= self._weights.max() <= 1e9:
            raise InputError(f"weights must be above 0 and at most 1e9; got {weights!r:.60}")
        self._systems: dict[int, Any] = {}
        self._solvers: dict[int, Any] = {}

    def corrected(self, deficits: FloatArray, action: Any) -> FloatArray:
        corrections = finite_array("corrections", action)
        if corrections.shape != self.shape:
            raise InputError(
                f"corrections need an entry for each user, with shape {self.shape}; got shape {corrections.shape}"
            )
        return self._weights * np.maximum(deficits + self._bound * corrections.clip(-1, 1), 0)

    def priorities(self, scenario: Scenario, corrected: FloatArray, states: Any, sub_env: int = 0) -> IntArray:
        """Max-weight's for rows of corrected deficits. It keeps a solver for each sub-env's latest system.

        Only a system with jobs needs the runs' `states`.
        """
        system = scenario.system
        last = self._systems.get(sub_env)
        if last is not system and (last is None or last.fingerprint != system.fingerprint):  # a worker sends copies
            self._solvers[sub_env] = _solver_for(system)
        self._systems[sub_env] = system
        if system.jobs:
            return self._solvers[sub_env].plan(corrected * TICKS, sights_in(states, system.n_users))
        return self._solvers[sub_env].solve(corrected)


def _solver_for(system: System) -> Any:
    from ldfenv.analysis.jobs.ranking import AnyPlanner
    from ldfenv.analysis.solvers.choice import AnySolver

    solver = AnyPlanner(system) if system.jobs else AnySolver(system)
    if not isinstance(solver, AnySolver):
        why = "the users have jobs of their own"
    elif not solver.exact:
        why = "max-weight is only approximate at this size"
    elif system.has_memory:
        why = "the workloads have memory"
    else:
        return solver
    warnings.warn(f"safe actions are not proved stable here: {why}", stacklevel=1)  # shown once
    return solver


class SafeActions(PassesNames, gym.ActionWrapper[Any, Any, IntArray], RecordConstructorArgs):
    """The action is a number in [-1, 1] for each user, clipped if it is not. Max-weight is then given

        weights * max(deficits + bound * action, 0)

    The deficits are those that the wrappers under this one show. With the env's own, independent periods and exact
    max-weight, every policy is stable below a load of 1, as this module proves. With jobs, max-weight is the planner.

    It warns where the proof does not apply. Max-weight knows no more than the wrappers under this one show:

    - If they leave the present deficits readable, as a frame stack or `NormalizeObservation` does, it gets the env's
      own.
    - If they change them and keep the space, as `DelayObservation` does, it gets them as shown, with a warning.
    - If one is yours, and cannot be checked because the deficits are rescaled, it gets the env's own, with a warning.
    - If they hide them in another way, `step` raises an error.

    Arguments:
        env: One of ldfenv's envs, whose action is still a `Permutation`.
        bound: The greatest correction to a deficit, in units of payoff.
        weights: One for each user; by default all 1.
    """

    def __init__(self, env: gym.Env[Any, IntArray], bound: float = 1.0, weights: Sequence[float] | None = None) -> None:
        RecordConstructorArgs.__init__(self, bound=bound, weights=weights)
        super().__init__(env)
        self.bound = bound
        self.weights = weights
        self._max_weight = CorrectedMaxWeight(env.action_space, bound, weights)
        self.shown_deficits = ShownDeficits(env)
        self.action_space = Box(-1, 1, self._max_weight.shape, np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        result = super().reset(seed=seed, options=options)
        self.shown_deficits.see(result[0])
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        result = super().step(action)
        self.shown_deficits.see(result[0])
        return result

    def action(self, action: Any) -> IntArray:
        bare: Any = self.unwrapped
        corrected = self._max_weight.corrected(self.shown_deficits.given(bare.current_deficits), action)
        return self._max_weight.priorities(bare.scenario, corrected[None], getattr(bare, "current_states", None))[0]


class VectorSafeActions(PassesNames, VectorActionWrapper):
    """`SafeActions` for a vector env.

    Arguments:
        env: A vector env of ldfenv's envs, whose action is still a `Permutation`.
        bound: The greatest correction to a deficit, in units of payoff.
        weights: One for each user; by default all 1.
    """

    def __init__(self, env: VectorEnv, bound: float = 1.0, weights: Sequence[float] | None = None) -> None:
        super().__init__(env)
        self.bound = bound
        self.weights = weights
        self._max_weight = CorrectedMaxWeight(env.action_space, bound, weights)
        self.shown_deficits = ShownDeficits(env)
        self.single_action_space = Box(-1, 1, self._max_weight.shape[1:], np.float32)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        result = super().reset(seed=seed, options=options)
        self.shown_deficits.see(result[0])
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        result = super().step(actions)
        self.shown_deficits.see(result[0])
        return result

    def actions(self, actions: Any) -> IntArray:
        bare: Any = self.unwrapped
        native = hasattr(type(bare), "scenario")
        true = bare.current_deficits if native else np.array(bare.get_attr("current_deficits"))
        corrected = self._max_weight.corrected(self.shown_deficits.given(true), actions)
        if native:
            return self._max_weight.priorities(bare.scenario, corrected, bare.current_states)
        scenarios, priorities = bare.get_attr("scenario"), self._max_weight.priorities
        states = (
            bare.get_attr("current_states") if any(each.system.jobs for each in scenarios) else [None] * len(scenarios)
        )
        return np.concatenate(
            [priorities(each, corrected[i : i + 1], states[i], i) for i, each in enumerate(scenarios)]
        )
