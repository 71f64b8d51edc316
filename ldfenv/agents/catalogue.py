"""Agents by name, as `--agent` takes them."""

import contextlib
import importlib
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from ldfenv.agents.any_system import generalist
from ldfenv.agents.family import PredictiveLDF, TimeSinceLastService
from ldfenv.agents.firm import DistanceBasedPriority
from ldfenv.agents.ldf import LDF, HierarchicalLDF, WeightedLDF
from ldfenv.agents.max_weight import ApproxMaxWeight, MaxWeight
from ldfenv.agents.oblivious import Random, RoundRobin, Static, TimeSharing
from ldfenv.agents.optimal import Optimal
from ldfenv.agents.policy_file import load_policy
from ldfenv.agents.shipped import built_in_at_any_load, built_in_system, shipped_policy, tuned_rule
from ldfenv.agents.tensor_file import open_tensors
from ldfenv.agents.tuning.rule_file import load_rule, read_rule
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.errors import InputError, LimitError, suggest
from ldfenv.support.files import PathLike
from ldfenv.support.names import TUNED

TRAINED = ("ppo", "ppo-clustering", "ppo-evenness")


def _ldf(scenario: Scenario) -> LDF:
    agent = LDF()
    agent.n_users = scenario.n_users
    return agent


def _fixed_classes(scenario: Scenario) -> HierarchicalLDF:
    return HierarchicalLDF(scenario.system.classes, class_order=range(len(scenario.system.class_names)))


NAMED: dict[str, Callable[[Scenario], Any]] = {
    "ldf": _ldf,
    "hierarchical-ldf": lambda scenario: HierarchicalLDF(scenario.system.classes),
    "fixed-class-ldf": _fixed_classes,
    "predictive-ldf": lambda scenario: PredictiveLDF(scenario.n_users),
    "max-weight": MaxWeight,
    "approx-max-weight": ApproxMaxWeight,
    "time-sharing": TimeSharing,
    "optimal": Optimal,
    "static": lambda scenario: Static(range(scenario.n_users)),
    "round-robin": lambda scenario: RoundRobin(scenario.n_users),
    "random": lambda scenario: Random(scenario.n_users),
    **{name: partial(tuned_rule, name) for name in TUNED},
    **{name: partial(shipped_policy, name) for name in TRAINED},
    "generalist": generalist,
}


def headline_baselines(scenario: Scenario) -> list[str]:
    """LDF; hierarchical-LDF, if users share classes; and max-weight, exact where it can be."""
    from ldfenv.analysis.solvers.search import MAX_SEARCH_USERS

    names = ["ldf", "hierarchical-ldf"] if len(scenario.system.class_names) < scenario.n_users else ["ldf"]
    try:
        MaxWeight(scenario)
    except LimitError:
        return [*names, "approx-max-weight"] if scenario.n_users <= MAX_SEARCH_USERS else names
    return [*names, "max-weight"]


def default_agents(scenario: Scenario) -> list[str]:
    """The headline baselines, and all that ships ready for this scenario."""
    from ldfenv.analysis.solvers.search import MAX_SEARCH_USERS

    general = ["generalist"] * (scenario.n_users <= MAX_SEARCH_USERS)  # describing more users takes minutes
    watching = ["predictive-ldf"] * scenario.system.work_is_telling
    tuned = TUNED if built_in_at_any_load(scenario) else ()
    return [
        *headline_baselines(scenario),
        *watching,
        *tuned,
        *(TRAINED if built_in_system(scenario) else ()),
        *general,
    ]


def is_factory(name: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d][\w.]*:[^\W\d]\w*", name)) and not Path(name).is_file()


def make(name: PathLike, scenario: ScenarioLike) -> Any:
    """The agent that `--agent name` means: a name in docs/agents.md, a rule or policy file, or `module:factory`."""
    return builder(str(name))(load_scenario(scenario))


def builder(name: str) -> Callable[[Scenario], Any]:
    """What builds this agent for a scenario. An unknown name is refused here, before any work."""
    if name in NAMED:
        return NAMED[name]
    if (family := name.partition(":")[0]) == "w-ldf":
        WeightedLDF(weights := _numbers(name, float, None, "one weight for each user, as in w-ldf:10,1,1"))
        return lambda scenario: _weighted(weights, scenario)
    if family == "dbp" and not is_factory(name):
        m, k = _numbers(name, int, 2, "the successes M in every K periods, as in dbp:3,5")
        DistanceBasedPriority(m, k)
        return lambda scenario: DistanceBasedPriority(m, k, scenario.n_users)
    if family == "tsls" and not is_factory(name):
        [gamma] = _numbers(name, float, 1, "the weight of a period without success, as in tsls:0.5")
        TimeSinceLastService(gamma)
        return lambda scenario: TimeSinceLastService(gamma, scenario.n_users)
    if is_factory(name):
        return import_factory(name)
    if name.lower().endswith(".json") or _holds_json(name):
        read_rule(name)
        return partial(load_rule, name)
    if name.endswith(".safetensors") or (len(name) < 250 and Path(name).is_file()):
        kind = open_tensors(Path(name), "policy", "generalist")[1]["kind"]
        return partial(load_policy, name) if kind == "policy" else partial(generalist, path=name)
    hint = suggest(name, [*NAMED, "w-ldf:W", "dbp:M,K", "tsls:GAMMA"])
    raise InputError(f'unknown agent "{name}". {hint} A rule file, a policy file or module:factory also works.')


def _holds_json(name: str) -> bool:
    with contextlib.suppress(OSError, ValueError):
        if Path(name).is_file():
            with open(name, "rb") as file:
                return (head := file.read(8)).lstrip().startswith(b"{") and b"\0" not in head
    return False


def _numbers(name: str, kind: type, count: int | None, wanted: str) -> list[Any]:
    try:
        numbers = [kind(part) for part in name.partition(":")[2].split(",")]
    except ValueError:
        numbers = []
    if not numbers or count not in (None, len(numbers)):
        raise InputError(f'"{name}" needs {wanted}')
    return numbers


def _weighted(weights: list[float], scenario: Scenario) -> WeightedLDF:
    if len(weights) != scenario.n_users:
        raise InputError(f"w-ldf has {len(weights)} weights, but {scenario.name} has {scenario.n_users} users")
    return WeightedLDF(weights)


def import_module(name: str, folder: Path | None = None) -> ModuleType:
    """The module of `module:factory`, looked for in `folder`, by default the current one, before elsewhere."""
    module, place = name.partition(":")[0], str(folder or Path.cwd())
    if place not in sys.path:
        sys.path.insert(0, place)
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module)
    except Exception as error:
        raise InputError(f'agent "{name}": importing {module} failed: {type(error).__name__}: {error}') from error


def import_factory(name: str, folder: Path | None = None) -> Callable[[Scenario], Any]:
    module, attribute = import_module(name, folder), name.partition(":")[2]
    if not callable(factory := getattr(module, attribute, None)):
        public = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise InputError(
            f'agent "{name}": {module.__name__} has no function "{attribute}". {suggest(attribute, public)}'
        )
    return factory
