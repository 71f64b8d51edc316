"""Scoring policies during training, on workloads that neither training nor the benchmark uses."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ldfenv.agents import make
from ldfenv.agents.catalogue import headline_baselines
from ldfenv.agents.learned import LearnedPolicy
from ldfenv.evaluation import evaluate
from ldfenv.learning.settings import Settings
from ldfenv.learning.vec_env import spawn_seeds
from ldfenv.scenarios import Scenario
from ldfenv.support.progress import shown_by

_SEEDS = 8
_LONGER = 5  # the final choice runs this many times the periods
_SETBACK = 1_000.0  # the starting deficit, in units of payoff, from which a policy should recover


class Score(NamedTuple):
    verdict: str
    deficit: float
    repeats: float


class Validator:
    def __init__(self, scenario: Scenario, settings: Settings, unit: float) -> None:
        self._scenario, self._settings, self._unit = scenario, settings, unit
        self._seeds = spawn_seeds(settings.seed, _SEEDS, 3)

    def _score(self, agent: Any, periods: int) -> Score:
        result = evaluate(self._scenario, agent, periods=periods, seeds=self._seeds)
        return Score(result.stability.verdict, result.mean_total_deficit.value, result.repeat_failures.value)

    def quick(self, agent: Any) -> Score:
        with shown_by(None):
            return self._score(agent, self._settings.validation_periods)

    def thorough(self, agent: Any) -> Score:
        return self._score(agent, _LONGER * self._settings.validation_periods)

    def cost(self, score: Score) -> tuple[bool, float]:
        """Lower is better. Few repeat failures count for nothing unless the policy is stable."""
        stable = score.verdict == "stable"
        return (not stable, score.repeats if stable and self._settings.objective == "clustering" else score.deficit)

    def choose(self, candidates: list[LearnedPolicy]) -> tuple[LearnedPolicy, Score]:
        """The best of these: stable before all else, then able to recover, then by the objective."""
        distinct = {policy.about.steps: policy for policy in candidates}.values()
        scored = [(policy, self.thorough(policy)) for policy in distinct]
        if len(scored) == 1:
            return scored[0]
        return min(scored, key=lambda pair: (self.cost(pair[1])[0], not self._recovers(*pair), self.cost(pair[1])[1]))

    def _recovers(self, policy: LearnedPolicy, usual: Score) -> bool:
        periods, start = (self._settings.validation_periods, np.full(self._scenario.n_users, _SETBACK * self._unit))
        late = evaluate(
            self._scenario, policy, periods=periods, warmup=10 * periods, seeds=self._seeds[:2], start=start.tolist()
        )
        return late.mean_total_deficit.value <= 2 * usual.deficit + self._unit

    def teacher(self) -> str | None:
        """By default the best stable baseline, but only if LDF, which the untrained policy resembles, is unstable."""
        if (asked := self._settings.teacher) != "auto":
            return None if asked == "none" else asked
        stable = {name: self.cost(score) for name, score in self.baselines.items() if score.verdict == "stable"}
        return min(stable, key=stable.__getitem__) if stable and "ldf" not in stable else None

    @cached_property
    def baselines(self) -> dict[str, Score]:
        return {name: self.thorough(make(name, self._scenario)) for name in headline_baselines(self._scenario)}
