"""Agents by name, as `--agent` takes them."""

import contextlib
import importlib
import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ldfenv.agents.base import WITH_JOBS, CompiledAgent
from ldfenv.agents.networks.generalist import FIRST, generalist
from ldfenv.agents.networks.policy_file import load_policy
from ldfenv.agents.networks.tensor_file import open_tensors
from ldfenv.agents.rules.adjusted import PredictiveLDF, TimeSinceLastService
from ldfenv.agents.rules.classics import (
    EarliestDeadlineFirst,
    FirstInFirstOut,
    LeadTimeLDF,
    ModifiedLWDF,
    ProportionalFair,
    RateMonotonic,
    ShortestFirst,
)
from ldfenv.agents.rules.firm import DistanceBasedPriority
from ldfenv.agents.rules.ldf import LDF, HierarchicalLDF, WeightedLDF
from ldfenv.agents.rules.max_weight import ApproxMaxWeight, FirstApproxMaxWeight, MaxWeight
from ldfenv.agents.rules.oblivious import FirstTimeSharing, Random, RoundRobin, Static, TimeSharing
from ldfenv.agents.rules.online import OnlineMaxWeight
from ldfenv.agents.rules.optimal import Optimal
from ldfenv.agents.rules.planner import Planner, for_first_version
from ldfenv.agents.shipped import built_in_at_any_load, shipped_policy, source_of_policies, tuned_rule
from ldfenv.agents.tuning.rule_file import load_rule, read_rule
from ldfenv.analysis.solvers.insertion import MAX_SEARCH_USERS
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.errors import InputError, LimitError, suggest
from ldfenv.support.names import TUNED
from ldfenv.support.storage.files import PathLike
from ldfenv.systems.jobs.model import Jobs

Builder = Callable[[Scenario], Any]

# The newest version of each agent that has had more than one. An agent that changes takes the next number, and its
# old self stays, as a policy's file or in `_EARLIER`.
NEWEST = {"ppo": 3, "ppo-clustering": 3, "approx-max-weight": 2, "time-sharing": 2, "generalist": 2}
# Without preemption, version 1 of these ranks a user by its running job, and version 2 by the job that would start.
_RANKING_JOBS = (
    *("edf", "rate-monotonic", "l-ldf", "proportional-fair", "m-lwdf", "max-weight", "optimal"),
    *("tuned-ldf", "tuned-max-weight", "tuned-clustering", "tuned-evenness"),
)
NEWEST |= dict.fromkeys(_RANKING_JOBS, 2)
TRAINED = ("ppo", "ppo-clustering", "ppo-evenness")
_FAMILIES = {"w-ldf": "w-ldf:W", "dbp": "dbp:M,K", "tsls": "tsls:GAMMA"}  # which take numbers after a colon
_MOST_ONLINE_USERS = 128  # in a default comparison, since a period costs the square of their number


def _ldf(scenario: Scenario) -> LDF:
    agent = LDF()
    agent.n_users = scenario.n_users
    return agent


def _for_users(agent: CompiledAgent, scenario: Scenario) -> CompiledAgent:
    agent.made_for_users = scenario.system.names
    return agent


def _hierarchical(scenario: Scenario, *, fixed: bool = False) -> CompiledAgent:
    class_order = range(len(scenario.system.class_names)) if fixed else None
    return _for_users(HierarchicalLDF(scenario.system.classes, class_order=class_order), scenario)


def _online(scenario: Scenario) -> CompiledAgent:
    return _for_users(OnlineMaxWeight(scenario.requirements, scenario.system.classes), scenario)


def _first_for_jobs(name: str, scenario: Scenario) -> CompiledAgent:
    return NAMED[name](for_first_version(scenario))


