"""The Learning track's scenarios, budgets, references and score. docs/reference/benchmark.md explains them."""

from functools import cache
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from ldfenv.benchmark.suite import DEADLINES_PLANS, FULL, LOADS, QUICK, Plan
from ldfenv.support.storage.documents import Model, read_json

LEARNING_SUITE = 2
LEARNING_REFERENCES = Path(__file__).with_name("learning_references.json")
LEARNING_RIVALS = Path(__file__).with_name("learning_rivals.json")

# From seed 1000 up, each family's first system on one core and its first on several. The last is also the first of
# those without preemption.
_GENERATED = tuple(f"generated-jobs:{seed}" for seed in (1000, 1001, 1002, 1015, 1017, 1019))
TABLES = {
    "one-task": ("SingleResource", "Packing", "Network", "TwoClass", "Interference", "Fading"),
    "jobs": ("Control", "XR", *_GENERATED),
}
TRACK_SCENARIOS = (*TABLES["one-task"], *TABLES["jobs"])
LEARNING_SCENARIOS = TRACK_SCENARIOS[:8]  # all that a result of format 4 can hold

_MOST_SCORE = 100.0  # so that a deficit of 0 has a score


class LearningProtocol(Model):
    """A learner trains on each scenario with each of `budgets` periods and `training_seeds`. A plan scores it."""

    budgets: tuple[int, ...]
    training_seeds: tuple[int, ...]
    plan: Plan
    plan_with_jobs: Plan  # a verdict needs more periods there

    def plan_for(self, scenario: str, has_jobs: bool | None = None) -> Plan:
        """`has_jobs` is needed for a scenario that is not on the track."""
        has_jobs = scenario not in LOADS if has_jobs is None else has_jobs
        return self.plan_with_jobs if has_jobs else self.plan


# Keyed by whether the run is comparable
LEARNING_PROTOCOLS = {
    True: LearningProtocol(
        budgets=(10_000, 100_000),
        training_seeds=(0, 1, 2, 3, 4),
        plan=Plan(seeds=FULL.main.seeds, periods=20_000, warmup=2_000),
        plan_with_jobs=Plan(seeds=tuple(range(1000, 1032)), periods=48_000, warmup=4_800),
    ),
    False: LearningProtocol(
        budgets=(10_000,),
        training_seeds=(0, 1),
        plan=Plan(seeds=QUICK.main.seeds, periods=6_000, warmup=600),
        plan_with_jobs=DEADLINES_PLANS[False],
    ),
}

Amount = Annotated[float, Field(ge=0, le=1e15, strict=True)]


class Baseline(Model):
    verdict: str
    mean_total_deficit: Amount


class LearningReference(Model):
    """What a scenario's runs are held against, on one plan of the track.

    Attributes:
        rule, mean_total_deficit: The best tuned rule, which scores 1, and its deficit.
        baselines: Other agents' figures, by name. "ldf" is always there.
        floor: The name of the best of those that a learner could return without playing a period.
        told: The name of our best agent that is told the system, if that is not `rule`.
    """

    has_jobs: bool
    rule: str
    mean_total_deficit: Amount
    baselines: dict[str, Baseline]
    floor: str
    told: str | None = None

    @model_validator(mode="after")
    def _has_its_baselines(self) -> Self:
        if missing := {"ldf", self.floor, self.told or "ldf"} - self.baselines.keys():
            raise ValueError(f"it has no figures for {min(missing)}")
        return self

    def score(self, deficit: float) -> float:
        ratio = (self.mean_total_deficit + 1e-12) / (deficit + 1e-12)
        return float(f"{min(ratio, _MOST_SCORE):.6g}")  # so that a learner that returns LDF ties with LDF

    def score_of(self, baseline: str | None) -> float:
        """None stands for `rule`."""
        return 1.0 if baseline is None else self.score(self.baselines[baseline].mean_total_deficit)


@cache
def learning_reference(scenario: str, comparable: bool = True) -> LearningReference:
    pinned = read_json(LEARNING_REFERENCES, 1, "the suite's references")
    return LearningReference(**pinned["scenarios" if comparable else "quick"][scenario])


@cache
def rivals() -> dict[str, dict[str, dict[str, list[float]]]]:
    """Our own entries' scores: by name, scenario and budget, one for each training seed."""
    return read_json(LEARNING_RIVALS, 1, "the Learning track's entries")["entries"]
