"""The columns of a log, from a file or a frame. It is read as any trace is."""

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ldfenv.support.arrays import BoolArray, IntArray
from ldfenv.support.errors import InputError, LimitError, refuse_options
from ldfenv.support.storage.documents import check_format, validate
from ldfenv.traces import Column, Sheet, Trace, job_logs
from ldfenv.traces.spelling import fold

MAX_USERS = 1_000
_READING_KEYS = (
    "where",
    "rows",
    "missing",
    "sheet",
    "encoding",
    "delimiter",
    "decimal",
    "header",
    "comments",
    "skip",
    "footer",
)
_TRUTHS = dict.fromkeys(("1", "1.0", "true", "yes"), True) | dict.fromkeys(("0", "0.0", "false", "no"), False)


class LogTable:
    """The columns of one table, each with a value for every line on which its `anchor`, a column of instants, has."""

    def __init__(self, source: Any, anchor: str | int, unit: str | None, keys: Mapping[str, Any]) -> None:
        refuse_options("fit", keys.keys() - set(_READING_KEYS), _READING_KEYS)
        is_file = isinstance(source, str | os.PathLike)
        self.path = Path(source).expanduser() if is_file else Path("the frame")
        # With no footer, a user may be called "Total". A row of totals has no release, and is refused for that.
        usual = {"file": self.path.name or ".", "scale": 1.0, "footer": 0}
        self._trace = validate(Trace, usual | dict(keys) | {"unit": unit}, self.path)
        self.sheet = Sheet(self.path, self._trace, columns=None if is_file else _columns_of(source))
        self.sheet.keep_layout_of(anchor)
        if self.sheet.has_dates(anchor):
            self.instants = self.sheet.instants(self._trace.model_copy(update={"column": anchor, "unit": unit or "s"}))
        else:
            missing = "skip" if self._trace.missing == "skip" else None
            self.instants = self._read(self.sheet.instants, {"column": anchor, "missing": missing})
        self.lines = self.instants.lines
        self.is_ours = self.sheet.has_column(job_logs.FORMAT_COLUMN)
        if self.is_ours:
            check_format(self.path, int(np.nanmax(self.numbers(job_logs.FORMAT_COLUMN).values)), job_logs.FORMAT)

    def _read(self, read: Any, keys: dict[str, Any]) -> Column:
        """In the column's own unit if it has one, and if it mixes several, in the one that was asked for."""
        try:
            return read(self._trace.model_copy(update=keys | {"unit": None}))
        except InputError:
            if self._trace.unit is None:
                raise
            return read(self._trace.model_copy(update=keys))

    def numbers(self, name: str | int) -> Column:
        """With NaN for an empty cell."""
        column = self._read(self.sheet.column, {"column": name, "missing": "skip"})
        if np.array_equal(column.lines, self.lines):
            return column
        places = np.searchsorted(column.lines[:-1], self.lines)
        return replace(column, values=np.where(column.lines[places] == self.lines, column.values[places], np.nan))

    def users(self, column: str | int) -> tuple[list[str], IntArray]:
        names, numbers = self.sheet.labels(column, self.lines)
        # As a scenario has them: an accent that is written in two ways makes one name.
        tidy = [
            unicodedata.normalize("NFC", job_logs.unescaped(name) if self.is_ours else name).strip() for name in names
        ]
        places = {name: place for place, name in enumerate(dict.fromkeys(tidy))}
        names, numbers = list(places), np.array([places[name] for name in tidy])[numbers]
        if len(names) > MAX_USERS:
            raise LimitError(f'{self.path}: column "{column}" names {len(names):,} users; the limit is {MAX_USERS:,}')
        if "" in names:
            raise self.fault(
                numbers == names.index(""), f'column "{column}": the cell is empty, so the job has no user'
            )
        return names, numbers

    def truths(self, column: str | int) -> BoolArray:
        texts, numbers = self.sheet.labels(column, self.lines)
        for number, text in enumerate(texts):
            if fold(text) not in _TRUTHS:
                raise self.fault(
                    numbers == number, f'column "{column}" must be 1 or 0, or true or false; got "{text:.40}"'
                )
        return np.array([_TRUTHS[fold(text)] for text in texts])[numbers]

    def fault(self, rows: BoolArray, problem: str) -> InputError:
        """At the first of these rows."""
        return self.sheet.fault_at(int(self.lines[rows.argmax()]), problem)


def _columns_of(frame: Any) -> dict[str, np.ndarray]:
    if not hasattr(frame, "items"):
        raise InputError(f"a log is the path of a file, a DataFrame or a dict of columns, not {frame!r:.60}")
    columns = {str(name): np.asarray(column) for name, column in frame.items()}
    for name, column in frame.items():
        if hasattr(column, "isna") and columns[str(name)].dtype == object:  # or a missing name would read as "nan"
            columns[str(name)] = np.where(column.isna(), "", columns[str(name)])
    if len({column.shape for column in columns.values()}) != 1 or next(iter(columns.values())).ndim != 1:
        raise InputError("the frame must have columns, all with one entry for each job")
    return columns
