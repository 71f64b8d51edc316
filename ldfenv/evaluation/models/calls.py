"""Calling a user's model: its state in each run, its randomness, and what it returns."""

import inspect
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space

from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError
from ldfenv.systems.priorities import as_priorities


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


def _off_device(action: Any) -> Any:
    return action.detach().cpu().numpy() if hasattr(action, "detach") else action


def checked_priorities(action: Any, shape: tuple[int, ...]) -> IntArray:
    """`as_priorities`, with advice for an action that looks like scores or an index."""
    try:
        return as_priorities(action, shape)
    except InputError as error:
        try:
            array = np.asarray(_off_device(action))
        except (TypeError, ValueError):
            raise error from None
        if array.dtype.kind == "f" and array.shape == shape:
            kind, what = "scores", "a score for each user"
        elif array.dtype.kind in "iu" and array.shape in (shape[:-1], (*shape[:-1], 1)):
            kind, what = "index", "an index into the priorities"
        else:
            raise
        raise InputError(
            f"the agent's action, {array.tolist()!s:.80}, is not a permutation of the {shape[-1]} users. "
            f'If it is {what}, say so: ldfenv.Trained(agent, action="{kind}")'
        ) from None


@dataclass(frozen=True)
class Call:
    """How a model is asked for actions. `Trained` explains the fields."""

    model: Any
    batched: bool
    recurrent: bool
    sample: bool

    @property
    def predicts(self) -> bool:
        return hasattr(self.model, "predict") and not hasattr(self.model, "act")

    def takes(self, keyword: str) -> bool:
        return self.predicts and keyword in inspect.signature(self.model.predict).parameters

    def start(self, seeds: Sequence[int]) -> Callable[..., Any]:
        """A function from observations to actions for these runs, which holds their recurrent state."""
        model, state, predicts = self.model, None, self.predicts
        act = model.predict if predicts else getattr(model, "act", model)
        stateful, marked = self.recurrent or self.takes("state"), self.takes("episode_start")
        starts, later = np.ones(len(seeds), np.bool_), np.zeros(len(seeds), np.bool_)
        start_run(model, seeds[0])

        def ask(observation: Any, **keywords: Any) -> Any:
            nonlocal state, starts
            if predicts:
                keywords |= {"state": state} if stateful else {}
                keywords |= {"episode_start": starts} if marked else {}
                result, starts = act(observation, deterministic=not self.sample, **keywords), later
            elif stateful:
                result = act(observation, state)
            else:
                return _off_device(act(observation))
            if not isinstance(result, tuple | list) or (stateful and len(result) != 2):
                raise InputError(f"the model must return a pair, its action and its state; got {result!r:.60}")
            state = result[1] if stateful else None
            return _off_device(result[0])

        return ask


@contextmanager
def seeded_generators(seed: int, model: Any) -> Iterator[None]:
    """Seed the generators that a model may sample from, and put them back afterwards. Torch keeps no gradients."""
    seed %= 2**32
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if isinstance(space := getattr(model, "action_space", None), Space):  # DQN explores with it
            undo.callback(setattr, space, "_np_random", space._np_random)
            space.seed(seed)
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
            undo.enter_context(torch.random.fork_rng(list(devices)))
            undo.enter_context(torch.no_grad())
            (torch if devices else torch.default_generator).manual_seed(seed)
        yield
