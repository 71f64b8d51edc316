"""Whether a column's decimal mark is a point or a comma."""

from collections.abc import Callable

import numpy as np

from ldfenv.traces.cells import Cells
from ldfenv.traces.lines import LineError
from ldfenv.traces.spelling import as_number, spell


def _is_ambiguous(shape: str) -> bool:
    """Whether a number like 1.234 has a value under each decimal mark."""
    return len({spell(shape, "."), spell(shape, ",")} - {None}) == 2


def _mark_in(shape: str) -> str:
    return "." if (number := spell(shape, ".")) and number.decimals else ","


def proven_mark(cells: Cells) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    if cells.stored is not None:
        return None
    sure = cells.mask(lambda shape: "0" in shape and bool(spell(shape, ".")) != bool(spell(shape, ",")))
    if sure.any():
        return "." if spell(cells.shape(int(sure.argmax())), ".") else ","
    ambiguous = cells[cells.mask(_is_ambiguous)]
    below_one = np.frombuffer(cells.digits, np.uint8)[ambiguous.starts] == ord("0")
    return _mark_in(ambiguous.shape(int(below_one.argmax()))) if below_one.any() else None


def decimal_mark(cells: Cells, marks_elsewhere: Callable[[], set[str]], continental: bool) -> str:
    """The mark that the column proves, or else that the file does. `continental` files may group with points."""
    if mark := proven_mark(cells):
        return mark
    used = {_mark_in(shape) for shape in cells.counts if _is_ambiguous(shape)}
    if not used:
        return "."
    if len(used) == 1 and used == marks_elsewhere():
        return used.pop()
    if used == {"."} and not marks_elsewhere() and not continental:
        whole = [number.digits for shape in cells.counts if not _is_ambiguous(shape) and (number := as_number(shape))]
        if not whole or max(whole) > 4:  # all have three decimals, or thousands are plainly not marked
            return "."
    row = int(cells.mask(_is_ambiguous).argmax())
    advice = 'Add decimal = "," or "." to the workload.'
    raise LineError(cells.lines[row], f'"{cells.text(row)}" could be a decimal or thousands. {advice}')
