"""Several agents on the same workloads."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from typing import Any

from ldfenv.agents import Optimal, make
from ldfenv.agents.base import is_compiled
from ldfenv.agents.catalogue import Builder, builder, default_agents, is_factory
from ldfenv.agents.linking import compiling_rules
from ldfenv.aliases import formerly
from ldfenv.evaluation.headrooms import Headroom, search_headroom
from ldfenv.evaluation.lengthening import longer_run, most_periods
from ldfenv.evaluation.more_work import check_has_work
from ldfenv.evaluation.one_agent import builder_of, checked_mk, checked_plan, evaluate, name_of
from ldfenv.evaluation.ranking import is_settled, stable
from ldfenv.evaluation.shorter_period import stable_at_shorter_period
from ldfenv.evaluation.summary import FORMAT, Evaluation, length_notes, without_length_notes
from ldfenv.evaluation.sweeps import Bracket, LoadSweep, optimal_bracket, sweep_loads
from ldfenv.evaluation.trainings import each_training, is_trainings
from ldfenv.metrics.lengths import failures_are_rare
from ldfenv.metrics.statistics import Estimate
from ldfenv.scenarios import Scenario, ScenarioLike, analyze
from ldfenv.simulator.options import Options
from ldfenv.support.cores import using_cores
from ldfenv.support.display.progress import working
from ldfenv.support.display.shown import Plotted
from ldfenv.support.display.text import counted
from ldfenv.support.errors import RunLengthWarning, check_distinct, warn_of
from ldfenv.support.names import PERIODS, SEEDS
from ldfenv.support.storage.files import plain
from ldfenv.support.version import __version__

# The periods of a first look, after a warm-up. Without that, a short run's start from no deficit would bias it.
EARLY = {"warmup": 1_000, "periods": 9_000}


@dataclass(frozen=True, repr=False)
class Comparison(Plotted):
    """Several agents on the same workloads, as `compare` returns them. It prints, plots and gives a frame.

    Attributes:
        scenario: With the requirements at which they ran.
        results: Each agent's `Evaluation`, by its name.
        sweeps: Each agent at several loads, if they were asked for.
        inner_limit: With sweeps, the load below which the inner bound makes every w-LDF stable, if known.
        optimum: If `optimal` is among the agents, the bracket on the least mean total deficit.
        outer_limit: With sweeps, the load above which no policy is stable, if known.
        frontier: If it was asked for, rules that were tuned for clustering at several deficit limits.
        stopped_early: Whether the results are those of a first look, which settled the conclusion.
        ran_longer: Whether the runs were made longer than was asked, to settle it.
        headrooms: Each agent's, if they were asked for.
        better_period: If no agent is stable, a rule that is stable at a shorter period, and that period.
    """

    scenario: Scenario
    results: dict[str, Evaluation]
    sweeps: dict[str, LoadSweep]
    inner_limit: float | None
    optimum: Bracket | None
    outer_limit: float | None = None
    frontier: tuple[Evaluation, ...] = ()
    stopped_early: bool = False
    ran_longer: bool = False
    headrooms: dict[str, Headroom] = field(default_factory=dict)
    better_period: tuple[str, float] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"headrooms": {}} | state)  # which earlier releases' pickles lack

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
                "outer_limit": self.outer_limit,
                "frontier": [
                    {name: x.value for name, x in r.figures().items() if x.per_seed.ndim == 1} for r in self.frontier
                ],
                "optimum": self.optimum and asdict(self.optimum),
                "stopped_early": self.stopped_early,
                "ran_longer": self.ran_longer,
                "headrooms": {name: room.to_dict() for name, room in self.headrooms.items()},
                "better_period": self.better_period and dict(zip(("agent", "period"), self.better_period)),
            }
        )


@formerly(jobs="cpus")
def compare(
    scenario: ScenarioLike,
    agents: Sequence[Any] | Mapping[str, Any] = (),
    *,
    load: float | None = None,
    periods: int | None = None,
    seeds: int | Iterable[int] = SEEDS,
    deficits: str = "truncated",
    warmup: int = 0,
    sweep: bool = False,
    loads: Sequence[float] = (),
    mk: tuple[int, int] | None = None,
    frontier: bool = False,
    cpus: int | None = None,
    transfer: bool = False,
    stop_early: bool = False,
    run_longer: bool = False,
    headroom: bool = False,
) -> Comparison:
    """Evaluate agents on the same workloads, so that their differences are paired.

    With `stop_early`, the short run settles the conclusion if all of these hold. Otherwise the full run is made afresh.

    - No verdict is inconclusive, and no stable agent's mean deficit is still rising.
    - Each stable agent is shown to be inside or outside the deficit limit.
    - On each figure, each rival is shown to be at least 1% behind the leader, or its distance is known to within 2%.
    - An agent that is still learning is stable, and either leads or is at least 20% behind.

    It never stops early with bursts, jobs or rare failures, which a short run can misjudge. Nor does it for an agent in
    Python, which may change as it runs, or with a warm-up or a sweep. With `run_longer`, runs grow in steps of about
    tenfold, also where a system changes too slowly for them to see, but not for an agent or a system in Python.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        agents: As `evaluate` takes them; by default the headline baselines and all that ships ready. A mapping gives
            them names. A list under one name holds the agents of several training seeds, and gets intervals over them.
        load: Scales the requirements to this load.
        periods: By default 100,000. If it is given, it also bounds the runs of a headroom.
        seeds: The seeds, or how many, counted from 0.
        deficits: "truncated" at 0 or "signed", for the figures. A trained policy sees the kind that it was trained on.
        warmup: Periods that run first and do not count.
        sweep: Also search for each one's greatest stable load.
        loads: Also run at just these loads.
        mk: A pair (m, k). Also count the windows of k periods in which a user has fewer than m successes.
        frontier: Also run the tuned rules that show what clustering costs in deficit, and first tune them if the
            scenario is not built in.
        cpus: The cores of this machine to use; by default all. The figures do not depend on it.
        transfer: Let rule files and shipped policies be tried on a system that has changed since they were made, as
            by a second trace.
        stop_early: First run 9,000 periods after a warm-up of 1,000, where so short a run can be trusted, and run no
            more if that settles the conclusion.
        run_longer: Where failures are rare, go on to longer runs until the verdicts are in and the mean deficits have
            come to rest. The longest has at most two billion periods, summed over seeds, users and agents.
        headroom: Also find how much more work each can carry, as `ldfenv.headroom` does.

    Returns:
        A `Comparison`, with an `Evaluation` for each agent in `results`. It prints, plots and gives a frame.

    Raises:
        InputError: For an unknown scenario or agent, or an agent that does not fit the scenario.

    Example:
        >>> found = ldfenv.compare("Packing", ["ldf", "max-weight"], periods=5_000, seeds=4)
        >>> ldf, max_weight = (result.mean_total_deficit for result in found.results.values())
        >>> (max_weight - ldf).high < 0
        True
    """
    longest_for_headroom = None if run_longer else periods
    periods, seeds, warmup = checked_plan(PERIODS if periods is None else periods, seeds, warmup)
    plan: dict[str, Any] = {"periods": periods, "seeds": seeds, "deficits": deficits, "warmup": warmup}
    plan["mk"] = checked_mk(mk)
    named = _named(agents)
    loads = list(loads)
    builders = {name: builder_of(agent, transfer) for name, agent in named.items()}
    with using_cores(cpus):
        loaded = Options(scenario, deficits=deficits, load=load).scenario
        if headroom:
            check_has_work(loaded)
        has_queues = loaded.system.jobs and loaded.system.jobs.are_queued
        has_notes = run_longer or has_queues or length_notes(loaded, warmup + periods)
        with without_length_notes() if has_notes else nullcontext():
            for tried in loads or ([1.0] if sweep else []):
                loaded.at_load(tried)  # refuses now what it would refuse after the other work
            with compiling_rules() as compile_aside:
                built = _built(loaded, builders, transfer, compile_aside)
                may_stop = stop_early and not (warmup or sweep or loads) and periods > sum(EARLY.values())
                results, main = _main_results(loaded, built, dict(plan), may_stop=may_stop, may_go_on=run_longer)
            sweeps, rooms = {}, {}
            plan |= ({"loads": loads} if loads else {}) | ({} if sweep else {"resolution": None})
            for name, agent in built.items():
                if sweep or loads:
                    sweeps[name] = sweep_loads(loaded, _for_any_load(named.get(name), agent), **plan)
                if headroom:
                    given, options = named.get(name, name), {"seeds": seeds, "deficits": deficits}
                    rooms[name] = search_headroom(loaded, name, given, agent, longest_for_headroom, options)
            inner_limit, outer_limit = _limits_of_theory(loaded) if sweeps else (None, None)
            rules = frontier_rules(loaded) if frontier else []
            family = tuple(evaluate(loaded, rule, **main) for rule in rules)
            solved = deficits == "truncated" and any(isinstance(agent, Optimal) for agent in built.values())
            optimum = optimal_bracket(loaded) if solved else None
            better_period = None if stable(results.values()) else stable_at_shorter_period(results.values())
    warn_of(length_notes(loaded, main["warmup"] + main["periods"]), RunLengthWarning)
    warn_of([note for result in results.values() for note in result.queue_notes], RunLengthWarning)
    return Comparison(
        scenario=loaded,
        results=results,
        sweeps=sweeps,
        inner_limit=inner_limit,
        optimum=optimum,
        outer_limit=outer_limit,
        frontier=family,
        stopped_early=main["periods"] < periods,
        ran_longer=main["periods"] > periods,
        headrooms=rooms,
        better_period=better_period,
    )


def _main_results(
    scenario: Scenario, agents: dict[str, Any], plan: dict[str, Any], *, may_stop: bool, may_go_on: bool
) -> tuple[dict[str, Evaluation], dict[str, Any]]:
    """The results, and the plan that they ended on. Each run starts afresh, so it is that of a fixed length."""
    if may_stop and _short_runs_tell(scenario, agents.values()):
        results = _evaluated(scenario, agents, plan | EARLY, "A first look at")
        if is_settled(list(results.values())):
            return results, plan | EARLY
    results = _evaluated(scenario, agents, plan, "Comparing")
    most = most_periods(scenario, agents.values(), len(plan["seeds"])) if may_go_on else 0
    while most and (periods := longer_run(list(results.values()), most)):
        plan = plan | {"periods": periods}
        results = _evaluated(scenario, agents, plan, f"Running {periods:,} periods of")
    return results, plan


def _limits_of_theory(scenario: Scenario) -> tuple[float | None, float | None]:
    facts = analyze(scenario)
    inner = facts.load / facts.inner_bound_load if facts.load and facts.inner_bound_load else None
    return inner, facts.greatest_stable_load


def _built(
    scenario: Scenario, builders: dict[str, Builder], transfer: bool, compile_aside: Callable[[Any], object]
) -> dict[str, Any]:
    """The agents, or else the default ones. A second core compiles them from the last, while this runs the first."""
    built = {name: build(scenario) for name, build in builders.items()}
    names = list(built) or default_agents(scenario, transfer=transfer)
    for name in reversed(names):
        if not builders:  # so the last is on its way before building the others, which takes some compiling too
            built[name] = builder(name, transfer=transfer)(scenario)
        agent = built[name]
        if len(names) > 1 and is_compiled(agent) and agent.n_users in (None, scenario.n_users):
            compile_aside(agent.rule(scenario.n_users))
    return {name: built[name] for name in names}


def _short_runs_tell(scenario: Scenario, agents: Iterable[Any]) -> bool:
    """Bursts and jobs have rare spells, and an agent in Python may change as it runs, or from one run to the next."""
    if scenario.system.has_memory or failures_are_rare(scenario):
        return False
    return all(map(is_compiled, each_training(agents)))


def _evaluated(scenario: Scenario, agents: dict[str, Any], plan: dict[str, Any], doing: str) -> dict[str, Evaluation]:
    results = {}
    count = counted(len(agents), "agent")
    with working(f"{doing} {count} on {scenario.name}", len(agents), main=True) as advance:
        for name, agent in agents.items():
            results[name] = evaluate(scenario, agent, **plan)
            results[name].agent = name
            advance(1)
    return results


def _for_any_load(given: Any, built: Any) -> Any:
    """A factory is called again for each load."""
    if is_trainings(given):
        return list(map(_for_any_load, given, built))
    return given if isinstance(given, str) and is_factory(given) else built


def frontier_rules(scenario: ScenarioLike) -> list[Any]:
    clustering, evenness = (make(name, scenario) for name in ("tuned-clustering", "tuned-evenness"))
    rules = [clustering, evenness, *clustering.frontier, *evenness.frontier[1:]]  # both start from the same rule
    for rule in rules:
        rule.name = "a rule of the frontier"
    return rules


def _named(agents: Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """Different objects that go by one name, as two models of one algorithm do, are numbered."""
    given = agents.values() if isinstance(agents, Mapping) else [agents] if isinstance(agents, str) else agents
    listed = [os.fspath(agent) if isinstance(agent, os.PathLike) else agent for agent in given]
    if isinstance(agents, Mapping):
        return dict(zip(map(str, agents), listed))
    check_distinct("the agent", (agent for agent in listed if isinstance(agent, str)))
    named: dict[str, Any] = {}
    for agent in listed:
        name = agent if isinstance(agent, str) else name_of(agent)
        options = (name, *(f"{name} ({number})" for number in range(2, len(listed) + 1)))
        named[next(option for option in options if option not in named)] = agent
    return named
