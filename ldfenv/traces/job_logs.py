"""The log of jobs that recordings and schedulers write, and that `ldfenv.fit` reads. See docs/guides/fit.md."""

import itertools
from collections.abc import Sequence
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
_AMOUNTS = ("work", "known_work", "speed")
_ESCAPE = "'"


def job_columns(names: Sequence[str], jobs: Records, period: float) -> dict[str, list[Any]]:
    """The log of these `LOGGED_JOB`s, in their order."""
    columns: dict[str, list[Any]] = {"user": [names[user] for user in jobs["user"].tolist()]}
    for key in _ALWAYS + tuple(key for key in ("known_work", "speed") if not np.isnan(jobs[key]).all()):
        columns[key] = _without_noise(jobs[key]) if key in _AMOUNTS else jobs[key].tolist()
    return columns | {PERIOD_COLUMN: [period] * len(jobs)}


def write_jobs(path: PathLike, names: Sequence[str], jobs: Records, period: float) -> None:
    """A row for each of these `LOGGED_JOB`s, in the order of their releases."""
    _write(path, job_columns(names, jobs[np.argsort(jobs["release"], kind="stable")], period))


def write_speeds(path: PathLike, names: Sequence[str], times: FloatArray, speeds: FloatArray) -> None:
    """`speeds` has a row for each of the `times`, and a column for each of the `names`."""
    columns = {"time": times.repeat(len(names)).tolist(), "speed": _without_noise(speeds.ravel())}
    _write(path, {"user": list(names) * len(times)} | columns)


def unescaped(name: str) -> str:
    """A user's name, from a log that we wrote."""
    return name.removeprefix(_ESCAPE)


def _write(path: PathLike, columns: dict[str, list[Any]]) -> None:
    # A name that begins with a mark could pass for a formula in a spreadsheet, or for a comment.
    escaped = [name if name[0].isalnum() else _ESCAPE + name for name in columns["user"]]
    rows = zip(*(columns | {"user": escaped}).values(), itertools.repeat(FORMAT))
    write_atomically(path, csv_text(itertools.chain([(*columns, FORMAT_COLUMN)], rows)))


def _without_noise(amounts: FloatArray) -> list[float]:
    """Work of 3 that was done in several stretches must not be logged as 2.9999999999999996."""
    return [float(f"{amount:.9g}") for amount in amounts.tolist()]
