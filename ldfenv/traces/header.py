"""The top of a table: its titles, its header if it has one, and where its rows begin."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from ldfenv.traces.cells import Cells, counts_up
from ldfenv.traces.dialects import DECLARATION
from ldfenv.traces.lines import COMMENT, LineError, Lines
from ldfenv.traces.spelling import ERROR_CELL, as_number, is_missing, is_word, unit_named, unit_of_name
from ldfenv.traces.splitting import DELIMITERS, Dialect, Pattern, number_places, trimmed, words_with_units
from ldfenv.traces.table import Heading
from ldfenv.traces.tools import WRAPPER

RULE = re.compile(r"(?=.*[-=_\u2500]{3})[-=_+|:\s\u2500-\u257f]+|```\w*")


@dataclass(frozen=True)
class Top:
    body: int  # the first line that may be a row
    headings: list[Heading] = field(default_factory=list)
    lines: tuple[int, ...] = ()  # those that the headings came from
    binding: bool = False  # whether rows must be no wider than the headings


def is_comment(shape: str, dialect: Dialect) -> bool:
    return bool(COMMENT.match(shape)) and not ERROR_CELL.fullmatch(dialect.split(shape)[0])


class HeaderSearch:
    def __init__(self, lines: Lines, dialect: Dialect, stated: bool) -> None:
        self._lines, self._dialect, self._stated = lines, dialect, stated
        self._usual = Pattern.of(lines, dialect.split)
        self._all_marked = bool(COMMENT.match(self._usual.shape))  # as when every row has an id such as #7
        self._head = [line for line in lines.head if self._cells(line) or '""' in lines.shape(line)]
        self._plain = [line for line in self._head if not self._is_aside(line)]

    def find(self, header: bool | None) -> Top:
        first = next((line for line in self._plain if self._is_row(line)), len(self._lines.ids))
        above = [line for line in self._plain if line < first]
        if header is not False and (line := self._wordy(above, first)) is not None:
            return self.at(line)
        rows = [line for line in above if self._is_partial(line)] + [first]
        if header:
            return self.at(rows[0] if rows[0] < len(self._lines.ids) else self._head[0])
        if header is None and rows[0] in self._plain and self._is_numbered_header(rows[0]):
            return self.at(rows[0])
        return Top(rows[0]) if header is False else self._in_comment(rows[0])

    def at(self, line: int) -> Top:
        """The top of a table whose header is known to be this line."""
        while self._has_level_below(line):
            line += 1
        text = self._lines.text(line)
        marked = COMMENT.match(text) and not self._all_marked
        names = self._dialect.split(COMMENT.sub("", text, 1) if marked else text)
        raw = self._dialect.split(text)[-len(names) :] if names else []
        if self._has_row_labels(line, names):
            names, raw = ["", *names], ["", *raw]
        upper = self._upper(line, len(names))
        levels = [_spread(self._dialect.split(self._lines.text(i)), len(names)) for i in upper]
        aliases = [" ".join(filter(None, parts)) for parts in zip(*levels, names)] if upper else raw
        names = [name or alias for name, alias in zip(names, aliases)] if upper else names
        units, used = [unit_of_name(name) for name in names], [*upper, line]
        for below in [i for i in self._plain if i > line][:2]:
            cells = self._dialect.split(self._lines.text(below))
            if self._is_units(below):
                units = [unit_named(cell) or unit for unit, cell in zip(units, cells + [""] * len(units))]
            elif (upper or self._dialect.aligned) and self._names_index(below):
                names = [cell or name for cell, name in zip_longest(trimmed(cells), names, fillvalue="")]
            else:
                break
            used.append(below)
        headings = [Heading(*parts) for parts in zip(names, aliases + [""] * len(names), units + [None] * len(names))]
        if len(headings) > 1 and re.fullmatch(r"|Unnamed: 0", headings[0].name):
            headings[0] = replace(headings[0], index=True)
        return Top(used[-1] + 1, headings, tuple(used), binding=True)

    def _cells(self, line: int) -> list[str]:
        return trimmed(self._dialect.split(self._lines.shape(line)))

    def _values(self, line: int) -> list[str]:
        """A line's cells in the columns that usually have numbers."""
        cells = self._cells(line)
        return [cells[k] if k < len(cells) else "" for k in self._usual.numbers]

    def _has_level_below(self, line: int) -> bool:
        """Names that repeat are told apart by the next line, if that has only names."""
        names = list(filter(None, self._dialect.split(self._lines.text(line))))
        if len(set(names)) == len(names) or line + 1 not in self._plain or self._is_units(line + 1):
            return False
        below = self._cells(line + 1)
        return len(below) == len(self._cells(line)) and all(map(is_word, filter(None, below)))

    def _is_aside(self, line: int) -> bool:
        shape = self._lines.shape(line)
        comment = is_comment(shape, self._dialect) and not self._all_marked
        return bool(comment or RULE.fullmatch(shape) or DECLARATION.fullmatch(shape) or WRAPPER.fullmatch(shape))

    def _is_row(self, line: int) -> bool:
        titled = self._dialect.delimiter == " " and len(self._cells(line)) != self._usual.width
        if (
            titled
            and self._usual.numbers[:1] != (0,)
            and self._cells(line)[:1] != self._dialect.split(self._usual.shape)[:1]
        ):
            return False
        return all(map(as_number, self._values(line)))

    def _is_partial(self, line: int) -> bool:
        """Whether a line above the first whole row is itself a row, with a gap or a fault."""
        cells, values = self._dialect.split(self._lines.shape(line)), self._values(line)
        if any(cell and is_missing(cell) for cell in values) or not any(cells) or re.match(r"[-+<>~]?0", values[0]):
            return self._dialect.delimiter != " " or len(cells) == self._usual.width or not is_word(cells[0])
        return len(self._cells(line)) == self._usual.width and any(map(as_number, values))

    def _is_units(self, line: int) -> bool:
        cells = [cell for cell in self._values(line) if cell not in ("", "-")]
        bare = self._usual.width > 1
        return bool(cells) and all(re.fullmatch(r"[(\[].*[)\]]", c) or (bare and unit_named(c)) for c in cells)

    def _names_index(self, line: int) -> bool:
        """pandas names the index on a line of its own."""
        cells = self._cells(line)
        return 0 < len(cells) <= self._usual.numbers[-1] and all(map(is_word, cells))

    def _wordy(self, above: list[int], first: int) -> int | None:
        """The line that best names the columns of numbers."""
        usual, spaced = self._usual, self._dialect.delimiter == " "
        ranked: list[tuple[bool, bool, int, int]] = []
        for line in above:
            cells, values = self._cells(line), self._values(line)
            named = sum(map(is_word, values))
            if not cells or sum(bool(as_number(value)) for value in values) >= max(named, 1):
                continue
            if self._is_partial(line) and (named < 2 or usual.width == 1):
                continue
            fits = len(cells) == usual.width or self._has_row_labels(line, cells)
            # Too few names may mean that rows were cut in the wrong places, which must not pass for a title.
            if spaced:
                near = len(cells) == 1 and line == first - 1
            else:
                near = len(cells) > 1 or (line == first - 1 and bool(as_number(usual.shape.strip())))
            if fits or near:
                named = len(values) if self._has_row_labels(line, cells) else named
                ranked.append((not (ranked and self._is_units(line)), named >= len(values) - 1 and fits, named, line))
        if ranked:
            return max(ranked)[-1]
        # Settings such as "Rate,1000" look like rows, but a blank line parts them from the header.
        for line in self._plain[1:50]:
            cells = self._cells(line)
            if len(cells) == usual.width > 1 and all(map(is_word, cells)) and line - 1 not in self._head:
                return line if line + 1 in self._plain and self._is_row(line + 1) else None
        return None

    def _first_cells(self, after: int) -> Cells:
        rows = [line for line in self._plain if line > after and self._is_row(line)][:20]
        return Cells.of_texts(self._dialect.split(self._lines.text(line))[0] for line in rows)

    def _has_row_labels(self, line: int, names: list[str]) -> bool:
        """R and pandas give the row labels no cell in the header."""
        if len(names) != self._usual.width - 1 or COMMENT.match(self._lines.shape(line)):
            return False
        if self._usual.shape.startswith('"') and self._lines.shape(line).startswith('"'):
            return True
        if (self._dialect.delimiter == "," and not self._stated) or self._usual.numbers[-1] != len(names):
            return False
        labels = self._first_cells(line).numbers(".")
        return labels[0] in (0, 1) and counts_up(labels)

    def _upper(self, line: int, width: int) -> list[int]:
        """The header's rows above its last, as pandas writes for a MultiIndex and as merged cells give."""
        upper: list[int] = []
        while (line := line - 1) in self._plain and width > 1:
            cells = self._dialect.split(self._lines.shape(line))
            if len(cells) != width or len(trimmed(cells)) < 2 or number_places(cells):
                break
            upper.insert(0, line)
        return upper

    def _is_numbered_header(self, line: int) -> bool:
        """Whether a first line with numbers is a header, as when pandas numbers the columns. Asks if unsure."""
        cells, shapes = trimmed(self._dialect.split(self._lines.text(line))), self._cells(line)
        places = number_places(shapes)
        if not places or any(cell and is_missing(cell) for cell in shapes):
            return False
        numbers = [int(cells[k]) if cells[k].isdecimal() and len(cells[k]) < 6 else -1 for k in places]
        in_turn = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and places[-1] == len(cells) - 1
        worded = any(map(is_word, self._values(line)))
        if in_turn and numbers[0] == 0 and (worded or not cells[0]):
            return True
        below = self._first_cells(line - 1)
        labelled = not places[0] and len(cells) > 1 and counts_up(below.numbers("."))
        like_rest = places[0] > 0 and below.counts.get(shapes[0], 0) > 1
        plausible = (
            numbers[0] == 0 or (numbers[0] == 1 and len(numbers) > 2) or (1900 < numbers[0] < 2100 and len(numbers) > 1)
        )
        if (worded and not labelled) or (in_turn and plausible and not labelled and not like_rest):
            text = self._lines.text(line).strip()
            raise LineError(line, f'"{text:.60}" could be a header or a row. Add header = true or false.')
        return False

    def _in_comment(self, body: int) -> Top:
        """Names in a comment, as NumPy writes them, need not be parted as the rows are."""
        comments = [line for line in reversed(self._head) if line < body and COMMENT.match(self._lines.shape(line))]
        splits: list[Callable[[str], list[str]]] = [Dialect.of(d).split for d in DELIMITERS]
        splits += [self._dialect.split, words_with_units, re.compile(r" {2,}").split]
        for split in splits:
            for line in comments:
                names = split(re.sub(r"^(?i:columns|fields): *", "", COMMENT.sub("", self._lines.text(line), 1)))
                if len(names) == self._usual.width and any(name and not name[0].isdigit() for name in names):
                    return Top(body, [Heading(name, unit=unit_of_name(name)) for name in names], (line,))
        return Top(body)


def _spread(cells: list[str], width: int) -> list[str]:
    """A name that spans several columns is written over the first."""
    spread = (cells + [""] * width)[:width]
    for k in range(1, width):
        spread[k] = spread[k] or spread[k - 1]
    return spread
