"""What can be told of a model that holds no env, as after SB3's `load`. Whatever is assumed comes with a warning."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ldfenv.simulator.channels import DEFICITS, PRESETS, SINCE_FAILURE, Channels, channels_of
from ldfenv.simulator.state import channel_in
from ldfenv.support.errors import InputError

_GUESSED = [name for name in PRESETS if name != "queues"]  # whose size is as often that of ten stacked frames
_WITH_ENV = "give an env that is wrapped as in training, ldfenv.Trained(model, env=env)"
_WITH_STATISTICS = "ldfenv.Trained(model, env=VecNormalize.load(path, env))"


def assumed_options(
    model: Any, name: str, space: Any, n_users: int, stated: dict[str, Any], wrapped: bool
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The env's options and any warning, from the `space` of observations that it gave.

    `wrapped` is whether known wrappers stood between that space and the model.
    """
    if space is None:
        return {"observation": "deficits", "deficits": "truncated"} | stated, ()
    shape = getattr(space, "shape", None)
    candidates = [stated["observation"]] if "observation" in stated else _GUESSED
    fits = [each for each in candidates if shape == (len(channels_of(each)) * n_users,)]
    observation = next(iter(fits), None)
    must_be_bare = isinstance(space, Box) and "observation" not in stated and hasattr(model, "get_env")
    if observation is None or (must_be_bare and not _has_bare_bounds(space, n_users)):
        raise InputError(
            f"{name} holds no env, and did not see the bare observations of {n_users} users, but {space!s:.100}. "
            f"Check the scenario, and {_WITH_ENV}."
        )
    if must_be_bare and not wrapped and _last_saw_frames(model, n_users, channels_of(observation)):
        raise InputError(
            f"{name} holds no env, and the last observation that it saved looks like stacked frames, and not like "
            f'observation="{observation}". So {_WITH_ENV}, or state its observation= if it had no wrappers.'
        )
    options = {"observation": observation, "deficits": _kind_of_deficits(model, space, n_users)} | stated
    # Our own policy takes only the env's observations. But if they are longer than the deficits, they may be frames.
    ours = observation == getattr(getattr(model, "policy", None), "observation", None)
    if "observation" in stated or (ours and shape == (n_users,)):
        return options, ()
    assumed = ", ".join(f'{key}="{value}"' for key, value in options.items())
    wrappers = "other wrappers" if wrapped else "wrappers"
    return options, (
        f"{name} holds no env that can be read, so its shape is taken to mean {assumed}, with no "
        f"{wrappers}. If so, say it: ldfenv.Trained(model, {assumed}). If not, {_WITH_ENV}.",
    )


def _kind_of_deficits(model: Any, space: Any, n_users: int) -> str:
    from_sb3 = hasattr(model, "get_env") or hasattr(model, "set_training_mode")  # it keeps the env's own bounds
    if (
        from_sb3
        and isinstance(space, Box)
        and space.dtype == np.float64
        and np.isneginf(channel_in(space.low, DEFICITS, n_users)).all()
    ):
        return "signed"
    return "truncated"


def _has_bare_bounds(space: Box, n_users: int) -> bool:
    floor = space.low[0] if space.dtype == np.float64 else 0  # `NormalizeObservation` is unbounded, in float32
    lows = np.zeros(len(space.low))
    channel_in(lows, DEFICITS, n_users)[:] = floor
    return bool(floor in (0, -np.inf) and (space.low == lows).all() and np.isposinf(space.high).all())


def _last_saw_frames(model: Any, n_users: int, channels: Channels) -> bool:
    """Whether the last observation, which SB3 saves, has what is no failure history in the place of one."""
    last = getattr(model, "_last_obs", None)
    if not isinstance(last, np.ndarray) or last.dtype != model.observation_space.dtype or SINCE_FAILURE not in channels:
        return False
    deficits = channel_in(last, DEFICITS, n_users, channels)
    since_failure = channel_in(last, SINCE_FAILURE, n_users, channels)
    if (since_failure % 1).any():
        return True
    if ((since_failure == 0).all(axis=1) & (deficits == 0).any(axis=1)).any():  # all have failed, and one owes nothing
        return True
    starts = getattr(model, "_last_episode_starts", None)
    if starts is None or hasattr(model, "replay_buffer"):  # off-policy algorithms do not keep it up to date
        return False
    return bool((since_failure[np.asarray(starts, np.bool_)] != 1).any())


def normalisation_warnings(model: Any, name: str) -> tuple[str, ...]:
    """For a model with no `VecNormalize` at hand: refuse if it is sure to have had one, and warn if it may have."""
    last = getattr(model, "_last_obs", None)
    unscaled = getattr(model, "_last_original_obs", None)
    if not isinstance(unscaled, np.ndarray):
        return ()
    if isinstance(last, np.ndarray):
        # It rounds to float32, and SB3 keeps the observation from before that too.
        if last.dtype != unscaled.dtype == getattr(getattr(model, "observation_space", None), "dtype", None):
            raise InputError(f"{name} was trained under VecNormalize, whose statistics it needs: {_WITH_STATISTICS}")
        if last.dtype == np.float64:
            return ()
    if hasattr(model, "replay_buffer"):  # these keep it with or without a VecNormalize
        return ()
    return (
        f"{name} was trained under a VecNormalize that it no longer has. If that scaled observations, use "
        f"{_WITH_STATISTICS}. If only rewards, say so with ldfenv.Trained(model, wrappers=[]).",
    )


def is_maskable(model: Any) -> bool:
    """Whether it is sb3-contrib's `MaskablePPO`, or its policy."""
    return any(base.__name__ == "MaskableActorCriticPolicy" for base in type(getattr(model, "policy", model)).__mro__)


def trained_without_masks(model: Any) -> bool:
    """Whether its last rollout, which a loaded model lacks, masked no action, or it has had none."""
    buffer = getattr(model, "rollout_buffer", None)
    played = buffer is not None and (buffer.full or buffer.pos > 0)
    return bool(np.all(model.rollout_buffer.action_masks)) if played else getattr(model, "num_timesteps", None) == 0
