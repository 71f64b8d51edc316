"""Where things were in earlier releases. Users' programs, pickles and saved SB3 models still name those places.

When you move or rename a module, a class or a public function, add a row to `ALIASES`. A module that stays where it
is, but loses a name, also calls `keep_old_names(__name__)`, as does a package that loses a module.
"""

import functools
import importlib
import pkgutil
import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# From an old place to today's, both under `ldfenv.`. A place is "module" or "module:name". The row for "module:*"
# is for a module that became a package, and says where the rest of its names went.
ALIASES = {
    "agents.any_system": "agents.networks.generalist",
    "agents.classics": "agents.rules.classics",
    "agents.corrections": "agents.networks.corrections",
    "agents.family": "agents.rules.adjusted",
    "agents.features": "agents.networks.features",
    "agents.filters": "agents.networks.filters",
    "agents.firm": "agents.rules.firm",
    "agents.firm:Nearest": "agents.rules.firm:ByDistance",
    "agents.job_corrections": "agents.networks.job_corrections",
    "agents.job_inputs": "agents.networks.job_inputs",
    "agents.ldf": "agents.rules.ldf",
    "agents.learned": "agents.networks.scores",
    "agents.learned:Weights": "agents.networks.scores:ScorerWeights",
    "agents.max_weight": "agents.rules.max_weight",
    "agents.max_weight:Heaviest": "agents.rules.max_weight:MaxWeightRule",
    "agents.oblivious": "agents.rules.oblivious",
    "agents.online": "agents.rules.online",
    "agents.optimal": "agents.rules.optimal",
    "agents.payoff_model": "agents.rules.payoff_model",
    "agents.planner": "agents.rules.planner",
    "agents.policy_file": "agents.networks.policy_file",
    "agents.tensor_file": "agents.networks.tensor_file",
    "agents.tuning.trials:BUDGET": "agents.tuning.trials:DEFICIT_LIMIT",
    "analysis.laws": "systems.workloads.atoms",
    "benchmark.audit": "benchmark.running.audit",
    "benchmark.campaign": "benchmark.running.campaign",
    "benchmark.cluster": "benchmark.running.cluster",
    "benchmark.entrant": "benchmark.running.entrant",
    "benchmark.guard": "benchmark.running.guard",
    "benchmark.jobs": "benchmark.running.cases",
    "benchmark.jobs:Job": "benchmark.running.cases:Case",
    "benchmark.jobs:Task": "benchmark.running.cases:Errand",
    "benchmark.jobs:Training": "benchmark.running.learners:TrainingPlan",
    "benchmark.jobs:run_job": "benchmark.running.cases:run_case",
    "benchmark.journal": "benchmark.running.journal",
    "benchmark.learners": "benchmark.running.learners",
    "benchmark.learning_board:baseline_scores": "benchmark.first_learning_ranks:baseline_scores",
    "benchmark.learning_board:score_of": "benchmark.first_learning_ranks:score_of",
    "benchmark.learning_board:scores_of": "benchmark.first_learning_ranks:scores_of",
    "benchmark.outputs": "benchmark.running.outputs",
    "benchmark.processes": "benchmark.running.processes",
    "benchmark.provenance": "benchmark.running.provenance",
    "benchmark.provenance:Watch": "benchmark.running.provenance:FileWatch",
    "benchmark.service": "benchmark.running.service",
    "benchmark.suite:Baseline": "benchmark.learning_rules:Baseline",
    "benchmark.suite:LEARNING_PROTOCOLS": "benchmark.learning_rules:LEARNING_PROTOCOLS",
    "benchmark.suite:LEARNING_REFERENCES": "benchmark.learning_rules:LEARNING_REFERENCES",
    "benchmark.suite:LEARNING_SCENARIOS": "benchmark.learning_rules:LEARNING_SCENARIOS",
    "benchmark.suite:LEARNING_SUITE": "benchmark.learning_rules:LEARNING_SUITE",
    "benchmark.suite:LearningProtocol": "benchmark.learning_rules:LearningProtocol",
    "benchmark.suite:LearningReference": "benchmark.learning_rules:LearningReference",
    "benchmark.suite:learning_reference": "benchmark.learning_rules:learning_reference",
    "benchmark.workers": "benchmark.running.workers",
    "envs.batch": "simulator.batch",
    "envs.channels": "simulator.channels",
    "envs.dynamics": "simulator.dynamics",
    "envs.feed": "simulator.feed",
    "envs.ledger": "simulator.ledger",
    "envs.options": "simulator.options",
    "envs.options:Configured": "envs.configured:Configured",
    "envs.options:Fact": "envs.configured:Fact",
    "envs.pass_through": "envs.wrapping",
    "envs.safe": "envs.wrappers.safe",
    "envs.scaled": "envs.wrappers.scaled",
    "envs.shown_deficits": "envs.wrappers.shown_deficits",
    "envs.state": "simulator.state",
    "envs.weights": "envs.wrappers.weights",
    "envs.weights:own_env_under": "envs.wrappers.own_env:own_env_under",
    "envs.wrappers.weights:_Weigher": "envs.wrappers.weights:Weigher",
    "envs.wrappers:*": "envs.wrappers.actions",
    "evaluation.adapters": "models.adapters",
    "evaluation.models": "models",
    "evaluation.models.calls": "models.calls",
    "evaluation.models.calls:Call": "models.calls:ModelCaller",
    "evaluation.models.exploration": "models.exploration",
    "evaluation.models.loaded_models": "models.loaded_models",
    "evaluation.models.replicas": "models.replicas",
    "evaluation.models.setups": "models.setups",
    "evaluation.models.torch_modules": "models.torch_modules",
    "evaluation.models.trained": "models.trained",
    "evaluation.models.unwrapping": "models.unwrapping",
    "evaluation.models.unwrapping:Reading": "models.unwrapping:TrainingEnv",
    "evaluation.models.watching": "models.watching",
    "evaluation.models.wrapped_runs": "models.wrapped_runs",
    "evaluation.one_agent:Entrant": "evaluation.one_agent:ReadyAgent",
    "evaluation.one_agent:entered": "evaluation.one_agent:made_ready",
    "evaluation.players:OutcomePlayer": "evaluation.players:Player",
    "evaluation.ranking:within_budget": "evaluation.ranking:within_deficit_limit",
    "evaluation.replays": "simulator.replays",
    "evaluation.stability": "metrics.stability",
    "evaluation.statistics": "metrics.statistics",
    "learning.actor_critic": "learning.corrections.actor_critic",
    "learning.advantages": "learning.scores.advantages",
    "learning.branches": "learning.corrections.branches",
    "learning.corrector": "learning.corrections.corrector",
    "learning.corrector:Schedule": "learning.corrections.corrector:Timetable",
    "learning.costs": "learning.corrections.costs",
    "learning.distribution": "learning.sb3.distribution",
    "learning.imitation": "learning.scores.imitation",
    "learning.job_actor": "learning.corrections.job_actor",
    "learning.mirrored": "learning.corrections.mirrored",
    "learning.objective": "learning.scores.objective",
    "learning.policy": "learning.sb3.policy",
    "learning.polish": "learning.corrections.polish",
    "learning.scorer": "learning.scores.scorer",
    "learning.slopes": "learning.corrections.slopes",
    "learning.torch_features": "learning.sb3.torch_features",
    "learning.trainer:Method": "learning.trainer:TrainingMethod",
    "learning.updates": "learning.corrections.updates",
    "learning.validation:Score": "learning.validation:ValidationScore",
    "learning.vec_env": "learning.sb3.vec_env",
    "learning.with_jobs": "learning.corrections.with_jobs",
    "learning.without_jobs": "learning.corrections.without_jobs",
    "reports.allowance_cells": "reports.comparison.allowance_cells",
    "reports.comparison_tables": "reports.comparison.tables",
    "reports.conclusion": "reports.comparison.conclusion",
    "reports.figures": "reports.comparison.figures",
    "reports.headroom_plots": "reports.comparison.headroom_plots",
    "reports.headroom_tables": "reports.comparison.headroom_tables",
    "reports.leaderboard.learning_tables:learner_table": "reports.leaderboard.learner_report:learner_table",
    "reports.learning_figures": "reports.leaderboard.learning_figures",
    "reports.learning_tables": "reports.leaderboard.learning_tables",
    "reports.overview": "reports.comparison.overview",
    "reports.rankings": "reports.leaderboard.rankings",
    "reports.report": "reports.comparison.report",
    "reports.site": "reports.leaderboard.site",
    "scenarios.generator:_Dice": "scenarios.dice:Dice",
    "scenarios.schema:Link": "scenarios.schema:LinkUser",
    "scenarios.schema:Outcome": "scenarios.schema:ListedOutcome",
    "support.aside": "support.compiling.aside",
    "support.bits": "support.compiling.bits",
    "support.callees": "support.compiling.callees",
    "support.counts": "support.storage.counts",
    "support.destinations": "support.storage.destinations",
    "support.documents": "support.storage.documents",
    "support.files": "support.storage.files",
    "support.jit": "support.compiling.jit",
    "support.kernel_cache": "support.compiling.kernel_cache",
    "support.locks": "support.storage.locks",
    "support.notices": "support.display.notices",
    "support.progress": "support.display.progress",
    "support.screens": "support.display.screens",
    "support.screens:Task": "support.display.screens:Activity",
    "support.shown": "support.display.shown",
    "support.text": "support.display.text",
    "systems.chains": "systems.workloads.chains",
    "systems.correlation": "systems.workloads.correlation",
    "systems.events": "systems.allocators.events",
    "systems.general": "systems.outcomes",
    "systems.jobs.clock:MAX_TOTAL_RELEASES": "systems.jobs.room:MAX_TOTAL_RELEASES",
    "systems.jobs.clock:MAX_WAITING": "systems.jobs.room:MAX_WAITING",
    "systems.jobs.queues:FIGURES": "systems.jobs.sights:FIGURES",
    "systems.jobs.queues:figure_at": "systems.jobs.sights:figure_at",
    "systems.jobs.queues:renumbered": "systems.jobs.endings:renumbered",
    "systems.jobs.queues:show_jobs": "systems.jobs.sights:show_jobs",
    "systems.markov": "systems.workloads.markov",
    "systems.parallel": "systems.allocators.parallel",
    "systems.sampler": "systems.workloads.sampler",
    "systems.serial": "systems.allocators.serial",
    "systems.workloads:*": "systems.workloads.laws",
    "systems.workloads:Frozen": "systems.workloads.scipy_laws:Frozen",
    "systems.workloads:Plain": "systems.workloads.markov:Plain",
    "systems.workloads:_Multiplied": "systems.workloads.scipy_laws:_Multiplied",
    "systems.workloads:from_scipy": "systems.workloads.scipy_laws:from_scipy",
    "traces.arrays": "traces.formats.arrays",
    "traces.body": "traces.layouts.body",
    "traces.containers": "traces.formats.containers",
    "traces.decimals": "traces.values.decimals",
    "traces.dialects": "traces.layouts.dialects",
    "traces.header": "traces.layouts.header",
    "traces.layout": "traces.layouts.layout",
    "traces.pairs": "traces.layouts.pairs",
    "traces.reading": "traces.values.reading",
    "traces.splitting": "traces.layouts.splitting",
    "traces.summaries": "traces.values.summaries",
    "traces.table:Table": "traces.table:DataTable",
    "traces.text": "traces.layouts.text",
    "traces.tools": "traces.layouts.tools",
    "traces.units": "traces.values.units",
    "traces.workbooks": "traces.formats.workbooks",
}


