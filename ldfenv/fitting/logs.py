"""Reading a log of jobs, or of speeds, from a file or a frame. It is read as any trace is."""

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ldfenv.fitting.measurements import Measurements
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.errors import InputError, LimitError, check_choice, refuse_options, vector
from ldfenv.support.storage.documents import check_format, validate
from ldfenv.traces import Column, Sheet, Trace, job_logs
from ldfenv.traces.spelling import conversion, fold

MAX_USERS = 1_000
COLUMNS = ("user", "release", "deadline", "work", "finished", "known_work", "speed")
_SCALED = ("release", "deadline", "work", "known_work", "speed")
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


class UserLog(NamedTuple):
    """One user's jobs, in the order of their releases. What was not logged is NaN.

    `work` is the whole work where that was known, and `stopped` is as the log has it.
    """

    releases: FloatArray
    deadlines: FloatArray
    work: Measurements
    stopped: BoolArray
    is_known: bool
    speeds: FloatArray


@dataclass(frozen=True, eq=False)
class JobLog:
    """Times count from the first release. `account` is that of the file's lines, and `period` what it says, if any."""

    users: dict[str, UserLog]
    account: Column
    unit: str | None
    period: float | None
    notes: list[str]


class _Reader:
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


def read_jobs(
    source: Any,
    columns: Mapping[str, str | int | None],
    scales: Mapping[str, float],
    unit: str | None,
    keys: Mapping[str, Any],
    only_user: str,
) -> JobLog:
    """`columns` are those that have other names than ours, and `only_user` is the name for a log that names none."""
    for key, column in columns.items():
        check_choice("column of a job log", key, COLUMNS)
        validate(Trace, {"file": key, "column": column}, f"columns, {key}")
    for key, scale in scales.items():
        check_choice("column to scale", key, _SCALED)
        vector(f"the scale of {key}", [scale], 1, least=1e-300)
    reader = _Reader(source, columns.get("release") or "release", unit, keys)
    found = {key: key for key in COLUMNS if key == "work" or reader.sheet.has_column(key)} | dict(columns)
    named = {key: column for key, column in found.items() if column is not None}
    read = {"release": reader.instants} | {key: reader.numbers(named[key]) for key in _SCALED[1:] if key in named}
    if "work" not in read:
        raise InputError("a fit needs the column of the work")
    unit, notes = _common_unit(read, scales, unit)
    values = {key: np.full(len(reader.lines), np.nan) for key in _SCALED}
    values |= {key: column.values * _factor(key, column, scales, unit) for key, column in read.items()}
    finished = reader.truths(named["finished"]) if "finished" in named else np.ones(len(reader.lines), np.bool_)
    if "user" in named:
        names, users = reader.users(named["user"])
    else:
        names, users = [only_user], np.zeros(len(finished), np.int64)
        if "user" not in columns:
            notes.append(f'the log has no column "user", so all its jobs were taken for those of one, "{only_user}"')
    is_known = ~np.isnan(values["known_work"])
    is_belied = is_known & finished & (np.abs(values["known_work"] - values["work"]) > 0.5 * values["work"])
    if is_belied.sum() > 0.2 * is_known.sum():
        raise reader.fault(
            is_belied, f'column "{named["known_work"]}" must hold a job\'s whole work, but "{named["work"]}" differs'
        )
    if (
        "finished" not in found
        and 0.02 < np.mean(values["work"] == np.nanmax(values["work"])) < 0.9
        and len(np.unique(values["work"])) > 50
    ):
        notes.append(
            'much work is at its greatest value, as if cut short, but the log has no column "finished" to say so'
        )
    if (comments := reader.instants.account.get("comment", 0)) > 0.02 * len(finished) + 5:
        notes.append(f"{comments:,} lines were taken for comments. If they are jobs, give comments as false")
    lacks_work = np.isnan(values["work"]) & finished & ~is_known
    if lacks_work.any() and keys.get("missing") is None:
        advice = 'Add missing = "skip" or "zero" to read past such cells.'
        raise reader.fault(lacks_work, f'column "{named["work"]}" has no value, though the job finished. {advice}')
    if lacks_work.any() and keys["missing"] == "skip":  # the release still counts, and the work says nothing
        notes.append(f"{lacks_work.sum():,} finished jobs have no work, so only their releases were used")
    is_bound = (~finished | (lacks_work & (keys.get("missing") == "skip"))) & ~is_known
    work = Measurements(np.where(is_known, values["known_work"], np.nan_to_num(values["work"])), is_bound)
    order = np.argsort(values["release"], kind="stable")
    order = order[np.argsort(users[order].astype(np.int16), kind="stable")]
    logs = {}
    for name, rows in zip(names, np.split(order, np.bincount(users).cumsum()[:-1])):
        own = Measurements(work.values[rows], work.stopped[rows])
        times = values["release"][rows], values["deadline"][rows]
        logs[name] = UserLog(*times, own, ~finished[rows], bool(is_known[rows].all()), values["speed"][rows])
    return JobLog(
        logs, reader.instants, unit, _period_in(reader, _factor("release", read["release"], scales, unit)), notes
    )


def _period_in(reader: _Reader, factor: float) -> float | None:
    if not reader.sheet.has_column(job_logs.PERIOD_COLUMN):
        return None
    return float(np.nanmin(reader.numbers(job_logs.PERIOD_COLUMN).values)) * factor


def _common_unit(
    read: dict[str, Column], scales: Mapping[str, float], asked: str | None
) -> tuple[str | None, list[str]]:
    """The one that was asked for, or else the first that a column has. And what had to be assumed."""
    times = {key: column for key, column in read.items() if key != "speed" and key not in scales}
    unit = asked or next((column.unit for column in times.values() if conversion(column.unit or "", "s")), None)
    bare = [f'"{column.name}"' for column in times.values() if not column.unit]
    if asked or not (unit and bare):
        return unit, []
    return unit, [
        f"the log gives no unit for {' or '.join(bare)}, which was taken to be in {unit}. If it is not, give unit"
    ]


def _factor(key: str, column: Column, scales: Mapping[str, float], unit: str | None) -> float:
    """A scale takes the place of any conversion. Work may be in a unit that is no time, such as bytes."""
    if key in scales or key == "speed":
        return float(scales.get(key, 1))
    return float(conversion(column.unit or "", unit or "") or 1)


def read_speeds(source: Any, log: JobLog, scales: Mapping[str, float]) -> dict[str, tuple[FloatArray, FloatArray]]:
    """Each user's times and speeds, from a table with the columns `time`, `user` and `speed`."""
    reader = _Reader(source, "time", log.unit, {})
    times = reader.instants.values * _factor("release", reader.instants, scales, log.unit)
    speeds, (names, users) = reader.numbers("speed").values * scales.get("speed", 1), reader.users("user")
    if np.isnan(speeds).any():
        raise reader.fault(np.isnan(speeds), 'column "speed" has no value')
    found = {}
    for number, name in enumerate(names):
        if name not in log.users:
            raise reader.fault(users == number, f'user "{name}" has speeds, but no jobs in the log')
        rows = np.flatnonzero(users == number)
        rows = rows[np.argsort(times[rows], kind="stable")]
        found[name] = times[rows], speeds[rows]
    return found
