"""Rows that sum up other rows: totals, means and the like.

A row is left out only if it has a label, and its value follows from the rest of the chosen column. Such a label
without the arithmetic, or such arithmetic without a label, stops the reading.

These are left out:

- a Total or a Mean, in several languages, whose value is the sum or mean of all rows or of the group above;
- the sum of all rows at the end, with a word or nothing in place of a row number or date;
- a Min, Max, count, std, median or percentile that is right, and stands next to such a row.

One of those last by itself near the end stops the reading, since a measurement may be called Max and be the greatest.
So does a last row with no label that is the sum of the rest, or their mean to more decimals. An unlabelled mean with no
more decimals than the values cannot be told from them, and needs `footer`. A word such as "sum" that names rows
throughout a column of names is read. Labels are sought in the first 50 columns.
"""

import re
from bisect import bisect
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray
from ldfenv.traces.cells import Cells, Indices, counts_up
from ldfenv.traces.lines import LineError
from ldfenv.traces.spelling import as_number, fold, is_missing, spell
from ldfenv.traces.table import DataTable
from ldfenv.traces.values.decimals import proven_mark

Statistics = list[Callable[[FloatArray], Any]]

_TOTAL = r"(grand |sub)?totals?|\w*summe|gesamt\w*|totale|totaal|suma|soma|somme|summa|yhteensä|итого|合计|总计|合計"
_AVERAGE = r"average|avg|mittelwert|durchschnitt|moyenne|promedio|среднее|平均值?"
_STATISTICS: dict[str, Statistics] = {
    rf"(.* )?({_TOTAL}|ergebnis)( .*)?|sum( of .*)?|overall|all": [np.sum, np.mean],
    rf"{_AVERAGE}|mean|m[eé]dia": [np.mean],
    r"min(imum)?": [np.min],
    r"max(imum)?": [np.max],
    r"count": [len],
    r"sd|std\.? ?(d?ev)?": [np.std, lambda values: values.std(ddof=min(1, len(values) - 1))],
    r"median|00%|p00": [lambda values: np.percentile(values, [25, 50, 75, 90, 95, 99])],
}
_WORD = re.compile(rf"({'|'.join(_STATISTICS)})( ?[(\[].*[)\]])? ?:?")
_TAIL = 12  # rows at the end, where summaries usually are


class _Label(NamedTuple):
    lines: Indices
    statistics: Statistics  # of which such a row would hold one
    proof: Statistics  # those that are more than chance: someone called Max may well have the greatest value
    may_be_ordinary: bool  # as a name or a category, unless its rows keep summing up those above


class Summaries:
    """The labels of a table, found once for all of its columns."""

    def __init__(self, table: DataTable) -> None:
        self._account = table.account
        self._labels: list[_Label] = []
        self._numbered = False  # whether the last row carries on a column of row numbers, times or ids
        leading = True
        for cells in table.first_columns():
            self._labels += _labels_in(cells, leading) if len(table.headings) > 1 else ()
            leading = leading and not any(cells.counts)
            coded = any("0" in shape and not as_number(shape) for shape in cells[-1:].counts)
            self._numbered |= coded or counts_up(cells[-_TAIL:].numbers("."))

    def labelled(self, cells: Cells) -> BoolArray:
        """Which cells are in rows that are proved to be summaries."""
        found = [(label, np.flatnonzero(np.isin(cells.lines, label.lines))) for label in self._labels]
        found = [(label, rows) for label, rows in found if 0 < len(rows) < len(cells)]
        marked = np.zeros(len(cells), bool)
        if not found:
            return marked
        values = cells.numbers(proven_mark(cells) or ".")
        group_above = _groups([row for _, rows in found for row in rows.tolist()])
        labels: dict[int, _Label] = {}
        for label, rows in found:
            sums_up = all(_agrees(cells, row, values[group_above(row)], label.statistics) for row in rows[:3])
            if not label.may_be_ordinary or (sums_up and np.mean in label.statistics):
                labels |= {row: label for row in rows.tolist() if as_number(cells.shape(row)) or np.mean in label.proof}
        marked[list(labels)] = True
        self._prove(labels, cells, values, ~marked)
        if marked[1:][-_TAIL:].any() and not marked[-1] and not self._numbered:  # more summaries may follow
            raise self._doubt(cells, group_above(max(labels)).stop)
        return marked

    def _prove(self, labels: dict[int, _Label], cells: Cells, values: FloatArray, is_data: BoolArray) -> None:
        """Each row must follow from the group above it or from all data, and stand by a total or a mean that does."""
        group_above = _groups(list(labels))
        rows = [row for row in sorted(labels) if as_number(cells.shape(row))]
        anchored = {group_above(row).stop for row in rows if labels[row].proof}
        proved = False
        for row in rows:
            sources = (values[chosen] for chosen in (group_above(row), is_data))  # the second is a long copy
            source = next((source for source in sources if _agrees(cells, row, source, labels[row].statistics)), None)
            if source is None or group_above(row).stop not in anchored:
                raise self._doubt(cells, group_above(row).stop)
            if np.count_nonzero(source != values[row]) > 1:  # a value that repeats is its own mean
                proved = proved or _agrees(cells, row, source, labels[row].proof)
        if rows and not proved:
            raise self._doubt(cells, rows[0])

    @np.errstate(over="ignore")
    def check_unlabelled(self, cells: Cells, values: FloatArray) -> None:
        """Stop at a last row that is the sum of the rest or their mean, and at a block that begins like summaries."""
        last = len(values) - 1
        if self._numbered or last < 3:
            return
        start = last - _TAIL if last >= 2 * _TAIL else last  # in a short column, such a block may well be chance
        total = values[:start].sum()
        for row in range(start, last + 1):
            is_sum = abs(values[row] - total) <= _rounding(cells, row) and np.count_nonzero(values[:row]) > 1
            if is_sum or (values[row] == row < last and _agrees(cells, row + 1, values[:row], [np.mean])):
                raise self._doubt(cells, row)
            total += values[row]
        finer = _decimals(cells.shape(last)) > max(map(_decimals, cells[:last].counts)) + 1
        if finer and _agrees(cells, last, values[:last], [np.mean]):
            raise self._doubt(cells, last)

    def _doubt(self, cells: Cells, row: int) -> LineError:
        line = int(cells.lines[row])
        problem = f'"{self._account.text(line).strip():.60}" could be a summary or a measurement'
        return LineError(line, f"{problem}. {self._account.how_to_drop(line)} To keep it, add footer = 0.")


