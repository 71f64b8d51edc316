"""A trained model's env, built again: its options, and its wrappers in their order."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Discrete

from ldfenv.envs.wrappers.actions import IndexActions, ScoreActions, WrappedTwiceError
from ldfenv.envs.wrappers.weights import Weights
from ldfenv.envs.wrapping import chain
from ldfenv.models.calls import ModelCaller
from ldfenv.models.replicas import Env, Replica, Wrap, name_of_wrapper, statistics_of
from ldfenv.models.unwrapping import VECTOR_TWINS
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.options import RewardFunction
from ldfenv.support.errors import InputError

ACTIONS: dict[str, list[Wrap]] = {"priority": [], "scores": [ScoreActions], "index": [IndexActions]}
KEEP_STATISTICS = (
    "Give ldfenv.Trained the training env as env=, or list the trained wrapper itself in wrappers=, "
    "and its statistics are frozen."
)


def missing_masks(name: str) -> InputError:
    return InputError(
        f"{name} chooses among masked actions, and has no masks here. Give those of its training: "
        "ldfenv.Trained(model, wrappers=[lambda env: ActionMasker(env, masks)]). If it had none, allow every action."
    )


@dataclass(frozen=True)
class Setup:
    """All that is needed to play a model. `Trained` explains most fields.

    Attributes:
        action: Its wrapper goes under the others, unless they bring their own way to choose a priority.
        action_known: False if only the model's action space suggests it.
        needs_masks: Whether one of the wrappers must have `action_masks`.
        doubts: Warnings of what had to be assumed.
        users: The names of those that it was trained on, if they are known.
    """

    name: str
    call: ModelCaller
    observation: ObservationLike
    deficits: str
    reward: str | RewardFunction
    action: str
    action_known: bool
    needs_masks: bool
    wrappers: tuple[Wrap, ...]
    doubts: tuple[str, ...]
    users: tuple[str, ...] | None

    @property
    def env_options(self) -> dict[str, Any]:
        return {"observation": self.observation, "deficits": self.deficits, "reward": self.reward}

    @property
    def has_stateless_wrappers(self) -> bool:
        """Whether each is known to keep no state. They can then play many seeds as one vector env."""
        return all(
            wrap.takes_batches if isinstance(wrap, Replica) else isinstance(wrap, type) and wrap in VECTOR_TWINS
            for wrap in self.wrappers
        )

    def wrap(self, bare: Env) -> Env:
        """The env under the model's wrappers. It is refused if it does not then fit the model."""
        env = self._stack(bare)
        for wrapper in chain(env):
            if statistics_of(wrapper) and getattr(wrapper, "update_running_mean", False):
                raise InputError(f"a new {type(wrapper).__name__} lacks the model's statistics. {KEEP_STATISTICS}")
        space = getattr(self.call.model, "action_space", None)
        if isinstance(space, Weights) and not any(type(each.action_space) is type(space) for each in chain(env)):
            raise InputError(
                f"{self.name} was trained under {space.wrapper}, and has no env that shows it. Give ldfenv.Trained one "
                "like the training env as env=, or list its wrappers in wrappers=."
            )
        for what in ("observation_space", "action_space"):
            trained = getattr(self.call.model, what, None)
            given = getattr(env, what)
            if isinstance(trained, gym.Space) and self._outline(trained) != self._outline(given):
                raise InputError(
                    f"{self.name} has the {what} {trained!s:.100}, but this env gives it {given!s:.100}. Check the "
                    "number of users, and give ldfenv.Trained the training env, or its options and wrappers."
                )
        if self.needs_masks and not env.has_wrapper_attr("action_masks"):
            raise missing_masks(self.name)
        return env

    def _stack(self, bare: Env) -> Env:
        if self.action == "priority" or ACTIONS[self.action][0] in self.wrappers:
            return _apply(bare, self.wrappers)
        if not self.action_known:
            with suppress(AssertionError, AttributeError, TypeError, ValueError):  # as from ClipAction, with no Box
                if (env := _apply(bare, self.wrappers)).action_space != bare.action_space:
                    return env
        try:
            return _apply(bare, [*ACTIONS[self.action], *self.wrappers])
        except WrappedTwiceError:
            return _apply(bare, self.wrappers)

    def _outline(self, space: gym.Space[Any]) -> Any:
        """What must be the same in the model's space and the env's."""
        if isinstance(space, Box) and hasattr(self.call.model, "get_env"):  # SB3 keeps the env's own bounds
            return np.isneginf(space.low).tolist()
        return int(space.n) if isinstance(space, Discrete) else space.shape


def _apply(bare: Env, wrappers: Sequence[Wrap]) -> Env:
    env = bare
    for wrap in wrappers:
        env = wrap(env)
        if not isinstance(env, gym.Env) or env.unwrapped is not bare:
            raise InputError(f"{name_of_wrapper(wrap)} must return a wrapper of the env that it is given")
    return env
