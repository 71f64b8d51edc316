"""Walking a stack of wrappers, and what their classes tell of each. They may be Gymnasium's or Stable-Baselines3's."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorWrapper

KNOWN_LIBRARIES = ("gymnasium", "stable_baselines3", "minari")
METHODS = ("reset", "step", "step_async", "step_wait")
HARMLESS_WRAPPERS = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "DictInfoToList", "NormalizeReward"),
    *("HumanRendering", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "DataCollector"),
    *("Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}
_HARMLESS_BASES = {
    *("Env", "Wrapper", "RewardWrapper", "VectorEnv", "VectorWrapper", "VectorRewardWrapper"),
    *("VecEnv", "VecEnvWrapper"),
}
_MADE_TO_CHANGE = gym.ObservationWrapper, gym.ActionWrapper, VectorObservationWrapper, VectorActionWrapper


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


def passes_through(wrapper: Any) -> bool:
    """Whether it is known to hand actions down and observations up untouched.

    It is if each of its `METHODS` is one that we know. For a subclass of one of our envs, that is the env's own.
    """
    if any(name in vars(wrapper) for name in METHODS):
        return False
    harmless = HARMLESS_WRAPPERS | _HARMLESS_BASES
    if not vars(wrapper).get("norm_obs", True):
        harmless.add("VecNormalize")
    for base in type(wrapper).__mro__:
        is_known = library_of(base) in KNOWN_LIBRARIES and base.__name__ in harmless
        is_our_env = library_of(base) == "ldfenv" and not issubclass(base, gym.Wrapper | VectorWrapper)
        if any(name in vars(base) for name in METHODS) and not (is_known or is_our_env):
            return False
    return True


def may_pass_through(wrapper: Any) -> bool:
    """Whether it is a user's own that may only keep a log or shape rewards. Only running it can tell."""
    if library_of(type(wrapper)) in KNOWN_LIBRARIES or isinstance(wrapper, _MADE_TO_CHANGE):
        return False
    if any(name in vars(wrapper) for name in METHODS):  # a copy's would still be bound to the original
        return False
    inner = list(chain(wrapper))[1]
    return _outline_of_spaces(wrapper) == _outline_of_spaces(inner)


def _outline_of_spaces(env: Any) -> list[tuple[type, Any]]:
    return [(type(space), space.shape) for space in (env.observation_space, env.action_space)]
