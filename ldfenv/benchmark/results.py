"""Result files. They hold numbers and text, and nothing in one is ever imported or run.

A file is a `Result` as JSON. Each scenario has an `Entry`, with its fingerprint and either an error or the `Figures` of
each seed. A learner has a `TrainingRun` for each run, and settings of up to 100,000 characters.
"""

import itertools
import math
import statistics
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, model_serializer, model_validator

from ldfenv.agents.base import KNOWLEDGE
from ldfenv.benchmark.learning_rules import (
    LEARNING_PROTOCOLS,
    LEARNING_SUITE,
    TRACK_SCENARIOS,
    Amount,
    LearningProtocol,
    LearningReference,
    learning_reference,
)
from ldfenv.benchmark.suite import FULL, QUICK, SUITE, SUITES, Plan, Protocol
from ldfenv.evaluation.sweeps import stable_range
from ldfenv.support.display.shown import Plotted
from ldfenv.support.errors import InputError, check_choice
from ldfenv.support.storage.documents import Model, check_format, read_json, validate
from ldfenv.support.storage.files import PathLike, to_json, write_atomically
from ldfenv.systems.parts import Name

# A result is written in the oldest format that holds it: its suite's own, or one that adds a track.
DEADLINES_FORMAT = 3
FORMAT = 5  # of learners. Format 4 has them on eight scenarios, with no settings or curves.
MAX_MEGABYTES = 16


def _known(item: str) -> str:
    check_choice("kind of knowledge", item, KNOWLEDGE)
    return item


Verdict = Literal["stable", "unstable", "inconclusive"]
Knowledge = Annotated[str, AfterValidator(_known)]


class Figures(Model):
    """One run of the protocol, with an entry for each seed. The SD ratios are those of the worst user."""

    verdict: Verdict
    mean_total_deficit: tuple[Amount, ...]
    repeat_failures: tuple[Amount, ...]
    worst_sd_ratio: tuple[Amount | None, ...]
    longest_run: tuple[Amount, ...]


class Point(Model):
    load: float
    verdict: Verdict
    mean_total_deficit: tuple[Amount, ...]


class _Extended(Model):
    """The keys that later formats `added` are written only where they say something, so format 1 stays as it was."""

    added: ClassVar[tuple[str, ...]]

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = type(self).model_fields  # an earlier release's pickle lacks those that were added since
        blanks = {key: fields[key].get_default(call_default_factory=True) for key in self.added}
        super().__setstate__(state | {"__dict__": blanks | state["__dict__"]})

    @model_serializer(mode="wrap")
    def _without_empty_additions(self, dump: Any) -> Any:
        fields = type(self).model_fields
        blank = [key for key in self.added if getattr(self, key) == fields[key].get_default(call_default_factory=True)]
        return {key: value for key, value in dump(self).items() if key not in blank}


class Entry(_Extended):
    """An agent on one scenario: its figures, or the `error` that stopped it."""

    added: ClassVar[tuple[str, ...]] = ("approximate", "build_seconds")

    fingerprint: str
    error: str | None = None
    training_steps: Annotated[int, Field(ge=0, le=10**18)] | None = None
    main: Figures | None = None
    sweep: tuple[Point, ...] = ()
    approximate: Literal[True] | None = None  # the agent rests on max-weight, which is approximate here
    build_seconds: Amount | None = None

    @property
    def verdict(self) -> str:
        return self.main.verdict if self.main else "failed"

    @property
    def stable_loads(self) -> tuple[float | None, float | None]:
        return stable_range((point.load, point.verdict) for point in self.sweep)


class CurvePoint(Model):
    """An agent that a learner yielded after so many `periods`, and its mean over the scoring seeds."""

    periods: Annotated[int, Field(ge=0, strict=True)]
    mean_total_deficit: Amount


class TrainingRun(Entry):
    """A learner's agent on one scenario. `training_steps` are the periods that it played, in `build_seconds`."""

    added = (*Entry.added, "curve", "traceback")

    scenario: str
    budget: Annotated[int, Field(strict=True)]
    seed: Annotated[int, Field(strict=True)]
    curve: tuple[CurvePoint, ...] = ()
    traceback: str | None = None  # of its `error`, if the learner raised that

    @property
    def deficit(self) -> float | None:
        """The mean total deficit, over the scoring seeds."""
        return statistics.fmean(self.main.mean_total_deficit) if self.main else None

    @property
    def label(self) -> str:
        return f"{self.scenario} after {self.budget:,} periods, seed {self.seed}"


