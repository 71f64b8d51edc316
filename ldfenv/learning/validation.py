"""Scoring policies during training, on workloads that neither training nor the benchmark uses."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ldfenv.agents import make
from ldfenv.agents.catalogue import headline_baselines
from ldfenv.agents.networks.policy_file import Policy
from ldfenv.agents.tuning.space import payoff_unit
from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.aliases import keep_old_names
from ldfenv.evaluation import evaluate
from ldfenv.learning.settings import Settings
from ldfenv.metrics.lengths import periods_to_allow
from ldfenv.metrics.stability import Stability
from ldfenv.scenarios import Scenario
from ldfenv.support.display.progress import shown_by
from ldfenv.support.seeds import spawn_seeds

_SEEDS = 8
_LONGER = 5  # the final choice runs this many times the periods
_RARE_FAILURES, _MOST_STRETCHED = 200, 20  # and where failures are rare, until so many are allowed, up to this factor
_SETBACK = 1_000.0  # the starting deficit, in units of payoff, from which a policy should recover
_SLOWEST_RECOVERY = 20  # users with a job in every so many periods get that many times as long, up to this
_FIGURES = {"deficit": "mean_total_deficit", "clustering": "repeat_failures", "evenness": "worst_sd_ratio"}


class _Figures(NamedTuple):
    verdict: str
    deficit: float
    repeats: float


class ValidationScore(_Figures):
    """It unpacks to those three. `sd_ratio` is the worst user's, if that is defined.

    `stability` has the reason for the verdict. A score from a checkpoint lacks it.
    """

    sd_ratio: float | None
    stability: Stability | None = None

    def __new__(cls, verdict: str, deficit: float, repeats: float, sd_ratio: float | None = None) -> Self:
        score = super().__new__(cls, verdict, deficit, repeats)
        score.sd_ratio = sd_ratio
        return score

    @property
    def falls_short(self) -> bool:
        return self.stability.falls_short if self.stability else self.verdict == "unstable"

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | ({} if self.sd_ratio is None else {"sd_ratio": self.sd_ratio})


class Gain(NamedTuple):
    """A policy's figure less that of the tuned `rule` from which it began, as a share of that, with a 95% interval."""

    rule: str
    figure: str
    change: float
    low: float
    high: float

    @property
    def is_clear(self) -> bool:
        return self.high < 0

    def __str__(self) -> str:
        figure = self.figure.replace("_", " ").replace("sd", "SD")
        measured = f"{figure} {self.change:+.1%} ({self.low:+.1%} to {self.high:+.1%}) on other seeds"
        if self.is_clear:
            return f"The policy is better than {self.rule}: {measured}."
        if self.low == self.high == 0:
            measured = f"the policy has the same {figure}"
        elif math.isnan(self.change):
            measured = f"there are too few failures to compare their {figure}"
        return f"Training found nothing clearly better than {self.rule}: {measured}. The rule is simpler to use."


