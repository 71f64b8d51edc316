"""Reading from a training env what its model saw: the env's options, and its wrappers in their order."""

import gc
import io
import pickle
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv, VectorEnv

from ldfenv.envs.configured import Configured
from ldfenv.envs.generated import GeneratedEnv
from ldfenv.envs.wrappers.actions import IndexActions, ScoreActions, VectorIndexActions, VectorScoreActions
from ldfenv.envs.wrappers.described import DescribedUsers
from ldfenv.envs.wrappers.safe import SafeActions, VectorSafeActions
from ldfenv.envs.wrappers.scaled import ScaledObservations, VectorScaledObservations
from ldfenv.envs.wrappers.urgency import UrgencyActions, VectorUrgencyActions
from ldfenv.envs.wrappers.weights import VectorWeightActions, WeightActions
from ldfenv.envs.wrapping import (
    HARMLESS_WRAPPERS,
    KNOWN_LIBRARIES,
    chain,
    is_wrapper,
    library_of,
    may_pass_through,
    passes_through,
)
from ldfenv.models.replicas import Wrap, name_of_wrapper, replica_of, safe_actions_like, statistics_of
from ldfenv.models.watching import Watch, watch_of
from ldfenv.support.errors import InputError

# Our wrappers that take no arguments, and do to a vector env's rows just what they do to one env.
VECTOR_TWINS: dict[Any, type] = {
    ScoreActions: VectorScoreActions,
    IndexActions: VectorIndexActions,
    WeightActions: VectorWeightActions,
    UrgencyActions: VectorUrgencyActions,
    ScaledObservations: VectorScaledObservations,
}
_OURS: dict[type, Wrap] = {kind: single for single, twin in VECTOR_TWINS.items() for kind in (single, twin)}
_OURS[DescribedUsers] = DescribedUsers
# These show the episode's clock or a picture of the env that they were made on, so a copy would mislead.
_TIED_TO_THEIR_ENV = ("TimeAwareObservation", "AddRenderObservation")


@dataclass(frozen=True)
class TrainingEnv:
    """What a training env shows.

    Attributes:
        options: Of the bare env. None if it is out of reach or is not ours.
        space: The observations under the wrappers that could be read.
        wrappers: Those that may change observations or actions, innermost first; by name, if they cannot be copied.
        normalised: Whether a `VecNormalize` is there, if only for the rewards.
        masked: Whether it gives masks of actions.
        subclass: The name of the bare env's class, if it is the user's and may step otherwise than ours.
        users: Their names, unless each episode had a system of its own.
    """

    options: dict[str, Any] | None
    space: Any
    wrappers: tuple[Wrap | str, ...] = ()
    normalised: bool = False
    masked: bool = False
    subclass: str | None = None
    users: tuple[str, ...] | None = None


def read_env(env: Any) -> TrainingEnv:
    if not (isinstance(env, gym.Env | VectorEnv) or hasattr(type(env), "step_wait")):
        raise InputError(f"env must be a Gymnasium env, a Gymnasium vector env or an SB3 VecEnv; got {env!r:.60}")
    envs = list(chain(env))
    inner = _read_bare(envs[-1])
    wrappers = [wrapper for wrapper in reversed(envs) if is_wrapper(wrapper)]
    return replace(
        inner,
        wrappers=(*inner.wrappers, *(_copy(wrapper) for wrapper in wrappers if not _can_be_left_out(wrapper))),
        normalised=inner.normalised or any("norm_obs" in vars(wrapper) for wrapper in wrappers),
        masked=inner.masked or any(map(_has_masks, envs)),
    )


def _has_masks(env: Any) -> bool:
    return hasattr(type(env), "action_masks") or "action_masks" in vars(env)


def _can_be_left_out(wrapper: Any) -> bool:
    return not _has_masks(wrapper) and not statistics_of(wrapper) and passes_through(wrapper)


def _copy(wrapper: Any) -> Wrap | str:
    """A function that puts the like of this wrapper on an env, or else its name."""
    kind = type(wrapper)
    if kind in _OURS:
        return _OURS[kind]
    if _acts_as_safe_actions(kind):
        return safe_actions_like(wrapper)
    if library_of(kind) in KNOWN_LIBRARIES:
        return (kind.__name__ not in _TIED_TO_THEIR_ENV and replica_of(wrapper)) or kind.__name__
    if may_pass_through(wrapper) and not _has_masks(wrapper) and not statistics_of(wrapper):
        return watch_of(wrapper)
    return kind.__name__


