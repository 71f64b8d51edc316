"""A file once it is laid out, and the choice of a column and of rows in it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ldfenv.aliases import keep_old_names
from ldfenv.support.arrays import BoolArray
from ldfenv.support.errors import InputError, suggest
from ldfenv.traces.cells import Cells
from ldfenv.traces.column import Account
from ldfenv.traces.spelling import fold
from ldfenv.traces.values.decimals import proven_mark

_MOST_SERIES = 256


@dataclass(frozen=True)
class Heading:
    name: str = ""
    alias: str = ""  # the name with those above it, under a header of several rows
    below: str = ""  # its cell in a row of units


@dataclass(frozen=True, eq=False)
class DataTable:
    headings: list[Heading]
    cells: Callable[[int], Cells]  # of the column at a place, from 0; it may have cells in only some of the rows
    account: Account  # which keeps the rows
    series: tuple[int, ...] = ()  # columns that say which of several interleaved series a row is in
    continental: bool = False  # whether a point may mark thousands

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places = defaultdict(list)
        for place, heading in enumerate(self.headings):
            for name in {fold(heading.name), fold(heading.alias)} - {""}:
                places[name].append(place)
        return places

    def named(self, name: str) -> list[int]:
        return self._places.get(fold(name), [])

    def name(self, place: int) -> str:
        """What to call a column, so that no other is called the same."""
        heading = self.headings[place]
        shared = heading.alias and len(self.named(heading.name)) > 1
        return (heading.alias if shared else heading.name) or f"column {place + 1}"

    def first_columns(self) -> Iterator[Cells]:
        """As many as are searched for what holds throughout the table."""
        return map(self.cells, range(min(len(self.headings), 50)))

    @cached_property
    def decimal_marks(self) -> set[str]:
        return {mark for cells in self.first_columns() if cells.numeric and (mark := proven_mark(cells))}

    def numeric(self, most: int | None = None) -> list[int]:
        """The first columns of numbers, without the row labels that a library added."""
        places = (place for place in range(len(self.headings)) if place not in self.series)
        found = list(islice((place for place in places if self.cells(place).numeric), most))
        unnamed_index = self.headings[0].name == "" and any(heading.name for heading in self.headings)
        labels = [0] if unnamed_index else self.named("Unnamed: 0") + self.named("__index_level_0__")
        return [place for place in found if place not in labels] or found

    def place(self, column: str | int | None) -> int:
        """Where the column with this name or position is, or the only column of numbers."""
        if isinstance(column, int):
            if column > len(self.headings):
                raise InputError(f"there is no column {column}: the file has {len(self.headings)}")
            return column - 1
        found = (self.numeric() or list(range(len(self.headings)))) if column is None else self.named(column)
        if len(found) == 1:
            return found[0]
        if column is None:
            raise self._several(found)
        if found:
            positions = " or ".join(str(place + 1) for place in found[:5])
            raise InputError(f'more than one column is called "{column}". Give its position, as column = {positions}.')
        names = [name for heading in self.headings for name in (heading.name, heading.alias) if name]
        advice = suggest(column, names) or "The file has no header row."
        if column.isdigit() or not names:
            advice += " Give its position from 1, with no quotes, as in column = 2."
        raise InputError(f'no header has a column "{column}". {advice}')

    def only_place(self) -> int:
        """For instants with no column named. They may be dates, so the only column of numbers need not be theirs."""
        if len(self.headings) > 1:
            raise self._several(range(len(self.headings)))
        return 0

    def _several(self, places: Sequence[int]) -> InputError:
        options = [f'"{self.name(place)}"' if self.headings[place].name else str(place + 1) for place in places[:20]]
        more = ", ..." if len(places) > 20 else ""
        return InputError(f"the file has several columns. Add column = one of {', '.join(options)}{more}")

    def chosen_rows(self, cells: Cells, where: dict[str, str]) -> BoolArray:
        """Which of these cells are in the rows asked for, which must all be of one series."""
        rows = self._matching(cells, where)
        if series := self._series_in(rows, 21):
            example = ", ".join(f'{key} = "{value}"' for key, value in (where | series[0]).items())
            options = suggest("", [value for one in series for value in one.values()])
            raise InputError(f"rows of several series are mixed. Add where = {{ {example} }}. {options}")
        return rows

    def each_series(self, where: dict[str, str]) -> list[dict[str, str]]:
        """A `where` for each series among the rows asked for."""
        series = self._series_in(self._matching(self.cells(self.series[0]), where), _MOST_SERIES) if self.series else []
        return [finer for one in series for finer in self.each_series(where | one)][:_MOST_SERIES] or [where]

    def _matching(self, cells: Cells, where: dict[str, str]) -> BoolArray:
        rows = np.ones(len(cells), bool)
        for key, value in where.items():
            other = self.cells(self.place(int(key) if key.isdecimal() and int(key) and not self.named(key) else key))
            if not other.in_step_with(cells):
                raise InputError(f'where: the {len(other):,} values of "{key}" do not pair with those to be read')
            rows &= other.equal_to(value)
            if not rows.any():
                raise InputError(f'where: no row has {key} = "{value}". {suggest(value, other.different_texts(21))}')
        return rows

    def _series_in(self, rows: BoolArray, most: int) -> list[dict[str, str]]:
        """The series of the first column that has several in these rows."""
        for place in self.series:
            cells = self.cells(place)
            if len(values := (cells[rows] if len(cells) == len(rows) else cells).different_texts(most)) > 1:
                return [{self.headings[place].name or str(place + 1): value} for value in values]
        return []


keep_old_names(__name__)
