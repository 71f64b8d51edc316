"""Whether a wrapper that we do not know leaves observations and actions alone, as one that shapes rewards does."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space

from ldfenv.envs.options import Options
from ldfenv.envs.single import SchedulingEnv
from ldfenv.evaluation.models.calls import seeded_generators
from ldfenv.evaluation.models.replicas import chain, moved

_STEPS = 64


class _Stand:
    """Stands under a copy of the wrapper, as an env of any kind. Its observations range from 0 to millions."""

    def __init__(self, inner: Any, options: Options | None) -> None:
        self._inner, self._sb3 = inner, hasattr(type(inner), "step_wait")
        self._count = () if isinstance(inner, gym.Env) else (inner.num_envs,)
        spaces = inner.observation_space, inner.action_space
        self._seen, self.actions = (
            batch_space(space, *self._count) if self._sb3 else deepcopy(space) for space in spaces
        )
        self._rng, self._users, self.steps = np.random.default_rng(0), options.n_users if options else 1, 0
        self.unwrapped: Any = self
        if options is not None:
            self.unwrapped = SchedulingEnv(options.scenario, deficits=options.deficits, observation=options.observation)
            self.unwrapped.reset(seed=0)

    def __getattr__(self, name: str) -> Any:
        if callable(found := getattr(self._inner, name)):  # the training env may be read, and never changed
            return getattr(self.unwrapped, name) if self.unwrapped is not self else None
        return found

    def _observe(self) -> Any:
        self.given = self._seen.sample()
        if isinstance(self._seen, Box) and self.given.dtype.kind == "f":
            self.given *= 10.0 ** self._rng.integers(-1, 7) * (self._rng.random(self.given.shape) < 0.8)
        return deepcopy(self.given)

    def _info(self, count: tuple[int, ...]) -> dict[str, Any]:
        failures = self._rng.random((*count, self._users)) < 0.5
        return {"payoff": 1.0 - failures, "failure": failures}

    def reset(self, **keywords: Any) -> Any:
        return self._observe() if self._sb3 else (self._observe(), self._info(self._count))

    def step_async(self, action: Any) -> None:
        self.taken, self.steps = action, self.steps + 1

    def step_wait(self) -> Any:
        rewards, ended = -np.ones(self._count), np.zeros(self._count, np.bool_)
        if self._sb3:
            return self._observe(), rewards, ended, [self._info(()) for _ in ended]
        return self._observe(), rewards[()], ended[()], ended.copy()[()], self._info(self._count)

    def step(self, action: Any) -> Any:
        self.step_async(action)
        return self.step_wait()


def passes_through(wrapper: Any, options: Options | None) -> bool:
    """Try a copy of it. One that cannot be copied or tried is not shown to be harmless."""
    inner = list(chain(wrapper))[1]
    if (wrapper.observation_space, wrapper.action_space) != (inner.observation_space, inner.action_space):
        return False
    try:
        with seeded_generators(0, None):
            stand = _Stand(inner, options)
            copy = moved(wrapper, stand, stand.unwrapped)
            first = copy.reset()
            same = data_equivalence(first if stand._sb3 else first[0], stand.given, exact=True)
            for step in range(1, _STEPS + 1):
                action = stand.actions.sample()
                seen = copy.step(deepcopy(action))[0]
                same &= stand.steps == step and data_equivalence((seen, action), (stand.given, stand.taken), exact=True)
    except Exception:
        return False
    return bool(same)