def _acts_as_safe_actions(kind: type) -> bool:
    return any(
        all(getattr(kind, name, None) is getattr(ours, name, None) for name in ("reset", "step", "action", "actions"))
        for ours in (SafeActions, VectorSafeActions)
    )


def _read_bare(env: Any) -> TrainingEnv:
    if isinstance(env, Configured | GeneratedEnv):
        subclass = None if passes_through(env) else type(env).__name__
        return replace(_read_ours(env), subclass=subclass)
    inside = vars(env).get("envs")
    if isinstance(inside, VectorEnv):  # an SB3VecEnv
        return read_env(inside)
    if isinstance(inside, list) and not isinstance(env, gym.Env):
        return _read_sub_envs(inside)
    if (isinstance(env, AsyncVectorEnv) or "remotes" in vars(env)) and not env.closed:
        return _read_worker(env)
    return TrainingEnv(None, env.single_observation_space if isinstance(env, VectorEnv) else env.observation_space)


def _read_ours(env: Any) -> TrainingEnv:
    if isinstance(env, GeneratedEnv):
        return replace(read_env(env.episode_env), users=None)
    space = env.single_observation_space if isinstance(env, VectorEnv) else env.observation_space
    scenario = env._options.scenario  # which a blind env does not show
    options = {"scenario": scenario, "reward": env._options.reward} | env.options
    return TrainingEnv(options, space, users=scenario.system.names)


def _read_sub_envs(envs: list[Any]) -> TrainingEnv:
    """The first one's, but for the user's own wrappers, which often only some have."""
    by_classes: dict[tuple[type, ...], Any] = {}
    for env in envs:
        by_classes.setdefault(tuple(map(type, chain(env))), env)
    found = [read_env(env) for env in by_classes.values()]
    fullest = max(found, key=lambda one: len(one.wrappers))
    options = {str(getattr(env.unwrapped, "options", None)) for env in envs}
    if len(options) > 1 or not all(_is_part_of(one, fullest) for one in found):
        raise InputError("the training env's sub-envs differ in options or wrappers; give one of them as env=")
    return fullest


def _is_part_of(one: TrainingEnv, fullest: TrainingEnv) -> bool:
    """Whether it has the same wrappers, but that it may lack some that are only watched."""
    names = [name_of_wrapper(wrap) for wrap in one.wrappers]
    kept = [wrap for wrap in fullest.wrappers if not isinstance(wrap, Watch) or wrap.name in names]
    return names == [name_of_wrapper(wrap) for wrap in kept]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A wrapper's function may hold the env below it, where a monitor has a file open."""
        if isinstance(value, gym.Wrapper) and type(value).__name__ in HARMLESS_WRAPPERS:
            return gym.Wrapper, (value.env,)
        return super().reducer_override(value)


def _pickled(value: Any) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


def _sendable(wrap: Wrap | str) -> Wrap | str:
    """A user's wrapper that cannot leave its worker is one that cannot be copied."""
    if isinstance(wrap, Watch):
        try:
            _pickled(wrap)
        except Exception:  # from whatever it holds
            return replace(wrap, wrapper=None)
    return wrap


class _WorkerReader:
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
            found = read_env(owner)
            return _pickled(replace(found, wrappers=tuple(map(_sendable, found.wrappers))))
        except Exception as error:
            return pickle.dumps(repr(error))


def _read_worker(env: Any) -> TrainingEnv:
    if isinstance(env, AsyncVectorEnv):
        env.set_attr(_WorkerReader.name, _WorkerReader())
        answers = env.call(_WorkerReader.name)
    else:
        env.set_attr(_WorkerReader.name, _WorkerReader(), indices=0)
        answers = env.env_method(_WorkerReader.name, indices=0)
    found = pickle.loads(answers[0])  # from the user's own worker, as is all that it sends
    if isinstance(found, str):
        raise InputError(f"the training env cannot be read in its worker ({found}); give one like it as env=")
    return found
