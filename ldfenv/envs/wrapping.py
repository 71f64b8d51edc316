"""Walking a stack of wrappers, whether Gymnasium's, single or vector, or Stable-Baselines3's."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorWrapper

KNOWN_LIBRARIES = ("gymnasium", "stable_baselines3", "minari")


def is_wrapper(env: Any) -> bool:
    return isinstance(env, gym.Wrapper | VectorWrapper) or "venv" in getattr(env, "__dict__", ())


def chain(env: Any) -> Iterator[Any]:
    """An env of any kind and all that it wraps, outermost first."""
    while env is not None:
        yield env
        env = vars(env).get("venv", vars(env).get("env")) if is_wrapper(env) else None


def library_of(kind: type) -> str:
    """Other libraries' classes are known by this and their names, since only `ldfenv.learning` may import SB3."""
    return kind.__module__.partition(".")[0]
