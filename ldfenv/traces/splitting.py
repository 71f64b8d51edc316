"""Ways to cut a line into cells. Each works alike on a text and on its shape, and drops no digit before a cell."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

from ldfenv.support.errors import InputError
from ldfenv.traces.lines import COMMENT, LineError, Lines
from ldfenv.traces.spelling import as_number, shape_of, unit_named

Split = Callable[[str], list[str]]

DELIMITERS = "\t;|,"
_WORD = re.compile(r'"((?:\\.|""|[^"])*+)"(?![^ \t])|(<not \w+>|[^ \t]+)')
_QUOTED_LINES = 10_000


@dataclass(frozen=True)
class Dialect:
    """How a file's lines are cut. The last three fields are for tools whose output we know."""

    delimiter: str  # " " for any run of blanks, and "" for a lone column
    split: Split
    aligned: bool = False
    doubt: str | None = None
    row: re.Pattern[str] | None = None
    names: tuple[str, ...] = ()
    series: tuple[int, ...] = ()

    @classmethod
    def of(cls, delimiter: str, doubt: str | None = None) -> "Dialect":
        return cls(delimiter, words if delimiter == " " else _delimited(delimiter or "\0"), doubt=doubt)


def _delimited(delimiter: str) -> Split:
    def split(line: str) -> list[str]:
        if '"' not in line:
            return list(map(str.strip, line.split(delimiter)))
        try:
            return list(map(str.strip, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))
        except csv.Error as error:
            raise InputError(f"not valid CSV: {error}") from None

    return split


def words(line: str) -> list[str]:
    return [quoted or plain for quoted, plain in _WORD.findall(re.sub(r"(?<=\S)[ \t]+# .*", "", line))]


def words_with_units(line: str) -> list[str]:
    """As `words`, but "4 ms" and "time (ms)" are each one cell."""
    cells: list[str] = []
    for word in words(line):
        if cells and (re.fullmatch(r"[(\[]\D+[)\]]", word) or (unit_named(word) and as_number(shape_of(cells[-1])))):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def aligned(rows: Iterable[str]) -> Split:
    """Cut where all these rows are blank. A word that stands over no column goes with its neighbour."""
    used = sorted({place for row in rows for place, character in enumerate(row) if character != " "})
    gaps = [(left, right) for left, right in pairwise(used) if right > left + 1]
    spans = list(zip([used[0], *(right for _, right in gaps)], [*(left for left, _ in gaps), used[-1]]))

    def split(line: str) -> list[str]:
        found = list(re.finditer(r"[^ ]+", line))
        over = [[k for k, (a, b) in enumerate(spans) if word.start() <= b and word.end() > a] for word in found]
        for order, step in ((range(len(found) - 2, -1, -1), 1), (range(1, len(found)), -1)):
            for i in order:
                if not over[i] and found[max(i, i + step)].start() == found[min(i, i + step)].end() + 1:
                    over[i] = over[i + step]
        if not all(over):
            return [line.strip()]
        cells = [""] * len(spans)
        for word, columns in zip(found, over):
            cells[columns[-1]] = f"{cells[columns[-1]]} {word[0]}".lstrip()
        return cells

    return split


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def number_places(cells: list[str]) -> tuple[int, ...]:
    return tuple(k for k, cell in enumerate(cells) if as_number(cell))


@dataclass(frozen=True)
class Pattern:
    """The usual row of a file under one way of cutting it."""

    shape: str
    numbers: tuple[int, ...]  # the columns in which it has numbers
    width: int
    rows: int  # how many lines have a number anywhere

    @classmethod
    def of(cls, lines: Lines, split: Split) -> "Pattern":
        votes: Counter[tuple[tuple[int, ...], int]] = Counter()
        examples: dict[tuple[tuple[int, ...], int], str] = {}
        for shape, count in lines.sample.items():
            if places := number_places(cells := trimmed(split(shape))):
                votes[places, len(cells)] += count
                examples.setdefault((places, len(cells)), shape)
        if not votes:
            return cls("", (), 0, 0)
        usual = max(reversed(votes), key=lambda vote: (votes[vote], len(vote[0])))
        return cls(examples[usual], *usual, votes.total())


def join_quoted(lines: Lines, delimiter: str) -> Lines:
    """Give each row whose quotes hold line breaks to its first line, and leave its other lines blank."""
    d = re.escape(delimiter or "\0")
    cell = rf'(?: *+"(?:[^"]|"")*+"[^{d}]*+|(?! *")[^{d}]*+)'
    closed = re.compile(rf"{cell}(?:{d}{cell})*+")
    split, changes = Dialect.of(delimiter).split, dict[int, str]()
    for first in lines.having('"' in s and not closed.fullmatch(s) and not COMMENT.match(s) for s in lines.shapes):
        if first in changes:
            continue
        row = lines.shape(first)
        for last in range(first + 1, min(first + _QUOTED_LINES, len(lines.ids))):
            row += "\n" + lines.shape(last)
            changes[last] = ""
            if '"' in lines.shape(last) and closed.fullmatch(row):
                break
        else:
            raise LineError(first, "a quote opens here and is never closed")
        cells = split(row)
        for place, text in enumerate(cells):
            ends = [end.count(delimiter or "\0") for end in (text.partition("\n")[0], text.rpartition("\n")[2])]
            if "\n" in text and ends == [len(cells) - 1 - place, place] and (delimiter or "0" in text):
                raise LineError(last, "a quote that ends here seems to have swallowed whole rows")
        changes[int(first)] = row
    return lines.rewritten(changes)
