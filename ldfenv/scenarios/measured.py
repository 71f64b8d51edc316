"""The traces that a scenario file names, read and put in the place of their names."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.support.errors import InputError, check_choice
from ldfenv.support.storage.documents import validate
from ldfenv.systems import Arrivals, Samples
from ldfenv.systems.workloads.arrivals import out_of_order
from ldfenv.systems.workloads.correlation import warn_if_correlated
from ldfenv.traces import Column, Sheet, Trace

_IN_FILES = "gamma exponential geometric constant uniform lognormal pareto discrete trace markov".split()  # noqa: SIM905


def read_traces(document: dict[str, Any], folder: Path) -> list[Column]:
    """Change the document, and return what was read."""
    files, logs = _Files(folder), []
    for place, user in _tables(document, "users"):
        log = None
        if isinstance(user.get("arrivals"), dict | str):
            with _naming(f"{place}, arrivals"):
                log = _read_log(files, user)
            logs.append(log)
        for law in _laws(place, user):
            with _naming(law.place):
                _read_law(files, law, log)
    _put_in_arrivals(logs)
    return list(files.columns.values())


class _Files:
    """Each file is opened once, and each column read once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sheets: dict[Hashable, Sheet] = {}
        self.columns: dict[Hashable, Column] = {}
        self.warned: set[int] = set()

    def _path(self, trace: Trace) -> Path:
        return self._folder / trace.file.replace("\\", "/")

    def label(self, trace: Trace) -> str:
        """The same for all traces of one sheet."""
        return f"{self._path(trace).resolve()}:{trace.sheet}"

    def column(self, trace: Trace, kind: Literal["workloads", "instants", "beside instants"] = "workloads") -> Column:
        opening = self.label(trace), trace.opening
        if opening not in self._sheets:
            self._sheets[opening] = Sheet(self._path(trace), trace)
        sheet = self._sheets[opening]
        request = opening, kind, trace.model_dump_json(exclude={"file", "scale", "order"})
        if request not in self.columns:
            self.columns[request] = (
                sheet.instants(trace)
                if kind == "instants"
                else sheet.column(trace, beside_instants=kind != "workloads")
            )
        return self.columns[request]


class _Log(NamedTuple):
    """A user's table, and what its "arrivals" name."""

    user: dict[str, Any]
    trace: Trace
    label: str
    column: Column


class _Law(NamedTuple):
    """A table that names a distribution: where it is in words, what holds it, and under which key."""

    place: str
    owner: Any
    key: str | int


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def _read_log(files: _Files, user: dict[str, Any]) -> _Log:
    given = user["arrivals"]
    if isinstance(given, str):
        raise InputError('name the file and its column in a table, as in { file = "log.csv", column = "time" }')
    if given.get("distribution", "trace") != "trace":
        raise InputError('they are the instants in a log. For gaps from a law, give that law as "interval".')
    trace = validate(Trace, given, "trace")
    if trace.order == "random":
        raise InputError('they are always played in their order. For gaps that are resampled, give "interval" a law.')
    column = files.column(trace, "instants")
    if early := out_of_order(column.values):
        warnings.warn(f"{column.file}, {column.name}: {early}", stacklevel=1)
    return _Log(user, trace, files.label(trace), column)


def _read_law(files: _Files, law: _Law, log: _Log | None) -> None:
    name = law.owner[law.key]["distribution"]
    if law.key == "interval" and name == "poisson":
        raise InputError(
            'the law is that of the gaps, which for Poisson arrivals are "exponential", with the same rate'
        )
    check_choice("distribution", name, _IN_FILES)
    if name != "trace":
        return
    trace = validate(Trace, law.owner[law.key], "trace")
    is_in_log = log is not None and files.label(trace) == log.label
    if log and is_in_log and law.key == "workload" and trace.order == "recorded":
        law.owner[law.key] = Samples(values=_work_of_jobs(files, trace, log) * trace.scale, order="recorded")
        return
    column = files.column(trace, "beside instants" if is_in_log else "workloads")
    is_state = isinstance(law.key, int)  # of a chain, which has no order
    if trace.order is None and not is_state and id(column) not in files.warned:
        files.warned.add(id(column))
        warn_if_correlated(column.values, f"{column.file}, {column.name}")
    rows = files.label(trace) if trace.joint else None
    law.owner[law.key] = Samples(values=column.values * trace.scale, rows=rows, order=trace.order or "random")


