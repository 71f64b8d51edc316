"""The unit of work: one agent on one scenario at one load. How cases are spread changes no result."""

import os
import pickle
import re
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ldfenv.agents.base import KNOWLEDGE, CompiledAgent, knowledge
from ldfenv.agents.catalogue import import_factory
from ldfenv.agents.rules.max_weight import ApproxMaxWeight
from ldfenv.benchmark.running.fair_play import Referee
from ldfenv.benchmark.running.learners import Trainee, TrainingPlan, check_signature, run_training
from ldfenv.benchmark.running.provenance import (
    BUILD,
    file_digest,
    variable_digest,
    variables_read,
    versions,
    while_training,
)
from ldfenv.benchmark.suite import Plan, scenario_at
from ldfenv.evaluation import evaluate
from ldfenv.models.adapters import observation_wanted
from ldfenv.scenarios import Scenario
from ldfenv.simulator.channels import channels_of
from ldfenv.support.compiling.kernel_cache import is_ours
from ldfenv.support.cores import using_cores
from ldfenv.support.errors import InputError, check_choice, whole_number
from ldfenv.support.seeds import seeded_globals
from ldfenv.support.storage.files import plain
from ldfenv.systems.base import digest

Outcome = dict[str, Any]

_PROBE_PERIODS, _PROBE_DEFICIT, _REPLAYS = 100, 30.0, 4
_MOST_TRACEBACK = 8_000  # characters, from its end


@dataclass(frozen=True)
class Factory:
    """A `module:factory`, in a form that other processes can follow. Only a worker process ever imports it."""

    name: str
    folder: Path

    def load(self) -> Callable[..., Any]:
        with suppress(OSError):  # on another machine, the module may be installed instead
            os.chdir(self.folder)
        return import_factory(self.name, self.folder)


@dataclass(frozen=True)
class LearnerFactory(Factory):
    """A learner, and what it is to be called with. One that has no module to import, as in a notebook, is `pickled`.

    `runs` is the folder that holds each run's own, if those are to be kept.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    fits_model: bool = False
    runs: Path | None = None
    pickled: bytes | None = None

    def load(self) -> Callable[..., Any]:
        if self.pickled is None:
            return super().load()
        with suppress(OSError):
            os.chdir(self.folder)
        return pickle.loads(self.pickled)  # from the program that started this run


@dataclass(frozen=True)
class Case:
    """`load` is None for the main run. `agent` is a `Factory`, or a compiled agent that is ready to run.

    With a `training`, the factory is a learner, and the case trains the agent that it scores.
    """

    scenario: str
    load: float | None
    plan: Plan
    agent: Any = None
    build_seconds: float = 0.0
    training: TrainingPlan | None = None

    @property
    def key(self) -> str:
        if self.training:
            return f"{_as_file_name(self.scenario)}-{self.training.budget}-{self.training.seed}"
        return f"{self.scenario.replace(':', '-')}-{self.load or 'main'}"


def _as_file_name(scenario: str) -> str:
    """A path gives its last part, and a digest that keeps it apart from others."""
    if re.fullmatch(r"\w+|generated(-jobs)?:[\d,]+", scenario, re.ASCII):
        return scenario.replace(":", "-")
    return f"{re.sub(r'[^0-9A-Za-z]+', '-', Path(scenario).stem)[:40]}-{digest([scenario])[:8]}"


@dataclass(frozen=True)
class Replay:
    """Asks if the agent still behaves as it did when `case` gave this `probe`."""

    case: Case
    probe: str


@dataclass(frozen=True)
class Survey:
    """Imports the agent, and asks for the digests of these files and environment variables as the worker finds them."""

    agent: Factory
    paths: tuple[str, ...]
    variables: tuple[str, ...] = ()


Errand = Case | Replay | Survey  # all that a worker may be sent


def is_of_a_learner(errand: Errand) -> bool:
    return not isinstance(errand, Replay) and isinstance(errand.agent, LearnerFactory)


def failure(error: BaseException | str) -> Outcome:
    text = error if isinstance(error, str) else f"{type(error).__name__}: {error}"
    return {"error": text[:1000].encode(errors="replace").decode()}


def perform(errand: Callable[[], Errand]) -> Outcome:
    """The outcome of what `errand` returns, signed by this copy of ldfenv."""
    try:
        with using_cores(1):  # the cases themselves fill the cores
            match errand():
                case Case() as case:
                    outcome = run_case(case)
                case Replay() as replay:
                    outcome = _replay(replay)
                case Survey() as survey:
                    outcome = _survey(survey)
    except (Exception, SystemExit) as error:
        outcome = failure(error)
    return outcome | {"build": BUILD, "versions": versions()}


def run_case(case: Case) -> Outcome:
    scenario, agent = scenario_at(case.scenario, case.load), case.agent
    outcome: Outcome = {"fingerprint": scenario.fingerprint, "build_seconds": round(case.build_seconds, 3)}
    if case.training:
        return outcome | _trained(case, case.training, scenario)
    try:
        if isinstance(agent, Factory):
            outcome["probe"], seconds = _probe(case)
            outcome["build_seconds"] = round(seconds, 3)  # of the first call, since a factory may remember its work
            agent = agent.load()(scenario)
        return outcome | _scored(scenario, case.plan, agent)
    except (Exception, SystemExit) as error:
        return outcome | failure(error)


def _trained(case: Case, training: TrainingPlan, scenario: Scenario) -> Outcome:
    learner: LearnerFactory = case.agent
    referee = Referee(scenario, learner.fits_model)
    with variables_read(re.split("[.:]", learner.name)[0]) as variables:
        try:
            with referee.importing():
                trainee = Trainee(learner.load(), learner.settings, learner.runs and learner.runs / case.key)
            with while_training() as read_back:
                outcome = run_training(trainee, scenario, training, referee, partial(_scored, scenario, case.plan))
            outcome["read_back"] = sorted(read_back)
        except (Exception, SystemExit) as error:
            outcome = failure(error) | _traceback(error)
    return outcome | {"fits_model": referee.fits_model, "notes": referee.notes, "variables": variables}


def _traceback(error: BaseException) -> Outcome:
    """From the first line that is the learner's own, if there is one."""
    place = error.__traceback__
    while place and is_ours(name := place.tb_frame.f_globals.get("__name__", "")) | (name == "contextlib"):
        place = place.tb_next
    if place is None:
        return _traceback(error.__cause__) if error.__cause__ else {}
    text = "".join(traceback.format_exception(type(error), error, place)).rstrip()
    return {"traceback": text[-_MOST_TRACEBACK:].encode(errors="replace").decode()}


