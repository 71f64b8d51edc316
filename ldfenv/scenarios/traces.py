"""Columns of measured workloads, from CSV files as people and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from ldfenv.support.arrays import FloatArray
from ldfenv.support.documents import Model
from ldfenv.support.errors import InputError, suggest
from ldfenv.support.files import decode, decode_unicode, read_bytes
from ldfenv.systems.workloads import Positive

MAX_MEGABYTES = 256
_HEADER_LINES = 200  # how far down the header may be
_DELIMITERS = ",;\t|"
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950, 850)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|median|m(in|ax)(imum)?|sd|std\.? ?(d?ev)?|count):?"
)
_TAIL = 10  # rows at the end in which to look for summaries
_SPACING = r" '\u00a0\u202f\u2019"
# A number under each decimal mark, with optional grouping by the other mark or by spacing.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other}{_SPACING}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_GROUPING = {mark: re.compile(f"[{other}{_SPACING}]") for mark, other in (".,", ",.")}

Rows = list[tuple[int, list[str]]]  # with the line on which each ends


class Trace(Model):
    """A column of a CSV file. All `joint` columns of one file take the same row in each period."""

    distribution: Literal["trace"]
    file: str = Field(min_length=1, pattern=r"^[^\x00]*$")
    column: str = Field(min_length=1)
    joint: bool = Field(False, strict=True)
    scale: Positive = 1.0
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().removeprefix("# ").split())


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.strip()) for pattern in _NUMBER.values())


class Sheet:
    """A CSV file, parsed once however many of its columns are read."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._data = path, read_bytes(path, MAX_MEGABYTES)
        self._text = decode_unicode(path, self._data)
        if self._text is None and encoding:
            self._text = decode(path, self._data, encoding)
        self._parsed: dict[str, Rows] = {}

    def column(self, trace: Trace) -> FloatArray:
        text = self._text if self._text is not None else self._in_code_page(trace.column)
        delimiter, header_line, header = self._header(text, trace.column)
        index = header.index(_fold(trace.column))
        rows = [
            (line, row)
            for line, row in self._rows(text, delimiter)
            if line > header_line and not (row[0].startswith("#") and not _is_number("".join(row[index : index + 1])))
        ]
        self._check_shape(rows, len(header), delimiter)
        self._check_summaries(rows)
        cells = [(line, row[index].strip() if index < len(row) else "") for line, row in rows]
        while cells and not cells[-1][1] and not trace.joint:  # a column may be shorter than its neighbours
            cells.pop()
        if not cells:
            raise InputError(f'{self._path}: column "{trace.column}" has no values')
        # Where commas may be decimal marks, a point may mark thousands.
        continental = delimiter == ";" or (delimiter != "," and bool(re.search(r"\d,\d", text)))
        mark = trace.decimal or self._decimal_mark(cells, continental)
        return np.array([self._workload(line, cell, mark, trace.column) for line, cell in cells])

    def _check_shape(self, rows: Rows, width: int, delimiter: str) -> None:
        for line, row in rows:
            if any(cell.strip() for cell in row[width:]):
                advice = "Decimal commas need semicolons or quotes."
                raise self._error(line, f"{len(row)} cells, but the header has {width}. {advice}")
            for place, cell in enumerate(row):
                ends = cell.partition("\n")[0], cell.rpartition("\n")[2]
                if "\n" in cell and [end.count(delimiter) for end in ends] == [width - 1 - place, place]:
                    raise self._error(line, "a quote that ends here seems to have swallowed whole rows")

    def _check_summaries(self, rows: Rows) -> None:
        for line, row in rows[-_TAIL:]:
            for place, cell in enumerate(row):
                # A word that also labels rows further up is a category, such as the name of an operation.
                if _SUMMARY.fullmatch(_fold(cell)) and all(r[place : place + 1] != [cell] for _, r in rows[:-_TAIL]):
                    raise self._error(line, f'"{cell}" looks like a summary, not a measurement. Remove that row.')

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {problem}")

    def _in_code_page(self, column: str) -> str:
        """Digits read alike in every code page, so any in which the column's name appears will do."""
        head = self._data[: 1 << 20]
        pages = (f"cp{number}" for number in _CODE_PAGES)
        page = next((p for p in pages if _fold(column) in _fold(head.decode(p, errors="replace"))), "cp1252")
        return decode(self._path, self._data.decode(page, errors="replace").encode(), "utf-8")

    def _split(self, text: str, delimiter: str) -> Rows:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            return [(reader.line_num, row) for row in reader if "".join(row).strip()]
        except csv.Error as error:
            raise self._error(reader.line_num, f"not valid CSV: {error}") from None

    def _rows(self, text: str, delimiter: str) -> Rows:
        if delimiter not in self._parsed:
            self._parsed[delimiter] = self._split(text, delimiter)
        return self._parsed[delimiter]

    def _header(self, text: str, column: str) -> tuple[str, int, list[str]]:
        head = "\n".join(text.split("\n", _HEADER_LINES)[:_HEADER_LINES])
        rows = [(d, line, row) for d in _DELIMITERS for line, row in self._split(head, d)]
        found = [(d, line, [_fold(cell) for cell in row]) for d, line, row in rows]
        found = [candidate for candidate in found if _fold(column) in candidate[2]]
        if not found:
            widest = max(rows, key=lambda c: sum(any(map(str.isalpha, cell)) for cell in c[2]), default=("", 0, []))
            hint = suggest(column, map(str.strip, widest[2])) if any(map(str.isalpha, "".join(widest[2]))) else ""
            raise InputError(
                f'{self._path}: no header has a column "{column}". {hint or "Give the file a header row."}'
            )
        # A title may repeat the column's name, but has fewer cells than the header.
        delimiter, line, header = max(found, key=lambda candidate: sum(map(bool, candidate[2])))
        if header.count(_fold(column)) > 1:
            raise self._error(line, f'more than one column is called "{column}". Rename one.')
        return "\t" if len(header) == 1 else delimiter, line, header  # a lone column's commas are decimal

    def _decimal_mark(self, cells: list[tuple[int, str]], continental: bool) -> str:
        unclear = None
        for line, cell in cells:
            if "." in cell or "," in cell:
                marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
                if len(marks) == 1:
                    return marks[0]
                if marks and ("," in cell or continental):
                    unclear = unclear or (line, cell)
        if unclear:
            raise self._error(
                unclear[0], f'"{unclear[1]}" could be a decimal or thousands. Add decimal = "," or "." to the workload.'
            )
        return "."

    def _workload(self, line: int, cell: str, mark: str, column: str) -> float:
        if not _NUMBER[mark].fullmatch(cell):
            problem = f'"{cell:.40}" is not a number with "{mark}" as its decimal mark' if cell else "the cell is empty"
            raise self._error(line, f'column "{column}": {problem}')
        value = float(_GROUPING[mark].sub("", cell).replace(",", "."))
        if not 0 <= value < np.inf:
            raise self._error(line, f'column "{column}": a workload must be finite and not negative; got {cell:.40}')
        return value
