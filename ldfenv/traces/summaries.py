"""Rows that sum up other rows: totals, means and the like.

Three things give one away: a label unlike the others, a value that follows from the rest by arithmetic, and a word
such as "Total". Two of them leave the row out. One that is hard to explain otherwise stops the reading.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray
from ldfenv.support.errors import InputError
from ldfenv.traces.cells import Cells, counts_up
from ldfenv.traces.lines import LineError
from ldfenv.traces.numbers import proven_mark
from ldfenv.traces.spelling import as_number, fold, is_missing, spell
from ldfenv.traces.table import Table

_TOTAL = r"(grand |sub)?totals?|sum|summe|gesamt\w*|totale|totaal|suma|soma|somme|summa|итого|合计|总计|合計"
_WORD = re.compile(
    rf"({_TOTAL}|average|avg|mean|median|m(in|ax)(imum)?|sd|std\.? ?(d?ev)?|count|mittelwert|durchschnitt|moyenne"
    r"|promedio|среднее|平均值?)( ?[(\[].*[)\]])? ?:?"
)
# These also name ordinary things, so they count only where the arithmetic agrees.
_HINT = re.compile(rf"overall|m[eé]dia|00%|p00|(.* )?({_TOTAL}|ergebnis)( .*)?")
_TAIL = 12
_RECENT = 1000
_MOST_SUBTOTALS = 10_000


def without_summaries(table: Table, footer: int | None) -> Table:
    """The table without its summary rows, or without its last `footer` rows if that is given."""
    lines = table.cells(0).lines
    if footer is not None and footer >= len(lines) > 0:
        raise InputError(f"footer = {footer} leaves no values: there are {len(lines):,} rows")
    dropped = _Search(table).rows() if footer is None else list(range(len(lines) - footer, len(lines)))
    if not dropped or not len(lines):
        return table
    kept: slice | BoolArray = slice(dropped[0])
    if dropped[0] + len(dropped) < len(lines):
        kept = np.ones(len(lines), bool)
        kept[dropped] = False
    reason = "footer" if footer else "a summary of other rows; footer = 0 keeps it"
    left_out = table.left_out.plus(lines[dropped], table.text, reason, warn=not footer)
    return replace(table, cells=lru_cache(4)(lambda k: table.cells(k)[kept]), left_out=left_out)


def _kind(shape: str) -> str:
    if number := as_number(shape):
        return "percentile" if number.unit == "%" else "number"
    return "" if is_missing(shape) else "code" if "0" in shape or re.fullmatch("[a-f]{6,}", shape) else "word"


def _is_empty(shape: str) -> bool:
    return not shape or shape.startswith("<")


class _Search:
    def __init__(self, table: Table) -> None:
        self._table, self._lines = table, table.cells(0).lines
        self._size = size = len(self._lines)
        self._numeric: list[int] = []
        # Which rows have: a summary's word; a hint of one; a word where others have none; no label; a rare label.
        self._word, self._hint, self._odd, self._bare, self._rare = np.zeros((5, size), bool)
        self._counted = np.zeros(size, bool)  # rows that carry on a column of row numbers or times
        self._keyed = False
        self._read: dict[int, list[FloatArray]] = {}
        for k in range(len(table.headings) if size > 1 else 0):
            self._survey(k, table.cells(k))

    def _survey(self, k: int, cells: Cells) -> None:
        counts, few = cells.counts, max(_TAIL, self._size // 3)
        top = [_kind(cells.shape(row)) for row in range(min(3, self._size))]
        usual = max(top, key=top.count)
        # A summary's label may be anywhere, but among thousands of different labels it is only sought at the ends.
        sought = counts if len(counts) < _MOST_SUBTOTALS else cells[:1].counts | cells[-_TAIL:].counts
        kinds = {shape: _kind(shape) for shape in sought}
        labels = [shape for shape, kind in kinds.items() if kind not in ("", "number") and len(shape) < 60]
        # A word that also labels rows further up is a category, such as the name of an operation.
        category = cells[:-_TAIL].counts if labels and usual == "word" else {}
        self._word |= cells.mask({s for s in labels if _WORD.fullmatch(fold(s)) and s not in category}.__contains__)
        hints = {s for s in labels if s == "All" or _HINT.fullmatch(fold(s))}
        self._hint |= cells.mask({s for s in hints if usual == "word" or kinds[s] != usual}.__contains__)
        key = usual == "code"
        if usual == "number" and len(self._table.headings) > 1:
            first = cells[: min(_RECENT, max(2 + (k > 0), self._size - _TAIL))].numbers(".")
            key = counts_up(first) and (len(first) > 2 or first[0] in (0, 1))
            key |= k == 0 and len(first) > 5 and bool((np.diff(first) > 0).all())
        if usual == "number" or (sought is counts and cells.numeric):
            self._numeric.append(k)
        if usual == "word":
            if sum(count for count in counts.values() if count > 1) > max(self._size - _TAIL, self._size // 2):
                self._rare |= cells.mask(lambda shape: counts[shape] == 1)
        elif (key or k == 0 or not usual) and len(self._table.headings) > 1:
            odd = cells.mask(lambda shape: kinds.get(shape) == "word")
            if odd.sum() <= few and usual:
                self._odd |= odd
            elif odd.sum() <= few:
                self._rare |= odd
        if key:
            self._bare |= cells.mask(_is_empty)
        elif usual == "word" and k == 0:
            self._rare[-_TAIL:] |= cells[-_TAIL:].mask(_is_empty)
        if key and usual == "number":
            self._keyed = True
            recent = cells[-_TAIL - 1 :].numbers(".")
            if counts_up(first):
                self._counted[1 - len(recent) :] |= np.diff(recent) == 1
        elif key:
            self._counted[-_TAIL:] |= cells[-_TAIL:].mask(lambda shape: _kind(shape) == "code")

    def _values(self, k: int) -> list[FloatArray]:
        """A column's numbers under each decimal mark that it may have."""
        if k not in self._read:
            cells = self._table.cells(k)
            plain = not any("." in shape or "," in shape for shape in cells.counts if as_number(shape))
            self._read[k] = [cells.numbers(mark) for mark in ("." if plain else proven_mark(cells) or ".,")]
        return self._read[k]

    def _matches(self, row: int, others: BoolArray | slice, statistics: str, columns: Sequence[int] = ()) -> int:
        """In how many columns this row has the "sum" of the others, or also their "mean", or "any" statistic."""
        found = 0
        for k in columns or self._numeric:
            if as_number(shape := self._table.cells(k).shape(row)):
                exact = self._table.cells(k).stored is not None
                decimals = 12 if exact else min(s.decimals for mark in ".," if (s := spell(shape, mark)))
                found += any(_follows(v[row], v[others], decimals, statistics) for v in self._values(k))
        return found

    def rows(self) -> list[int]:
        if self._size < 2:
            return []
        marked = self._word | self._hint | self._odd | self._bare
        data = np.ones(self._size, bool)
        if marked[0] and self._matches(0, ~marked, "sum"):
            data[0] = False
        inner = np.flatnonzero(marked[:-1]).tolist()
        groups = [(a + 1, row) for a, row in pairwise([-1, *inner[:_MOST_SUBTOTALS]]) if row > a + 2 and data[row]]
        subtotals = [row for first, row in groups if self._matches(row, slice(first, row), "sum")]
        named = self._word | self._hint
        if 2 * len(subtotals) > len(groups) and (len(subtotals) > 1 or self._keyed or named[subtotals].all()):
            data[subtotals] = False
            data &= ~named  # a group of one row has a subtotal too
        elif (self._odd & data)[: self._size - int(marked[::-1].argmin())].any():  # such labels are ordinary here
            self._odd &= named
            marked = named | self._bare
        self._tail(data, marked)
        for row in np.flatnonzero(self._word & data).tolist():
            if row >= self._size - _TAIL or row == 0 or self._odd[row]:
                raise self._doubt(row)
        return np.flatnonzero(~data).tolist()

    def _tail(self, data: BoolArray, marked: BoolArray) -> None:
        start = self._size
        while start > max(self._size - _TAIL, 1) and (marked[start - 1] or self._rare[start - 1]):
            start -= 1
        for row in range(start, self._size):
            above = np.concatenate([data[:row], np.zeros(self._size - row, bool)])
            if not data[row] or (row < 3 and not marked[row]):
                continue
            named = self._word[row] or self._odd[row] or (self._hint[row] and self._hint.sum() == 1)
            if self._counted[row] and not (self._word[row] or self._hint[row]):
                continue
            follows_summary = row > start and not data[row - 1]
            # The less a label says, the rarer must be the coincidence that stands in for it.
            statistics = "any" if named or follows_summary else "mean" if self._bare[row] else "sum"
            worded = self._word[row] or self._hint[row]
            if (follows_summary and worded) or self._matches(row, above, statistics):
                data[row] = False
            elif follows_summary or (self._odd[row] and self._keyed):
                raise self._doubt(row)
        if data[-1] and not self._counted[-1]:
            self._unlabelled(data)
        if data[-1] and not self._counted[-1] and self._size > 2 * _TAIL:
            self._unlabelled_block()

    def _unlabelled(self, data: BoolArray) -> None:
        """A last row with no mark may still be the sum of the rest, or their mean to more decimals than they have."""
        last, sums, means = self._size - 1, 0, 0
        for k in self._numeric if data.sum() > 3 else ():
            cells = self._table.cells(k)
            recent, number = cells[-_RECENT:], as_number(cells.shape(last))
            large = any(v[-1] > np.nansum(v[:-1]) / 2 for v in map(recent.numbers, ".,"))
            precise = number and cells.stored is None and cells.counts[cells.shape(last)] == 1 and number.decimals > 1
            if number and (large or precise):
                others = [(v[last], v[:last][data[:last]]) for v in self._values(k)]
                exact = 12 if cells.stored is not None else number.decimals
                sums += any(_follows(value, rest, exact, "sum", rounded=False) for value, rest in others)
                finest = max((n.decimals for s in cells[:-1].counts if (n := as_number(s))), default=0)
                means += number.decimals > finest + 1 and any(_follows(*pair, exact, "mean") for pair in others)
        if sums > 1:
            data[last] = False
        elif sums or means:
            raise self._doubt(last)

    def _unlabelled_block(self) -> None:
        """Several statistics with no labels give themselves away by a sum, or by a count and then a mean."""
        for k in self._numeric:
            cells = self._table.cells(k)
            recent = cells[-_RECENT:].numbers(proven_mark(cells[-_RECENT:]) or ".")
            for back in range(2, _TAIL):
                row, value = self._size - back, recent[-back]
                summed = value > np.nansum(recent[:-back]) / 2 and self._matches(row, slice(row), "sum", [k])
                counted = value == row and not counts_up(recent[-back - 1 : 1 - back])
                if summed or (counted and self._matches(row + 1, slice(row), "mean", [k])):
                    raise self._doubt(row)

    def _doubt(self, row: int) -> LineError:
        text, count = self._table.text(int(self._lines[row])).strip(), self._size - row
        drop = (
            f"Add footer = {count} to leave out the rows from here on" if row and count <= _TAIL else "Remove that row"
        )
        advice = f"{drop}, or add footer = 0 to keep it."
        return LineError(self._lines[row], f'"{text:.60}" looks like a summary, not a measurement. {advice}')


def _follows(value: float, others: FloatArray, decimals: int, statistics: str, rounded: bool = True) -> bool:
    others = others if (finite := np.isfinite(others)).all() else others[finite]
    if len(others) < 2 or not np.isfinite(value):
        return False
    # The value was rounded when it was written, and so may each term of a sum have been.
    slack = 0.5 * 10.0**-decimals + 1e-9 * abs(value)
    with np.errstate(over="ignore", invalid="ignore"):
        terms = len(others) ** 0.5 if rounded and (decimals or len(others) > 20) else 1
        if value > others.max() and abs(value - others.sum()) <= slack * terms:
            return True
        figures = [] if statistics == "sum" else [others.mean()]
        if statistics == "any":
            figures += [len(others), others.sum(), others.std(), others.std(ddof=1), others.var(), others.var(ddof=1)]
            figures += np.percentile(others, [0, 25, 50, 75, 90, 95, 99, 100]).tolist()
        return any(abs(value - figure) <= slack for figure in figures)
