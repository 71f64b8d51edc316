"""The top of a table: its header if it has one, and where its rows begin."""

import re
from dataclasses import dataclass, field
from itertools import zip_longest

from ldfenv.traces.cells import Cells, counts_up
from ldfenv.traces.layouts.dialects import DELIMITERS, MARKUP, Dialect, uncommented
from ldfenv.traces.layouts.splitting import Split, delimited, number_places, trimmed, words_with_units
from ldfenv.traces.lines import COMMENT, LineError
from ldfenv.traces.spelling import as_number, fold, is_missing, is_word, shape_of, unit_named
from ldfenv.traces.table import Heading

_at_wide_gaps: Split = re.compile("  +").split


@dataclass(frozen=True)
class Top:
    body: int  # the first line that may be a row
    headings: list[Heading] = field(default_factory=list)
    lines: tuple[int, ...] = ()  # those that the headings came from
    binding: bool = False  # whether rows must be no wider than the headings


class HeaderSearch:
    def __init__(self, dialect: Dialect, stated: bool) -> None:
        self._lines = dialect.lines
        self._dialect = dialect
        self._stated = stated  # whether the user gave the delimiter
        self._all_marked = bool(COMMENT.match(dialect.usual))  # as when every row has an id such as #7
        self._plain = [line for line in self._lines.head if not self._is_aside(self._lines.shape(line))]

    def find(self, header: bool | None) -> Top:
        first = next((line for line in self._plain if self._is_row(line)), len(self._lines))
        above = [line for line in self._plain if line < first]
        if header is not False and (line := self._last_names(above, first)) is not None:
            return self._at(line)
        first = next(filter(self._is_partial, above), first)
        if first in self._plain and (header or (header is None and self._is_numbered_header(first))):
            return self._at(first)
        return Top(first) if header is False else self._in_comment(first)

    def named(self, name: str) -> Top | None:
        """The header that has this name. A title may repeat the name, but has fewer cells."""
        ranks = {}
        for line in self._lines.head:
            text = self._lines.text(line)
            cells = self._dialect.split(uncommented(text))
            fits = len(cells) == self._dialect.width or not self._dialect.by_words
            if fits and fold(name) in map(fold, [*cells, *self._dialect.split(text)]):
                ranks[line] = sum(map(bool, cells)), not COMMENT.match(text)
            elif COMMENT.match(text) and fold(name) in fold(text).split():
                return self._in_comment(line + 1)
            shapes = self._dialect.cells(line)
            if not (as_number(shape_of(name)) and number_places(shapes)):
                continue
            if len(shapes) >= self._dialect.width or (name in cells and self._has_row_labels(line, cells)):
                break  # a number further down is data
        return self._at(max(ranks, key=ranks.__getitem__)) if ranks else None

    def _at(self, line: int) -> Top:
        """The top of a table whose names are on this line."""
        text = self._lines.text(line)
        aliases = self._dialect.split(text)
        names = aliases if self._all_marked else self._dialect.split(uncommented(text))
        labels = [""] if self._has_row_labels(line, names) else []
        aliases = labels + aliases[-len(names) :]
        names = labels + names
        if upper := self._levels_above(line, len(names)):
            levels = [_spread(self._texts(level)) for level in upper]
            aliases = [" ".join(filter(None, parts)) for parts in zip(*levels, names)]
            names = [name or alias for name, alias in zip(names, aliases)]
        units: list[str] = []
        used = [*upper, line]
        for below in [later for later in self._plain if later > line][:2]:
            cells = self._dialect.cells(below)
            names_index = 0 < len(cells) <= self._dialect.numbers[-1] and all(map(is_word, cells))  # as pandas does
            if self._is_units(below):
                units = self._texts(below)[: len(names)]
            elif names_index and (upper or (self._dialect.delimiter == " " and not self._dialect.by_words)):
                names = [cell or name for cell, name in zip_longest(trimmed(self._texts(below)), names, fillvalue="")]
            else:
                break
            used.append(below)
        headings = [Heading(*parts) for parts in zip_longest(names, aliases, units, fillvalue="")]
        return Top(used[-1] + 1, headings, tuple(used), binding=True)

    def _texts(self, line: int) -> list[str]:
        return self._dialect.split(self._lines.text(line))

    def _values(self, line: int) -> list[str]:
        return self._dialect.values(self._dialect.cells(line))

    def _is_aside(self, shape: str) -> bool:
        comment = self._dialect.begins_as_comment(shape) and not self._all_marked
        return comment or not shape.strip(f" \t{self._dialect.delimiter}") or bool(MARKUP.fullmatch(shape))

    def _is_row(self, line: int) -> bool:
        dialect = self._dialect
        cells = self._dialect.cells(line)
        uneven = dialect.delimiter == " " and len(cells) != dialect.width  # as is a title with a number in it
        titled = uneven and dialect.numbers[0] and cells[:1] != dialect.split(dialect.usual)[:1]
        return not titled and dialect.has_values(cells)

    def _is_partial(self, line: int) -> bool:
        """Whether a line above the first whole row is itself a row, with a gap or a fault."""
        cells = self._dialect.cells(line)
        values = self._values(line)
        even = len(cells) == self._dialect.width
        if not cells or any(cell and is_missing(cell) for cell in values) or re.match(r"[-+<>~]?0", values[0]):
            return even or self._dialect.delimiter != " " or not any(map(is_word, cells[:1]))
        return even and any(map(as_number, values))

    def _is_units(self, line: int) -> bool:
        cells = [cell for cell in self._values(line) if cell not in ("", "-")]
        wide = self._dialect.width > 1
        return bool(cells) and all(re.fullmatch(r"[(\[].*[)\]]", cell) or (wide and unit_named(cell)) for cell in cells)

    def _last_names(self, above: list[int], first: int) -> int | None:
        """The last line that has a name for each column, or else the last that may have too few or too many."""
        dialect = self._dialect
        spaced = dialect.delimiter == " "
        fitting: list[int] = []
        uneven: list[int] = []  # rows may have been cut in the wrong places, so these must not pass for titles
        for line in above:
            cells = self._dialect.cells(line)
            values = self._values(line)
            named = sum(map(is_word, values))
            is_row = len(number_places(values)) >= max(named, 1) or (named < 2 and self._is_partial(line))
            if is_row or ((fitting or uneven) and self._is_units(line)):
                continue
            lone_name = len(cells) == 1 and line == first - 1 and (spaced or as_number(dialect.usual.strip()))
            if len(cells) == dialect.width or self._has_row_labels(line, cells):
                fitting.append(line)
            elif lone_name or (len(cells) > 1 and not spaced):
                uneven.append(line)
        return max(fitting or uneven, default=None)

    def _levels_above(self, line: int, width: int) -> list[int]:
        """The header's rows above this one, as pandas writes for a MultiIndex and as merged cells give."""
        if line - 1 not in self._plain or len(self._texts(line - 1)) != width:
            return []
        cells = self._dialect.cells(line - 1)
        return [*self._levels_above(line - 1, width), line - 1] if len(cells) > 1 and not number_places(cells) else []

    def _first_cells(self, start: int) -> Cells:
        return Cells.of_texts(self._texts(line)[0] for line in [line for line in self._plain if line >= start][:3])

    def _has_row_labels(self, line: int, names: list[str]) -> bool:
        """R and pandas give the row labels no cell in the header."""
        dialect = self._dialect
        if len(names) != dialect.width - 1 or COMMENT.match(self._lines.shape(line)):
            return False
        if dialect.usual.startswith('"') and self._lines.shape(line).startswith('"'):
            return True
        labels = self._first_cells(line + 1).numbers(".")
        unmistakable = (dialect.delimiter != "," or self._stated) and dialect.numbers[-1] == len(names)
        return unmistakable and labels[0] in (0, 1) and counts_up(labels)

    def _is_numbered_header(self, line: int) -> bool:
        """Whether a first line with numbers is a header, as when pandas numbers the columns. Asks if unsure."""
        cells = self._dialect.cells(line)
        places = number_places(cells)
        if not places or any(cell and is_missing(cell) for cell in cells):
            return False
        names = self._texts(line)[places[0] : len(cells)]
        start = int(names[0]) if re.fullmatch(r"\d{1,4}", names[0]) else -1
        in_turn = names == [str(start + step) for step in range(len(names))]
        worded = any(map(is_word, self._values(line)))
        if in_turn and start == 0 and (worded or not cells[0]):
            return True
        column = self._first_cells(line)
        like_rest = column.counts[cells[0]] > 1 if places[0] else len(cells) > 1 and counts_up(column.numbers("."))
        plausible = start == 0 or (start == 1 and len(names) > 2) or (1900 < start < 2100 and len(names) > 1)
        if (worded and places[0]) or (not like_rest and (worded or (in_turn and plausible))):
            text = self._lines.text(line).strip()
            raise LineError(line, f'"{text:.60}" could be a header or a row. Add header = true or false.')
        return False

    def _in_comment(self, body: int) -> Top:
        """Names in a comment, as NumPy writes them, need not be parted as the rows are."""
        lines = self._lines
        comments = [line for line in reversed(lines.head) if line < body and COMMENT.match(lines.shape(line))]
        for split in (*map(delimited, DELIMITERS), self._dialect.split, words_with_units, _at_wide_gaps):
            for line in comments:
                names = split(re.sub(r"^(?i:columns|fields): *", "", uncommented(lines.text(line))))
                if len(names) == self._dialect.width and any(name and not name[0].isdigit() for name in names):
                    return Top(body, list(map(Heading, names)), (line,))
        return Top(body)


def _spread(cells: list[str]) -> list[str]:
    """A name that spans several columns is written over the first."""
    for place in range(1, len(cells)):
        cells[place] = cells[place] or cells[place - 1]
    return cells
