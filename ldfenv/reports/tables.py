"""A table of text, which the terminal, Markdown and the pages all show."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from rich import box, table
from rich.console import Group
from rich.text import Text

from ldfenv.support.display.text import markdown_table, printable

_STYLES = {"stable": "green", "unstable": "red", "inconclusive": "yellow", "failed": "red"}


class Sortable(str):
    """A cell's text, with the number by which a page sorts its column. None sorts last."""

    order: float | None

    def __new__(cls, text: str, order: float | None) -> Self:
        cell = super().__new__(cls, text)
        cell.order = order
        return cell


def rank_cell(rank: int | None) -> str:
    return Sortable(str(rank or "–"), rank)  # noqa: RUF001


class Table(NamedTuple):
    """`words` are the columns that hold text, or how many of the first do. Nothing in a table is read as markup."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int | tuple[int, ...] = 1

    def holds_text(self, column: int) -> bool:
        return column < self.words if isinstance(self.words, int) else column in self.words

    def only(self, *names: str) -> "Table":
        """With just the columns that have these headings."""
        kept = [self.header.index(name) for name in names]
        words = tuple(place for place, column in enumerate(kept) if self.holds_text(column))
        return Table(self.title, names, [[row[column] for column in kept] for row in self.rows], words)

    def as_markdown(self) -> str:
        return f"## {self.title}\n\n{markdown_table(self.header, self.rows)}"

    def __rich__(self) -> Group:
        grid = table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, show_header=any(self.header)
        )
        for i, name in enumerate(self.header):
            grid.add_column(Text(printable(name)), justify="left" if self.holds_text(i) else "right", overflow="fold")
        for row in self.rows:
            grid.add_row(*(Text(printable(cell), _STYLES.get(cell, "")) for cell in row))
        return Group(Text(printable(self.title), "bold"), grid, Text())


def paragraph(*sentences: str) -> Text:
    return Text(printable(" ".join(sentences)))
