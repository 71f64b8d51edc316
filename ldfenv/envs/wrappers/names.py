"""The names of an observation's entries, through a stack of wrappers."""

from typing import Any

from ldfenv.envs.configured import Fact
from ldfenv.envs.wrapping import chain, passes_through
from ldfenv.support.errors import InputError


class UnnamedError(InputError, AttributeError):
    """To `hasattr`, names that we cannot give are simply not there."""


class PassesNames:
    """For our wrappers that leave observations alone."""

    env: Any

    @Fact
    def observation_names(self) -> list[str]:
        """The name of each entry of an observation."""
        return names_shown_by(self.env)


def names_shown_by(env: Any) -> list[str]:
    """Those of the outermost layer that has any. We do not guess what another wrapper makes of them."""
    for layer in chain(env):
        if hasattr(type(layer), "observation_names") or "observation_names" in vars(layer):
            return list(layer.observation_names)
        if not passes_through(layer):
            break
    raise UnnamedError(f"{type(layer).__name__} may change the observations, and has no observation_names of its own")
