"""Which way of cutting lines a file uses."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

from ldfenv.support.errors import InputError
from ldfenv.traces.cells import Cells, counts_up
from ldfenv.traces.layouts.splitting import Split, aligned, delimited, number_places, trimmed, words, words_with_units
from ldfenv.traces.lines import COMMENT, LineError, Lines
from ldfenv.traces.spelling import ERROR_CELL, as_number, fold, is_word
from ldfenv.traces.trace import Trace

DELIMITERS = "\t;|,"
_DECLARATION = re.compile(r'"?(?i:sep)=(.)"?[,;\t]*')
_RULE = r"(?=.*[-=_\u2500]{3})[-=_+|:\s\u2500-\u257f]+|```\w*"
MARKUP = re.compile(rf"{_RULE}|\[/?(FRAME|PACKET|SIDE_DATA)]|{_DECLARATION.pattern}")


class _Form(NamedTuple):
    numbers: tuple[int, ...]
    width: int


@dataclass(frozen=True)
class Dialect:
    """One way to cut a file's lines, and the usual row that it gives."""

    lines: Lines
    delimiter: str  # " " for any run of blanks, and "" for a lone column
    split: Split
    usual: str  # the row's shape
    numbers: tuple[int, ...]  # the places in which it has numbers
    width: int
    support: int  # how many lines have a number anywhere
    by_words: bool  # whether an empty cell or a second word would move the cells after it
    # The rest are for tools whose output we know.
    row: re.Pattern[str] | None = None
    names: tuple[str, ...] = ()
    series: tuple[int, ...] = ()

    @classmethod
    def of(cls, lines: Lines, delimiter: str, split: Split | None = None) -> "Dialect":
        split = split or (words if delimiter == " " else delimited(delimiter))
        votes: Counter[_Form] = Counter()
        examples: dict[_Form, str] = {}
        for shape, count in lines.sample.items():
            if numbers := number_places(cells := trimmed(split(shape))):
                votes[form := _Form(numbers, len(cells))] += count
                examples.setdefault(form, shape)
        form = max(reversed(votes), key=lambda form: (votes[form], len(form.numbers)), default=_Form((), 0))
        by_words = split in (words, words_with_units)
        return cls(lines, delimiter, split, examples.get(form, ""), form.numbers, form.width, votes.total(), by_words)

    def values(self, cells: list[str]) -> list[str]:
        """The cells in the places that usually have numbers."""
        return [cells[place] if place < len(cells) else "" for place in self.numbers]

    def has_values(self, cells: list[str]) -> bool:
        return all(map(as_number, self.values(cells)))

    def cells(self, line: int) -> list[str]:
        return trimmed(self.split(self.lines.shape(line)))

    def begins_as_comment(self, shape: str) -> bool:
        """Spreadsheets begin their errors with # too, and fill a cell with it if its number is too wide."""
        if not COMMENT.match(shape) or not ERROR_CELL.fullmatch((cells := trimmed(self.split(shape)))[0]):
            return bool(COMMENT.match(shape))
        like_row = len(cells) == self.width and not any(map(is_word, self.values(cells)))
        return not cells[0].strip("#") and (shape.startswith("## ") or not like_row)

    @cached_property
    def above(self) -> list[str]:
        """The shapes of the lines above the first usual row."""
        shapes = map(self.lines.shape, self.lines.head)
        return list(takewhile(lambda shape: COMMENT.match(shape) or not self.has_values(self.split(shape)), shapes))

    @cached_property
    def fits_a_header(self) -> bool:
        above = self.above
        if self.delimiter == ",":  # prose has commas too
            plain = [shape for shape in above if not COMMENT.match(shape)]
            if plain and "," not in plain[-1]:
                return False
            if any(len(cells := trimmed(self.split(shape))) > 1 and not number_places(cells) for shape in plain):
                return True
            above = [shape for shape in above if ", " not in shape or not COMMENT.match(shape)]
        for shape in above:
            cells = trimmed(self.split(uncommented(shape)))
            names = self.values(cells)[-1 if " " in shape else 0 :]  # a title may end in a number
            if cells and len(cells) == self.width and (any(map(is_word, names)) or not cells[0]):
                return self.delimiter != " " or not COMMENT.match(shape) or "," not in self.usual
        return False

    def has_name(self, name: str) -> bool:
        """Whether a line near the top has this name among several cells."""
        texts = (text for text in map(self.lines.text, self.lines.head) if fold(name) in fold(text))
        headers = (self.split(uncommented(text)) for text in texts)
        return bool(self.numbers) and any(len(names) > 1 and fold(name) in map(fold, names) for names in headers)

    @property
    def has_commas_only_in_numbers(self) -> bool:
        rows = [cells for cells in map(self.split, self.lines.sample) if number_places(cells)]
        return all(as_number(cell) and cell[-1] != "," for cells in rows for cell in cells if "," in cell)


