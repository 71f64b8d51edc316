"""A file once it is laid out: named columns of cells."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ldfenv.traces.cells import Cells
from ldfenv.traces.column import Omissions
from ldfenv.traces.spelling import fold


@dataclass(frozen=True)
class Heading:
    name: str = ""
    alias: str = ""  # the name with those above it, under a header of several rows
    unit: str | None = None
    index: bool = False  # row labels that a library added


@dataclass(frozen=True, eq=False)
class Table:
    headings: list[Heading]
    cells: Callable[[int], Cells]
    text: Callable[[int], str]  # of a whole line
    left_out: Omissions = field(default_factory=Omissions)
    series: tuple[int, ...] = ()  # columns that say which of several interleaved series a row is in
    continental: bool = False  # whether a point may mark thousands
    rectangular: bool = True  # whether the columns share their rows
    doubt: str | None = None  # why the first column may not be a column of its own

    def named(self, name: str) -> list[int]:
        name = fold(name)
        return [k for k, heading in enumerate(self.headings) if name in (fold(heading.name), fold(heading.alias))]

    def name(self, k: int) -> str:
        """What to call a column, so that no other is called the same."""
        heading = self.headings[k]
        shared = heading.alias and len(self.named(heading.name)) > 1
        return (heading.alias if shared else heading.name) or f"column {k + 1}"

    def numeric(self) -> list[int]:
        found = [k for k in range(len(self.headings)) if k not in self.series and self.cells(k).numeric]
        return [k for k in found if not self.headings[k].index] or found
