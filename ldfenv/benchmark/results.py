"""Result files. They hold numbers and text, and nothing in one is ever imported or run."""

import json
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ldfenv.benchmark.suite import FULL, LOADS, QUICK, SUITE, Protocol
from ldfenv.evaluation.sweeps import stable_range
from ldfenv.support.documents import Model, validate
from ldfenv.support.errors import InputError, check_choice
from ldfenv.support.files import PathLike, decode_unicode, read_bytes, to_json, write_atomically
from ldfenv.systems.parts import Name

FORMAT = 1
MAX_MEGABYTES = 16

Verdict = Literal["stable", "unstable", "inconclusive"]
Knowledge = Literal["deficits", "failure history", "expected payoffs", "recent workloads"]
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


class Entry(Model):
    """An agent on one scenario: its figures, or the `error` that stopped it."""

    fingerprint: str
    error: str | None = None
    training_steps: Annotated[int, Field(ge=0, le=10**18)] | None = None
    main: Figures | None = None
    sweep: tuple[Point, ...] = ()

    @property
    def verdict(self) -> str:
        return self.main.verdict if self.main else "failed"

    @property
    def stable_loads(self) -> tuple[float | None, float | None]:
        return stable_range((point.load, point.verdict) for point in self.sweep)


class Result(Model):
    """An agent on the suite. `comparable` is False for a quick run."""

    format: int
    suite: int
    comparable: bool
    name: Name
    knows: tuple[Knowledge, ...]
    versions: dict[str, str]
    protocol: Protocol
    scenarios: dict[str, Entry] = Field(min_length=1)

    @model_validator(mode="after")
    def _follows_the_protocol(self) -> Self:
        protocol = self.protocol
        if protocol != (FULL if self.comparable else QUICK):
            raise ValueError(f"its protocol is not that of suite {SUITE}")
        for name, entry in self.scenarios.items():
            check_choice("scenario", name, LOADS)
            if (entry.main is None) == (entry.error is None):
                raise ValueError(f"{name} must have either figures or an error")
            if entry.main is not None and (
                {len(values) for key, values in entry.main if key != "verdict"} != {len(protocol.main.seeds)}
                or [(p.load, len(p.mean_total_deficit)) for p in entry.sweep]
                != [(x, len(protocol.sweep.seeds)) for x in protocol.loads]
            ):
                raise ValueError(f"{name} does not have a figure for each seed and load")
        return self

    def write(self, path: PathLike) -> None:
        write_atomically(path, to_json(self.model_dump(), indent=1))


def read_result(path: PathLike) -> Result:
    path = Path(path)
    try:
        raw = json.loads(decode_unicode(path, data := read_bytes(path, MAX_MEGABYTES)) or data)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged: not valid JSON in Unicode ({error})") from None
    if (
        not isinstance(raw, dict)
        or type(raw.get("format")) is not int
        or ("suite" not in raw and raw["format"] <= FORMAT)
    ):
        raise InputError(f"{path}: not a result of `ldfenv benchmark`")
    if raw["format"] > FORMAT:
        raise InputError(f"{path}: format {raw['format']} is newer than this ldfenv reads ({FORMAT}); upgrade ldfenv")
    if raw["suite"] != SUITE:
        raise InputError(
            f"{path}: from suite version {raw['suite']!r:.20}, which cannot be compared with version {SUITE}"
        )
    return validate(Result, raw, f"{path}: damaged")