def keep_old_names(old_module: str) -> None:
    """Let the module that was imported under this name go on giving all that it once had."""
    module, old = sys.modules[old_module], old_module.removeprefix("ldfenv.")
    usual = vars(module).get("__getattr__")

    def find(name: str) -> Any:
        if place := ALIASES.get(f"{old}:{name}"):
            return pkgutil.resolve_name(f"ldfenv.{place}")
        if f"{old}.{name}" in ALIASES:
            return importlib.import_module(f"{old_module}.{name}")
        if name == "__all__":  # for `import *`
            moved = [place.partition(":")[2] for place in ALIASES if place.startswith(f"{old}:")]
            rest = vars(importlib.import_module(f"ldfenv.{ALIASES.get(f'{old}:*')}")) if "*" in moved else {}
            return [each for each in (*vars(module), *moved, *rest) if not each.startswith(("_", "*"))]
        if f"{old}:*" in ALIASES and not name.startswith("__"):
            return pkgutil.resolve_name(f"ldfenv.{ALIASES[f'{old}:*']}:{name}")
        if usual is not None:
            return usual(name)
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class OldModules(MetaPathFinder, Loader):
    """An import of an old module gives today's: the same object, so its classes are the same classes."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "ldfenv" and rest in ALIASES else None

    def exec_module(self, placeholder: ModuleType) -> None:
        old = placeholder.__name__
        sys.modules[old] = importlib.import_module(f"ldfenv.{ALIASES[old.removeprefix('ldfenv.')]}")
        keep_old_names(old)
        # Another thread that imports it meanwhile waits for this one, and is then left with the placeholder.
        vars(placeholder)["__getattr__"] = functools.partial(getattr, sys.modules[old])


def formerly(**new_names: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Let a function go on taking keywords that it has renamed, as in `@formerly(jobs="cpus")`."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def with_old_names(*args: P.args, **kwargs: P.kwargs) -> R:
            for old in new_names.keys() & kwargs.keys():
                if new_names[old] in kwargs:
                    raise TypeError(f"{old}= is the old name of {new_names[old]}=, so give only one of them")
                kwargs[new_names[old]] = kwargs.pop(old)
            return function(*args, **kwargs)

        return with_old_names

    return decorate
