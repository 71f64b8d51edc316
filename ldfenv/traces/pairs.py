"""Columns from key=value text, as ffprobe and many logs write it. Each key is a column."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ldfenv.traces.cells import Cells
from ldfenv.traces.column import Omissions
from ldfenv.traces.lines import COMMENT, MAX_COLUMNS, LineError, Lines
from ldfenv.traces.spelling import as_number, unit_named, unit_of_name
from ldfenv.traces.table import Heading, Table

# A value runs to the next separator. A comma between digits is part of it, and so is a unit after it.
_PAIR = re.compile(r"""(?<!\w)(\w++)=(?:"([^"]*)"|((?:[^\s|;,]|(?<=0),(?=0))*+)(?: (\[?[^\W0]++\]?)(?![\w=]))?)""")
_RECORDS = re.compile(r"(?i)[\[<\s]*(frame|packet)s?\b")
# ffprobe ends with sections on the whole file, whose keys are those of the packets.
_WHOLE_FILE = re.compile(r"(?i)[\[<\s]*(format|streams?)[\]|.> ]|(filename|nb_streams|index)=")
_SERIES = ("media_type", "codec_type", "stream_index")


def pairs_in(lines: Lines, skip: int) -> Table | None:
    found: defaultdict[str, dict[int, tuple[int, str, int]]] = defaultdict(dict)
    paired = np.zeros(len(lines.shapes), bool)
    for i, shape in enumerate(lines.shapes):
        for pair in _PAIR.finditer(shape) if "=" in shape and not COMMENT.match(shape) else ():
            value = pair[3] if pair[2] is None else pair[2]
            if unit := unit_named(pair[4] or ""):
                value += f" {unit}"
            earlier = found[pair[1]].get(i)
            found[pair[1]][i] = shape.count("0", 0, pair.start()), value, 1 + (earlier[2] if earlier else 0)
            paired[i] = True
    if not any(as_number(value) for by_shape in found.values() for _, value, _ in by_shape.values()):
        return None
    end = len(lines.ids)
    if any(_RECORDS.match(shape) or re.match("(pkt_size|pts_time|codec_type)=", shape) for shape in lines.shapes):
        first = lines.having(paired)[0]
        end = min((int(i) for i in lines.having(map(_WHOLE_FILE.match, lines.shapes)) if i > first), default=end)
    columns: dict[str, Cells] = {}
    for key in list(found)[:MAX_COLUMNS]:
        columns |= _columns(lines, key, found[key], skip, end)
    others = lines.having(bool(shape.strip()) and not used for shape, used in zip(lines.shapes, paired))
    left_out = Omissions().plus(others[others < end], lines.text, "no key=value")
    left_out = left_out.plus(np.arange(end, len(lines.ids)), lines.text, "about the whole file")
    names, cells = list(columns), list(columns.values())
    headings = [Heading(name, unit=unit_of_name(name)) for name in names]
    series = tuple(names.index(name) for name in _SERIES if name in names)
    return Table(headings, cells.__getitem__, lines.text, left_out, series, rectangular=False)


def _columns(lines: Lines, key: str, found: dict[int, tuple[int, str, int]], skip: int, end: int) -> dict[str, Cells]:
    """The columns whose keys have this shape: t1 and t2 share one."""
    shapes = {value: i for i, value in enumerate(dict.fromkeys(value for _, value, _ in found.values()))}
    by_shape = np.zeros((3, len(lines.shapes)), np.int32)
    by_shape[:, list(found)] = np.transpose([(start, shapes[value], n) for start, value, n in found.values()])
    rows = lines.having(by_shape[2] > 0)
    rows = rows[(skip <= rows) & (rows < end)]
    offsets, ids, repeats = by_shape[:, lines.ids[rows]]
    if (repeats > 1).any():
        return _repeated(lines, key, rows) if "0" in key else {}
    keys = Cells([key], np.zeros_like(ids), lines.starts[rows] + offsets, rows, lines.digits)
    values = replace(keys, shapes=list(shapes), ids=ids, starts=keys.starts + key.count("0"))
    return {name: values[keys.equal_to(name)] for name in keys.distinct(100)}


def _repeated(lines: Lines, key: str, rows: np.ndarray) -> dict[str, Cells]:
    """Keys on one line that differ only in their digits must be told apart line by line."""
    found: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for row in rows.tolist():
        text = lines.text(row)
        for pair in _PAIR.finditer(lines.shape(row)):
            if pair[1] == key:
                name = text[slice(*pair.span(1))]
                if row in found[name]:
                    raise LineError(row, f'"{name}" is given twice')
                value = text[slice(*pair.span(3 if pair[2] is None else 2))]
                found[name][row] = f"{value} {unit_named(pair[4] or '') or ''}"
    return {n: replace(Cells.of_texts(v.values()), lines=np.array(list(v), np.int32)) for n, v in found.items()}
