"""The tuned rules and trained policies that ship for the built-in systems."""

from pathlib import Path

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.policy_file import load_policy
from ldfenv.agents.tuning.rule_file import read_rule
from ldfenv.agents.tuning.search import tune
from ldfenv.scenarios import BUILT_IN, Scenario, load_scenario
from ldfenv.support.errors import InputError


def policy_path(name: str, scenario: str) -> Path:
    return Path(__file__).parent / "policies" / f"{scenario}-{name}.safetensors"


def suite_1_policy(name: str, scenario: str) -> Path:
    """The policy that had this name when suite 1 was current, so that its results still verify."""
    return Path(__file__).parent / "policies" / "suite_1" / f"{scenario}-{name}.safetensors"


def rule_path(name: str, scenario: str) -> Path:
    return Path(__file__).parent / "rules" / f"{scenario}-{name}.json"


def built_in_system(scenario: Scenario) -> str | None:
    """The built-in scenario with the same system, whatever this one is called and whatever it requires."""
    likeliest_first = sorted(BUILT_IN, key=lambda name: name != scenario.name)
    return next(
        (n for n in likeliest_first if load_scenario(n).system.fingerprint == scenario.system.fingerprint), None
    )


def built_in_at_any_load(scenario: Scenario) -> str | None:
    if (name := built_in_system(scenario)) is None:
        return None
    ours, theirs = scenario.requirements, load_scenario(name).requirements
    return name if np.allclose(ours * theirs.sum(), theirs * ours.sum(), rtol=1e-6) else None


def shipped_policy(name: str, scenario: Scenario) -> CompiledAgent:
    if (built_in := built_in_system(scenario)) is None:
        raise InputError(
            f"{name} ships only for the built-in scenarios. Train one for {scenario.name} with `ldfenv train`, "
            "and name its file as the agent."
        )
    policy = load_policy(policy_path(name, built_in), scenario)
    policy.name = name
    return policy


def tuned_rule(name: str, scenario: Scenario) -> CompiledAgent:
    """The rule that ships, or for a user's own scenario one that is tuned now."""
    built_in = built_in_at_any_load(scenario)
    return tune(scenario, name) if built_in is None else read_rule(rule_path(name, built_in)).agent(scenario)
