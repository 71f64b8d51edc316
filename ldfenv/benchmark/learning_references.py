"""Measuring what a scenario's training runs are held against. The track's own are pinned from this.

The floor is the best of the rules that a learner may return by name, and of those that our entries and wrappers start
from. The references of the track's generated systems were tuned at an effort of 4, and are in baselines/references/.
"""

import warnings
from typing import Any

import numpy as np

from ldfenv.agents import AdjustedRule, HierarchicalLDF, UrgencyIndex, make, tune
from ldfenv.benchmark.learning_rules import Baseline, LearningReference
from ldfenv.benchmark.running.fair_play import NEED_NO_MODEL
from ldfenv.benchmark.suite import Plan
from ldfenv.envs import SchedulingEnv, WeightActions
from ldfenv.evaluation import Trained, evaluate
from ldfenv.scenarios import Scenario
from ldfenv.support.errors import InputError

DEVELOPMENT_EFFORT = 0.3  # of the tuning, for a scenario that is not on the track


def measured_reference(scenario: Scenario, plan: Plan, rule: str, tuned: Any, **told: Any) -> LearningReference:
    """`tuned` is the agent that `rule` names, and `told` are other agents that were told the system."""

    def measured(agent: Any) -> Baseline:
        with warnings.catch_warnings(action="ignore"):  # they are about our agents, and not the learner's
            found = evaluate(scenario, agent, **plan.model_dump())
        return Baseline(verdict=found.suite_verdict, mean_total_deficit=float(f"{found.mean_total_deficit.value:.9g}"))

    def best(of: dict[str, Baseline]) -> str:
        return min(of, key=lambda name: of[name].mean_total_deficit)

    idle = {name: measured(agent) for name, agent in _needing_no_periods(scenario).items()}
    informed = {name: measured(agent) for name, agent in told.items()}
    own = measured(tuned)
    floor, leader = best(idle), best({rule: own} | informed)
    return LearningReference(
        has_jobs=scenario.system.jobs is not None,
        rule=rule,
        mean_total_deficit=own.mean_total_deficit,
        baselines={"ldf": idle["ldf"], floor: idle[floor]} | informed,
        floor=floor,
        told=None if leader == rule else leader,
    )


def development_reference(scenario: Scenario, plan: Plan) -> LearningReference:
    tuned = tune(scenario, effort=DEVELOPMENT_EFFORT)
    return measured_reference(scenario, plan, f"tuned-max-weight, at an effort of {DEVELOPMENT_EFFORT}", tuned)


def _needing_no_periods(scenario: Scenario) -> dict[str, Any]:
    """The agents that a learner may return by name, and those that our entries and wrappers start from."""
    agents: dict[str, Any] = {}
    for name in NEED_NO_MODEL:
        try:
            agent = make(name, scenario) if name != "w-ldf" else None  # with no weights, that name is the tuned one
            if agent is not None:
                evaluate(scenario, agent, periods=100, seeds=1)
                agents[name] = agent
        except InputError:  # it is not for this kind of system
            continue
    env = SchedulingEnv(scenario)
    agents["offset-ldf"] = AdjustedRule(HierarchicalLDF(env.classes.tolist()), offset=scenario.requirements / 2)
    if scenario.system.jobs:
        return agents | {"urgency-index": UrgencyIndex(env)}
    size = WeightActions(env).action_space.shape or ()
    untrained = Trained(lambda seen: np.zeros((len(seen), *size)), wrappers=[WeightActions], batched=True)
    return agents | {"untrained WeightActions": untrained}
