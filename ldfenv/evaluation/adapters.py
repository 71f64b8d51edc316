"""One way to ask any agent that is written in Python for its priorities."""

import inspect
from typing import Any

from gymnasium.spaces import Box, Discrete

from ldfenv.envs.options import Options
from ldfenv.envs.wrappers import priorities_at, rank_scores, tie_breaker
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import InputError
from ldfenv.systems.priorities import as_priorities


def observation_wanted(agent: Any, n_users: int) -> str:
    """What an agent says that it observes: by its `observation`, or by the space that it was trained on."""
    shape = getattr(getattr(agent, "observation_space", None), "shape", None)
    stated = getattr(agent, "observation", None)
    return stated if isinstance(stated, str) else "history" if shape == (2 * n_users,) else "deficits"


class Adapter:
    """Wraps an object with `act`, a model with SB3's `predict`, or a plain function.

    Attributes:
        batched: Whether the agent may see several seeds at once. Otherwise it sees one run from start to
            end, one observation at a time, and is told of each new run through its `reset`.
    """

    def __init__(self, agent: Any, options: Options) -> None:
        self._agent, self.observation_size, self._n = agent, options.observation_size, options.n_users
        self._predicts = not hasattr(agent, "act") and hasattr(agent, "predict")
        self._act = getattr(agent, "act", agent)
        if isinstance(agent, type) or not (self._predicts or callable(self._act)):
            raise InputError(f"an agent must be a function, or an object with act or predict; got {agent!r:.60}")
        self._space = getattr(agent, "action_space", None) if self._predicts else None
        self.batched = bool(getattr(agent, "batched", self._space is not None))
        self._rng = tie_breaker(0)
        self.choose = self._predict if self._predicts else self._act

    def reset(self, seed: int) -> None:
        self._rng = tie_breaker(seed)
        if callable(reset := getattr(self._agent, "reset", None)):
            kinds = {parameter.kind for parameter in inspect.signature(reset).parameters.values()}
            if not kinds:
                reset()
            elif kinds <= {inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD}:
                reset(seed=seed)
            else:
                reset(seed)

    def _predict(self, observation: FloatArray) -> Any:
        shape = (*observation.shape[:-1], self._n)
        action = self._agent.predict(observation, deterministic=True)[0]
        if isinstance(self._space, Box):
            return rank_scores(action, shape, self._rng)
        return priorities_at(action, shape) if isinstance(self._space, Discrete) else action

    def checked(self, action: Any, shape: tuple[int, ...]) -> IntArray:
        return as_priorities(action, shape)
