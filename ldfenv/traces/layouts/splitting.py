"""Ways to cut a line into cells. Each works alike on a text and on its shape, and drops no digit before a cell."""

import csv
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable

from ldfenv.support.errors import InputError
from ldfenv.traces.lines import COMMENT, LineError, Lines
from ldfenv.traces.spelling import as_number, shape_of, unit_named

Split = Callable[[str], list[str]]

CONTINUED = "\n"  # the shape of a line that belongs to a quoted cell above it
_WORD = re.compile(r'"((?:\\.|""|[^"])*+)"(?![^ \t])|(<not \w+>|[^ \t]+)')
_QUOTED_LINES = 10_000


def delimited(delimiter: str) -> Split:
    """Cut at this character, or nowhere if there is none."""
    delimiter = delimiter or "\0"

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
    used = {place for row in rows for place, character in enumerate(row) if character != " "}
    starts = sorted(place for place in used if place - 1 not in used)
    ends = sorted(place for place in used if place + 1 not in used)

    def column_under(word: re.Match[str]) -> int | None:
        column = bisect_left(starts, word.end()) - 1
        return column if column >= 0 and word.start() <= ends[column] else None

    def split(line: str) -> list[str]:
        cells = [""] * len(starts)
        for phrase in re.finditer(r"[^ ]+(?: [^ ]+)*", line):
            waiting: list[str] = []
            column = None
            for word in re.compile(r"[^ ]+").finditer(line, *phrase.span()):
                waiting.append(word[0])
                if (under := column_under(word)) is not None:
                    column = under
                    cells[column] = " ".join([cells[column], *waiting]).lstrip()
                    waiting = []
            if column is None:
                return [line.strip()]
            cells[column] = " ".join([cells[column], *waiting])
        return cells

    return split


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def number_places(cells: list[str]) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(cells) if as_number(cell))


def join_quoted(lines: Lines, delimiter: str) -> Lines:
    """Give each row whose quotes hold line breaks to its first line."""
    mark = re.escape(delimiter or "\0")
    cell = rf'(?: *+"(?:[^"]|"")*+"[^{mark}]*+|(?! *")[^{mark}]*+)'
    closed = re.compile(rf"{cell}(?:{mark}{cell})*+")
    opening = lines.where(lambda shape: '"' in shape and not closed.fullmatch(shape) and not COMMENT.match(shape))
    changes: dict[int, str] = {}
    for first in opening.tolist():
        if first in changes:
            continue
        row = lines.shape(first)
        for last in range(first + 1, min(first + _QUOTED_LINES, len(lines))):
            row += "\n" + lines.shape(last)
            changes[last] = CONTINUED
            if '"' in lines.shape(last) and closed.fullmatch(row):
                break
        else:
            raise LineError(first, "a quote opens here and is never closed")
        cells = delimited(delimiter)(row)
        for place, text in enumerate(cells):
            ends = [end.count(delimiter or "\0") for end in (text.partition("\n")[0], text.rpartition("\n")[2])]
            if "\n" in text and ends == [len(cells) - 1 - place, place] and (delimiter or "0" in text):
                raise LineError(last, "a quote that ends here seems to have swallowed whole rows")
        changes[first] = row
    return lines.rewritten(changes) if changes else lines
