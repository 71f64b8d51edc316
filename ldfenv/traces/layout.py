"""From the lines of a text file to a table: which lines are rows, and what is in each cell."""

import itertools
import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ldfenv.support.errors import InputError, LimitError
from ldfenv.support.progress import working
from ldfenv.traces import tools
from ldfenv.traces.cells import Cells
from ldfenv.traces.column import Omissions
from ldfenv.traces.dialects import choose, choose_by_name, no_numbers
from ldfenv.traces.header import RULE, HeaderSearch, Top, is_comment
from ldfenv.traces.lines import COMMENT, MAX_COLUMNS, Indices, LineError, Lines
from ldfenv.traces.spelling import as_number, is_missing, is_word, shape_of
from ldfenv.traces.splitting import Dialect, Pattern, join_quoted, number_places, trimmed
from ldfenv.traces.table import Heading, Table
from ldfenv.traces.trace import Trace

_ROW, _BLANK = "row", "blank"
_FOOTER = 50  # lines of text that may follow the rows


def lay_out(lines: Lines, trace: Trace, name: str | None = None) -> Table | None:
    """The table in these lines. Given a `name`, the one whose header has it, if there is one."""
    skipped = [line for line in range(min(trace.skip, len(lines.ids))) if lines.shape(line).strip()]
    left_out = Omissions().plus(skipped, lines.text, "skipped")
    lines = lines.rewritten(dict.fromkeys(skipped, ""))
    if not lines.head:
        raise InputError("the file has no values")
    if name is None and (tool := tools.recognise(lines)):
        top = Top(0, [Heading(name) for name in tool.names])
        return _Body(lines, tool, top, trace, left_out).table()
    found = (choose(lines, trace), None) if name is None else choose_by_name(lines, trace, name)
    if found is None:
        return None
    dialect, line = found
    if dialect.delimiter != " ":
        lines = join_quoted(lines, dialect.delimiter)
    if not Pattern.of(lines, dialect.split).numbers:
        raise no_numbers(lines)
    search = HeaderSearch(lines, dialect, stated=trace.delimiter is not None)
    top = search.find(trace.header) if line is None else search.at(line)
    if line is not None and as_number(shape_of(name or "")) and not trace.header and top.headings[0].name:
        note = f'line {line + 1}: taken for the header, since column = "{name}" is a name. A position has no quotes'
        left_out = replace(left_out, doubtful=(f"{note}. Add header = true if the line is a header",))
    return _Body(lines, dialect, top, trace, left_out).table()


