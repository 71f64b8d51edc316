"""Scoring a learner: one case for each scenario, budget and training seed, which trains an agent and then scores it."""

import hashlib
import itertools
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from ldfenv.agents.catalogue import is_factory
from ldfenv.aliases import formerly
from ldfenv.benchmark.learning_references import development_reference
from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS, LEARNING_SUITE, TABLES, TRACK_SCENARIOS
from ldfenv.benchmark.results import FORMAT, Result, TrainingRun
from ldfenv.benchmark.runner import TIMEOUT, check_workable, checked_title, known_in
from ldfenv.benchmark.running.campaign import Campaign
from ldfenv.benchmark.running.cases import Case, LearnerFactory, Outcome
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
from ldfenv.support.errors import InputError, LimitError
from ldfenv.support.storage.files import PathLike, plain
from ldfenv.systems.base import digest

LearnerLike = str | Callable[..., Any]

_MOST_SETTINGS = 100_000  # characters, as JSON
_MOST_NAMED = 5  # environment variables, in a note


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

    Arguments:
        learner: The function, which may be defined in a notebook, or its place as "module:train".
        out: Where to write the result, if anywhere.
        name: The entry's name on a leaderboard; by default the learner's.
        scenarios: Run only these. "one-task" and "jobs" each stand for one of the track's tables. Any other built-in
            or generated scenario, or the path of a file, is for development: a rule is tuned to score it against.
        settings: Keyword arguments for the learner, which the result records. They must be what JSON can hold.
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
    factory = _factory_of(learner, _checked_settings(settings), bool(fits_model))
    check_workable(factory.name, timeout)
    title = checked_title(factory.name if name is None else name)
    protocol, chosen = LEARNING_PROTOCOLS[not quick], chosen_for_learning(scenarios)
    plans = {key: protocol.plan_for(key, scenario.system.jobs is not None) for key, scenario in chosen.items()}
    planned = [
        Case(key, None, plans[key], training=TrainingPlan(budget, seed))
        for key, budget, seed in itertools.product(chosen, protocol.budgets, protocol.training_seeds)
    ]
    path = None if out is None else Path(out)
    with using_cores(cpus), journal_for(path, _request(factory, title, quick)) as journal:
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


def _factory_of(learner: LearnerLike, settings: dict[str, Any], fits_model: bool) -> LearnerFactory:
    if isinstance(learner, str) and is_factory(learner):
        return LearnerFactory(learner, Path.cwd(), settings, fits_model)
    if not callable(learner):
        raise InputError(
            f"a learner is given as module:function, as in my_learner:train, or in Python as the function itself; got "
            f"{learner!r:.60}"
        )
    name = getattr(getattr(learner, "func", learner), "__name__", type(learner).__name__)
    try:
        pickled = cloudpickle.dumps(learner)
    except Exception as error:  # from whatever the function refers to
        raise InputError(
            f"the learner {name} cannot be sent to the processes that run it, since it refers to something that cannot "
            f"be copied ({error}). Make that inside the function."
        ) from None
    return LearnerFactory(name, Path.cwd(), settings, fits_model, pickled=pickled)


def _checked_settings(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """As the result will hold them, so that a later verification passes just the same."""
    if not isinstance(settings or {}, Mapping):
        raise InputError(f'the settings must be a dict, as in {{"learning_rate": 0.001}}; got {settings!r:.60}')
    checked = {}
    for key, value in (settings or {}).items():
        if not isinstance(key, str) or not key.isidentifier():
            raise InputError(f"a setting's name must be that of an argument of the learner; got {key!r:.60}")
        try:
            checked[key] = json.loads(json.dumps(value, allow_nan=False, default=_as_number))
        except (TypeError, ValueError, RecursionError):
            raise InputError(
                f'the setting "{key}" must be a finite number, text, true, false or None, or a list or dict of those, '
                f"so that the result can record it; got {value!r:.60}"
            ) from None
    if len(json.dumps(checked)) > _MOST_SETTINGS:
        raise LimitError(f"the settings take over {_MOST_SETTINGS:,} characters. Give the learner a file's path.")
    return checked


def _as_number(value: Any) -> Any:
    """For NumPy's numbers and arrays."""
    if not hasattr(value, "tolist"):
        raise TypeError
    return value.tolist()


def _request(factory: LearnerFactory, title: str, quick: bool) -> str:
    """Only runs with the same digest may meet in one result.

    The scenarios are no part of it, so that a run on some of them is of use to a run on more.
    """
    source = factory.pickled and hashlib.sha256(factory.pickled).hexdigest()
    learner = [factory.name, source, str(factory.folder), sorted(factory.settings.items()), factory.fits_model]
    return digest(plain(["learner", learner, title, LEARNING_PROTOCOLS[not quick].model_dump()]))


def _notes(outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    notes = list(dict.fromkeys(note for outcome in outcomes for note in outcome.get("notes", ())))
    if names := sorted({name for outcome in outcomes for name in outcome.get("variables", ())}):
        listed = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} variables"
        notes.append(f"it reads {listed} from the environment, which a result does not record as it does settings")
    return tuple(notes)


def _run_of(case: Case, scenario: Scenario, outcome: Outcome) -> TrainingRun:
    assert case.training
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
