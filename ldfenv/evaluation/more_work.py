"""A scenario with all its work multiplied, and an agent for it."""

import os
import warnings
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from ldfenv.agents import make
from ldfenv.agents.catalogue import TRAINED, shipped
from ldfenv.agents.shipped import built_in_at_any_load, shipped_rule, source_of_policies
from ldfenv.analysis.busy import has_work
from ldfenv.evaluation.one_agent import checked_trainings
from ldfenv.evaluation.trainings import is_trainings
from ldfenv.scenarios import Scenario
from ldfenv.support.errors import InputError, MisfitWarning
from ldfenv.support.names import TUNED
from ldfenv.systems import Constant, ResourceSystem


def check_has_work(scenario: Scenario) -> None:
    if not has_work(scenario.system):
        is_idle = isinstance(scenario.system, ResourceSystem)
        why = "all its workloads are 0" if is_idle else "only a system of resources has workloads"
        raise InputError(
            f"the headroom multiplies work, and {scenario.name} has none: {why}. "
            "`ldfenv compare --sweep` scales the requirements instead."
        )


def work_varies(scenario: Scenario) -> bool:
    """In its size, or in when it comes."""
    assert isinstance(scenario.system, ResourceSystem)
    if any(user.is_irregular for user in scenario.system.users):
        return True
    return any(not isinstance(task.workload, Constant) for user in scenario.system.users for task in user.all_tasks)


def with_work_times(scenario: Scenario, multiple: float) -> Scenario:
    assert isinstance(scenario.system, ResourceSystem)
    try:
        system = scenario.system.with_work_times(multiple)
    except ValidationError as error:
        raise InputError(
            f"the headroom needs {multiple:g} times the work of {scenario.name}, which puts a workload out of range: "
            f"{error.errors()[0]['msg'].lower()}. Use another unit of time."
        ) from None
    return Scenario(system, scenario.requirements, scenario.name, scenario.description)


def rebuilder(agent: Any, scenario: Scenario) -> Callable[[Scenario], Any]:
    """From `scenario` with its work multiplied, to the agent for that.

    A name is built anew. Rules and policies that are files keep their numbers, and so do those that ship for
    `scenario`. An object is run as it is.
    """
    if is_trainings(agent):
        builders = [rebuilder(each, scenario) for each in checked_trainings(agent)]
        return lambda changed: [build(changed) for build in builders]
    if not isinstance(agent, str | os.PathLike):
        return lambda _: agent
    name = os.fspath(agent)
    bare = found.name if (found := shipped(name)) else None
    rules_of = built_in_at_any_load(scenario) if bare in TUNED else None
    policies_of = source_of_policies(scenario, transfer=True) if bare in TRAINED else None

    def build(changed: Scenario) -> Any:
        # That the system has changed, or is overloaded, is the whole point.
        with warnings.catch_warnings(action="ignore", category=MisfitWarning):
            if bare and rules_of:
                return shipped_rule(bare, rules_of, changed, transfer=True)
            # A shipped policy is found by the name of its scenario, now that the system differs.
            namesake = Scenario(changed.system, changed.requirements, policies_of or changed.name)
            return make(name, namesake, transfer=True)

    return build