def _work_of_jobs(files: _Files, trace: Trace, log: _Log) -> FloatArray:
    """That of each of the log's rows."""
    chosen = {"where": trace.where or log.trace.where, "rows": trace.rows or log.trace.rows, "joint": False}
    work = files.column(trace.model_copy(update=chosen), "beside instants")
    lines, own_lines = log.column.lines, work.lines
    has_work = np.isin(lines, own_lines)
    if not has_work.all():
        raise InputError(
            f"{work.file}, line {lines[has_work.argmin()] + 1}: it has an arrival, but gives no work. A recorded "
            'workload goes with its arrivals row by row, so its "where", "rows" and "missing" must keep their rows.'
        )
    return work.values[np.searchsorted(own_lines, lines)]


def _put_in_arrivals(logs: list[_Log]) -> None:
    """Those that are joint count from the earliest in their file."""
    firsts: dict[str, Fraction] = {}
    for log in (log for log in logs if log.trace.joint):
        firsts[log.label] = min(firsts.get(log.label, _origin(log)), _origin(log))
    for log in logs:
        start = float(_origin(log) - firsts[log.label]) if log.trace.joint else 0.0
        instants, clock = start + log.column.values * log.trace.scale, log.label if log.trace.joint else None
        log.user["arrivals"] = Arrivals.model_construct(instants=instants, clock=clock)  # which would warn again
    for label in dict.fromkeys(log.label for log in logs):
        _warn_if_parted([log for log in logs if log.label == label], has_company=len(logs) > 1)


def _origin(log: _Log) -> Fraction:
    return (log.column.origin or 0) * Fraction(f"{log.trace.scale:.15g}")


def _warn_if_parted(logs: list[_Log], has_company: bool) -> None:
    """Of the users whose arrivals are in one file."""
    are_different = any(log.trace.where != logs[0].trace.where for log in logs)
    if are_different and any("joint" not in log.trace.model_fields_set for log in logs):
        problem = (
            "its users each start at a random row of their own, so bursts that came together no longer do. Add "
            "joint = true to their arrivals to keep them in step, or joint = false if this is what you mean."
        )
    elif has_company and sum(log.trace.joint for log in logs) == 1:
        problem = "joint = true keeps in step only the users of one file, and no other user of this one has it."
    else:
        return
    warnings.warn(f"{logs[0].column.file}: {problem}", stacklevel=1)


def _tables(parent: dict[str, Any], key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for number, table in enumerate(parent[key] if isinstance(parent.get(key), list) else (), 1):
        if isinstance(table, dict):
            yield f'{key[:-1]} "{table["name"]}"' if "name" in table else f"{key[:-1]} {number}", table


def _laws(user_place: str, user: dict[str, Any]) -> Iterator[_Law]:
    holders = [(user_place, user, key) for key in ("workload", "speed", "interval", "jitter")]
    holders += [(f"{user_place}, {place}", task, "workload") for place, task in _tables(user, "tasks")]
    for place, owner, key in holders:
        if not isinstance(law := owner.get(key), dict) or "distribution" not in law:
            continue
        yield _Law(f"{place}, {key}", owner, key)
        for number, state in enumerate(states if isinstance(states := law.get("states"), list) else ()):
            if isinstance(state, dict) and "distribution" in state:
                yield _Law(f"{place}, {key}, state {number + 1}", states, number)
