"""A sheet of an Excel or OpenDocument workbook as tab-separated text, with one line for each of its rows."""

import io
import re
from typing import Any

from ldfenv.support.errors import InputError, LimitError
from ldfenv.traces.formats.arrays import choose_part
from ldfenv.traces.layouts.text import TextFile
from ldfenv.traces.lines import Lines
from ldfenv.traces.trace import Trace

MAX_CELLS = 50_000_000

# Calamine gives an error, or a formula that was never worked out, as an empty cell.
_ERRORS = re.compile(rb"""\bt="e"|value-type="error"|</f>(<v ?/>|<v></v>)?</c>""")
_UNKNOWN = "<empty or an error>"


def open_sheet(data: bytes, parts: dict[str, bytes], trace: Trace) -> TextFile:
    """`parts` are the files inside a workbook that is an archive."""
    from python_calamine import CalamineError, CalamineWorkbook

    for part in parts.values():
        if found := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', part[:5000]):
            width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(found[1][::-1]))
            if width * int(found[2]) > MAX_CELLS:
                corner = (found[1] + found[2]).decode()
                raise LimitError(f"a sheet reaches to cell {corner}; the limit is {MAX_CELLS:,} cells")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names if trace.sheet is None else [choose_part(book.sheet_names, trace.sheet, "sheet")]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(f"the workbook is damaged, locked or no spreadsheet: {error}") from None
    filled = [name for name, rows in sheets.items() if any(type(cell) in (int, float) for row in rows for cell in row)]
    rows = sheets[choose_part(filled or [name for name in sheets if sheets[name]], None, "sheet")]
    binary = not any(name.endswith(("workbook.xml", "content.xml")) for name in parts)
    if binary or any(_ERRORS.search(part) for name, part in parts.items() if re.search("sheets/|content", name)):
        _mark_gaps(rows)
    text = "\n".join("\t".join(_text(cell, trace) for cell in row) for row in rows)
    return TextFile(Lines.of(text.encode()), trace.model_copy(update={"delimiter": "\t"}))


def _mark_gaps(rows: list[list[Any]]) -> None:
    """Keep empty cells among the numbers from passing for blank lines or for the end of a column."""
    numbers = [[place for place, cell in enumerate(row) if type(cell) in (int, float)] for row in rows]
    start = next((i for i, found in enumerate(numbers) if found), 0)
    while start and not any(rows[start - 1]):
        start -= 1
    for place in {place for found in numbers for place in found}:
        for row in rows[start:]:
            row[place] = _UNKNOWN if row[place] == "" else row[place]


def _text(cell: object, trace: Trace) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal keeps 1.234 from looking like thousands.
        return (f"{text}0" if text[-4:-3] == "." and "e" not in text else text).replace(".", trace.decimal or ".")
    text = " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