def _scored(scenario: Scenario, plan: Plan, agent: Any) -> Outcome:
    outcome = _about(agent, scenario.n_users)
    outcome["approximate"] = isinstance(getattr(agent, "order", agent), ApproxMaxWeight)
    result = evaluate(scenario, agent, **plan.model_dump())
    figures = {
        "mean_total_deficit": result.mean_total_deficit.per_seed,
        "repeat_failures": result.repeat_failures.per_seed,
        "worst_sd_ratio": result.worst_sd_ratio.per_seed,
        "longest_run": result.longest_run.per_seed.max(axis=1),
    }
    rounded = {name: [float(f"{value:.9g}") for value in values] for name, values in figures.items()}
    return plain(outcome | {"figures": {"verdict": result.suite_verdict} | rounded})


def _about(agent: Any, n_users: int) -> dict[str, Any]:
    """What an agent says of itself, or else what can be seen."""
    observed = knowledge(channels_of(observation_wanted(agent, n_users)))
    knows = getattr(agent, "knows", observed)
    if knows is CompiledAgent.knows:  # which only means that its class says nothing
        knows = observed
    knows = [knows] if isinstance(knows, str) else list(knows)
    for item in knows:
        check_choice("kind of knowledge", item, KNOWLEDGE)
    steps = getattr(agent, "training_steps", getattr(agent, "num_timesteps", None))
    return {"knows": knows, "training_steps": steps and whole_number("training_steps", int(steps), 0, 10**18)}


def _probe(case: Case) -> tuple[str, float]:
    """A digest of short runs from no deficits and from large ones, and the seconds taken to build their agent."""
    scenario, build = scenario_at(case.scenario, case.load), case.agent.load()
    far = np.linspace(0, _PROBE_DEFICIT, scenario.n_users).tolist()
    with seeded_globals(0):  # so that an agent that draws from them can be recognised
        begun = time.perf_counter()
        agent = build(scenario)
        seconds = time.perf_counter() - begun
        seen: list[Any] = [_about(agent, scenario.n_users)]
        for start in (None, far, far[::-1]):
            try:
                run = evaluate(scenario, agent, periods=_PROBE_PERIODS, seeds=case.plan.seeds[:1], start=start)
                seen += [run.mean_total_deficit.per_seed, run.achieved.per_seed, run.repeat_rate.per_seed]
            except Exception as error:  # the case itself may never come to these states
                seen.append(type(error).__name__)
    return digest(plain(seen)), seconds


def _replay(replay: Replay) -> Outcome:
    if (found := _probe(replay.case)[0]) == replay.probe:
        return {"behaviour": "same"}
    return {"behaviour": "changed" if all(_probe(replay.case)[0] == found for _ in range(_REPLAYS)) else "random"}


def _survey(survey: Survey) -> Outcome:
    try:
        loaded = survey.agent.load()
        if isinstance(survey.agent, LearnerFactory):
            check_signature(loaded, survey.agent.settings)
    except InputError as error:
        return failure(str(error)) | _traceback(error)
    files = {path: file_digest(path) for path in survey.paths}
    return {"files": files, "variables_now": {name: variable_digest(name) for name in survey.variables}}


class Workers(Protocol):
    def __call__(self, errands: Sequence[Errand], wanted: Callable[[Errand], bool]) -> Iterator[tuple[Errand, Outcome]]:
        """Start the errands in order. One that stops being `wanted` is dropped, and gives no outcome."""