def uncommented(line: str) -> str:
    return line[mark.end() :] if (mark := COMMENT.match(line)) else line


def choose(lines: Lines, trace: Trace, column: str | int | None) -> Dialect:
    declared = _DECLARATION.fullmatch(lines.shape(lines.head[0]))
    if stated := trace.delimiter or (declared and declared[1]):
        return _spaced(lines) if stated == " " else Dialect.of(lines, stated)
    lone = Dialect.of(lines, "")
    cut = [Dialect.of(lines, delimiter) for delimiter in DELIMITERS]
    spaced = _spaced(lines)
    most = max(dialect.support for dialect in (lone, spaced, *cut))
    likely = [dialect for dialect in cut if 2 * dialect.support >= most and dialect.delimiter in dialect.usual]
    if isinstance(column, str) and (named := next((dialect for dialect in cut if dialect.has_name(column)), None)):
        return named
    for dialect in likely:
        outranked = dialect.delimiter == "," and dialect is not likely[0] and likely[0].has_commas_only_in_numbers
        if dialect.fits_a_header and not outranked:
            return dialect
    if likely and likely[0].delimiter != ",":
        return spaced if "\t\t" in likely[0].usual and spaced.fits_a_header else likely[0]
    if 2 * spaced.support < most or spaced.width < 2:
        spaced = lone
    rows = [shape.strip() for shape in lines.sample if re.match(r"\s*[-+\"]?0", shape)]
    parted = (re.search("[,;|]", row) or len(number_places(words(row))) > 1 for row in rows if not as_number(row))
    if 2 * lone.support >= most and not any(parted):
        return _one_number_or_two(lone, likely[0] if likely else spaced, trace, column)
    if spaced is not lone and (spaced.fits_a_header or not likely):
        return spaced
    if spaced is not lone and spaced.has_commas_only_in_numbers:
        if trace.decimal or len(spaced.numbers) == spaced.width:
            return spaced
        raise InputError('columns could be parted by commas or by spaces. Add delimiter = "," or " ".')
    return max(reversed(cut), key=lambda dialect: dialect.support)


def _one_number_or_two(lone: Dialect, cut: Dialect, trace: Trace, column: str | int | None) -> Dialect:
    """Every row reads as one number. But "1,5" and "1 200" also read as two."""
    lines = lone.lines
    if any(len(number_places(cut.split(shape))) < 2 for shape in lines.sample if as_number(shape.strip())):
        return lone
    if cut.fits_a_header:
        return cut
    rows = [line for line in lines.head if as_number(lines.shape(line).strip())]
    if trace.decimal or not rows:
        return lone
    firsts = Cells.of_texts(cut.split(lines.text(line))[0] for line in rows).numbers(".")
    numbered = len(rows) > 2 and firsts[0] in (0, 1) and counts_up(firsts)
    titled = not all(map(COMMENT.match, lone.above)) or (isinstance(column, str) and bool(lone.above))
    if titled and not numbered:
        return lone
    if (numbered or column not in (None, 1)) and not (titled and cut.delimiter == ","):
        return cut
    advice = f'Add delimiter = "{cut.delimiter}" for columns, or decimal = "," or "." for one number.'
    raise LineError(rows[0], f'"{lines.text(rows[0]).strip()}" could be one number or two columns. {advice}')


def _spaced(lines: Lines) -> Dialect:
    """Words, unless the header or empty cells show that some cells have several words or none."""
    plain = Dialect.of(lines, " ")
    by_words = plain if plain.fits_a_header else Dialect.of(lines, " ", words_with_units)
    rows = [shape for shape in lines.sample if number_places(words(shape))]
    even = len({len(words(row)) for row in rows}) <= 1
    rows = [row for row in rows if len(row.rstrip()) == len(plain.usual.rstrip()) or "  " in row]
    if any("  " in row for row in rows) and not any("\t" in row or '"' in row for row in rows):
        columns = Dialect.of(lines, " ", aligned(rows))
        cells = columns.split(plain.usual)
        intact = list(filter(as_number, cells)) == plain.values(words(plain.usual))
        # Over row labels that have no name, a name of two words gives the header as many words as the rows.
        indexed = any('"' not in shape and not columns.split(shape)[0] for shape in columns.above)
        needed = indexed or not (even and by_words.fits_a_header)
        if intact and needed and (columns.fits_a_header or (not even and number_places(cells) == plain.numbers)):
            return columns
    return by_words if by_words.fits_a_header else plain
