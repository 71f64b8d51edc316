"""The tuned rules and trained policies that ship for the built-in systems."""

from pathlib import Path

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.networks.policy_file import read_policy
from ldfenv.agents.pairing import Origin, own_system
from ldfenv.agents.tuning.rule_file import read_rule
from ldfenv.agents.tuning.search import tune
from ldfenv.scenarios import BUILT_IN, Scenario, load_scenario
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.support.errors import InputError

FOLDER = Path(__file__).parent / "builtin"  # which has a folder of rules and policies for each scenario


def policy_path(name: str, scenario: str, version: int | None = None) -> Path:
    """A policy's file is named after the version that brought it, and serves until a later one replaces it."""
    paths = (FOLDER / scenario).glob(f"{scenario}-{name}@*.safetensors")
    files = {int(path.stem.rpartition("@")[2]): path for path in paths}
    if not (by_then := [number for number in files if version is None or number <= version]):
        raise InputError(f"{name}@{version} has no policy for {scenario}; the first is {name}@{min(files)}")
    return files[max(by_then)]


def rule_path(name: str, scenario: str) -> Path:
    return FOLDER / scenario / f"{scenario}-{name}.json"


def built_in_system(scenario: Scenario) -> str | None:
    """The built-in scenario with the same system, whatever this one is called, requires, or lists first."""
    for name in sorted(BUILT_IN, key=lambda name: name != scenario.name):  # the likeliest first
        system = load_scenario(name).system
        if own_system(Origin(name, system.fingerprint, system.names), scenario):
            return name
    return None


def built_in_at_any_load(scenario: Scenario) -> str | None:
    """The built-in scenario that this one is, user for user, but for names and the load."""
    if (name := built_in_system(scenario)) is None:
        return None
    built_in = load_scenario(name)
    ours, theirs = scenario.requirements, built_in.requirements
    in_proportion = np.allclose(ours * theirs.sum(), theirs * ours.sum(), rtol=1e-6)
    return name if in_proportion and built_in.system.fingerprint == scenario.system.fingerprint else None


def source_of_policies(scenario: Scenario, *, transfer: bool) -> str | None:
    """The built-in scenario whose policies serve. With `transfer`, they serve a changed copy that keeps its name."""
    return built_in_system(scenario) or (_namesake(scenario) if transfer else None)


def _namesake(scenario: Scenario) -> str | None:
    name = built_in_name(scenario.name)
    if name is None:
        return None
    theirs, ours = load_scenario(name).system, scenario.system
    return name if theirs.n_users == ours.n_users and bool(theirs.jobs) == bool(ours.jobs) else None


def shipped_policy(
    name: str, version: int, scenario: Scenario, *, transfer: bool = False, label: str | None = None
) -> CompiledAgent:
    if scenario.system.jobs and name == "ppo-evenness":
        raise InputError(f"no {name} policy ships for systems with jobs, such as {scenario.name}. Try tuned-evenness.")
    if (built_in := source_of_policies(scenario, transfer=transfer)) is None:
        namesake = _namesake(scenario)
        hint = f" To try {namesake}'s on this changed system, pass --transfer (transfer=True)." if namesake else ""
        raise InputError(
            f"{name} ships only for the built-in scenarios. Train one for {scenario.name} with `ldfenv train`, "
            f"and name its file as the agent.{hint}"
        )
    return read_policy(policy_path(name, built_in, version), scenario, label or name)


def tuned_rule(name: str, scenario: Scenario) -> CompiledAgent:
    """The rule that ships, or for a user's own scenario one that is tuned now."""
    if (built_in := built_in_at_any_load(scenario)) is None:
        return tune(scenario, name)
    return shipped_rule(name, built_in, scenario)


def shipped_rule(name: str, built_in: str, scenario: Scenario, *, transfer: bool = False) -> CompiledAgent:
    """For a scenario that lists the built-in one's users in their order, under any names."""
    rule = read_rule(rule_path(name, built_in))
    return rule.model_copy(update={"users": scenario.system.names}).agent(scenario, transfer=transfer)
