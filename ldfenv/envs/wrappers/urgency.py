"""The action that stock algorithms learn best where users have jobs: a correction to a plain index of urgency."""

from typing import Any

import numpy as np

from ldfenv.envs.wrappers.weights import VectorWeightActions, Weigher, WeightActions, Weights
from ldfenv.simulator.channels import DEFICITS, TIME_LEFT, channels_of
from ldfenv.simulator.state import channel_in
from ldfenv.support.arrays import FloatArray
from ldfenv.support.errors import InputError

_NEEDED = DEFICITS, "jobs_waiting", TIME_LEFT, "work_left", "speed"
_LOG_RANGE = 4.0
_TINY = 1e-30
_BEHIND = 1e3  # in the logarithm of the index, which is more than any job can make up


class UrgencyWeights(Weights):
    """The action space, by which a saved model is known."""

    wrapper = "UrgencyActions"


class _UrgencyWeigher(Weigher):
    def __init__(self, env: Any, wrapper: str) -> None:
        super().__init__(env, wrapper)
        self._channels = channels_of(env.unwrapped.options["observation"])
        if not set(_NEEDED) <= set(self._channels):
            raise InputError(f'{wrapper} needs to see the jobs: make the env with observation="jobs"')
        self.has_classes = False
        self.space = UrgencyWeights(-1, 1, (self._n,), np.float32)

    def see(self, observation: FloatArray, env: Any) -> None:
        super().see(observation, env)
        self._seen = [channel_in(observation, name, self._n, self._channels).copy() for name in _NEEDED[1:]]

    def keys(self, deficits: FloatArray, action: FloatArray, bare: Any) -> FloatArray:
        waiting, time_left, work_left, speed = self._seen
        index = (deficits + bare.requirements) * speed / np.maximum(time_left, _TINY)
        is_lost = work_left > time_left * speed * bare.core_speeds * (1 + 1e-9)
        behind = np.where(waiting == 0, 1, 2 * is_lost)
        return np.log(np.maximum(index, _TINY)) + _LOG_RANGE * action - _BEHIND * behind


class UrgencyActions(WeightActions):
    """For jobs. The action is a number in [-1, 1] for each user, clipped if it is not. Users are served in order of

        (positive deficit + requirement) * speed / time left * exp(4 * action)

    Those with no job come after the rest. Last come those whose job is late, or is known to be too large to finish
    at its present speed. So an untrained policy is already a fair scheduler. It needs no model, and promises no
    stability.

    Arguments:
        env: One of ldfenv's envs with `observation="jobs"`, under no wrapper that changes its observations or actions.
    """

    _weigher_kind = _UrgencyWeigher


class VectorUrgencyActions(VectorWeightActions):
    """`UrgencyActions` for a vector env.

    Arguments:
        env: ldfenv's own vector env, under no wrapper that changes its observations or actions.
    """

    _weigher_kind = _UrgencyWeigher
