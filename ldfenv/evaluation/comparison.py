"""Several agents on the same workloads."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ldfenv.agents import Optimal
from ldfenv.agents.catalogue import builder, default_agents, is_factory
from ldfenv.envs.options import Options
from ldfenv.evaluation.one_agent import checked_plan, evaluate, name_of
from ldfenv.evaluation.statistics import Estimate
from ldfenv.evaluation.summary import FORMAT, Evaluation
from ldfenv.evaluation.sweeps import Bracket, LoadSweep, optimal_bracket, sweep_loads
from ldfenv.scenarios import Scenario, ScenarioLike, analyze
from ldfenv.support.errors import check_distinct
from ldfenv.support.files import plain
from ldfenv.support.names import PERIODS, SEEDS
from ldfenv.support.version import __version__


@dataclass(frozen=True)
class Comparison:
    """Results by agent name.

    Attributes:
        sweeps: Each agent at several loads, if they were asked for.
        inner_limit: With sweeps, the load below which the inner bound makes every w-LDF stable, if known.
        optimum: If `optimal` is among the agents, the bracket on the least mean total deficit.
    """

    scenario: Scenario
    results: dict[str, Evaluation]
    sweeps: dict[str, LoadSweep]
    inner_limit: float | None
    optimum: Bracket | None

    def differences(self) -> dict[tuple[str, str], dict[str, Estimate]]:
        """Each agent less each one before it, paired seed by seed."""
        names = list(self.results)
        return {(a, b): self.results[a].minus(self.results[b]) for i, b in enumerate(names) for a in names[i + 1 :]}

    def to_dict(self) -> dict[str, Any]:
        differences = [
            {"agent": agent, "minus": other} | {name: figure.to_dict() for name, figure in figures.items()}
            for (agent, other), figures in self.differences().items()
        ]
        return plain(
            {
                "format": FORMAT,
                "ldfenv": __version__,
                "scenario": self.scenario.name,
                "results": [result.to_dict() for result in self.results.values()],
                "differences": differences,
                "sweeps": {name: sweep.to_dict() for name, sweep in self.sweeps.items()},
                "inner_limit": self.inner_limit,
                "optimum": self.optimum and asdict(self.optimum),
            }
        )


def compare(
    scenario: ScenarioLike,
    agents: Sequence[Any] = (),
    *,
    load: float | None = None,
    periods: int = PERIODS,
    seeds: int | Iterable[int] = SEEDS,
    deficits: str = "truncated",
    warmup: int = 0,
    sweep: bool = False,
    loads: Sequence[float] = (),
) -> Comparison:
    """Evaluate agents, given as `evaluate` takes them; by default the headline baselines and any shipped policies.

    `sweep` also searches for each one's greatest stable load; `loads` runs just the loads given.
    """
    periods, seeds, warmup = checked_plan(periods, seeds, warmup)
    listed = [agents] if isinstance(agents, str) else [str(a) if isinstance(a, os.PathLike) else a for a in agents]
    names, loads = [a if isinstance(a, str) else name_of(a) for a in listed], list(loads)
    check_distinct("the agent", names)
    builders = {name: builder(name) for name in listed if isinstance(name, str)}
    loaded = Options(scenario, deficits=deficits, load=load).scenario
    for tried in loads or [1.0] * sweep:
        loaded.at_load(tried)  # refuses now what it would refuse after the other work
    built = {name: builders[name](loaded) if name in builders else agent for name, agent in zip(names, listed)}
    built = built or {name: builder(name)(loaded) for name in default_agents(loaded)}
    plan: dict[str, Any] = {"periods": periods, "seeds": seeds, "deficits": deficits, "warmup": warmup}
    results, sweeps, inner_limit = {}, {}, None
    for name, agent in built.items():
        results[name] = evaluate(loaded, agent, **plan)
        results[name].agent = name
    if sweep or loads:
        plan |= ({"loads": loads} if loads else {}) | ({} if sweep else {"resolution": None})
        sweeps = {
            name: sweep_loads(loaded, name if is_factory(name) else agent, **plan) for name, agent in built.items()
        }
        facts = analyze(loaded)
        inner_limit = facts.load / facts.inner_bound_load if facts.load and facts.inner_bound_load else None
    solved = deficits == "truncated" and any(isinstance(agent, Optimal) for agent in built.values())
    return Comparison(loaded, results, sweeps, inner_limit, optimal_bracket(loaded) if solved else None)
