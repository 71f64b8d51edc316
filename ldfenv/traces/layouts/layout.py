"""From the lines of a text file to a table of cells."""

import itertools
from collections import defaultdict
from functools import lru_cache

import numpy as np

from ldfenv.support.display.progress import working
from ldfenv.support.errors import InputError, LimitError
from ldfenv.traces.cells import Cells, unbroken
from ldfenv.traces.column import Account
from ldfenv.traces.layouts import tools
from ldfenv.traces.layouts.body import Body
from ldfenv.traces.layouts.dialects import Dialect, choose
from ldfenv.traces.layouts.header import HeaderSearch, Top
from ldfenv.traces.layouts.splitting import join_quoted
from ldfenv.traces.lines import HEAD, MAX_COLUMNS, Lines
from ldfenv.traces.spelling import as_number, fold, is_word, shape_of
from ldfenv.traces.table import DataTable, Heading
from ldfenv.traces.trace import Trace


def lay_out(lines: Lines, trace: Trace, column: str | int | None) -> DataTable:
    """The table in these lines. The `column` that is asked for may settle what they leave open."""
    account = Account(lines.lines, lines.text)
    if trace.skip:
        skipped = lines[: trace.skip].where(str.strip)
        account = account.without(skipped, "skipped")
        lines = lines.rewritten(dict.fromkeys(skipped.tolist(), ""))
    if not lines.head:
        raise InputError("the file has no values")
    if tool := tools.recognise(lines):
        return _table(tool, Top(0, list(map(Heading, tool.names))), trace, account)
    name = column if isinstance(column, str) and trace.header is not False else ""
    dialect = choose(lines, trace, column)
    if dialect.delimiter != " " and (joined := join_quoted(lines, dialect.delimiter)) is not lines:
        dialect = Dialect.of(joined, dialect.delimiter)
    _check_head(dialect, name)
    search = HeaderSearch(dialect, stated=trace.delimiter is not None)
    top = search.named(name) if name else None
    if top and as_number(shape_of(name)) and not trace.header and top.headings[0].name:
        note = f'line {top.body}: taken for the header, since column = "{name}" is a name. A position has no quotes'
        account = account.warning(f"{note}. Add header = true if the line is a header")
    return _table(dialect, top or search.find(trace.header), trace, account)


def _check_head(dialect: Dialect, name: str) -> None:
    lines = dialect.lines
    if not dialect.numbers:
        last = lines.text(lines.head[-1]).strip()
        raise InputError(f'the file has no values: no cell is a number in lines such as "{last:.60}"')
    too_deep = f"the table must begin within {HEAD:,} lines that are not blank. Add skip = "
    mentions = lines.where(lambda shape: name and shape_of(fold(name)) in map(fold, dialect.split(shape)))
    if len(mentions) and mentions[0] > lines.head[-1]:
        raise InputError(f"{too_deep}{mentions[0]}.")
    values = (value for shape in dialect.above for value in dialect.values(dialect.split(shape)) if value)
    if len(dialect.above) == HEAD and all(map(is_word, values)):
        raise InputError(f"{too_deep}the number of lines above it.")


def _table(dialect: Dialect, top: Top, trace: Trace, account: Account) -> DataTable:
    lines = dialect.lines
    body = Body(dialect, top, trace)
    if body.width > MAX_COLUMNS:
        raise LimitError(f"the file has {body.width:,} columns; the limit is {MAX_COLUMNS:,}")
    known: defaultdict[str, int] = defaultdict(itertools.count().__next__)
    grid = np.empty((len(lines.shapes), body.width), np.int32)  # the cells' shapes, for each shape of a line
    with working("Finding the columns", len(lines.shapes)) as advance:
        for i, shape in enumerate(lines.shapes):
            cells = dialect.split(shape)
            body.judge(shape, cells)
            grid[i] = list(map(known.__getitem__, (cells + [""] * body.width)[: body.width]))
            if i % 10_000 == 9_999:
                advance(10_000)
    account = body.rows(account)
    rows = lines[unbroken(account.kept)]
    if body.width == 1 and not top.binding and trace.header is None:
        tools.check_one_entry([lines.shape(line) for line in account.kept[:100]])
    shapes = list(known)
    digits_in = np.array([shape.count("0") for shape in shapes], np.int32)[grid]
    digits_before = np.cumsum(digits_in, axis=1, dtype=np.int32) - digits_in

    @lru_cache(4)
    def column(place: int) -> Cells:
        used, renumbered = np.unique(grid[:, place], return_inverse=True)
        own = [shapes[i] for i in used.tolist()]
        starts = rows.starts + digits_before[:, place][rows.ids]
        return Cells(own, renumbered.astype(np.int32)[rows.ids], starts, account.kept, lines.digits)

    media = [place for place, cell in enumerate(dialect.split(dialect.usual)) if cell in tools.MEDIA]
    decimal_commas = dialect.delimiter != "," and any("0,0" in shape for shape in rows.counts)
    return DataTable(
        top.headings + [Heading()] * (body.width - len(top.headings)),
        column,
        account,
        series=dialect.series if top.headings else (*dialect.series, *media),
        continental=(dialect.delimiter == ";" or decimal_commas) and not dialect.row,
    )
