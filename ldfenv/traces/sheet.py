"""An opened data file, and the columns that are asked of it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from ldfenv.support.errors import InputError
from ldfenv.support.files import PathLike
from ldfenv.traces.account import BLANK, HEADER, VALUE
from ldfenv.traces.cells import Cells
from ldfenv.traces.column import Column
from ldfenv.traces.containers import contents
from ldfenv.traces.lines import LineError
from ldfenv.traces.reading import Reading
from ldfenv.traces.summaries import Summaries
from ldfenv.traces.table import Table
from ldfenv.traces.trace import Trace


class Sheet:
    """A data file, opened and laid out once however many of its columns are read.

    The keys of `trace` that are in `Trace.opening` hold for every column.
    """

    def __init__(self, path: PathLike, trace: Trace | None = None) -> None:
        self._path = Path(path)
        self._trace = trace or Trace(file=self._path.name or ".")
        self._summaries = cache(Summaries)
        self._joint: dict[bool, Cells] = {}
        self._said: set[str] = set()
        self._line_word = "line"
        with self._naming_the_file():
            found = contents(self._path, self._trace)
        self._table = (lambda _: found) if isinstance(found, Table) else found.table
        self._line_word = "row" if isinstance(found, Table) else "line"

    def column(self, trace: Trace) -> Column:
        with self._naming_the_file():
            table = self._table(trace.column)
            return self._read(table, table.place(trace.column), trace)

    def numeric_columns(self) -> list[Column]:
        """Every column of numbers, once for each interleaved series. Any that is not workloads draws a warning."""
        columns = []
        faults = []
        with self._naming_the_file():
            table = self._table(None)
            places = table.numeric()
            for where in table.each_series(self._trace.where):
                trace = self._trace.model_copy(update={"where": where})
                for place in places:
                    try:
                        columns.append(self._read(table, place, trace))
                    except InputError as error:
                        faults.append(error)
            if not columns:
                raise faults[0] if faults else InputError("the file has no column of numbers")
        for fault in faults:
            self._warn(str(fault))
        return columns

    def _read(self, table: Table, place: int, trace: Trace) -> Column:
        footer = self._trace.footer
        summaries = self._summaries(table) if footer is None and not table.series else None
        reading = Reading(table, place, trace.model_copy(update={"footer": footer}), summaries)
        if trace.joint:
            self._check_joint(reading, by_line=not trace.where and len(table.cells(place)) == len(table.account.kept))
        account = reading.account
        for message in account.warnings:
            self._warn(message)
        where = ", ".join(f"{key} = {value}" for key, value in trace.where.items())
        return Column(
            self._path,
            f"{table.name(place)} ({where})" if where else table.name(place),
            reading.values,
            trace.unit or reading.unit,
            left_out=tuple(sorted(account.listed, key=lambda left_out: left_out.line)),
            left_out_count=sum(count for reason, count in account.counts.items() if reason not in (HEADER, BLANK)),
            account={VALUE: len(reading.values)} | account.counts,
        )

    def _check_joint(self, reading: Reading, by_line: bool) -> None:
        cells = reading.cells
        first = self._joint.setdefault(by_line, cells)
        if {len(other) for other in self._joint.values()} != {len(cells)}:
            raise InputError(f"{reading.title} has {len(cells):,} rows, unlike the other joint columns of this file")
        if by_line and not np.array_equal(first.lines, cells.lines):
            raise InputError(f"{reading.title} is not on the same lines as the other joint columns of this file")

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except LineError as error:
            raise InputError(f"{self._path}, {str(error).replace('line', self._line_word, 1)}") from None
        except InputError as error:
            if str(error).startswith(f"{self._path}:"):
                raise
            raise type(error)(f"{self._path}: {error}") from None

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warnings.warn(f"{self._path}, {message}", stacklevel=4)
