"""A text file, and which reading of it has the column that is asked for."""

from functools import cached_property

from ldfenv.support.errors import InputError
from ldfenv.traces.layouts.dates import MaskedDates
from ldfenv.traces.layouts.layout import lay_out
from ldfenv.traces.layouts.pairs import pairs_in
from ldfenv.traces.lines import Lines
from ldfenv.traces.spelling import fold
from ldfenv.traces.table import DataTable
from ldfenv.traces.trace import Trace

_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950, 850)


class TextFile:
    def __init__(self, raw: Lines, trace: Trace) -> None:
        self._raw = raw
        self._trace = trace
        self._lines = raw.decoded("cp1252")
        self._layouts: dict[str | int | None, DataTable | InputError] = {}

    def table(self, column: str | int | None) -> DataTable:
        """The file's own layout where it has this column, and otherwise one that the column settles, or its pairs."""
        name = column if isinstance(column, str) else ""
        for hint in (None, column):
            table = self._layout(hint)
            if isinstance(table, DataTable) and (table.named(name) or not name):
                if any(heading.name for heading in table.headings):
                    return table
                break
        if pairs := self._pairs:
            rows = len(table.account.kept) if isinstance(table, DataTable) and table.numeric() else 1
            if pairs.named(name) or any(len(pairs.cells(place)) > rows for place in pairs.numeric()):
                return pairs
        if isinstance(table, InputError):
            raise table
        return table

    def dated_table(self, column: str | int | None) -> DataTable:
        """As `table`, for a log in which a date with its time is one cell, and may be the only value in its row."""
        dates, masked = self._with_dates_masked
        return dates.unmasked(masked.table(column))

    @cached_property
    def _with_dates_masked(self) -> tuple[MaskedDates, "TextFile"]:
        dates = MaskedDates(self._raw if self._raw.legacy else self._lines, self._trace)
        return dates, TextFile(dates.lines, self._trace)

    @cached_property
    def _pairs(self) -> DataTable | None:
        return pairs_in(self._lines, self._trace.skip)

    def _layout(self, hint: str | int | None) -> DataTable | InputError:
        if hint not in self._layouts:
            try:
                lines = self._in_code_page(hint) if isinstance(hint, str) and self._raw.legacy else self._lines
                self._layouts[hint] = lay_out(lines, self._trace, hint)
            except InputError as error:
                self._layouts[hint] = error
        return self._layouts[hint]

    def _in_code_page(self, name: str) -> Lines:
        """Digits read alike in every code page, so any in which the column's name appears will do."""
        head = "\n".join(map(self._raw.text, self._raw.head)).encode(errors="surrogateescape")
        pages = (f"cp{number}" for number in _CODE_PAGES)
        fitting = (page for page in pages if fold(name) in fold(head.decode(page, errors="replace")))
        return self._raw.decoded(next(fitting, "cp1252"))
