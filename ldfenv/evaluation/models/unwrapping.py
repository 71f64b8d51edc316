"""Reading from a training env what its model saw: the env's options, and its wrappers in their order."""

import gc
import io
import pickle
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv, VectorEnv, VectorRewardWrapper, VectorWrapper

from ldfenv.envs.generated import DescribedUsers, GeneratedEnv
from ldfenv.envs.options import Configured, Options
from ldfenv.envs.safe import SafeActions, VectorSafeActions
from ldfenv.envs.wrappers import IndexActions, ScoreActions, VectorIndexActions, VectorScoreActions
from ldfenv.evaluation.models.probing import passes_through
from ldfenv.evaluation.models.replicas import Wrap, chain, is_wrapper, library_of, replica_of, statistics_of
from ldfenv.support.errors import InputError

_OURS: dict[type, Wrap] = {
    ScoreActions: ScoreActions,
    VectorScoreActions: ScoreActions,
    DescribedUsers: DescribedUsers,
    IndexActions: IndexActions,
    VectorIndexActions: IndexActions,
}
_LIBRARIES = ("gymnasium", "stable_baselines3", "minari")
_BYSTANDERS = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "DictInfoToList", "NormalizeReward"),
    *("HumanRendering", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "DataCollector"),
    *("Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}
# These show the episode's clock or a picture of the env that they were made on, so a copy would mislead.
_BOUND = ("TimeAwareObservation", "AddRenderObservation")
_METHODS = ("reset", "step", "step_async", "step_wait")
_PLAIN = (gym.Wrapper, gym.RewardWrapper, VectorWrapper, VectorRewardWrapper)


@dataclass(frozen=True)
class Reading:
    """What a training env shows.

    Attributes:
        options: Of the bare env. None if it is out of reach or is not ours.
        space: The observations under the wrappers that could be read.
        wrappers: Those that change observations or actions, innermost first; by name, if they cannot be copied.
        normalised: Whether a `VecNormalize` is there, if only for the rewards.
    """

    options: dict[str, Any] | None
    space: Any
    wrappers: tuple[Wrap | str, ...] = ()
    normalised: bool = False


def read_env(env: Any) -> Reading:
    if not (isinstance(env, gym.Env | VectorEnv) or hasattr(type(env), "step_wait")):
        raise InputError(f"env must be a Gymnasium env, a Gymnasium vector env or an SB3 VecEnv; got {env!r:.60}")
    envs = list(chain(env))
    reading = _read_bare(envs[-1])
    options = None if reading.options is None else Options(**reading.options)
    wrappers = [wrapper for wrapper in reversed(envs) if is_wrapper(wrapper)]
    found = [_copy(wrapper) for wrapper in wrappers if not _is_bystander(wrapper, options)]
    normalised = reading.normalised or any("norm_obs" in vars(wrapper) for wrapper in wrappers)
    return replace(reading, wrappers=(*reading.wrappers, *found), normalised=normalised)


def _is_bystander(wrapper: Any, options: Options | None) -> bool:
    kind = type(wrapper)
    if kind in _OURS or hasattr(kind, "action_masks") or statistics_of(wrapper):
        return False
    if library_of(wrapper) in _LIBRARIES and (kind.__name__ in _BYSTANDERS or kind.__name__ == "VecNormalize"):
        return True
    if kind.__module__.startswith("ldfenv.learning."):
        return True
    if any(all(getattr(kind, name, None) is getattr(plain, name, None) for name in _METHODS) for plain in _PLAIN):
        return True
    changing = gym.ObservationWrapper | gym.ActionWrapper | gym.vector.VectorObservationWrapper
    if library_of(wrapper) in _LIBRARIES or isinstance(wrapper, changing | gym.vector.VectorActionWrapper):
        return False
    return passes_through(wrapper, options)


def _copy(wrapper: Any) -> Wrap | str:
    name = type(wrapper).__name__
    if isinstance(wrapper, SafeActions | VectorSafeActions):
        return partial(SafeActions, bound=wrapper.bound, weights=wrapper.weights)
    if type(wrapper) in _OURS:
        return _OURS[type(wrapper)]
    return (library_of(wrapper) in _LIBRARIES and name not in _BOUND and replica_of(wrapper)) or name


def _read_bare(env: Any) -> Reading:
    if isinstance(env, Configured):
        kept = env._options
        return Reading({"scenario": kept.scenario, "reward": kept.reward} | env.options, kept.observation_space())
    if isinstance(env, GeneratedEnv):
        return read_env(env.episode_env)
    inside = vars(env).get("envs")
    if isinstance(inside, VectorEnv):  # an SB3VecEnv
        return read_env(inside)
    if isinstance(inside, list) and not isinstance(env, gym.Env):
        kinds = {tuple(map(type, chain(one))): one for one in reversed(inside)}
        options = {str(getattr(one.unwrapped, "options", None)) for one in inside}
        first, *others = map(read_env, [inside[0], *kinds.values()][: 1 if len(kinds) == 1 else None])
        if len(options) > 1 or any(len(other.wrappers) != len(first.wrappers) for other in others):
            raise InputError("the training env's sub-envs differ in options or wrappers; give one of them as env=")
        return first
    if (isinstance(env, AsyncVectorEnv) or "remotes" in vars(env)) and not env.closed:
        return _read_worker(env)
    return Reading(None, env.single_observation_space if isinstance(env, VectorEnv) else env.observation_space)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A wrapper's function may hold the env below it, where a monitor has a file open."""
        if isinstance(value, gym.Wrapper) and type(value).__name__ in _BYSTANDERS:
            return gym.Wrapper, (value.env,)
        return super().reducer_override(value)


class _Reader:
    """Reads the env that holds it as an attribute, in a worker.

    Asking a worker for its env would kill it if a wrapper cannot be pickled, and a worker passes no env to the
    functions that it calls. So this finds its owner, and answers with bytes whatever happens.
    """

    name = "_ldfenv_reader"

    def __call__(self) -> bytes:
        try:
            envs = (found for found in gc.get_objects() if issubclass(type(found), gym.Env))
            owner = next(env for env in envs if vars(env).get(self.name) is self)
            delattr(owner, self.name)
            _Pickler(answer := io.BytesIO()).dump(read_env(owner))
            return answer.getvalue()
        except Exception as error:
            return pickle.dumps(repr(error))


def _read_worker(env: Any) -> Reading:
    env.set_attr(_Reader.name, _Reader(), *([] if isinstance(env, AsyncVectorEnv) else [0]))
    answers = env.call(_Reader.name) if isinstance(env, AsyncVectorEnv) else env.env_method(_Reader.name, indices=0)
    reading = pickle.loads(answers[0])  # from the user's own worker, as is all that it sends
    if isinstance(reading, str):
        raise InputError(f"the training env cannot be read in its worker ({reading}); give one like it as env=")
    return reading