class Result(Plotted, _Extended):
    """An agent on a suite, or a learner on its Learning track: the contents of a result file.

    It prints, and gives a frame. A learner's also plots its learning curves.

    Attributes:
        format: The version of the file's layout.
        suite: The suite's number.
        comparable: False for a quick run.
        name: The entry's name on a leaderboard.
        knows: What the agent used, such as "deficits" or "expected payoffs".
        knows_with_jobs: The same on the Deadlines track.
        versions: Those of ldfenv and its libraries, and under "agent", that of an agent that ships, as "ppo@2".
        protocol: The seeds and lengths of its runs.
        scenarios, unseen, deadlines: Its entries by scenario: built in, generated, and with jobs.
        learning: For a learner, in place of those, an entry for each training run.
        settings: The keyword arguments that the learner was given.
        fits_model: Whether the learner fits a model of the system. None if the file does not say.
        notes: What the benchmark saw the learner do that may bear on its figures.
        references: What its runs are held against, for each of its scenarios that is not on the track.
    """

    added = ("unseen", "deadlines", "knows_with_jobs", "settings", "fits_model", "notes", "references", "learning")

    format: int
    suite: int
    comparable: bool
    name: Name
    knows: tuple[Knowledge, ...]
    versions: dict[str, str]
    protocol: Protocol | LearningProtocol
    scenarios: dict[str, Entry]
    unseen: dict[str, Entry] = Field(default_factory=dict)
    deadlines: dict[str, Entry] = Field(default_factory=dict)
    knows_with_jobs: tuple[Knowledge, ...] | None = None
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    fits_model: Annotated[bool, Field(strict=True)] | None = None
    notes: tuple[str, ...] = ()
    references: dict[str, LearningReference] = Field(default_factory=dict)
    learning: tuple[TrainingRun, ...] = ()

    @property
    def entries(self) -> dict[str, Entry]:
        """By scenario, or for a learner by the run's `label`."""
        return self.scenarios | self.unseen | self.deadlines | {run.label: run for run in self.learning}

    def reference(self, scenario: str) -> LearningReference:
        """What a learner's runs on this scenario are held against. Those of the track never come from the file."""
        if scenario in TRACK_SCENARIOS:
            return learning_reference(scenario, self.comparable)
        return self.references[scenario]

    def score(self, run: TrainingRun) -> float:
        """The reference's deficit over that of one of a learner's runs, or 0 if the run failed."""
        return 0.0 if run.deficit is None else self.reference(run.scenario).score(run.deficit)

    def knowledge(self, *, with_jobs: bool) -> tuple[str, ...]:
        return (self.knows_with_jobs or ()) if with_jobs else self.knows

    @model_validator(mode="after")
    def _follows_the_protocol(self) -> Self:
        protocol, suite = self.protocol, SUITES[self.suite]
        if self.learning:
            return self._follows_the_learning_protocol()
        if not isinstance(protocol, Protocol) or protocol != (FULL if self.comparable else QUICK):
            raise ValueError(f"its protocol is not that of suite {self.suite}")
        if not self.entries:
            raise ValueError("it has no scenarios")
        for name, entry in self.scenarios.items():
            check_choice("scenario", name, suite.loads)
            stable = {point.load for point in entry.sweep if point.verdict == "stable"}
            loads = list(protocol.loads)
            for load in suite.beyond(protocol):
                if loads[-1] in stable:
                    loads.append(load)
            _check_entry(name, entry, protocol.main, [(load, len(protocol.sweep.seeds)) for load in loads])
        for name, entry in self.unseen.items():
            check_choice("unseen system", name, suite.unseen)
            _check_entry(name, entry, suite.main_plan(name, self.comparable), [])
        for name, entry in self.deadlines.items():
            check_choice("scenario of the Deadlines track", name, suite.deadlines)
            _check_entry(name, entry, suite.main_plan(name, self.comparable), [])
        return self

    def _follows_the_learning_protocol(self) -> Self:
        protocol = LEARNING_PROTOCOLS[self.comparable]
        if self.suite != LEARNING_SUITE or self.protocol != protocol:
            raise ValueError(f"its protocol is not that of suite {LEARNING_SUITE}'s Learning track")
        if self.scenarios or self.unseen or self.deadlines:
            raise ValueError("it has the entries of both a learner and an agent")
        for name in dict.fromkeys(run.scenario for run in self.learning):
            check_choice("scenario of the Learning track", name, (*TRACK_SCENARIOS, *self.references))
            found = [(run.budget, run.seed) for run in self.learning if run.scenario == name]
            if found != list(itertools.product(protocol.budgets, protocol.training_seeds)):
                raise ValueError(f"{name} does not have one run for each budget and training seed, in order")
        for run in self.learning:
            has_jobs = None if run.scenario in TRACK_SCENARIOS else self.references[run.scenario].has_jobs
            _check_entry(run.label, run, protocol.plan_for(run.scenario, has_jobs), [])
            if run.main is not None and (run.training_steps is None or run.training_steps > run.budget):
                raise ValueError(f"{run.label} has figures, but no count of periods within its budget")
            if run.curve:
                _check_curve(run)
        return self

    def write(self, path: PathLike) -> None:
        write_atomically(path, to_json(self.model_dump(), indent=1))


def _check_entry(name: str, entry: Entry, main: Plan, sweep: list[tuple[float, int]]) -> None:
    if (entry.main is None) == (entry.error is None):
        raise ValueError(f"{name} must have either figures or an error")
    if entry.main is not None and (
        {len(values) for key, values in entry.main if key != "verdict"} != {len(main.seeds)}
        or [(point.load, len(point.mean_total_deficit)) for point in entry.sweep] != sweep
    ):
        raise ValueError(f"{name} does not have a figure for each seed and load")


def _check_curve(run: TrainingRun) -> None:
    periods = [point.periods for point in run.curve]
    if periods != sorted(periods) or periods[-1] > (run.training_steps or 0):
        raise ValueError(f"{run.label} has a curve whose periods fall, or pass those that it played")
    if run.deficit is None or not math.isclose(run.curve[-1].mean_total_deficit, run.deficit, rel_tol=1e-6):
        raise ValueError(f"{run.label} has a curve that does not end at its figures")


def read_result(path: PathLike) -> Result:
    """Read a result file, of this release or an earlier one.

    Arguments:
        path: Of the file.

    Returns:
        A `Result`.

    Raises:
        InputError: If the file is damaged, or does not follow its suite's protocol.
    """
    path = Path(path)
    what = "a result of `ldfenv benchmark`"
    raw = read_json(path, MAX_MEGABYTES, what)
    check_format(path, raw["format"], FORMAT)
    if "suite" not in raw:
        raise InputError(f'{path}: not {what}: it has no "suite"')
    if type(raw["suite"]) is not int or raw["suite"] not in SUITES:
        raise InputError(f"{path}: from suite version {raw['suite']!r:.20}; this ldfenv knows 1 to {SUITE}")
    return validate(Result, raw, f"{path}: damaged")