class _Body:
    """Judges each shape once, as a row or as a reason to leave its lines out."""

    def __init__(self, lines: Lines, dialect: Dialect, top: Top, trace: Trace, left_out: Omissions) -> None:
        self._lines, self._dialect, self._top, self._trace, self._left_out = lines, dialect, top, trace, left_out
        self._usual = Pattern.of(lines, dialect.split)
        self._example = trimmed(dialect.split(self._usual.shape))
        self._width = max(len(top.headings), 0 if top.binding else self._usual.width)
        if self._width > MAX_COLUMNS:
            raise LimitError(f"the file has {self._width:,} columns; the limit is {MAX_COLUMNS:,}")
        self._labels = {dialect.split(shape)[0] for shape in lines.sample}
        rows = [cells for cells in map(dialect.split, lines.sample) if number_places(cells)]
        self._worded = sum(is_word(cells[0]) for cells in rows) > 1  # whether the first column also holds text
        self._faults: dict[int, str] = {}

    def table(self) -> Table:
        lines, top, width = self._lines, self._top, self._width
        known: defaultdict[str, int] = defaultdict(itertools.count().__next__)
        grid, kinds, padding = np.empty((len(lines.shapes), width), np.int32), [], [""] * width
        with working("Finding the columns", len(lines.shapes)) as advance:
            for i, shape in enumerate(lines.shapes):
                cells = self._dialect.split(shape)
                kinds.append(self._judge(i, shape, cells))
                grid[i] = list(map(known.__getitem__, (cells + padding)[:width]))
                if i % 10_000 == 9_999:
                    advance(10_000)
        rows = self._rows(np.array(kinds, object))
        if width == 1 and not top.binding and self._trace.header is None:
            tools.check_one_entry([lines.shape(line) for line in rows[:100]])
        shapes, ids = list(known), lines.ids[rows]
        if self._faults and (faulty := np.isin(ids, list(self._faults))).any():
            raise LineError(rows[faulty.argmax()], self._faults[ids[faulty.argmax()]])
        sizes = np.array([shape.count("0") for shape in shapes], np.int32)[grid]
        offsets, starts = np.cumsum(sizes, axis=1, dtype=np.int32) - sizes, lines.starts[rows]

        @lru_cache(4)
        def column(k: int) -> Cells:
            used, local = np.unique(grid[:, k], return_inverse=True)
            own = [shapes[i] for i in used.tolist()]
            return Cells(own, local.astype(np.int32)[ids], starts + offsets[:, k][ids], rows, lines.digits)

        series, d = self._dialect.series, self._dialect.delimiter
        if not top.headings:
            series += tuple(k for k, cell in enumerate(self._example) if cell in tools.MEDIA)
        commas = d != "," and any("0,0" in shape for shape, row in zip(lines.shapes, kinds) if row == _ROW)
        headings = top.headings + [Heading()] * (width - len(top.headings))
        continental = (d == ";" or commas) and not self._dialect.row
        return Table(headings, column, lines.text, self._left_out, series, continental, doubt=self._dialect.doubt)

    def _judge(self, i: int, shape: str, cells: list[str]) -> str:
        if not any(cells):
            return _ROW if shape.strip() == '""' else _BLANK  # how pandas writes a gap in a lone column
        if self._dialect.row:
            other = "comment" if COMMENT.match(shape) else "not a measurement"
            return _ROW if self._dialect.row.match(shape) else other
        if is_comment(shape, self._dialect) and self._is_commented_out(i, shape, cells):
            return "comment"
        if tools.WRAPPER.fullmatch(shape):
            return _BLANK
        if not self._top.binding and tools.SIDE_DATA.match(shape):
            return "side data"
        if "0" not in shape and self._width > 1 and RULE.fullmatch(shape):
            return _BLANK
        if fault := self._misfit(cells):
            self._faults[i] = fault
        return _ROW

    def _is_commented_out(self, i: int, shape: str, cells: list[str]) -> bool:
        """A line that begins like a comment may be a row whose label begins with #."""
        if self._trace.comments is not None:
            return self._trace.comments
        numbers = self._usual.numbers
        if len(cells) <= numbers[-1] or self._misfit(cells):
            return True
        if numbers[0] == 0 and (shape.lstrip()[0] == "#" or not self._worded):
            return not (self._width > 1 and re.fullmatch("#{3,}", cells[0]))  # a number too wide for Excel's cell
        if not any(as_number(cells[k]) for k in numbers):
            return True
        label = COMMENT.sub("", cells[0], 1)
        if label in self._labels and (label or shape.lstrip()[0] == "#"):
            return True
        if shape.lstrip()[0] == "#" and not as_number(label) and not COMMENT.match(self._usual.shape):
            self._faults[i] = "this could be a comment or a row. Add comments = true or false."
        return False

    def _misfit(self, cells: list[str]) -> str | None:
        """Why a row's cells may not be in their columns."""
        width, used, numbers = self._width, len(trimmed(cells)), self._usual.numbers
        if used == width:
            return None
        if self._dialect.delimiter == " " and not self._dialect.aligned and self._usual.width == width:
            # Only words after the last number may vary, since an empty cell or a second word would move the rest.
            after = numbers[-1] + 1
            in_place = after <= used and all(as_number(cells[k]) for k in numbers)
            if in_place and after < width and not any(map(as_number, cells[after : after + 1])):
                return None
            return f"{used} cells, but other rows have {width}. Part the columns with commas or tabs."
        advice = "Decimal commas need semicolons or quotes. " * (self._dialect.delimiter == ",")
        if self._top.binding:
            advice += 'If the first cells are row numbers, add delimiter = ",". ' * (bool(advice) and used == width + 1)
            if used > width or (self._dialect.delimiter == " " and not self._dialect.aligned):
                return f"{used} cells, but the header has {width}. {advice}If that is a title, add header = false."
        elif (used > width and as_number(cells[width])) or len(cells) <= numbers[-1]:
            return f"{used} cells, but other rows have {width}. {advice}".strip()
        return None

    def _leave(self, lines: Indices | list[int], reason: str, warn: bool = False) -> None:
        self._left_out = self._left_out.plus(lines, self._lines.text, reason, warn=warn)

    def _rows(self, kinds: np.ndarray) -> Indices:
        lines, top = self._lines, self._top
        rows = lines.having(kinds == _ROW)
        for reason in sorted(set(kinds) - {_ROW, _BLANK}):
            found = np.setdiff1d(lines.having(kinds == reason), top.lines, assume_unique=True)
            broken = np.array([bool(re.match(r" *0+[:.]", shape)) for shape in lines.shapes])[lines.ids[found]]
            self._leave(found[~broken], reason)
            self._leave(found[broken], "incomplete", warn=True)
        split = int(np.searchsorted(rows, top.body))
        titles, rows = np.setdiff1d(rows[:split], top.lines).astype(np.int32), rows[split:]
        like_rows = np.array([self._is_like_row(line) for line in titles], bool)
        self._leave(titles[~like_rows], "title")
        self._leave(titles[like_rows], "above the header", warn=True)
        if top.binding:
            rows = self._without_headers(rows)
        return rows if self._dialect.row else self._without_footer(rows)

    def _is_like_row(self, line: int) -> bool:
        cells = trimmed(self._dialect.split(self._lines.shape(line)))
        return len(cells) == self._usual.width and all(as_number(cells[k]) for k in self._usual.numbers)

    def _without_headers(self, rows: Indices) -> Indices:
        """Files that were joined end to end repeat their header."""
        lines = self._lines
        for line in self._top.lines:
            if lines.counts[lines.ids[line]] > 1 and not self._is_like_row(line):
                same = [i for i in rows[lines.ids[rows] == lines.ids[line]] if lines.text(i) == lines.text(line)]
                self._leave(same, "the header again, so the rows below it were read too", warn=True)
                rows = rows[~np.isin(rows, same)]
        return rows

    def _without_footer(self, rows: Indices) -> Indices:
        end = len(rows)
        while end > max(len(rows) - _FOOTER, 1) and self._is_note(int(rows[end - 1])):
            end -= 1
        self._leave(rows[end:], "a note below the rows", warn=True)
        return rows[:end]

    def _is_note(self, line: int) -> bool:
        shape = self._lines.shape(line)
        cells = trimmed(self._dialect.split(shape))
        if RULE.fullmatch(shape) or re.fullmatch(r"\[0+ rows x 0+ columns]|\(0+ rows?\)|.*\bdtype: \w+", shape):
            return True
        if not cells or not is_word(cells[0]) or re.match(r"\W?0", cells[0]):
            return False
        prose = " " in shape.strip() or not self._lines.shape(line - 1).strip()
        values = [cells[k] for k in self._usual.numbers if k < len(cells)]
        if any(as_number(value) or (value and is_missing(value)) for value in values):
            return False
        return prose if self._width == 1 else len(cells) != self._usual.width or self._usual.numbers[0] == 0
