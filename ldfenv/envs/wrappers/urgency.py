"""The action that stock algorithms learn best where users have jobs: corrections to a plain index."""

from typing import Any

import numpy as np

from ldfenv.analysis.jobs.urgency import SHARED_TERMS, platform_of, rank_each_by_urgency
from ldfenv.envs.wrappers.weights import VectorWeightActions, Weigher, WeightActions, Weights
from ldfenv.simulator.channels import PRESETS, channels_of
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import InputError
from ldfenv.systems import System
from ldfenv.systems.jobs.sights import FIGURES


class UrgencyWeights(Weights):
    """The action space, by which a saved model is known."""

    wrapper = "UrgencyActions"


def system_under(env: Any, who: str) -> System:
    """That of the episode which one of our envs is in. Of a blind env's, use only the platform and the users' names."""
    bare = getattr(env, "unwrapped", None)
    options = getattr(getattr(bare, "inner", bare), "_options", None)
    if options is None:
        raise InputError(f"{who} needs one of ldfenv's envs, with one system for all its sub-envs; got {env!r:.60}")
    if not options.scenario.system.jobs:
        raise InputError(f"{who} is for jobs, and this system has one task a period. Try WeightActions.")
    return options.scenario.system


class _UrgencyWeigher(Weigher):
    def __init__(self, env: Any, wrapper: str) -> None:
        super().__init__(env, wrapper)
        self._wrapper = wrapper
        self._platform = platform_of(system_under(env, wrapper))
        channels = channels_of(env.unwrapped.options["observation"])
        if not set(PRESETS["queues"]) <= set(channels):
            raise InputError(f'{wrapper} needs to see the jobs: make the env with observation="queues"')
        first = channels.index(FIGURES[0])
        self._sight = slice(first * self._n, (first + len(FIGURES)) * self._n)
        self.space = UrgencyWeights(-1, 1, (self._n + len(SHARED_TERMS),), np.float32)
        self._wanted = f"an entry for each user, and {len(SHARED_TERMS)} that all share"

    def see(self, observation: FloatArray, env: Any) -> None:
        super().see(observation, env)
        self._sights = np.array(observation[..., self._sight], ndmin=2)
        if hasattr(env.unwrapped, "episode_env"):  # a generated env has another system in each episode
            self._platform = platform_of(system_under(env, self._wrapper))

    def ranked(self, deficits: FloatArray, action: FloatArray, bare: Any) -> IntArray:
        priorities = np.empty((len(self._sights), self._n), np.int64)
        requirements = np.full(priorities.shape, bare.requirements)
        corrections, keys = np.array(action, ndmin=2, order="C"), np.array(deficits, ndmin=2)
        rank_each_by_urgency(self._platform, requirements, corrections, self._sights, keys, priorities)
        return priorities.reshape(deficits.shape)


class UrgencyActions(WeightActions):
    """For jobs. The action is the `corrections` of `ldfenv.agents.UrgencyIndex`, which explains the index.

    It has a number in [-1, 1] for each user's weight, and then five that all share; others are clipped. So an
    untrained policy is already a fair scheduler. It needs no model, and promises no stability.

    Arguments:
        env: One of ldfenv's envs with `observation="queues"`, under no wrapper that changes observations or actions.
    """

    _weigher_kind = _UrgencyWeigher


class VectorUrgencyActions(VectorWeightActions):
    """`UrgencyActions` for a vector env.

    Arguments:
        env: ldfenv's own vector env, under no wrapper that changes its observations or actions.
    """

    _weigher_kind = _UrgencyWeigher
