"""A table of text, which the terminal and the pages both show."""

from collections.abc import Sequence
from typing import NamedTuple

from rich import box, table
from rich.console import Group
from rich.text import Text

from ldfenv.support.text import printable

_STYLES = {"stable": "green", "unstable": "red", "inconclusive": "yellow", "failed": "red"}


class Table(NamedTuple):
    """The first `words` columns hold text and the rest figures. Nothing in it is read as markup."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1

    def __rich__(self) -> Group:
        grid = table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, show_header=any(self.header)
        )
        for i, name in enumerate(self.header):
            grid.add_column(Text(printable(name)), justify="left" if i < self.words else "right", overflow="fold")
        for row in self.rows:
            grid.add_row(*(Text(printable(cell), _STYLES.get(cell, "")) for cell in row))
        return Group(Text(printable(self.title), "bold"), grid, Text())


def paragraph(*sentences: str) -> Text:
    return Text(printable(" ".join(sentences)))
