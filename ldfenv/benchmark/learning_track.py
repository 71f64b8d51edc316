"""Scoring a learner: one case for each scenario, budget and training seed, which trains an agent and then scores it."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ldfenv.aliases import formerly
from ldfenv.benchmark.learner_requests import LearnerLike, checked_settings, factory_of, request_digest
from ldfenv.benchmark.learning_references import development_reference
from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS, LEARNING_SUITE, TABLES, TRACK_SCENARIOS
from ldfenv.benchmark.results import FORMAT, Result, TrainingRun
from ldfenv.benchmark.runner import TIMEOUT, check_workable, checked_title, known_in
from ldfenv.benchmark.running.campaign import Campaign
from ldfenv.benchmark.running.cases import Case, Outcome
from ldfenv.benchmark.running.entrant import Entrant
from ldfenv.benchmark.running.journal import Journal
from ldfenv.benchmark.running.learners import TrainingPlan
from ldfenv.benchmark.running.outputs import journal_for, store
from ldfenv.benchmark.running.provenance import versions
from ldfenv.benchmark.running.workers import workers
from ldfenv.benchmark.suite import SUITES
from ldfenv.scenarios import Scenario, load_scenario
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.support.cores import using_cores
from ldfenv.support.display.notices import say
from ldfenv.support.errors import InputError
from ldfenv.support.storage.files import PathLike

_MOST_NAMED = 5  # environment variables or files, in the notes


@formerly(jobs="cpus")
def run_learner(
    learner: LearnerLike,
    out: PathLike | None = None,
    *,
    name: str | None = None,
    scenarios: Sequence[PathLike] = (),
    settings: Mapping[str, Any] | None = None,
    fits_model: bool = False,
    quick: bool = False,
    cpus: int | None = None,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
) -> Result:
    """Enter a learner on the Learning track, which trains it in a fresh process for each scenario, budget and seed.

    A learner is a function `train(make_env, steps, seed)` that returns an agent. It may instead yield several, for a
    learning curve, of which the last counts. If it has an argument `folder`, it is given one of that run's own, in
    `OUT.runs`.

    Finished runs are kept in a folder beside `out` until they are all in one result with no failure, so the same call
    trains only what is missing or has failed.

    A run may yield up to 1,000 agents, and a copy of each is scored at once, free of the budget. A model that you load
    again has lost its env, so return it as `ldfenv.Trained(model, env=envs)`. The result keeps the traceback of a run
    that fails. It also notes any environment variable that your code read, any file that one run wrote and another
    read, and any scenario of the track that your module loads as it is imported.

    Arguments:
        learner: The function, which may be defined in a notebook, or its place as "module:train".
        out: Where to write the result, if anywhere.
        name: The entry's name on a leaderboard; by default the learner's.
        scenarios: Run only these. "one-task" and "jobs" each stand for one of the track's tables. Any other built-in
            or generated scenario, or the path of a file, is for development: a rule is tuned to score it against.
        settings: Keyword arguments for the learner, which the result records. They must be what JSON can hold, and a
            tuple arrives as a list.
        fits_model: Says that the learner fits a model of the system. One that calls `ldfenv.fit` need not say so.
        quick: A short run, whose result is marked as not comparable.
        cpus: The cores of this machine to use; by default all. The figures do not depend on it.
        scheduler: The address of a Dask cluster to run on, in place of this machine.
        timeout: The seconds to wait for an agent that makes no progress, or for a cluster with no workers.

    Returns:
        A `Result`, with an entry for each training run in `learning`. It has `to_frame()` and `plot()`.

    Raises:
        InputError: For an unknown learner, setting or scenario, or if `out` cannot be written.
    """
    factory = factory_of(learner, checked_settings(settings), bool(fits_model))
    check_workable(factory.name, timeout)
    title = checked_title(factory.name if name is None else name)
    protocol, chosen = LEARNING_PROTOCOLS[not quick], chosen_for_learning(scenarios)
    plans = {key: protocol.plan_for(key, scenario.system.jobs is not None) for key, scenario in chosen.items()}
    planned = [
        Case(key, None, plans[key], training=TrainingPlan(budget, seed))
        for key, budget, seed in itertools.product(chosen, protocol.budgets, protocol.training_seeds)
    ]
    path = None if out is None else Path(out)
    with using_cores(cpus), journal_for(path, request_digest(learner, factory, title, quick)) as journal:
        references = {
            key: development_reference(scenario, plans[key])
            for key, scenario in chosen.items()
            if key not in TRACK_SCENARIOS
        }
        factory = replace(factory, runs=journal.folder and journal.folder.absolute().with_suffix(".runs"))
        with workers(scheduler, float(timeout)) as run:
            campaign = Campaign(Entrant(factory.name, SUITES[LEARNING_SUITE], factory), run, journal)
            campaign.begin()
            campaign.run(planned)
            campaign.confirm()
        outcomes = [campaign.outcomes[case.key] for case in planned]
        result = Result(
            format=FORMAT,
            suite=LEARNING_SUITE,
            comparable=not quick,
            name=title,
            knows=tuple(known_in((), planned, campaign.outcomes)),
            versions=versions(),
            protocol=protocol,
            scenarios={},
            settings=dict(factory.settings),
            fits_model=factory.fits_model or any(outcome.get("fits_model") for outcome in outcomes),
            notes=_notes(outcomes),
            references=references,
            learning=tuple(_run_of(case, chosen[case.scenario], found) for case, found in zip(planned, outcomes)),
        )
        if path is not None:
            store(result, path)
            _tidy(journal, campaign.outcomes, planned)
    return result


def chosen_for_learning(scenarios: Sequence[PathLike]) -> dict[str, Scenario]:
    """By the name that a result gives each: the track's in their order, and then the others as they were listed."""
    chosen: dict[str, Scenario] = {}
    for given in [scenarios] if isinstance(scenarios, str | os.PathLike) else scenarios or TABLES:
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"a learner's scenario is given by its name or its file, not as {given!r:.60}. ldfenv.save_scenario "
                "writes one."
            )
        for name in TABLES.get(os.fspath(given), [os.fspath(given)]):
            scenario = load_scenario(name)
            is_named = built_in_name(name) or (name.casefold().startswith("generated") and not os.path.exists(name))
            chosen[scenario.name if is_named else name] = scenario
    return {name: chosen[name] for name in TRACK_SCENARIOS if name in chosen} | chosen


