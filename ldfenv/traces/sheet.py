"""An opened data file, and the choice of a column and its rows."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from ldfenv.support.arrays import BoolArray
from ldfenv.support.errors import InputError, LimitError, suggest
from ldfenv.support.files import PathLike, read_bytes
from ldfenv.traces import numbers
from ldfenv.traces.cells import Cells
from ldfenv.traces.column import Column
from ldfenv.traces.containers import MAX_MEGABYTES, contents
from ldfenv.traces.layout import lay_out
from ldfenv.traces.lines import LineError, Lines
from ldfenv.traces.pairs import pairs_in
from ldfenv.traces.spelling import fold, is_gap
from ldfenv.traces.summaries import without_summaries
from ldfenv.traces.table import Table
from ldfenv.traces.trace import Trace

_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950, 850)
_MOST_SERIES = 256


class Sheet:
    """A data file, opened and laid out once however many of its columns are read.

    Of `trace`, only the keys in `Trace.opening` count here.
    """

    def __init__(self, path: PathLike, trace: Trace | None = None) -> None:
        self._path = Path(path)
        self._trace = trace or Trace(file=self._path.name or ".")
        self._lines: Lines | None = None
        self._tables: list[Table] = []
        self._finished: dict[Table, Table] = {}
        self._failure: InputError | None = None
        self._joint: dict[bool, Cells] = {}
        self._said: set[str] = set()
        with self._naming_the_file():
            found = contents(self._path, read_bytes(self._path, MAX_MEGABYTES), self._trace)
            if isinstance(found, Table):
                self._tables.append(found)
                return
            self._trace = self._trace.model_copy(update={"delimiter": found[1] or self._trace.delimiter})
            self._raw = Lines.of(found[0], f"Reading {self._path.name}")
            del found
            self._lines = self._raw.decoded("cp1252")
            try:
                self._tables += filter(None, [lay_out(self._lines, self._trace)])
            except LimitError:
                raise
            except InputError as error:  # a column's name may yet show where the header is
                self._failure = error

    def column(self, trace: Trace) -> Column:
        with self._naming_the_file():
            table = self._finish(self._with_name(trace.column) if isinstance(trace.column, str) else self._main())
            return self._read(table, _place(table, trace.column), trace)

    def numeric_columns(self) -> list[Column]:
        """Every column of numbers, once for each interleaved series. Any that is not workloads draws a warning."""
        columns, faults = [], []
        with self._naming_the_file():
            table = self._finish(self._main())
            for where in _series(table):
                for k in table.numeric():
                    try:
                        columns.append(self._read(table, k, self._trace.model_copy(update={"where": where})))
                    except InputError as error:
                        faults.append(error)
            if not columns or table.doubt:
                raise faults[0] if faults else InputError("the file has no column of numbers")
        for fault in faults:
            self._warn(str(fault))
        return columns

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except LineError as error:
            place = str(error) if self._lines else re.sub("^line", "row", str(error))
            raise InputError(f"{self._path}, {place}") from None
        except InputError as error:
            if str(error).startswith(f"{self._path}:"):
                raise
            raise type(error)(f"{self._path}: {error}") from None

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warnings.warn(f"{self._path}, {message}", stacklevel=4)

    @cached_property
    def _pairs(self) -> Table | None:
        return pairs_in(self._lines, self._trace.skip) if self._lines else None

    def _main(self) -> Table:
        """The table to read when no name says which."""
        table = None if self._failure else self._tables[0]
        if table is None or not any(heading.name for heading in table.headings):
            rows = len(table.cells(0)) if table and table.numeric() else 0
            pairs = self._pairs
            if pairs and any(len(pairs.cells(k)) > max(rows, 1) for k in pairs.numeric()):
                return pairs
        if table is None:
            raise self._failure or InputError("the file has no values")
        return table

    def _with_name(self, name: str) -> Table:
        for table in self._tables:
            if table.named(name):
                return table
        if self._lines and self._trace.header is not False:
            lines = self._in_code_page(name) or self._lines
            for hint in (name,) if lines is self._lines else (None, name):
                with suppress(*[InputError] * (hint is None)):
                    if (found := lay_out(lines, self._trace, hint)) and found.named(name):
                        self._tables.append(found)
                        return found
        return self._pairs if self._pairs and self._pairs.named(name) else self._main()

    def _in_code_page(self, name: str) -> Lines | None:
        """Digits read alike in every code page, so any in which the column's name appears will do."""
        if not self._raw.legacy:
            return None
        head = "\n".join(map(self._raw.text, self._raw.head)).encode(errors="surrogateescape")
        pages = (f"cp{number}" for number in _CODE_PAGES)
        page = next((page for page in pages if fold(name) in fold(head.decode(page, errors="replace"))), None)
        return self._raw.decoded(page) if page else None

    def _finish(self, table: Table) -> Table:
        if table not in self._finished:
            plain = table.rectangular and (not table.series or self._trace.footer)
            self._finished[table] = without_summaries(table, self._trace.footer) if plain else table
        return self._finished[table]

    def _read(self, table: Table, k: int, trace: Trace) -> Column:
        if table.doubt and k == 0:
            raise InputError(table.doubt)
        name, left_out = table.name(k), table.left_out
        label = f'column "{name}"' if table.headings[k].name else name
        rows = _chosen_rows(table, k, trace.where)
        cells = table.cells(k) if rows is None else table.cells(k)[rows]
        beside = table.cells(k + 1) if table.rectangular and k + 1 < len(table.headings) else None
        beside = beside if beside is None or rows is None else beside[rows]
        beside = beside if beside is not None and numbers.holds_units(beside) else None

        gaps, zeros = cells.mask(is_gap), np.zeros(len(cells), bool)
        dropped = zeros
        if trace.missing == "zero":
            zeros = gaps
        elif gaps.any() and trace.missing == "skip":
            if trace.joint:
                raise InputError(f'{label}: missing = "skip" would put joint columns out of step')
            dropped = gaps
        elif gaps.any() and not trace.joint:  # a column may be shorter than its neighbours
            dropped = np.logical_and.accumulate(cells.mask(lambda shape: not shape)[::-1])[::-1]
        if dropped.any():
            left_out = left_out.plus(cells.lines[dropped], table.text, f"no value in {label}", warn=not trace.missing)
            cells, zeros, beside = cells[~dropped], zeros[~dropped], None if beside is None else beside[~dropped]
        if not len(cells):
            raise InputError(f"{label} has no values")

        others = (table.cells(other) for other in range(len(table.headings)) if other != k)
        mark = trace.decimal or numbers.decimal_mark(cells, others, table.continental)
        values = numbers.workloads(cells, mark, label, zeros)
        unit = numbers.convert(values, cells, beside, table.headings[k].unit, trace.unit)
        if trace.joint:
            self._check_joint(cells, label, by_line=table.rectangular and rows is None)
        for message in left_out.doubtful:
            self._warn(message)
        if trace.where:
            name += f" ({', '.join(f'{key} = {value}' for key, value in trace.where.items())})"
        listed = tuple(sorted(left_out.listed, key=lambda line: line.line))
        return Column(self._path, name, values, unit, listed, left_out.count)

    def _check_joint(self, cells: Cells, label: str, by_line: bool) -> None:
        first = self._joint.setdefault(by_line, cells)
        if {len(other) for other in self._joint.values()} != {len(cells)}:
            raise InputError(f"{label} has {len(cells):,} rows, unlike the other joint columns of this file")
        if by_line and not np.array_equal(first.lines, cells.lines):
            raise InputError(f"{label} is not on the same lines as the other joint columns of this file")


