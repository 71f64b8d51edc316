"""From a column's cells to workloads: the decimal mark, the unit, and values that are no workloads."""

from collections.abc import Iterable

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray
from ldfenv.traces.cells import Cells
from ldfenv.traces.lines import LineError
from ldfenv.traces.spelling import as_number, conversion, is_gap, spell, unit_named


def _either(shape: str) -> bool:
    """Whether a number like 1.234 has a value under each decimal mark."""
    point, comma = spell(shape, "."), spell(shape, ",")
    return bool(point and comma and point != comma)


def _mark_in(shape: str) -> str:
    return "." if (number := spell(shape, ".")) and number.decimals else ","


def proven_mark(cells: Cells) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    if cells.stored is not None:
        return None
    sure = cells.mask(lambda shape: "0" in shape and bool(spell(shape, ".")) != bool(spell(shape, ",")))
    if sure.any():
        return "." if spell(cells.shape(int(sure.argmax())), ".") else ","
    unsure = cells[cells.mask(_either)]
    small = unsure.begin_with_zero()
    return _mark_in(unsure.shape(int(small.argmax()))) if small.any() else None


def decimal_mark(cells: Cells, others: Iterable[Cells], continental: bool) -> str:
    """The mark that the column proves, or else that the file does. `continental` files may group with points."""
    if mark := proven_mark(cells):
        return mark
    if not (unsure := cells.mask(_either)).any():
        return "."
    used = {_mark_in(shape) for shape in cells.counts if _either(shape)}
    elsewhere = {mark for other in others if other.numeric and (mark := proven_mark(other))}
    if elsewhere == used and len(used) == 1:
        return used.pop()
    if used == {"."} and not elsewhere and not continental:
        whole = [number.digits for shape in cells.counts if not _either(shape) and (number := as_number(shape))]
        if not whole or max(whole) > 4:  # all have three decimals, or thousands are plainly not marked
            return "."
    row = int(unsure.argmax())
    advice = 'Add decimal = "," or "." to the workload.'
    raise LineError(cells.lines[row], f'"{cells.text(row)}" could be a decimal or thousands. {advice}')


def workloads(cells: Cells, mark: str, name: str, zeros: BoolArray) -> FloatArray:
    values = cells.numbers(mark)
    values[zeros] = 0
    if values.min() >= 0 and values.max() < np.inf:
        return values
    row = int((np.isfinite(values) & (values >= 0)).argmin())
    text = cells.text(row)
    if not np.isnan(values[row]):
        problem = f"a workload must be finite and not negative; got {text:.40}"
    elif is_gap(text):
        problem = f'"{text:.40}" is not a number' if text else "the cell is empty"
        problem += '. Add missing = "skip" or "zero" to read past such cells.'
    elif as_number(cells.shape(row)):
        problem = f'"{text:.40}" is not a number with "{mark}" as its decimal mark'
    else:
        problem = f'"{text:.40}" is not a number'
        if 0 < row < min(20, len(cells) - 1) and text[0].isalpha():
            problem += f". If this line is the header, add skip = {cells.lines[row]}."
    raise LineError(cells.lines[row], f"{name}: {problem}")


def holds_units(cells: Cells) -> bool:
    units = [unit_named(shape) for shape in cells.counts if shape]
    return bool(units) and all(unit and conversion(unit, units[0] or "") for unit in units)


def convert(
    values: FloatArray, cells: Cells, beside: Cells | None, heading: str | None, wanted: str | None
) -> str | None:
    """Bring `values` to one unit, and return it. A value's unit is in its cell, `beside` it, or in the `heading`."""
    own = {shape: number.unit if (number := as_number(shape)) else None for shape in cells.counts}
    if beside is not None and not any(own.values()):
        own, source = {shape: unit_named(shape) for shape in beside.counts}, beside
    else:
        source = cells
    units = {shape: unit or heading or wanted for shape, unit in own.items()}
    if set(units.values()) == {only := wanted or next(iter(units.values()))}:
        return only
    found = {unit: source.mask({s for s in units if units[s] == unit}.__contains__) for unit in set(units.values())}
    firsts = sorted((int(rows.argmax()), unit) for unit, rows in found.items() if values[rows].any())  # 0 needs no unit
    if wanted is None:
        if len(firsts) > 1:
            (_, one), (row, other) = firsts[:2]
            problem = f"the column mixes {one or 'bare numbers'} and {other or 'bare numbers'}"
            raise LineError(cells.lines[row], f'{problem}. Add unit = "{one or other}" to convert them all to that.')
        return firsts[0][1] if firsts else None
    for row, unit in firsts:
        if (factor := conversion(unit or wanted, wanted)) is None:
            raise LineError(cells.lines[row], f"a value in {unit} cannot be converted to {wanted}")
        values[found[unit]] = values[found[unit]] * float(factor.numerator) / float(factor.denominator)
    return wanted