def _notes(outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    notes = list(dict.fromkeys(note for outcome in outcomes for note in outcome.get("notes", ())))
    if names := sorted({name for outcome in outcomes for name in outcome.get("variables", ())}):
        listed = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} variables"
        notes.append(f"it reads {listed} from the environment, which a result does not record as it does settings")
    return (*notes, *(f"{name} was an input of some runs, and was written during others" for name in _shared(outcomes)))


def _shared(outcomes: Sequence[Outcome]) -> list[str]:
    """The names of files through which one run may have reached another. Libraries' hidden caches are left out."""
    sources = [item for outcome in outcomes for item in outcome.get("sources", {}).items()]
    paths = {path for path, found in sources if found} & {path for path, found in sources if found is None}
    caches = tuple(os.path.join(Path.home(), start) for start in (".", "Library", "AppData"))
    return sorted({Path(path).name for path in paths if not path.startswith(caches)})[:_MOST_NAMED]


def _run_of(case: Case, scenario: Scenario, outcome: Outcome) -> TrainingRun:
    assert case.training
    if outcome.get("fingerprint", scenario.fingerprint) != scenario.fingerprint:
        raise InputError(f"{case.scenario} changed during the run, so no result was written. Run the command again.")
    which = {"scenario": case.scenario, "fingerprint": scenario.fingerprint} | case.training._asdict()
    if "error" in outcome:
        return TrainingRun.model_validate(which | {"error": outcome["error"], "traceback": outcome.get("traceback")})
    spent = {"training_steps": outcome["periods"], "build_seconds": outcome["build_seconds"]}
    return TrainingRun.model_validate(which | spent | {"main": outcome["figures"], "curve": outcome["curve"]})


def _tidy(journal: Journal, outcomes: Mapping[str, Outcome], planned: Sequence[Case]) -> None:
    finished = {key for key, outcome in outcomes.items() if "error" not in outcome}
    if finished and finished != {case.key for case in planned}:
        say(f"The finished runs stay in {journal.folder}, and will not be trained again.")
    else:
        journal.clear()
