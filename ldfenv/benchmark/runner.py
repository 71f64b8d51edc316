"""Scoring an agent on the suite, and checking a result."""

import hashlib
import math
import platform
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from pydantic import TypeAdapter, ValidationError

from ldfenv.agents.base import KNOWLEDGE
from ldfenv.agents.catalogue import builder, import_module, is_factory
from ldfenv.benchmark.jobs import Factory, Job, Outcome, failure, source_digest
from ldfenv.benchmark.journal import Journal
from ldfenv.benchmark.results import FORMAT, Entry, Point, Result, read_result
from ldfenv.benchmark.suite import FULL, LOADS, QUICK, SUITE, Protocol
from ldfenv.benchmark.workers import workers
from ldfenv.scenarios import load_scenario
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.support.errors import InputError, check_choice, whole_number
from ldfenv.support.files import PathLike, check_writable
from ldfenv.support.progress import shown_by, working
from ldfenv.support.version import __version__
from ldfenv.systems.base import digest
from ldfenv.systems.parts import Name


def run_benchmark(
    agent: str,
    out: PathLike | None = None,
    *,
    name: str | None = None,
    scenarios: Sequence[str] = (),
    quick: bool = False,
    knows: Sequence[str] = (),
    training_steps: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Run the named agent on the suite, or on some of its scenarios, and write the result to `out`.

    Until then, finished jobs are kept in a folder beside `out`, and the same call resumes from them.
    `knows` and `training_steps` add to what the agent says of itself. `jobs` is the number of cores.
    """
    chosen = _chosen(scenarios)
    for item in knows:
        check_choice("kind of knowledge", item, KNOWLEDGE)
    if training_steps is not None:
        whole_number("training steps", training_steps, 0, 10**18)
    title = _title(name if name is not None else Path(agent).stem if agent.endswith(".safetensors") else agent)
    path = None if out is None else Path(out)
    if path is not None:
        check_writable(path)
    builder(agent)
    protocol = QUICK if quick else FULL
    versions = {"ldfenv": __version__, "python": platform.python_version()}
    versions |= {library: version(library) for library in ("gymnasium", "numba", "numpy", "scipy")}
    run = digest([agent, _agent_digest(agent), SUITE, protocol.model_dump(), versions])
    journal = Journal(path and path.with_name(f"{path.name}.partial"), run)
    outcomes = _run_jobs(
        agent, chosen, protocol, journal, -1 if jobs is None else whole_number("jobs", jobs, 1, 4096), scheduler
    )
    known = {*knows, *(item for outcome in outcomes.values() for item in outcome.get("knows", ()))}
    result = Result.model_validate(
        {
            "format": FORMAT,
            "suite": SUITE,
            "comparable": not quick,
            "name": title,
            "knows": [item for item in KNOWLEDGE if item in known],
            "versions": versions,
            "protocol": protocol,
            "scenarios": {scenario: _entry(scenario, protocol, outcomes, training_steps) for scenario in chosen},
        }
    )
    if path is not None:
        result.write(path)
        journal.clear()
    return result


def _chosen(scenarios: Sequence[str]) -> list[str]:
    names = [built_in_name(scenario) or scenario for scenario in scenarios]
    for name in names:
        check_choice("scenario of the suite", name, LOADS)
    return [name for name in LOADS if name in names or not names]


def _title(name: str) -> str:
    try:
        return TypeAdapter(Name).validate_python(name)
    except ValidationError:
        raise InputError(f"the entry's name must be 1 to 200 printable characters; got {name!r:.60}") from None


def _agent_digest(agent: str) -> str:
    if is_factory(agent):
        return source_digest(import_module(agent))
    return hashlib.sha256(Path(agent).read_bytes()).hexdigest() if len(agent) < 250 and Path(agent).is_file() else ""


def _jobs_of(scenario: str, protocol: Protocol) -> list[Job]:
    return [Job(scenario, None, protocol.main), *(Job(scenario, load, protocol.sweep) for load in protocol.loads)]


def _prepare(agent: str, scenario: str) -> Any:
    """Our own agents are built once for a scenario, and serve at every load. A refusal is that entry's error."""
    if is_factory(agent):
        return Factory(agent, Path.cwd(), _agent_digest(agent))
    try:
        with shown_by(None):
            return builder(agent)(load_scenario(scenario))
    except InputError as error:
        return error


def _run_jobs(
    agent: str, scenarios: list[str], protocol: Protocol, journal: Journal, cores: int, scheduler: str | None
) -> dict[str, Outcome]:
    wanted = [job for scenario in scenarios for job in _jobs_of(scenario, protocol)]
    kept = journal.read()
    outcomes = {job.key: kept[job.key] for job in wanted if job.key in kept}
    # The longest go first, so that no core is left alone with one at the end.
    pending = sorted(
        (job for job in wanted if job.key not in outcomes),
        key=lambda job: -job.plan.periods * len(job.plan.seeds) * load_scenario(job.scenario).system.sampler.size,
    )
    with workers(cores, scheduler) as run, working(f"Benchmark of {agent}", len(wanted)) as advance:
        needed = list(dict.fromkeys(job.scenario for job in pending))
        agents = dict(zip(needed, Parallel(cores, "threading")(delayed(_prepare)(agent, name) for name in needed)))
        outcomes |= {
            job.key: failure(agents[job.scenario]) for job in pending if isinstance(agents[job.scenario], InputError)
        }
        advance(len(outcomes))
        for key, outcome in run(
            [replace(job, agent=agents[job.scenario]) for job in pending if job.key not in outcomes]
        ):
            if "error" not in outcome:  # its cause may be mended before the run resumes
                journal.add(key, outcome)
            outcomes[key] = outcome
            advance(1)
    return outcomes


def _entry(scenario: str, protocol: Protocol, outcomes: dict[str, Outcome], training_steps: int | None) -> Entry:
    fingerprint = load_scenario(scenario).fingerprint
    main, *sweep = (outcomes[job.key] for job in _jobs_of(scenario, protocol))
    for load, outcome in zip((None, *protocol.loads), (main, *sweep)):
        if "error" in outcome:
            return Entry(fingerprint=fingerprint, error=(f"at load {load}: " if load else "") + outcome["error"])
    points = tuple(
        Point(load=load, verdict=found["figures"]["verdict"], mean_total_deficit=found["figures"]["mean_total_deficit"])
        for load, found in zip(protocol.loads, sweep)
    )
    steps = main["training_steps"] if training_steps is None else training_steps
    return Entry(fingerprint=fingerprint, training_steps=steps, main=main["figures"], sweep=points)


def verify(
    result: PathLike,
    agent: str,
    *,
    scenarios: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[str]:
    """Run a result again with the agent that the caller names, and describe each difference."""
    claimed = read_result(result)
    names = _chosen(scenarios or list(claimed.scenarios))
    for name in names:
        check_choice("scenario of this result", name, claimed.scenarios)
    again = run_benchmark(
        agent, name=claimed.name, scenarios=names, quick=not claimed.comparable, jobs=jobs, scheduler=scheduler
    )
    differences: list[str] = []
    for name, entry in again.scenarios.items():
        before = claimed.scenarios[name]
        if entry.error or before.error:  # two failures agree, whatever their words
            if not (entry.error and before.error):
                differences.append(
                    f"{name}: the file has {before.error or 'figures'}; this run has {entry.error or 'figures'}"
                )
        else:
            differences += _differences(name, *(e.model_dump(exclude={"training_steps"}) for e in (before, entry)))
    return differences


def _differences(place: str, claimed: Any, found: Any) -> Iterator[str]:
    if isinstance(claimed, dict):
        place += f" at load {claimed['load']}" if "load" in claimed else ""
        for key in claimed:
            yield from _differences(place if key in ("main", "sweep") else f"{place}, {key}", claimed[key], found[key])
    elif isinstance(claimed, tuple):
        per_seed = not isinstance(claimed[0], dict)
        lines = [line for pair in zip(claimed, found) for line in _differences(place, *pair)]
        yield from ([f"{lines[0]} ({len(lines)} of {len(claimed)} seeds differ)"] if per_seed and lines else lines)
    elif claimed != found and not (isinstance(claimed, float) and found and math.isclose(claimed, found, rel_tol=1e-7)):
        yield f"{place}: the file has {claimed}; this run has {found}"