def _labels_in(cells: Cells, leading: bool) -> Iterator[_Label]:
    """A summary's words, and in the `leading` column also whatever stands in place of a row number or a time."""
    numbered = 2 * sum(count for shape, count in cells.counts.items() if "0" in shape) > len(cells)
    words = {shape: found[1] for shape in cells.counts if len(shape) < 60 and (found := _WORD.fullmatch(fold(shape)))}
    for shape, word in words.items():
        if shape == "all" or ("0" in word and cells.shape(0).strip("0.") == shape.strip("0")):  # as in a column of 5%
            continue
        statistics = next(found for pattern, found in _STATISTICS.items() if re.fullmatch(pattern, word))
        rows = cells.mask(shape.__eq__)
        could_be_name = not numbered and not re.fullmatch(f"{_TOTAL}|{_AVERAGE}|00%|p00", word)
        among_data = could_be_name and (cells.counts[shape] > 2 or bool(rows[1:-_TAIL].any()))
        proof = statistics if np.mean in statistics and word != "media" else []
        yield _Label(cells.lines[rows], statistics, proof, may_be_ordinary=among_data or word in ("media", "overall"))
    if leading and numbered and not all("0" in shape for shape in cells.counts):
        empty = cells.mask(is_missing)
        strays = cells.mask(lambda shape: "0" not in shape and shape not in words) & ~empty
        at_the_end = strays[strays.argmax() :].all()
        yield _Label(cells.lines[strays], [np.sum, np.mean], [np.sum] if at_the_end else [], not at_the_end)
        yield _Label(cells.lines[empty], [np.sum, np.mean], [np.sum] if empty[-1] else [], may_be_ordinary=True)


def _groups(marked: list[int]) -> Callable[[int], slice]:
    """For a marked row, the nearest run of rows above it that are not marked."""
    groups = [slice(0), *(slice(above + 1, row) for above, row in pairwise([-1, *sorted(marked)]) if row > above + 1)]
    return lambda row: groups[bisect(groups, row, key=lambda group: group.stop) - 1]


def _decimals(shape: str) -> int:
    return max((number.decimals for mark in ".," if (number := spell(shape, mark))), default=0)


def _rounding(cells: Cells, row: int) -> float:
    """How far the value in a cell may have moved when it was written."""
    if cells.stored is not None:
        return 1e-9 * abs(cells.stored[cells.starts[row]])
    power = re.search(r"\d[eE]([-+]?\d{1,2})\b", cells.text(row))
    return 0.5 * 10.0 ** ((int(power[1]) if power else 0) - _decimals(cells.shape(row)))


@np.errstate(over="ignore", invalid="ignore")
def _agrees(cells: Cells, row: int, others: FloatArray, statistics: Statistics) -> bool:
    """Whether the cell in this row, under either decimal mark, is one of these statistics of the `others`."""
    others = others if (finite := np.isfinite(others)).all() else others[finite]
    readings = [cells[row : row + 1].numbers(mark) for mark in ".,"]
    for statistic in statistics if len(others) else ():
        slack = _rounding(cells, row)
        if statistic is np.sum and slack < 0.5:  # each term's decimals may have been rounded too
            slack *= len(others) ** 0.5
        if np.isclose(readings, statistic(others), rtol=1e-9, atol=slack).any():
            return True
    return False