def _place(table: Table, column: str | int | None) -> int:
    width = len(table.headings)
    names = [table.name(k) for k in range(width) if table.headings[k].name]
    if isinstance(column, int):
        if column > width:
            raise InputError(f"there is no column {column}: the file has {width}")
        return column - 1
    if column is None:
        if table.doubt:
            raise InputError(table.doubt)
        if len(found := table.numeric() or list(range(width))) == 1:
            return found[0]
        options = ", ".join(f'"{table.name(k)}"' if table.headings[k].name else str(k + 1) for k in found[:20])
        raise InputError(f"the file has several columns. Add column = one of {options}{', ...' * (len(found) > 20)}")
    if len(found := table.named(column)) > 1:
        places = " or ".join(str(k + 1) for k in found[:5])
        raise InputError(f'more than one column is called "{column}". Give its position, as column = {places}.')
    if not found:
        position = "Give its position from 1, with no quotes, as in column = 2."
        hint = (
            suggest(column, names + [h.alias for h in table.headings if h.alias])
            if names
            else f"The file has no header row. {position}"
        )
        raise InputError(
            f'no header has a column "{column}". {hint}{f" {position}" * (column.isdigit() and bool(names))}'
        )
    return found[0]


def _key(table: Table, k: int) -> str:
    return table.headings[k].name or str(k + 1)


def _chosen_rows(table: Table, k: int, where: dict[str, str]) -> BoolArray | None:
    """The rows that `where` asks for, which must all be of one series. None for every row."""
    rows, size = None, len(table.cells(k))
    for key, value in where.items():
        cells = table.cells(_place(table, int(key) if key.isdecimal() and int(key) and not table.named(key) else key))
        if len(cells) != size:
            raise InputError(f'where: "{key}" has {len(cells):,} values, but "{table.name(k)}" has {size:,}')
        rows = cells.equal_to(value) if rows is None else rows & cells.equal_to(value)
        if not rows.any():
            raise InputError(f'where: no row has {key} = "{value}". {suggest(value, cells.distinct(21))}')
    for s in table.series:
        cells = table.cells(s) if rows is None or len(table.cells(s)) != size else table.cells(s)[rows]
        if len(found := cells.distinct(21)) > 1:
            example = ", ".join(f'{key} = "{value}"' for key, value in (where | {_key(table, s): found[0]}).items())
            raise InputError(f"rows of several series are mixed. Add where = {{ {example} }}. {suggest('', found)}")
    return rows


def _series(table: Table) -> list[dict[str, str]]:
    """A `where` for each series in the table."""
    found: list[tuple[dict[str, str], BoolArray | None]] = [({}, None)]
    for s in table.series:
        cells = table.cells(s)
        finer: list[tuple[dict[str, str], BoolArray | None]] = []
        for where, rows in found:
            mine = rows if rows is not None and len(rows) == len(cells) else np.ones(len(cells), bool)
            values = cells[mine].distinct(_MOST_SERIES)
            split = [(where | {_key(table, s): value}, mine & cells.equal_to(value)) for value in values if value]
            finer += split if len(values) > 1 else [(where, mine)]
        found = finer[:_MOST_SERIES]
    return [where for where, _ in found]
