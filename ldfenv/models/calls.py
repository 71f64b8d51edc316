"""Calling a user's model: its state in each run, its randomness, and what it returns."""

import inspect
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldfenv.models.exploration import own_generators_seeded, with_fresh_noise
from ldfenv.models.torch_modules import acting_function, from_torch, with_tensors
from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError
from ldfenv.support.seeds import seeded_globals
from ldfenv.systems.priorities import as_priorities

_one_run_at_a_time = threading.RLock()  # all threads share the global generators


def _free_lock_after_fork() -> None:
    """The thread that held it does not exist in the child."""
    global _one_run_at_a_time
    _one_run_at_a_time = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_lock_after_fork)


def models_turn() -> AbstractContextManager[Any]:
    """A block in which no other thread plays a model."""
    return _one_run_at_a_time


def start_run(agent: Any, seed: int) -> None:
    """Call an agent's `reset`, if it has one, with the seed if it takes one."""
    if callable(reset := getattr(agent, "reset", None)):
        kinds = {parameter.kind for parameter in inspect.signature(reset).parameters.values()}
        if not kinds:
            reset()
        elif kinds <= {inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD}:
            reset(seed=seed)
        else:
            reset(seed)


def checked_priorities(action: Any, shape: tuple[int, ...]) -> IntArray:
    """`as_priorities`, with advice for an action that looks like scores or an index."""
    try:
        return as_priorities(action, shape)
    except InputError as error:
        try:
            array = np.asarray(from_torch(action))
        except (TypeError, ValueError):
            raise error from None
        if array.dtype.kind == "f" and array.shape == shape:
            kind, meaning = "scores", "a score for each user"
        elif array.dtype.kind in "iu" and array.shape in (shape[:-1], (*shape[:-1], 1)):
            kind, meaning = "index", "an index into the priorities"
        else:
            raise
        raise InputError(
            f"the agent's action, {array.tolist()!s:.80}, is not a permutation of the {shape[-1]} users. "
            f'If it is {meaning}, say so: ldfenv.Trained(agent, action="{kind}")'
        ) from None


def uses_predict(model: Any) -> bool:
    """Whether it is asked as SB3's models are."""
    return hasattr(model, "predict") and not hasattr(model, "act")


@dataclass(frozen=True)
class ModelCaller:
    """How a model is asked for actions. `Trained` explains the fields."""

    model: Any
    batched: bool
    recurrent: bool
    sample: bool

    def takes(self, keyword: str) -> bool:
        return uses_predict(self.model) and keyword in inspect.signature(self.model.predict).parameters

    def start(self, seeds: Sequence[int]) -> Callable[..., Any]:
        """A function from observations to actions for these runs, which holds their recurrent state."""
        start_run(self.model, seeds[0])
        if not uses_predict(self.model):
            return self._function()
        predict = self._predictor(len(seeds))
        return with_fresh_noise(predict, self.model, len(seeds)) if self.sample else predict

    def _function(self) -> Callable[..., Any]:
        act = with_tensors(acting_function(self.model), self.batched)
        if not self.recurrent:
            return lambda observation: from_torch(act(observation))
        state = None

        def ask(observation: Any) -> Any:
            nonlocal state
            action, state = _checked_pair(act(observation, state), exactly=True)
            return from_torch(action)

        return ask

    def _predictor(self, n_runs: int) -> Callable[..., Any]:
        carried: dict[str, Any] = {}  # from one call to the next
        if self.recurrent or self.takes("state"):
            carried["state"] = None
        if self.takes("episode_start"):
            carried["episode_start"] = np.ones(n_runs, np.bool_)

        def ask(observation: Any, **keywords: Any) -> Any:
            result = self.model.predict(observation, deterministic=not self.sample, **carried, **keywords)
            _checked_pair(result, exactly="state" in carried)
            if "state" in carried:
                carried["state"] = result[1]
            if "episode_start" in carried:
                carried["episode_start"] = np.zeros(n_runs, np.bool_)
            return from_torch(result[0])

        return ask


def _checked_pair(result: Any, exactly: bool) -> Any:
    if not isinstance(result, tuple | list) or (exactly and len(result) != 2):
        raise InputError(f"the model must return a pair, its action and its state; got {result!r:.60}")
    return result


@contextmanager
def seeded_run(model: Any, seed: int) -> Iterator[None]:
    """One of a model's runs. All that it may sample from is seeded and put back, and other threads' runs wait."""
    with ExitStack() as undo:
        undo.enter_context(_one_run_at_a_time)
        undo.enter_context(own_generators_seeded(model, seed % 2**32))
        if torch := sys.modules.get("torch"):
            undo.enter_context(torch.no_grad())
        undo.enter_context(seeded_globals(seed))
        yield
