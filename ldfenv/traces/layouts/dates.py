"""A log whose rows have a date and no number. The usual layout finds a table by its numbers, so it would find none."""

import re

from ldfenv.traces.layouts.dialects import DELIMITERS, Dialect, uncommented
from ldfenv.traces.layouts.header import Top
from ldfenv.traces.layouts.splitting import delimited, number_places, trimmed
from ldfenv.traces.lines import COMMENT, Lines
from ldfenv.traces.spelling import DATE_OR_TIME
from ldfenv.traces.table import Heading
from ldfenv.traces.trace import Trace


def dated_table(lines: Lines, trace: Trace) -> tuple[Dialect, Top] | None:
    """Its rows begin with the first that is like the commonest line. The line above that, if any, is its header."""
    usual = next(iter(lines.sample), "")
    if not DATE_OR_TIME.search(usual) or trace.delimiter == " ":
        return None
    found = next((each for each in DELIMITERS if len(delimited(each)(usual)) > 1), "")
    delimiter = trace.delimiter or found
    split = delimited(delimiter)
    cells = trimmed(split(usual))
    places = tuple(place for place, cell in enumerate(cells) if _is_date(cell))
    if not places or any(number_places(split(shape)) for shape in lines.sample if DATE_OR_TIME.search(shape)):
        return None
    dialect = Dialect(lines, delimiter, split, usual, places, len(cells), len(lines), by_words=False)

    def is_row(line: int) -> bool:
        own = dialect.values(split(lines.shape(line)))
        return not COMMENT.match(lines.shape(line)) and all(map(_is_date, own))

    first = next(filter(is_row, lines.head), 0)
    above = [line for line in lines.head if line < first and any(split(lines.shape(line)))]
    if trace.header is False or not above:
        return dialect, Top(first)
    names = trimmed(split(uncommented(lines.text(above[-1]))))
    return dialect, Top(above[-1] + 1, list(map(Heading, names)), (above[-1],), binding=True)


def _is_date(shape: str) -> bool:
    """A line of text that only holds a date, with words or numbers beside it, is not one."""
    return bool(re.fullmatch(r"\W?0+[-/.:T][-+0/.:,TZ]*( +0+:[-+0.:,Z]+)?( ?([A-Z]{1,5}|[-+][0:]+))?\W?", shape))
