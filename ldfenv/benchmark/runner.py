"""Scoring an agent on the suite."""

import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

from joblib import cpu_count
from pydantic import TypeAdapter, ValidationError

from ldfenv.agents.base import KNOWLEDGE
from ldfenv.agents.catalogue import builder, is_factory
from ldfenv.benchmark.campaign import Campaign
from ldfenv.benchmark.jobs import Job, Outcome
from ldfenv.benchmark.outputs import journal_for, store
from ldfenv.benchmark.provenance import versions
from ldfenv.benchmark.results import FORMAT, Entry, Point, Result
from ldfenv.benchmark.suite import FULL, LOADS, QUICK, SUITE, Protocol
from ldfenv.benchmark.workers import workers
from ldfenv.scenarios import load_scenario
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.support.errors import InputError, check_choice, whole_number
from ldfenv.support.files import PathLike
from ldfenv.systems.base import digest
from ldfenv.systems.parts import Name

TIMEOUT = 600.0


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
    timeout: float = TIMEOUT,
) -> Result:
    """Run the named agent on the suite, or on some of its scenarios, and write the result to `out`.

    Until then, finished jobs are kept in a folder beside `out`, and the same call resumes from them.
    `knows` and `training_steps` add to what the agent says of itself. `jobs` is the number of cores.
    `timeout` is the seconds to wait for an agent that makes no progress, or for a cluster with no workers.
    A result that failed where the one in `out` did not is written beside it, as `OUT.failed`.
    """
    chosen = chosen_scenarios(scenarios)
    for item in knows:
        check_choice("kind of knowledge", item, KNOWLEDGE)
    if training_steps is not None:
        whole_number("training steps", training_steps, 0, 10**18)
    title = _title(name if name is not None else Path(agent).stem if agent.endswith(".safetensors") else agent)
    cores = cpu_count() if jobs is None else whole_number("jobs", jobs, 1, 4096)
    if not isinstance(timeout, Real) or not 1 <= float(timeout) < math.inf:
        raise InputError(f"the timeout must be a number of seconds, at least 1, not {timeout!r}")
    if not is_factory(agent):
        builder(agent)
    elif agent.startswith("__main__:"):
        raise InputError(f'agent "{agent}": worker processes cannot import __main__; put the factory in a module')
    path, protocol = None if out is None else Path(out), QUICK if quick else FULL
    folder = str(Path.cwd()) if is_factory(agent) or Path(agent[:250]).is_file() else ""
    with journal_for(path, digest([agent, folder, SUITE, protocol.model_dump(), chosen])) as journal:
        with workers(cores, scheduler, float(timeout)) as run:
            campaign = Campaign(agent, run, journal, cores)
            campaign.begin()
            campaign.run([job for scenario in chosen for job in _jobs_of(scenario, protocol)])
            campaign.confirm()
        outcomes = campaign.outcomes
        known = {*knows, *(item for outcome in outcomes.values() for item in outcome.get("knows", ()))}
        result = Result.model_validate(
            {
                "format": FORMAT,
                "suite": SUITE,
                "comparable": not quick,
                "name": title,
                "knows": [item for item in KNOWLEDGE if item in known],
                "versions": versions(),
                "protocol": protocol,
                "scenarios": {scenario: _entry(scenario, protocol, outcomes, training_steps) for scenario in chosen},
            }
        )
        if path is not None:
            store(result, path)
            journal.clear()
    return result


def chosen_scenarios(scenarios: Sequence[str]) -> list[str]:
    names = [built_in_name(scenario) or scenario for scenario in scenarios]
    for name in names:
        check_choice("scenario of the suite", name, LOADS)
    return [name for name in LOADS if name in names or not names]


def _title(name: str) -> str:
    try:
        return TypeAdapter(Name).validate_python(name)
    except ValidationError:
        raise InputError(f"the entry's name must be 1 to 200 printable characters; got {name!r:.60}") from None


def _jobs_of(scenario: str, protocol: Protocol) -> list[Job]:
    return [Job(scenario, None, protocol.main), *(Job(scenario, load, protocol.sweep) for load in protocol.loads)]


def _entry(scenario: str, protocol: Protocol, outcomes: dict[str, Outcome], training_steps: int | None) -> Entry:
    fingerprint = load_scenario(scenario).fingerprint
    main, *sweep = (outcomes[job.key] for job in _jobs_of(scenario, protocol))
    for outcome in (main, *sweep):
        if "error" in outcome:
            return Entry(fingerprint=fingerprint, error=outcome["error"])
    points = tuple(
        Point(load=load, verdict=found["figures"]["verdict"], mean_total_deficit=found["figures"]["mean_total_deficit"])
        for load, found in zip(protocol.loads, sweep)
    )
    steps = main["training_steps"] if training_steps is None else training_steps
    return Entry(fingerprint=fingerprint, training_steps=steps, main=main["figures"], sweep=points)
