"""Making sure that one of our wrappers is shown the env's own observations, whose layout it relies on."""

import warnings
from typing import Any

import numpy as np

from ldfenv.envs.wrapping import chain, is_wrapper, may_pass_through, passes_through
from ldfenv.support.errors import InputError


def own_env_under(env: Any, wrapper: str, allowed: tuple[type, ...] = ()) -> Any:
    """The bare env. A wrapper between the two that is made to change something is refused, unless it is `allowed`."""
    bare = env.unwrapped
    if type(bare).__name__ == "GeneratedVectorEnv":
        raise InputError(
            f"{wrapper} cannot wrap the vector Generated-v0, whose sub-envs each have a system of their own. Wrap "
            'each of them: gym.make_vec(..., vectorization_mode="sync", wrappers=[...]).'
        )
    if not hasattr(type(bare), "requirements"):
        raise InputError(f"{wrapper} needs one of ldfenv's envs. In another library's vector env, wrap each sub-env.")
    for inner in _unknown_wrappers(env, allowed):
        if not may_pass_through(inner):
            raise _refusal(wrapper, type(inner).__name__)
    return bare


def _unknown_wrappers(env: Any, allowed: tuple[type, ...]) -> list[Any]:
    wrappers = filter(is_wrapper, chain(env))
    return [inner for inner in wrappers if type(inner) not in allowed and not passes_through(inner)]


def _refusal(wrapper: str, inner: str) -> InputError:
    return InputError(f"{wrapper} needs the env's own observations, so put it under {inner}")


class ObservationCheck:
    """Where a user's wrapper lies between ours and the env, compares each observation with the env's own."""

    def __init__(self, wrapper: str, unknown: str) -> None:
        self._wrapper = wrapper
        self._unknown = unknown

    @classmethod
    def if_needed(cls, env: Any, wrapper: str, allowed: tuple[type, ...] = ()) -> "ObservationCheck | None":
        unknown = " and ".join(type(inner).__name__ for inner in _unknown_wrappers(env, allowed))
        if not unknown:
            return None
        if passes_through(env.unwrapped):
            return cls(wrapper, unknown)
        warnings.warn(
            f"{wrapper} needs the env's own observations, and cannot check that {unknown} leaves them alone, since "
            f"{type(env.unwrapped).__name__} has a step or a reset of its own. If it does not, put {wrapper} under it.",
            stacklevel=4,
        )
        return None

    def __call__(self, observation: Any, bare: Any) -> None:
        own = bare._own_observation()
        # A generated env may append its users' traits.
        if not np.array_equal(np.asarray(observation)[..., : own.shape[-1]], own):
            raise _refusal(self._wrapper, f"{self._unknown}, which changed one")
