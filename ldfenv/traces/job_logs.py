"""The log of jobs that recordings and schedulers write, and that `ldfenv.fit` reads. docs/fitting.md describes it."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ldfenv.support.arrays import FloatArray, Records, record_type
from ldfenv.support.display.text import csv_text
from ldfenv.support.storage.files import PathLike, write_atomically

FORMAT = 1
FORMAT_COLUMN, PERIOD_COLUMN = "ldfenv_format", "decision_period"

# `work` is what the job was given. `known_work` is all that it needed, if the scheduler was told, and `speed` is its
# user's as it was released, if that is not always 1. Those two are otherwise NaN.
LOGGED_JOB = record_type("user finished failed", "release deadline work known_work speed")
_ALWAYS = ("release", "deadline", "work", "finished", "failed")
_ESCAPE = "'"


def write_jobs(path: PathLike, names: Sequence[str], jobs: Records, period: float) -> None:
    """A row for each of these `LOGGED_JOB`s, in the order of their releases."""
    jobs = jobs[np.argsort(jobs["release"], kind="stable")]
    for amount in ("work", "known_work", "speed"):
        jobs[amount] = _without_noise(jobs[amount])
    optional = [key for key in ("known_work", "speed") if not np.isnan(jobs[key]).all()]
    columns = {key: jobs[key].tolist() for key in (*_ALWAYS, *optional)}
    _write(path, names, jobs["user"].tolist(), columns | {PERIOD_COLUMN: itertools.repeat(period)})


def write_speeds(path: PathLike, names: Sequence[str], times: FloatArray, speeds: FloatArray) -> None:
    """`speeds` has a row for each of the `times`, and a column for each of the `names`."""
    columns = {"time": times.repeat(len(names)).tolist(), "speed": _without_noise(speeds.ravel())}
    _write(path, names, list(range(len(names))) * len(times), columns)


def unescaped(name: str) -> str:
    """A user's name, from a log that we wrote."""
    return name.removeprefix(_ESCAPE)


def _write(path: PathLike, names: Sequence[str], users: list[int], columns: Mapping[str, Iterable[Any]]) -> None:
    # A name that begins with a mark could pass for a formula in a spreadsheet, or for a comment.
    escaped = [name if name[0].isalnum() else _ESCAPE + name for name in names]
    rows = zip(map(escaped.__getitem__, users), *columns.values(), itertools.repeat(FORMAT))
    write_atomically(path, csv_text(itertools.chain([("user", *columns, FORMAT_COLUMN)], rows)))


def _without_noise(amounts: FloatArray) -> list[float]:
    """Work of 3 that was done in several stretches must not be logged as 2.9999999999999996."""
    return [float(f"{amount:.9g}") for amount in amounts.tolist()]
