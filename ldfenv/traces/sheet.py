"""An opened data file, and the columns that are asked of it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError
from ldfenv.support.storage.files import PathLike
from ldfenv.traces.cells import Cells, Indices
from ldfenv.traces.column import Column
from ldfenv.traces.formats.arrays import from_columns
from ldfenv.traces.formats.containers import contents
from ldfenv.traces.lines import LineError
from ldfenv.traces.table import DataTable
from ldfenv.traces.trace import Trace
from ldfenv.traces.values.instants import are_dates
from ldfenv.traces.values.reading import Reading, ReadingOfInstants
from ldfenv.traces.values.summaries import Summaries


class Sheet:
    """A data file, opened and laid out once however many of its columns are read.

    Arguments:
        path: Of the file.
        trace: Its keys for the file's layout, such as `delimiter` and `sheet`, hold for every column.
        columns: Arrays by name, to read in place of a file. `path` is then only what messages call them.
    """

    def __init__(
        self, path: PathLike, trace: Trace | None = None, *, columns: dict[str, np.ndarray] | None = None
    ) -> None:
        self._path = Path(path)
        self._trace = trace or Trace(file=self._path.name or ".")
        self._summaries = cache(Summaries)
        self._joint: dict[bool, Cells] = {}
        self._joint_ranges: set[tuple[int, int] | None] = set()
        self._said: set[str] = set()
        self._line_word = "line"
        with self._naming_the_file():
            found = contents(self._path, self._trace) if columns is None else from_columns(columns)
        self._table = (lambda _: found) if isinstance(found, DataTable) else found.table
        self._dated_table = self._table if isinstance(found, DataTable) else cache(found.dated_table)
        self._line_word = "row" if isinstance(found, DataTable) else "line"

    def column(self, trace: Trace, *, beside_instants: bool = False) -> Column:
        """A column of workloads. `beside_instants` finds the columns as `instants` does, where a date is one cell."""
        with self._naming_the_file():
            table = (self._dated_table if beside_instants else self._table)(trace.column)
            return self._read(table, table.place(trace.column), trace)

    def instants(self, trace: Trace) -> Column:
        """A column of dates and times, or of numbers such as Unix time. Its values count from its `origin`."""
        with self._naming_the_file():
            table = self._dated_table(trace.column)
            place = table.place(trace.column) if trace.column else table.only_place()
            return self._read(table, place, trace.model_copy(update={"joint": False}), ReadingOfInstants)

    def labels(self, column: str | int, lines: Indices) -> tuple[list[str], IntArray]:
        """The different texts that a column has on these lines, and for each line, which of them it has."""
        with self._naming_the_file():
            table = self._dated_table(column)
            return table.cells(table.place(column)).on_lines(lines).as_labels()

    def keep_layout_of(self, column: str | int) -> None:
        """From now on, find every column in the table that has this one, in which a date is one cell."""
        with self._naming_the_file():
            table = self._dated_table(column)
            table.place(column)
        self._table = self._dated_table = lambda _: table

    def has_column(self, name: str) -> bool:
        """Whether a heading is this name, over cells that are not all empty."""
        with self._naming_the_file():
            table = self._dated_table(name)
            return any(set(table.cells(place).counts) - {"", "NaN"} for place in table.named(name))

    def fault_at(self, line: int, problem: str) -> InputError:
        """An error that names the file and this line, which counts from 0."""
        return InputError(f"{self._path}, {self._line_word} {line + 1}: {problem}")

    def has_dates(self, column: str | int) -> bool:
        """Whether there is such a column, and it is one of dates."""
        with suppress(InputError):
            table = self._dated_table(column)
            return are_dates(table.cells(table.place(column)))
        return False

    def numeric_columns(self, most: int | None = None) -> list[Column]:
        """Each column of numbers, up to `most`, once for each series. One that can't be read draws a warning."""
        columns = []
        faults = []
        with self._naming_the_file():
            table = self._table(None)
            places = table.numeric(most)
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

    def _read(self, table: DataTable, place: int, trace: Trace, kind: type[Reading] = Reading) -> Column:
        footer = self._trace.footer
        summaries = self._summaries(table) if footer is None and not table.series else None
        reading = kind(table, place, trace.model_copy(update={"footer": footer}), summaries)
        if trace.joint:
            first = self._joint.setdefault(bool(trace.where), reading.cells)  # rows chosen by where pair in turn
            same_count = all(len(cells) == len(reading.cells) for cells in self._joint.values())
            self._joint_ranges.add(trace.rows)
            in_step = trace.where or reading.cells.in_step_with(first)
            if not (same_count and in_step and len(self._joint_ranges) == 1):
                raise InputError(f"{reading.title} does not have the same rows as the other joint columns of this file")
        for message in reading.account.warnings:
            self._warn(message)
        chosen = [f"{key} = {value}" for key, value in trace.where.items()]
        chosen += [f"rows {trace.rows[0]} to {trace.rows[1]}"] if trace.rows else []
        name = f"{table.name(place)} ({', '.join(chosen)})" if chosen else table.name(place)
        return reading.account.column(self._path, name, reading.values, trace.unit or reading.unit, reading.origin)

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
