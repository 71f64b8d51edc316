"""What a log of jobs, or of speeds, says of each user, in one unit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldfenv.fitting.log_tables import LogTable
from ldfenv.fitting.measurements import Measurements
from ldfenv.support.arrays import BoolArray, FloatArray
from ldfenv.support.errors import InputError, check_choice, vector
from ldfenv.support.storage.documents import validate
from ldfenv.traces import Column, Trace, job_logs
from ldfenv.traces.spelling import conversion

COLUMNS = ("user", "release", "deadline", "work", "finished", "known_work", "speed")
_SCALED = ("release", "deadline", "work", "known_work", "speed")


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
    if "work" in scales:
        scales = {"known_work": scales["work"], **scales}
    reader = LogTable(source, columns.get("release") or "release", unit, keys)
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
    work = _work_in(reader, named, values, finished, keys.get("missing"))
    notes += _doubts_about_rows(reader, named, values["work"], finished)
    order = np.argsort(values["release"], kind="stable")
    order = order[np.argsort(users[order].astype(np.int16), kind="stable")]
    logs = {
        name: UserLog(
            releases=values["release"][rows],
            deadlines=values["deadline"][rows],
            work=work[rows],
            stopped=~finished[rows],
            is_known=not np.isnan(values["known_work"][rows]).any(),
            speeds=values["speed"][rows],
        )
        for name, rows in zip(names, np.split(order, np.bincount(users).cumsum()[:-1]))
    }
    period = _period_in(reader, _factor("release", read["release"], scales, unit))
    return JobLog(logs, reader.instants, unit, period, notes)


def _work_in(
    reader: LogTable,
    named: Mapping[str, str | int],
    values: dict[str, FloatArray],
    finished: BoolArray,
    missing: str | None,
) -> Measurements:
    """What each finished job was given. For another it is its known work, or else only a bound."""
    given, known = values["work"], values["known_work"]
    is_known, is_measured = ~np.isnan(known), finished & ~np.isnan(given)
    is_belied = is_measured & (np.abs(known - given) > 0.5 * given)
    if is_belied.sum() > 0.2 * is_known.sum():
        problem = f'column "{named["known_work"]}" must hold a job\'s whole work, but "{named["work"]}" differs'
        raise reader.fault(is_belied, f"{problem}. To ignore it, give known_work no column.")
    lacks_work = finished & ~is_measured & ~is_known
    if lacks_work.any() and missing is None:
        advice = 'Add missing = "skip" or "zero" to read past such cells.'
        raise reader.fault(lacks_work, f'column "{named["work"]}" has no value, though the job finished. {advice}')
    is_exact = is_measured | is_known | (lacks_work & (missing == "zero"))  # a skipped job's release still counts
    return Measurements(np.nan_to_num(np.where(is_known & ~is_measured, known, given)), ~is_exact)


def _doubts_about_rows(
    reader: LogTable, named: Mapping[str, str | int], work: FloatArray, finished: BoolArray
) -> list[str]:
    doubts = []
    if "finished" not in named and np.mean(work == np.fmax.reduce(work)) > 0.02 and len(np.unique(work)) > 50:
        doubts.append('much work is at its greatest value, as if cut short, but no column "finished" says so')
    if (comments := reader.instants.account.get("comment", 0)) > 0.02 * len(finished) + 5:
        doubts.append(f"{comments:,} lines were taken for comments. If they are jobs, give comments as false")
    return doubts


def _period_in(reader: LogTable, factor: float) -> float | None:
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
    reader = LogTable(source, "time", log.unit, {})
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