FOR_JOBS: dict[str, Builder] = {
    "edf": EarliestDeadlineFirst,
    "rate-monotonic": RateMonotonic,
    "l-ldf": LeadTimeLDF,
    "proportional-fair": ProportionalFair,
    "m-lwdf": ModifiedLWDF,
    "fifo": FirstInFirstOut,
    "shortest-first": ShortestFirst,
}
NAMED: dict[str, Builder] = {
    "ldf": _ldf,
    "hierarchical-ldf": _hierarchical,
    "fixed-class-ldf": partial(_hierarchical, fixed=True),
    "predictive-ldf": lambda scenario: PredictiveLDF(scenario.n_users),
    "max-weight": lambda scenario: Planner(scenario) if scenario.system.jobs else MaxWeight(scenario),
    "approx-max-weight": ApproxMaxWeight,
    "time-sharing": TimeSharing,
    "optimal": Optimal,
    "static": lambda scenario: Static(range(scenario.n_users)),
    "round-robin": lambda scenario: RoundRobin(scenario.n_users),
    "random": lambda scenario: Random(scenario.n_users),
    **{name: partial(tuned_rule, name) for name in TUNED},
    **{name: partial(shipped_policy, name, NEWEST.get(name, 1)) for name in TRAINED},
    "generalist": generalist,
    **FOR_JOBS,
    "online-max-weight": _online,
}
_EARLIER: dict[str, Builder] = {
    "approx-max-weight@1": FirstApproxMaxWeight,
    "time-sharing@1": FirstTimeSharing,
    "generalist@1": partial(generalist, path=FIRST),
    **{f"{name}@1": partial(_first_for_jobs, name) for name in _RANKING_JOBS},
}


class Shipped(NamedTuple):
    """An agent that ships. `version` is None if the name did not give one."""

    name: str
    version: int | None

    @property
    def newest(self) -> int:
        return NEWEST.get(self.name, 1)

    def __str__(self) -> str:
        return f"{self.name}@{self.version or self.newest}"


def shipped(name: str) -> Shipped | None:
    """What "ppo" or "ppo@1" names. None for a file, a factory or an unknown name."""
    bare, at, version = name.partition("@")
    if bare not in NAMED and (bare.partition(":")[0] not in _FAMILIES or is_factory(bare)):
        return None
    if not at:
        return Shipped(bare, None)
    versions = [str(number) for number in range(1, NEWEST.get(bare, 1) + 1)]
    if version in versions:
        return Shipped(bare, int(version))
    if os.path.isfile(name) or name.endswith((".json", ".safetensors")):
        return None
    known = " and ".join(f"{bare}@{number}" for number in versions)
    raise InputError(f'unknown agent "{name:.80}": this ldfenv has {known}')


def headline_baselines(scenario: Scenario) -> list[str]:
    """LDF; hierarchical-LDF, if users share classes; and max-weight, exact where it can be."""
    names = ["ldf", "hierarchical-ldf"] if len(scenario.system.class_names) < scenario.n_users else ["ldf"]
    try:
        NAMED["max-weight"](scenario)
    except LimitError:
        return [*names, "approx-max-weight"] if scenario.n_users <= MAX_SEARCH_USERS else names
    return [*names, "max-weight"]


def default_agents(scenario: Scenario, *, transfer: bool = False) -> list[str]:
    """The headline baselines, and all that ships ready for this scenario.

    Without jobs these are LDF, max-weight, the generalist and online max-weight, with hierarchical-LDF if users share
    classes, and "predictive-ldf" if there are bursts. With jobs they are LDF, the planner and the classic rules that
    suit. A built-in scenario adds its tuned rules and trained policies.
    """
    # Programs index a comparison's results, so new agents go last.
    names = headline_baselines(scenario)
    if jobs := scenario.system.jobs:
        names += _classics_for(jobs)
    has_policies = source_of_policies(scenario, transfer=transfer) is not None
    if has_policies and not jobs:
        names += ["ppo", "ppo-clustering"]
    if scenario.system.work_is_telling:
        names.append("predictive-ldf")
    if built_in_at_any_load(scenario):
        names += TUNED
    if has_policies:
        names += ["ppo", "ppo-clustering"] if jobs else ["ppo-evenness"]
    if scenario.n_users <= MAX_SEARCH_USERS and not jobs:  # describing more users takes minutes
        names.append("generalist")
    if scenario.n_users <= _MOST_ONLINE_USERS and not jobs:
        names.append("online-max-weight")
    return names


