"""Columns from key=value text, as ffprobe and many logs write it. Each key is a column."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ldfenv.traces.cells import Cells, Indices
from ldfenv.traces.column import BLANK, Account
from ldfenv.traces.layouts.tools import SIDE_DATA
from ldfenv.traces.lines import COMMENT, MAX_COLUMNS, Lines
from ldfenv.traces.spelling import as_number, unit_named
from ldfenv.traces.table import DataTable, Heading

# A value runs to the next separator. A comma between digits is part of it, and so is a unit after it.
_PAIR = re.compile(r"""(?<!\w)(\w++)=(?:"([^"]*)"|((?:[^\s|;,]|(?<=0),(?=0))*+)(?: (\[?[^\W0]++\]?)(?![\w=]))?)""")
_FFPROBE = re.compile(r"\[(FRAME|PACKET)]|\[?(frame|packet)s?[|,.]|(pkt_size|pts_time|codec_type|pict_type)=")
# ffprobe ends with sections on the whole file, whose keys are those of the packets.
_WHOLE_FILE = re.compile(r"(?i)\[?(format|streams?)[\]|,.]|(filename|nb_streams|index)=")
_LOST_REPLY = re.compile(r"(?i)timed out|timeout for|unreachable|no answer")
_SERIES = ("media_type", "codec_type", "stream_index")


def pairs_in(lines: Lines, skip: int) -> DataTable | None:
    """The records in these lines. One that lacks a key has an empty cell there."""
    columns = _keys(lines)
    if not any(as_number(shape) for cells in columns.values() for shape in cells.counts):
        return None
    key_count = np.zeros(len(lines), np.int32)  # how often the commonest key of each line occurs
    keys_on = np.zeros(len(lines), np.int32)
    for cells in sorted(columns.values(), key=len):
        key_count[cells.lines] = len(cells)
        keys_on[cells.lines] += 1
    ffprobe = any(map(_FFPROBE.match, lines.shapes))
    account = _records(lines, skip, key_count, ffprobe)
    rows = account.kept
    one_key_a_line = 2 * np.count_nonzero(keys_on[rows] > 1) < np.count_nonzero(keys_on[rows])
    names = list(columns)

    @lru_cache(4)
    def column(place: int) -> Cells:
        cells = columns[names[place]]
        if not one_key_a_line:
            return cells.on_lines(rows)
        # A record takes several lines, so only a line with no key, or a rarer one, can stand in for a value.
        gaps = key_count[rows] < (0 if ffprobe else len(cells))
        return cells.on_lines(rows[gaps | np.isin(rows, cells.lines)])

    series = tuple(names.index(name) for name in _SERIES if name in names)
    return DataTable(list(map(Heading, names)), column, account, series)


def _records(lines: Lines, skip: int, key_count: Indices, ffprobe: bool) -> Account:
    """Keep the lines from the first record to the last. A record has a key that recurs, or tells of a lost reply."""
    account = Account(lines.lines, lines.text).without(lines.where(lambda shape: not shape.strip()), BLANK)
    account = account.without(lines.lines[:skip], "skipped").without(lines.where(COMMENT.match), "comment")
    if ffprobe:
        account = account.without(lines.lines[key_count == 0], "no key=value")
        account = account.without(lines.where(SIDE_DATA.match), "side data")
        end = min(np.setdiff1d(lines.where(_WHOLE_FILE.match), range(np.argmax(key_count > 0) + 1)), default=len(lines))
        return account.without(lines.lines[end:], "about the whole file")
    is_record = (key_count >= min(2, key_count.max())) | lines.mask(_LOST_REPLY.search)
    records = account.kept[is_record[account.kept]]
    below = lines.lines[records.max(initial=-1) + 1 :]
    account = account.without(below, "a note below the rows", warn=bool(key_count[below].any()))
    return account.without(lines.lines[: records.min(initial=len(lines))], "title")


def _keys(lines: Lines) -> dict[str, Cells]:
    """Each key's values, on the lines that have it."""
    # Keys such as t1 and t2 share a shape, so those of one line are told apart by their turn.
    found: defaultdict[tuple[str, int], list[tuple[int, int, str]]] = defaultdict(list)
    for i, shape in enumerate(lines.shapes):
        turns: Counter[str] = Counter()
        for match in _PAIR.finditer(shape) if "=" in shape and not COMMENT.match(shape) else ():
            key, quoted, plain, unit = match.groups("")
            value = f"{quoted or plain} {unit_named(unit) or ''}".rstrip()
            found[key, turns[key]].append((i, shape.count("0", 0, match.start()), value))
            turns[key] += 1
    parts: defaultdict[str, list[Cells]] = defaultdict(list)
    for (key, _), pairs in list(found.items())[:MAX_COLUMNS]:
        shapes, digits_before, value_shapes = zip(*pairs)
        pair_of_shape = np.full(len(lines.shapes), -1, np.int32)
        pair_of_shape[list(shapes)] = range(len(pairs))
        rows = np.flatnonzero((pair_of_shape >= 0)[lines.ids]).astype(np.int32)
        pair = pair_of_shape[lines.ids[rows]]
        starts = lines.starts[rows] + np.array(digits_before, np.int32)[pair]
        keys = Cells([key], np.zeros_like(pair), starts, rows, lines.digits)
        unique, ids = np.unique(value_shapes, return_inverse=True)
        values = replace(keys, shapes=unique.tolist(), ids=ids.astype(np.int32)[pair], starts=starts + key.count("0"))
        for name in keys.different_texts(100):
            parts[name].append(values[keys.equal_to(name)])
    return {name: _merged(cells) for name, cells in parts.items()}


def _merged(parts: list[Cells]) -> Cells:
    """A key that is given twice on a line has both values in its cell, which is then no number."""
    if len(parts) == 1:
        return parts[0]
    texts: dict[int, str] = {}
    for cells in parts:
        for row, line in enumerate(cells.lines.tolist()):
            texts[line] = f"{texts[line]} and {cells.text(row)}" if line in texts else cells.text(row)
    return replace(Cells.of_texts(map(texts.get, sorted(texts))), lines=np.array(sorted(texts), np.int32))
