"""Result files. They hold numbers and text, and nothing in one is ever imported or run."""

import itertools
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_serializer, model_validator

from ldfenv.agents.base import KNOWLEDGE
from ldfenv.benchmark.suite import (
    FULL,
    LEARNING_PROTOCOLS,
    LEARNING_SCENARIOS,
    LEARNING_SUITE,
    QUICK,
    SUITE,
    SUITES,
    LearningProtocol,
    Plan,
    Protocol,
)
from ldfenv.evaluation.sweeps import stable_range
from ldfenv.support.display.shown import Shown
from ldfenv.support.errors import InputError, check_choice
from ldfenv.support.storage.documents import Model, check_format, read_json, validate
from ldfenv.support.storage.files import PathLike, to_json, write_atomically
from ldfenv.systems.parts import Name

# A result is written in the oldest format that holds it: its suite's own, or one that adds a track.
DEADLINES_FORMAT = 3
FORMAT = 4  # which adds the Learning track
MAX_MEGABYTES = 16


def _known(item: str) -> str:
    check_choice("kind of knowledge", item, KNOWLEDGE)
    return item


Verdict = Literal["stable", "unstable", "inconclusive"]
Knowledge = Annotated[str, AfterValidator(_known)]
Amount = Annotated[float, Field(ge=0, le=1e15, strict=True)]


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

    @model_serializer(mode="wrap")
    def _without_empty_additions(self, dump: Any) -> Any:
        fields = type(self).model_fields
        blank = [key for key in self.added if getattr(self, key) == fields[key].get_default(call_default_factory=True)]
        return {key: value for key, value in dump(self).items() if key not in blank}


class Entry(_Extended):
    """An agent on one scenario: its figures, or the `error` that stopped it."""

    added = ("approximate", "build_seconds")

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


class TrainingRun(Entry):
    """A learner's agent on one scenario. `training_steps` are the periods that it played, in `build_seconds`."""

    scenario: str
    budget: Annotated[int, Field(strict=True)]
    seed: Annotated[int, Field(strict=True)]

    @property
    def label(self) -> str:
        return f"{self.scenario} after {self.budget:,} periods, seed {self.seed}"


class Result(Shown, _Extended):
    """An agent on a suite, or a learner on its Learning track: the contents of a result file.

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
    """

    added = ("unseen", "deadlines", "knows_with_jobs", "learning")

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
    learning: tuple[TrainingRun, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        added: dict[str, Any] = {"deadlines": {}, "knows_with_jobs": None, "learning": ()}  # which 0.1 did not have
        state["__dict__"] = added | state["__dict__"]
        super().__setstate__(state)

    @property
    def entries(self) -> dict[str, Entry]:
        """By scenario, or for a learner by the run's `label`."""
        return self.scenarios | self.unseen | self.deadlines | {run.label: run for run in self.learning}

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
            check_choice("scenario of the Learning track", name, LEARNING_SCENARIOS)
            found = [(run.budget, run.seed) for run in self.learning if run.scenario == name]
            if found != list(itertools.product(protocol.budgets, protocol.training_seeds)):
                raise ValueError(f"{name} does not have one run for each budget and training seed, in order")
        for run in self.learning:
            _check_entry(run.label, run, protocol.plan_for(run.scenario), [])
            if run.main is not None and (run.training_steps is None or run.training_steps > run.budget):
                raise ValueError(f"{run.label} has figures, but no count of periods within its budget")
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
