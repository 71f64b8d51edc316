"""The settings of a training run."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ldfenv.agents.tuning.descent import UNSPENT
from ldfenv.support.storage.documents import Model, check_format, read_toml, validate
from ldfenv.support.storage.files import PathLike

Share = Annotated[float, Field(ge=0, le=1)]
Weight = Annotated[float, Field(ge=0)]

FORMAT = 2
SCORES_STEPS = 3_000_000
MAX_LOOKAHEAD = 1_000

_SHARED = {"format", "method", "objective", "seed", "steps", "validation_periods"}
_FOR_CORRECTIONS = {"exploration", "step_size", "horizon", "polish", "lookahead", "unspent", "filter", "slopes"}
# and all the other keys are for scores


class Settings(Model):
    """The settings of a training run, which are also the keys of a settings file.

    Those from `exploration` to `slopes` are for the method of corrections, and those from `teacher` on for the method
    of scores. Giving one of the latter chooses that method.

    The method of scores needs no tuned rule and no expected payoffs. PPO samples priorities from the Plackett-Luce
    distribution of the scores, and the trained policy sorts by them. Nothing proves it stable, it has no deficit limit,
    it does not see workloads, and it refuses jobs. Its rivals and replays simulate periods beyond the steps that are
    counted. With bursts they and the recovery episodes are turned off, since fresh workloads would forget the burst.

    Arguments:
        format: The version of a settings file. Format 1 means the method of scores.
        method: "corrections" improves on a tuned rule. "scores" is SB3's PPO on a network that scores each user.
        objective: The least "deficit", the fewest repeat failures ("clustering"), or the most even ones ("evenness").
            Evenness needs corrections, and a system without jobs.
        seed: Of the whole run.
        steps: The periods that PPO plays: by default 8 million, or 3 million for scores.
        validation_periods: Of each run that scores the policy on the way. The final choice has at least five times
            as many.
        exploration: The noise, as a share of each corrected deficit. With jobs, six times this is the noise in the
            logarithm of an index.
        step_size: Adam's rate for the policy, which falls to 0.
        horizon: How far the critic looks ahead: in periods, or with jobs in a typical user's jobs. Where jobs
            queue, it is multiplied by the tuned rule's mean total deficit, if that is above 1.
        polish: The time for the final search, about as a multiple of PPO's; 0 skips it.
        lookahead: With jobs, the most periods for which to play an action and its mirror; 0 goes by the deadlines.
        unspent: The share of the deficit limit to leave, so that sampling noise does not take the policy over it.
        filter: Whether to give the network each Markov workload's likely state.
        slopes: Whether the critic learns the cost of one more unit of deficit, where that applies.
        teacher: The baseline to imitate first, or "none". With "auto", the best stable one, if LDF is not stable.
        envs: The number of sub-envs.
        rollout: The periods between updates.
        episode: The periods between fresh starts.
        recovery, recovery_weight: The share of envs that start at large deficits, and the weight of their advantages.
        width: Of the hidden layers.
        learning_rate, temperature: Adam's rate and the entropy bonus, which both fall to 0.
        batch, epochs, discount, gae_lambda: PPO's own.
        pairing, pairs: The share of the advantage that comes from playing rivals on the same workloads, and how many.
        replays: Fresh workloads over which to average each step.
        level_cost, repeat_cost: The weights of total deficit and of repeat failures in the reward.
    """

    format: Literal[1, 2] = 2
    method: Literal["corrections", "scores"] = "corrections"
    objective: Literal["deficit", "clustering", "evenness"] = "deficit"
    seed: int = Field(default=0, ge=0)
    steps: int = Field(default=8_000_000, ge=1, le=10**11)
    validation_periods: int = Field(default=10_000, ge=1_000, le=10**8)

    exploration: float = Field(default=0.25, gt=0, le=10)
    step_size: float = Field(default=0.004, gt=0, le=1)
    horizon: float = Field(default=500, ge=1)
    polish: float = Field(default=1.0, ge=0, le=1_000)
    lookahead: int = Field(default=0, ge=0, le=MAX_LOOKAHEAD)  # 0 to go by the longest deadline
    unspent: float = Field(default=UNSPENT, ge=0, le=0.3)
    filter: bool = True
    slopes: bool = True

    teacher: Literal["auto", "none", "ldf", "hierarchical-ldf", "max-weight", "approx-max-weight"] = "auto"

    envs: int = Field(default=512, ge=2, le=16_384)
    rollout: int = Field(default=32, ge=1, le=1_024)  # periods between updates
    episode: int = Field(default=128, ge=1)  # periods between fresh starts, and so between checkpoints
    recovery: Share = 0.2
    recovery_weight: Weight = 1.0

    width: int = Field(default=64, ge=1, le=1_024)
    learning_rate: float = Field(default=1.5e-3, gt=0, le=1)
    batch: int = Field(default=1_024, ge=2)
    epochs: int = Field(default=1, ge=1, le=100)
    discount: float = Field(default=0.98, ge=0, lt=1)
    gae_lambda: Share = 0.8
    temperature: Weight = 0.05
    pairing: Share = 0.5
    replays: int = Field(default=0, ge=0, le=256)
    pairs: int = Field(default=2, ge=1, le=64)

    level_cost: Weight = 0.1
    repeat_cost: Weight = 3.0

    @model_validator(mode="wrap")
    @classmethod
    def _implied(cls, given: Any, build: Callable[[Any], Self]) -> Self:
        """Unless a method is given, format 1 means the method of scores, and so does any of that method's own keys."""
        if not isinstance(given, dict):
            return build(given)
        for_scores = sorted(given.keys() - _SHARED - _FOR_CORRECTIONS)
        is_format_1 = given.get("format") == 1
        method = given.get("method", "scores" if is_format_1 or for_scores else "corrections")
        implied = {"method": method} | ({"steps": SCORES_STEPS} if method == "scores" else {})
        settings = build(implied | given)
        settings.model_fields_set.difference_update(implied.keys() - given.keys())
        if for_scores and not is_format_1 and "method" not in given:
            warnings.warn(
                f'"{for_scores[0]}" is a setting of the method of scores, so that trainer runs in place of the '
                'default one. Set method = "scores" if that is what you mean, or leave the setting out.',
                stacklevel=1,  # one place, so that Python shows the same warning once
            )
        return settings

    @model_validator(mode="after")
    def _within_the_method(self) -> Self:
        fields = type(self).model_fields
        if self.method == "scores" and self.objective == "evenness":
            raise ValueError('the objective "evenness" needs method = "corrections"')
        for key in sorted(_FOR_CORRECTIONS if self.method == "scores" else fields.keys() - _SHARED - _FOR_CORRECTIONS):
            if getattr(self, key) != fields[key].default:
                raise ValueError(f'"{key}" has no effect with method = "{self.method}"')
        return self

    @classmethod
    def load(cls, path: PathLike | None = None, **overrides: Any) -> "Settings":
        """The defaults, changed by a TOML file and then by any overrides that are not None."""
        given = {key: value for key, value in overrides.items() if value is not None}
        stored = read_toml(Path(path)) if path else {}
        check_format(path, stored.get("format"), FORMAT)
        return validate(cls, stored | given, path or "settings")

    def settled(self) -> "Settings":
        """Checked again, since `model_copy` checks nothing and may have changed a key that asks for scores."""
        given = self.model_dump(exclude_unset=True)
        if self.method == "scores" and self.steps != SCORES_STEPS:
            given["steps"] = self.steps
        return validate(Settings, given, "settings")

    @property
    def recovering(self) -> int:
        return min(round(self.recovery * self.envs), self.envs - 1)

    @property
    def round_steps(self) -> int:
        return self.envs * self.rollout * math.ceil(min(self.episode, self.steps / self.envs) / self.rollout)

    @property
    def rounds(self) -> int:
        """Whole episodes of all envs, as many as fit in `steps`, and at least one."""
        return max(self.steps // self.round_steps, 1)