def _classics_for(jobs: Jobs) -> list[str]:
    """Rate-monotonic needs fixed rates that differ, the radio schedulers speeds that do, and the last two a queue."""
    names = ["edf"]
    if len(set(jobs.intervals)) > 1 and not any(flow.timing.has_gaps for flow in jobs.flows):
        names.append("rate-monotonic")
    names.append("l-ldf")
    if any(flow.timing.varying_speed for flow in jobs.flows):
        names += ["proportional-fair", "m-lwdf"]
    if jobs.are_queued:
        names += ["fifo", "shortest-first"]
    return names


def is_factory(name: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d][\w.]*:[^\W\d]\w*", name)) and not Path(name).is_file()


def make(name: PathLike, scenario: ScenarioLike, *, transfer: bool = False) -> Any:
    """The agent that `--agent name` means.

    Arguments:
        name: That of an agent that ships, such as "ldf", "ppo@2" or "w-ldf:10,1,1"; the path of a rule or policy file;
            or "module:factory", for a function from a scenario to an agent.
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        transfer: Lets a rule file or a shipped policy be tried on a system that has changed since it was made.

    Returns:
        An agent, with `act`.

    Raises:
        InputError: If there is no such agent, or it cannot run on this scenario.

    Example:
        >>> ldfenv.agents.make("max-weight", "Packing")
        <MaxWeight max-weight>
    """
    return builder(str(name), transfer=transfer)(load_scenario(scenario))


def builder(name: str, *, transfer: bool = False) -> Builder:
    """What builds this agent for a scenario. An unknown name is refused here, before any work."""
    if agent := shipped(name):
        return partial(_labelled, _shipped_builder(agent, transfer), agent)
    if is_factory(name):
        return import_factory(name)
    if name.lower().endswith(".json") or _holds_json(name):
        read_rule(name)
        return partial(load_rule, name, transfer=transfer)
    if name.endswith(".safetensors") or (len(name) < 250 and Path(name).is_file()):
        _, header = open_tensors(Path(name), "policy", "generalist")
        return partial(load_policy, name) if header["kind"] == "policy" else partial(generalist, path=name)
    hint = suggest(name, [*NAMED, *_FAMILIES.values()])
    raise InputError(f'unknown agent "{name}". {hint} A rule file, a policy file or module:factory also works.')


def _labelled(build: Builder, asked: Shipped, scenario: Scenario) -> CompiledAgent:
    agent = build(scenario)
    if scenario.system.jobs and agent.counts_periods:
        scenario.system.refuse_unless_one_a_period(asked.name, WITH_JOBS)
    agent.shipped_as = str(asked)
    if asked.version is not None:
        agent.name = str(asked)
    return agent


def _shipped_builder(agent: Shipped, transfer: bool) -> Builder:
    name, family = agent.name, agent.name.partition(":")[0]
    if name in TRAINED:
        label = str(agent) if agent.version else name
        return partial(shipped_policy, name, agent.version or agent.newest, transfer=transfer, label=label)
    if name in NAMED:
        return _EARLIER.get(str(agent), NAMED[name])
    # Each of these is built once here, so that bad numbers are refused at once.
    if family == "w-ldf":
        weights = _numbers(name, float, None, "one weight for each user, as in w-ldf:10,1,1")
        WeightedLDF(weights)
        return partial(_weighted, weights)
    if family == "dbp":
        m, k = _numbers(name, int, 2, "the successes M in every K periods, as in dbp:3,5")
        DistanceBasedPriority(m, k)
        return lambda scenario: DistanceBasedPriority(m, k, scenario.n_users)
    [gamma] = _numbers(name, float, 1, "the weight of a period without success, as in tsls:0.5")
    TimeSinceLastService(gamma)
    return lambda scenario: TimeSinceLastService(gamma, scenario.n_users)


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


def _weighted(weights: list[float], scenario: Scenario) -> CompiledAgent:
    if len(weights) != scenario.n_users:
        raise InputError(f"w-ldf has {len(weights)} weights, but {scenario.name} has {scenario.n_users} users")
    return _for_users(WeightedLDF(weights), scenario)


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
