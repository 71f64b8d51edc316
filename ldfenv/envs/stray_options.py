"""Options that were meant for an env, but were set on a wrapper around it.

SB3's `set_attr("load", ...)` sets an attribute of the outermost wrapper, as a rule a `Monitor`, and tells the env
nothing. An env has no link to its wrappers either, but they are on the call stack while it resets.
"""

import inspect
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any

import gymnasium as gym

from ldfenv.envs.wrapping import KNOWN_LIBRARIES, library_of

FIXED_OPTIONS = ("scenario", "deficits", "requirements", "reward", "observation", "max_episode_steps")


def take_stray_options(env: Any, *, has_new_load: bool) -> None:
    """Call it as `env` resets. It moves a load from a library's wrapper to the env, and warns of what stays.

    Arguments:
        has_new_load: Whether `set_load` was called since the last reset. Which came later is then not known.
    """
    if "requirements" in vars(env) and library_of(type(env)) == "ldfenv":
        del env.requirements
        _warn('"requirements" was set on the env, which changes nothing: it keeps its own. Make another env.')
    for wrapper in _calling_wrappers():
        attributes = vars(wrapper)
        if "load" not in attributes and attributes.keys().isdisjoint(FIXED_OPTIONS):
            continue
        name = type(wrapper).__name__
        is_around_env = wrapper.unwrapped is env
        if library_of(type(wrapper)) not in (*KNOWN_LIBRARIES, "ldfenv"):  # the attribute may be the wrapper's own
            if is_around_env and isinstance(load := attributes.get("load"), Real) and load != env.load:
                _warn(f'load={load} is set on {name}, and the env does not have it: use env_method("set_load", {load})')
        elif is_around_env or hasattr(wrapper.unwrapped, "episode_env"):  # a `GeneratedEnv` keeps its load too
            if is_around_env and "load" in attributes:
                load = attributes.pop("load")
                if not has_new_load:
                    env.set_load(load)
                elif load != env.load:
                    _warn(f"load={load} was set on {name} and is dropped, since set_load({env.load}) was called too.")
            for option in attributes.keys() & {"load", *FIXED_OPTIONS}:
                _warn(f'"{option}" was set on {name}, which changes nothing: this env keeps its own. Make another env.')


def _calling_wrappers() -> Iterator[Any]:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name in ("reset", "step") and isinstance(caller := frame.f_locals.get("self"), gym.Wrapper):
            yield caller
        frame = frame.f_back


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=1)  # one place, so that Python shows the same warning once