class Validator:
    """`rivals` are the tuned rules that training began from: the first sets the deficit limit, the last the start."""

    def __init__(self, scenario: Scenario, settings: Settings, rivals: Sequence[Any] = ()) -> None:
        self._scenario, self._settings, self._unit = scenario, settings, payoff_unit(scenario)
        self._seeds, self._rivals = spawn_seeds(settings.seed, _SEEDS, 3), {rule.name: rule for rule in rivals}
        self._start = rivals[-1] if rivals else None
        usual_length = _LONGER * settings.validation_periods
        for_rare = min(periods_to_allow(scenario, _RARE_FAILURES), _MOST_STRETCHED * usual_length)
        self._long_periods = max(usual_length, for_rare)
        self._allowed = {False: math.inf, True: math.inf}
        if rivals and settings.objective != "deficit":
            usual = {False: self.quick(rivals[0]), True: self.baselines[rivals[0].name]}
            limit = (1 - settings.unspent / 2) * DEFICIT_LIMIT
            self._allowed = {long: limit * score.deficit for long, score in usual.items()}

    def _score(self, agent: Any, periods: int) -> ValidationScore:
        result = evaluate(self._scenario, agent, periods=periods, seeds=self._seeds)
        worst = None if math.isnan(ratio := result.worst_sd_ratio.value) else ratio
        score = ValidationScore(
            result.stability.verdict, result.mean_total_deficit.value, result.repeat_failures.value, worst
        )
        score.stability = result.stability
        return score

    def quick(self, agent: Any) -> ValidationScore:
        with shown_by(None):
            return self._score(agent, self._settings.validation_periods)

    def thorough(self, agent: Any) -> ValidationScore:
        return self._score(agent, self._long_periods)

    def cost(self, score: ValidationScore, *, long: bool = False) -> tuple[bool, float]:
        """Lower is better. Clustering counts for nothing unless the policy is stable and within the deficit limit."""
        # A short run is often inconclusive, and only PPO's policies can be unstable without its deficit showing it.
        steady = score.verdict == "stable" or (bool(self._rivals) and score.verdict != "unstable")
        sound = steady and score.deficit <= self._allowed[long]
        measures = {"deficit": score.deficit, "clustering": score.repeats, "evenness": score.sd_ratio or math.inf}
        return (not sound, measures[self._settings.objective] if sound else score.deficit)

    def choose(self, candidates: list[Policy]) -> tuple[Policy, ValidationScore]:
        """The best of these: sound before all else, then able to recover, then by the objective."""
        each_once = {policy.about.steps: policy for policy in candidates}.values()
        scored = [(policy, self.thorough(policy)) for policy in each_once]
        scored.sort(key=lambda pair: self.cost(pair[1], long=True))
        sound = [pair for pair in scored if not self.cost(pair[1], long=True)[0]] or scored
        return next((pair for pair in sound if len(sound) == 1 or self._recovers(*pair)), sound[0])

    def _recovers(self, policy: Policy, usual: ValidationScore) -> bool:
        periods, start = (self._settings.validation_periods, np.full(self._scenario.n_users, _SETBACK * self._unit))
        if jobs := self._scenario.system.jobs:
            periods *= round(np.clip(1 / jobs.rates.mean(), 1, _SLOWEST_RECOVERY))
        late = evaluate(
            self._scenario, policy, periods=periods, warmup=10 * periods, seeds=self._seeds[:2], start=start.tolist()
        )
        return late.mean_total_deficit.value <= 2 * usual.deficit + self._unit

    def gain(self, policy: Policy) -> Gain | None:
        """On seeds that had no part in choosing it. None if training began from no tuned rule."""
        if self._start is None:
            return None
        figure, seeds = _FIGURES[self._settings.objective], spawn_seeds(self._settings.seed, 2 * _SEEDS, 3)[_SEEDS:]
        ours, theirs = (
            getattr(evaluate(self._scenario, agent, periods=self._long_periods, seeds=seeds), figure)
            for agent in (policy, self._start)
        )
        difference = ours - theirs
        ends = np.array([difference.value, difference.low, difference.high])
        shares = ends / theirs.value if theirs.value else np.where(ends == 0, 0, math.nan)
        return Gain(self._start.name, figure, *shares.tolist())

    def teacher(self) -> str | None:
        """By default the best stable baseline, but only if LDF, which the untrained policy resembles, is unstable."""
        if (asked := self._settings.teacher) != "auto":
            return None if asked == "none" else asked
        stable = {name: self.cost(score) for name, score in self.baselines.items() if score.verdict == "stable"}
        return min(stable, key=stable.__getitem__) if stable and "ldf" not in stable else None

    @cached_property
    def baselines(self) -> dict[str, ValidationScore]:
        agents = {name: make(name, self._scenario) for name in headline_baselines(self._scenario)} | self._rivals
        return {name: self.thorough(agent) for name, agent in agents.items()}


keep_old_names(__name__)
