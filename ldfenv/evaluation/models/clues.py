"""What can be told of a model that holds no env, as after SB3's `load`. Whatever is assumed comes with a warning."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ldfenv.envs.state import PARTS_SEEN
from ldfenv.support.errors import InputError

_WITH_ENV = "give an env that is wrapped as in training, ldfenv.Trained(model, env=env)"
_WITH_STATISTICS = "ldfenv.Trained(model, env=VecNormalize.load(path, env))"


def guess_options(
    model: Any, name: str, space: Any, n_users: int, stated: dict[str, Any], wrapped: bool
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The env's options and any warning, from the `space` of observations that it gave.

    `wrapped` is whether known wrappers stood between that space and the model.
    """
    if space is None:
        return {"observation": "deficits", "deficits": "truncated"} | stated, ()
    shape = getattr(space, "shape", None)
    fits = [kind for kind, count in PARTS_SEEN.items() if shape == (count * n_users,)]
    seen, signed = stated.get("observation") or next(iter(fits), None), False
    plausible = seen in fits
    if plausible and isinstance(space, Box) and "observation" not in stated and hasattr(model, "get_env"):
        plausible = _is_bare(space, n_users) and (wrapped or _counts_periods(model, n_users))
    if not plausible:
        raise InputError(
            f"{name} holds no env, and did not see the bare observations of {n_users} users, but {space!s:.100}. "
            f"Check the scenario, and {_WITH_ENV}."
        )
    copied = hasattr(model, "get_env") or hasattr(model, "set_training_mode")  # SB3 keeps the env's own bounds
    if copied and isinstance(space, Box) and space.dtype == np.float64:
        signed = bool(np.isneginf(space.low[:n_users]).all())
    options = {"observation": seen, "deficits": "signed" if signed else "truncated"} | stated
    # Our own policy takes only the env's observations, and says which.
    if "observation" in stated or seen == getattr(getattr(model, "policy", None), "observation", None):
        return options, ()
    assumed = ", ".join(f'{key}="{value}"' for key, value in options.items())
    return options, (
        f"{name} holds no env that can be read, so its shape is taken to mean {assumed}, with no "
        f"{'other ' * wrapped}wrappers. If so, say it: ldfenv.Trained(model, {assumed}). If not, {_WITH_ENV}.",
    )


def _is_bare(space: Box, n_users: int) -> bool:
    floor = space.low[0] if space.dtype == np.float64 else 0  # `NormalizeObservation` is unbounded, in float32
    lows = np.where(np.arange(len(space.low)) < n_users, floor, 0)
    return bool(floor in (0, -np.inf) and (space.low == lows).all() and np.isposinf(space.high).all())


def _counts_periods(model: Any, n_users: int) -> bool:
    """SB3 saves its last observation. A failure history has whole numbers where a second frame has deficits."""
    last = getattr(model, "_last_obs", None)
    if not isinstance(last, np.ndarray) or last.dtype != model.observation_space.dtype:
        return True
    return not (last[..., n_users : 2 * n_users] % 1).any()


def normalisation_doubts(model: Any, name: str) -> tuple[str, ...]:
    """For a model with no `VecNormalize` at hand: refuse if it is sure to have had one, and warn if it may have."""
    last, space = getattr(model, "_last_obs", None), getattr(model, "observation_space", None)
    kept = getattr(model, "_last_original_obs", None)
    if not isinstance(kept, np.ndarray):
        return ()
    if isinstance(last, np.ndarray):
        # It rounds to float32, and SB3 keeps the observation from before that too.
        if last.dtype != kept.dtype == getattr(space, "dtype", None):
            raise InputError(f"{name} was trained under VecNormalize, whose statistics it needs: {_WITH_STATISTICS}")
        if last.dtype == np.float64:
            return ()
    if hasattr(model, "replay_buffer"):  # these keep it with or without a VecNormalize
        return ()
    return (
        f"{name} was trained under a VecNormalize that it no longer has. If that scaled observations, use "
        f"{_WITH_STATISTICS}. If only rewards, say so with ldfenv.Trained(model, wrappers=[]).",
    )
