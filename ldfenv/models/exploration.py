"""The randomness that a model keeps for itself: generalised state-dependent exploration (gSDE), and SBX's keys."""

import itertools
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from gymnasium import Space

_NOISE_ATTRIBUTES = ("weights_dist", "exploration_mat", "exploration_matrices")


class NoiseSchedule(NamedTuple):
    """SB3 draws gSDE's noise as each rollout starts, and every `sde_sample_freq` steps within it if that is above 0."""

    rollout_steps: int
    sde_sample_freq: int

    def draws_at(self, step: int) -> bool:
        within = step % self.rollout_steps
        return within == 0 or (self.sde_sample_freq > 0 and within % self.sde_sample_freq == 0)


def _policy_of(model: Any) -> Any:
    return getattr(model, "policy", model)


def _uses_sde(model: Any) -> bool:
    policy = _policy_of(model)
    holders = model, policy, getattr(policy, "actor", None)
    return hasattr(policy, "reset_noise") and any(getattr(holder, "use_sde", False) for holder in holders)


def _schedule_of(model: Any) -> NoiseSchedule | None:
    """None if the model does not say, as a policy that is apart from its algorithm does not."""
    if (train_freq := getattr(model, "train_freq", None)) is None:  # on-policy
        rollout_steps = getattr(model, "n_steps", None)
    elif train_freq.unit.value == "step":
        rollout_steps = train_freq.frequency
    else:
        lengths = [episode["l"] for episode in model.ep_info_buffer or ()]
        rollout_steps = round(train_freq.frequency * sum(lengths) / len(lengths)) if lengths else None
    return NoiseSchedule(rollout_steps, getattr(model, "sde_sample_freq", -1)) if rollout_steps else None


def noise_warnings(model: Any, name: str) -> tuple[str, ...]:
    """For a model that is to sample."""
    if not _uses_sde(model) or _schedule_of(model) is not None:
        return ()
    return (
        f"{name} explores with gSDE, but does not say how long it kept its noise in training, so that is drawn anew in "
        "each period. An algorithm that counts its rollouts in steps does say: give that, and not only its policy.",
    )


def with_fresh_noise(predict: Callable[..., Any], model: Any, n_runs: int) -> Callable[..., Any]:
    """`predict`, with gSDE's noise drawn as often as in training. By itself it would keep the last noise for ever."""
    if not _uses_sde(model):
        return predict
    schedule = _schedule_of(model) or NoiseSchedule(rollout_steps=1, sde_sample_freq=-1)
    steps = itertools.count()

    def ask(observation: Any, **keywords: Any) -> Any:
        if schedule.draws_at(next(steps)):
            _policy_of(model).reset_noise(n_runs)
        return predict(observation, **keywords)

    return ask


@contextmanager
def own_generators_seeded(model: Any, seed: int) -> Iterator[None]:
    """Afterwards the model has the generators and the noise that it had, so that its training can go on unchanged."""
    policy = _policy_of(model)
    with ExitStack() as undo:

        def put_back_later(owner: Any, *names: str) -> None:
            for name in names:
                if hasattr(owner, name):
                    undo.callback(setattr, owner, name, getattr(owner, name))

        if isinstance(space := getattr(model, "action_space", None), Space):  # DQN explores with it
            put_back_later(space, "_np_random")
            space.seed(seed)
        if hasattr(policy, "noise_key") and (jax := sys.modules.get("jax")):  # SBX
            put_back_later(policy, "key", "noise_key")
            policy.key, policy.noise_key = jax.random.split(jax.random.PRNGKey(seed))
        for holder in (policy, getattr(policy, "actor", None)):
            put_back_later(getattr(holder, "action_dist", None), *_NOISE_ATTRIBUTES)
        yield
