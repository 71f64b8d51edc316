"""Scoring an agent on the suite."""

import math
import os
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from ldfenv.agents.base import KNOWLEDGE, WORKLOADS
from ldfenv.agents.catalogue import builder, is_factory, shipped
from ldfenv.aliases import formerly
from ldfenv.benchmark.results import DEADLINES_FORMAT, Entry, Point, Result
from ldfenv.benchmark.running.campaign import Campaign
from ldfenv.benchmark.running.cases import Case, Outcome
from ldfenv.benchmark.running.entrant import Entrant
from ldfenv.benchmark.running.outputs import journal_for, store
from ldfenv.benchmark.running.provenance import versions
from ldfenv.benchmark.running.workers import workers
from ldfenv.benchmark.suite import FULL, QUICK, SUITE, SUITES, Protocol, Suite
from ldfenv.scenarios import load_scenario
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.support.cores import using_cores
from ldfenv.support.errors import InputError, check_choice, whole_number
from ldfenv.support.storage.files import PathLike
from ldfenv.systems.base import digest
from ldfenv.systems.parts import Name

TIMEOUT = 600.0


@formerly(jobs="cpus")
def run_benchmark(
    agent: PathLike,
    out: PathLike | None = None,
    *,
    name: str | None = None,
    scenarios: Sequence[str] = (),
    quick: bool = False,
    knows: Sequence[str] = (),
    training_steps: int | None = None,
    cpus: int | None = None,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
    suite: int = SUITE,
) -> Result:
    """Score an agent on the suite, or on some of its scenarios.

    Until the result is written, finished cases are kept in a folder beside `out`, and the same call resumes from them.

    Arguments:
        agent: The name of one that ships, a rule or policy file, or "module:factory".
        out: Where to write the result, if anywhere. One that failed where the file there did not goes to `OUT.failed`.
        name: The entry's name on a leaderboard; by default the agent's.
        scenarios: Run only these. "unseen" stands for all the generated systems, and "deadlines" for those with jobs.
        quick: A short run, whose result is marked as not comparable.
        knows: What the agent used, beyond what it says of itself, such as "expected payoffs".
        training_steps: The env steps that it trained for, on each scenario.
        cpus: The cores of this machine to use; by default all. The figures do not depend on it.
        scheduler: The address of a Dask cluster to run on, in place of this machine.
        timeout: The seconds to wait for an agent that makes no progress, or for a cluster with no workers.
        suite: The suite's number.

    Returns:
        A `Result`. A scenario on which the agent failed has an entry with the error.

    Raises:
        InputError: For an unknown agent or scenario, or if `out` cannot be written.
    """
    agent = agent_name(agent)
    chosen_suite = SUITES[whole_number("the suite", suite, 1, SUITE)]
    chosen = chosen_scenarios(scenarios, chosen_suite)
    for item in knows:
        check_choice("kind of knowledge", item, KNOWLEDGE)
    if training_steps is not None:
        whole_number("training steps", training_steps, 0, 10**18)
    title = checked_title(
        name if name is not None else Path(agent).stem if agent.endswith((".safetensors", ".json")) else agent
    )
    versioned = _with_version(agent, chosen_suite)
    agent = versioned or agent
    check_workable(agent, timeout)
    if not is_factory(agent):
        builder(agent)
    path = None if out is None else Path(out)
    protocol = QUICK if quick else FULL
    folder = str(Path.cwd()) if is_factory(agent) or Path(agent[:250]).is_file() else ""
    with using_cores(cpus), journal_for(path, digest([agent, folder, suite, protocol.model_dump(), chosen])) as journal:
        with workers(scheduler, float(timeout)) as run:
            campaign = Campaign(Entrant(agent, chosen_suite), run, journal)
            campaign.begin()
            cases_of = _play(campaign, chosen_suite, protocol, chosen)
            campaign.confirm()
        outcomes = campaign.outcomes
        entries = {name: _entry(chosen_suite, cases_of[name], outcomes, training_steps) for name in chosen}
        deadlines = {name: entries[name] for name in chosen if name in chosen_suite.deadlines}
        known = known_in(knows, [case for name in chosen if name not in deadlines for case in cases_of[name]], outcomes)
        known_with_jobs = known_in(knows, [case for name in deadlines for case in cases_of[name]], outcomes)
        result = Result.model_validate(
            {
                "format": _format(chosen_suite, known, bool(deadlines)),
                "suite": suite,
                "comparable": not quick,
                "name": title,
                "knows": known,
                "versions": versions() | ({"agent": versioned} if versioned else {}),
                "protocol": protocol,
                "scenarios": {name: entries[name] for name in chosen if name in chosen_suite.loads},
                "unseen": {name: entries[name] for name in chosen if name in chosen_suite.unseen},
                "deadlines": deadlines,
                "knows_with_jobs": known_with_jobs if deadlines else None,
            }
        )
        if path is not None:
            store(result, path)
            journal.clear()
    return result


