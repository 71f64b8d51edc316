"""A user's wrapper with a step or a reset of its own. A copy plays on the run's real steps, and is checked."""

import math
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from ldfenv.models.replicas import Env, batch_of, copied_onto, detached
from ldfenv.support.errors import InputError

# A vector wrapper's copy is shown the run once for each sub-env, so it is checked for only this many of their steps.
_MOST_SUB_ENV_STEPS = 100_000


@dataclass(frozen=True)
class Watch:
    """Puts a checked copy of a user's wrapper on an env.

    Attributes:
        wrapper: The copy, or None if none could be made, as of one that holds an open file. It is then left out.
        num_envs: Of a vector wrapper, and otherwise None.
        refusal: The message if the copy changes an observation or an action.
    """

    name: str
    wrapper: Any
    num_envs: int | None
    refusal: str = ""

    @property
    def steps_checked(self) -> float:
        """In each run."""
        return math.inf if self.num_envs is None else math.ceil(_MOST_SUB_ENV_STEPS / self.num_envs)

    def __call__(self, env: Env) -> Env:
        return env if self.wrapper is None else _Watched(env, self)


def watch_of(wrapper: Any) -> Watch:
    try:
        copy = detached(wrapper)
    except Exception:  # from whatever it holds
        copy = None
    return Watch(type(wrapper).__name__, copy, None if isinstance(wrapper, gym.Env) else wrapper.num_envs)


class _Passage(NamedTuple):
    """A step or a reset, as the env under the copy had it. A reset has no action."""

    action: Any
    result: tuple[Any, ...]


class _StepRecorder(gym.Wrapper[Any, Any, Any, Any]):
    """Stands under the copy. Its `error` is the env's own, and so no fault of the copy."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.passages: list[_Passage] = []
        self.error: Exception | None = None
        self.run_seed: int | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self._recorded(None, lambda: self.env.reset(seed=self.run_seed))

    def step(self, action: Any) -> Any:
        return self._recorded(deepcopy(action), lambda: self.env.step(action))

    def _recorded(self, action: Any, call: Callable[[], tuple[Any, ...]]) -> Any:
        try:
            result = call()
        except Exception as error:
            self.error = error
            raise
        self.passages.append(_Passage(action, result))
        return deepcopy(result[0]), *result[1:]


class _Repeated:
    """One run as a Gymnasium vector env, whose sub-envs all show that run. A wrapper's arrays need their number."""

    def __init__(self, run: _StepRecorder, num_envs: int) -> None:
        self.run = run
        self.num_envs = num_envs
        self.unwrapped = run.unwrapped
        self.metadata = {"autoreset_mode": AutoresetMode.DISABLED}
        self.single_observation_space = run.observation_space
        self.single_action_space = run.action_space
        self.observation_space = batch_space(run.observation_space, num_envs)
        self.action_space = batch_space(run.action_space, num_envs)
        self.actions: Any = None

    def repeated(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.repeated(part) for key, part in value.items()}
        return batch_of(self.single_observation_space, [value] * self.num_envs)

    def reset(self, **ignored: Any) -> Any:
        return tuple(map(self.repeated, self.run.reset()))

    def step(self, actions: Any) -> Any:
        return tuple(map(self.repeated, self._step_run(actions)))

    def _step_run(self, actions: Any) -> Any:
        self.actions = deepcopy(actions)
        return self.run.step(actions[0])


class _RepeatedForSB3(_Repeated):
    def __init__(self, run: _StepRecorder, num_envs: int) -> None:
        super().__init__(run, num_envs)
        self.observation_space = run.observation_space
        self.action_space = run.action_space

    def reset(self, **ignored: Any) -> Any:
        return self.repeated(self.run.reset()[0])

    def step_async(self, actions: Any) -> None:
        self.actions = deepcopy(actions)

    def step_wait(self) -> Any:
        observation, reward, _, _, info = self._step_run(self.actions)
        infos = [deepcopy(info) for _ in range(self.num_envs)]
        return self.repeated(observation), self.repeated(np.float32(reward)), self.repeated(False), infos

    def step(self, actions: Any) -> Any:
        self.step_async(actions)
        return self.step_wait()


class _Watched(gym.Wrapper[Any, Any, Any, Any]):
    """Hands up what the env gave, once the copy has been seen to hand up the same."""

    def __init__(self, env: Env, watch: Watch) -> None:
        super().__init__(env)
        self._watch = watch
        self._recorder = _StepRecorder(env)
        self._vector: _Repeated | None = None
        self._steps_to_check = watch.steps_checked
        if watch.num_envs is not None:
            kind = _RepeatedForSB3 if "venv" in vars(watch.wrapper) else _Repeated
            self._vector = kind(self._recorder, watch.num_envs)
        self._copy = copied_onto(watch.wrapper, self._vector or self._recorder, env.unwrapped)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._recorder.run_seed = seed
        for_sb3 = isinstance(self._vector, _RepeatedForSB3)
        passage = self._checked(self._copy.reset if for_sb3 else lambda: self._copy.reset(seed=seed)[0])
        return self.env.reset(seed=seed) if passage is None else passage.result

    def step(self, action: Any) -> Any:
        passage = None
        if self._steps_to_check > 0:
            self._steps_to_check -= 1
            passage = self._checked(lambda: self._copy.step(self._for_copy(action))[0])
        if passage is None:
            return self.env.step(action)
        handed_down = passage.action if self._vector is None else self._vector.actions
        if not _same(handed_down, self._for_copy(action)):
            raise InputError(f"{self._watch.refusal} Its copy changed an action.")
        return passage.result

    def _for_copy(self, value: Any) -> Any:
        return deepcopy(value) if self._vector is None else self._vector.repeated(value)

    def _checked(self, observe_through_copy: Callable[[], Any]) -> _Passage | None:
        """What the env was asked and gave. None if the copy failed before it called the env."""
        passages, refusal = self._recorder.passages, self._watch.refusal
        passages.clear()
        try:
            handed_up = observe_through_copy()
        except Exception as error:
            if error is self._recorder.error:
                raise
            self._stop_checking(error)
            if len(passages) <= 1:
                return passages[0] if passages else None
        if len(passages) != 1:
            raise InputError(f"{refusal} Its copy called the env {len(passages)} times in place of once.")
        if not _same(handed_up, self._for_copy(passages[0].result[0])):
            raise InputError(f"{refusal} Its copy changed an observation.")
        return passages[0]

    def _stop_checking(self, error: Exception) -> None:
        """A harmless wrapper can fail here too, as when its log has been closed."""
        self._steps_to_check = 0
        warnings.warn(
            f"the copy of {self._watch.name} failed with {error!r:.100}, so the run goes on without it. The figures "
            "are wrong if that wrapper changes observations or actions.",
            stacklevel=1,  # shown once
        )


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):  # the general test is slow
        return one.dtype == other.dtype and np.array_equal(one, other, equal_nan=one.dtype.kind == "f")
    return bool(data_equivalence(one, other, exact=True))
