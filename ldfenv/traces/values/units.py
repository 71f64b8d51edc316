"""Which unit a column's values are in, and their conversion to another."""

import re

from ldfenv.support.arrays import FloatArray
from ldfenv.support.errors import InputError
from ldfenv.traces.cells import Cells
from ldfenv.traces.lines import LineError
from ldfenv.traces.spelling import as_number, conversion, fold, unit_named, unit_of_name
from ldfenv.traces.table import DataTable

_BARE = "bare numbers"
USE_SCALE = "Remove unit, and convert with scale if need be."
# The end of a name such as "time (ticks)" or "timeMs", but not of "response_time".
_SUFFIX = re.compile(r"(?:[\W_]|(?<=[a-z])(?=[A-Z]))(?!(?i:time|size|latency|duration)$)([^\W_]+)\W*$")


def _units_beside(cells: Cells, table: DataTable, place: int, must_know: bool) -> Cells | None:
    """The next cells in their rows, if those hold units. A lone letter, such as B, may be a label."""
    if place + 1 == len(table.headings):
        return None
    name = table.headings[place + 1].name
    column = table.cells(place + 1)
    declared = fold(name) in ("unit", "units")
    if not (declared or any(map(unit_named, column.counts))):
        return None
    beside = column.on_lines(cells.lines)
    if not (declared or _are_of_one_kind(beside)):
        return None
    if declared or any(len(shape) > 1 for shape in beside.counts):
        return beside
    if not _are_of_one_kind(column) or unit_of_name(table.headings[place].name):
        return None
    if name and must_know:
        raise InputError(f'column "{name}" could hold units or labels. {USE_SCALE}')
    return None if name else beside


def _are_of_one_kind(cells: Cells) -> bool:
    units = [unit_named(shape) for shape in cells.counts if shape]
    return bool(units) and all(unit and conversion(unit, units[0] or "") for unit in units)


def convert(values: FloatArray, cells: Cells, table: DataTable, place: int, wanted: str | None) -> str | None:
    """Bring `values` to one unit, and return it if the file gives any: in the cells, beside them, or in the heading."""
    source = cells
    stated = {shape: number.unit if (number := as_number(shape)) else None for shape in cells.counts}
    if not any(stated.values()) and (beside := _units_beside(cells, table, place, must_know=bool(wanted))):
        source = beside
        stated = {shape: unit_named(shape) or (shape if wanted else None) for shape in beside.counts}
    heading = table.headings[place]
    bare = unit_named(heading.below) or unit_of_name(heading.name)
    if not bare and not any(stated.values()):
        if not wanted or not (suffix := _SUFFIX.search(heading.name)):
            return None
        if (bare := suffix[1]) not in ("B", "h"):
            raise InputError(f'column "{heading.name}" has no known unit to convert to {wanted}. {USE_SCALE}')
    units = {shape: unit or bare or wanted or _BARE for shape, unit in stated.items()}
    if set(units.values()) == {only := wanted or next(iter(units.values()))}:
        return only
    found = None
    for unit in dict.fromkeys(units.values()):
        rows = source.mask({shape for shape in units if units[shape] == unit}.__contains__)
        line = cells.lines[rows.argmax()]
        if not values[rows].any():  # 0 needs no unit
            continue
        if wanted and (factor := conversion(unit, wanted)):
            values[rows] = values[rows] * float(factor.numerator) / float(factor.denominator)
        elif wanted:
            raise LineError(line, f"a value in {unit} cannot be converted to {wanted}")
        elif found:
            example = unit if found == _BARE else found
            raise LineError(line, f'the column mixes {found} and {unit}. Add unit = "{example}" to convert them all.')
        found = unit
    return wanted or (None if found == _BARE else found)