def check_workable(agent: str, timeout: float) -> None:
    if not isinstance(timeout, Real) or not 1 <= float(timeout) < math.inf:
        raise InputError(f"the timeout must be a number of seconds, at least 1, not {timeout!r}")
    if agent.startswith("__main__:") and is_factory(agent):
        raise InputError(f'agent "{agent}": worker processes cannot import __main__; put the factory in a module')


def known_in(declared: Sequence[str], cases: list[Case], outcomes: dict[str, Outcome]) -> list[str]:
    found = {*declared, *(item for case in cases for item in outcomes[case.key].get("knows", ()))}
    return [item for item in KNOWLEDGE if item in found]


def _format(suite: Suite, known: list[str], has_deadlines: bool) -> int:
    """The oldest that holds the result."""
    if has_deadlines:
        return DEADLINES_FORMAT
    return SUITES[2].format if WORKLOADS in known else suite.format


def agent_name(agent: object) -> str:
    if isinstance(agent, str | os.PathLike):
        return os.fspath(agent)
    raise InputError(
        f"the benchmark takes an agent by its name, its file or module:factory, not {agent!r:.60}. Its workers "
        "must build it for each scenario, so put a function factory(scenario) that returns your agent in a module."
    )


def _with_version(agent: str, suite: Suite) -> str | None:
    """The name and version of an agent that ships. None for any other."""
    if (found := shipped(agent)) is None:
        return None
    return str(found._replace(version=found.version or suite.frozen.get(found.name)))


def chosen_scenarios(scenarios: Sequence[str], suite: Suite) -> list[str]:
    known, names = (*suite.loads, *suite.unseen, *suite.deadlines), set()
    for name in (built_in_name(scenario) or scenario for scenario in scenarios):
        if built_in_name(name) and name not in known:
            raise InputError(f"{name} is built in, but is not in suite {suite.number}. Use `ldfenv compare {name}`.")
        check_choice(f"scenario of suite {suite.number}", name, (*suite.built_in, *suite.groups, *suite.unseen))
        names |= set(suite.groups.get(name, [name]))
    return [name for name in known if name in names or not names]


def checked_title(name: str) -> str:
    try:
        return TypeAdapter(Name).validate_python(name)
    except ValidationError:
        raise InputError(f"the entry's name must be 1 to 200 printable characters; got {name!r:.60}") from None


def _play(campaign: Campaign, suite: Suite, protocol: Protocol, scenarios: list[str]) -> dict[str, list[Case]]:
    """Run every case, and return each scenario's: the main run, and then the sweep."""
    cases = {name: [Case(name, None, suite.main_plan(name, protocol is FULL))] for name in scenarios}
    going = [name for name in scenarios if name in suite.loads]
    for name in going:
        cases[name] += [Case(name, load, protocol.sweep) for load in protocol.loads]
    campaign.run([case for listed in cases.values() for case in listed])
    for load in suite.beyond(protocol):
        going = [n for n in going if campaign.outcomes[cases[n][-1].key].get("figures", {}).get("verdict") == "stable"]
        for name in going:
            cases[name].append(Case(name, load, protocol.sweep))
        campaign.run([cases[name][-1] for name in going])
    return cases


def _entry(suite: Suite, cases: list[Case], outcomes: dict[str, Outcome], training_steps: int | None) -> Entry:
    fingerprint = load_scenario(name := cases[0].scenario).fingerprint
    main, *sweep = (outcomes[case.key] for case in cases)
    for outcome in (main, *sweep):
        if "error" in outcome:
            return Entry(fingerprint=fingerprint, error=outcome["error"])
    points = tuple(
        Point(load=case.load, **{key: found["figures"][key] for key in ("verdict", "mean_total_deficit")})  # type: ignore[arg-type]
        for case, found in zip(cases[1:], sweep)
    )
    return Entry(
        fingerprint=fingerprint,
        training_steps=main["training_steps"] if training_steps is None else training_steps,
        main=main["figures"],
        sweep=points,
        approximate=(suite.number > 1 and main["approximate"]) or None,
        build_seconds=main["build_seconds"] if name in suite.unseen else None,
    )
