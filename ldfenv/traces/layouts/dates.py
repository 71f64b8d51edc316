"""Laying out a log whose times are dates.

A table is found by its numbers, and a date may have a space or a comma in it. So while the log is laid out, each date
is masked as one long number, and the table's cells then get their dates back. The digits never move.
"""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ldfenv.support.errors import InputError
from ldfenv.traces.cells import Cells
from ldfenv.traces.lines import Lines
from ldfenv.traces.table import DataTable
from ldfenv.traces.trace import Trace

# These are of shapes, in which every digit is 0. They take in dates that are later refused, so that we can say why.
_DAY = r"(?:0000[-/.]00?[-/.]00?|00?[-/.]00?[-/.]0000|00?/00?/00|0{8}(?=T0{4}))"
_TIME = r"(?:[Tt_]| +)(?:00?:00(?::00)?|(?<=T)0{4}(?:00)?)"
_ZONE = r"(?:[Zz]\b|[-+]00(?::?00)?| [-+]00:?00)?(?: ?(?:UTC|GMT|[AP]M)\b)?"
_SECONDS_AND_COMMA = re.compile(r"0:00:00,(0+)(.?)")


class MaskedDates:
    """`lines` are a file's, with their dates masked."""

    def __init__(self, lines: Lines, trace: Trace) -> None:
        self._original = lines
        self._is_in_doubt, mark = _mark_of_fractions(lines, trace)
        date = re.compile(rf"(?<![0.])\[?{_DAY}(?:{_TIME}(?:{mark}0+)?{_ZONE})?]?(?!0)")
        self._dates: dict[tuple[int, int], str] = {}  # by the shape of their line, and the digits before them in it
        shapes = []
        for number, shape in enumerate(lines.shapes):
            self._dates |= {(number, shape.count("0", 0, found.start())): found[0] for found in date.finditer(shape)}
            shapes.append(date.sub(lambda found: "0" * found[0].count("0"), shape))
        self.lines = replace(lines, shapes=shapes)

    def unmasked(self, table: DataTable) -> DataTable:
        if self._is_in_doubt and not any(heading.name for heading in table.headings):
            raise InputError(
                'the digits after each time could be its fraction or another column. Add decimal = "," for a fraction, '
                'or delimiter = "," for a column.'
            )
        cells = lru_cache(4)(lambda place: self._with_dates(table.cells(place)))
        return replace(table, cells=cells, account=replace(table.account, text=self._original.text))

    def _with_dates(self, cells: Cells) -> Cells:
        if not any("0000" in shape for shape in cells.counts):
            return cells
        lines = np.searchsorted(self._original.starts, cells.starts, side="right") - 1
        places = self._original.ids[lines], cells.starts - self._original.starts[lines], cells.ids
        codes = np.ravel_multi_index(places, [int(each.max()) + 1 for each in places])
        _, firsts, ids = np.unique(codes, return_index=True, return_inverse=True)
        shapes = []
        for line_shape, digits_before, own in zip(*(each[firsts].tolist() for each in places)):
            date = self._dates.get((line_shape, digits_before), "")
            shapes.append(cells.shapes[own].replace("0" * date.count("0"), date, 1))
        different, numbers = np.unique(np.array(shapes, object), return_inverse=True)
        return replace(cells, shapes=different.tolist(), ids=numbers[ids].astype(np.int32))


def _mark_of_fractions(lines: Lines, trace: Trace) -> tuple[bool, str]:
    """Whether only a header could tell a comma after the seconds from a delimiter, and a pattern for the marks.

    Python's logging writes 18:17:03,979. A comma that is left unmasked does no harm inside quotes or other delimiters.
    """
    if trace.delimiter or trace.decimal:
        return False, "[.,]" if trace.delimiter != "," and trace.decimal != "." else r"\."
    found = [_SECONDS_AND_COMMA.search(shape) for shape in lines.sample if "0:00:00" in shape]
    sizes = {len(each[1]) if each else 0 for each in found}
    followers = {each[2] for each in found if each}
    if 0 in sizes or "." in followers:
        return False, r"\."
    if len(sizes) != 1 or min(sizes) < 3:  # a fraction mostly has the same digits in every line
        return " " in followers, r"\."
    return (True, r"\.") if followers & {"", ","} else (False, "[.,]")
