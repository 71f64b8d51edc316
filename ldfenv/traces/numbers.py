"""From a column's cells to numbers: the decimal mark, and values that are no workloads."""

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.traces.account import Account
from ldfenv.traces.cells import Cells
from ldfenv.traces.lines import LineError
from ldfenv.traces.spelling import as_number, is_gap, spell
from ldfenv.traces.table import Table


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


def decimal_mark(cells: Cells, table: Table) -> str:
    """The mark that the column proves, or else that the table's first columns do."""
    if mark := proven_mark(cells):
        return mark
    used = {_mark_in(shape) for shape in cells.counts if _is_ambiguous(shape)}
    if not used:
        return "."
    elsewhere = {mark for other in table.first_columns() if other.numeric and (mark := proven_mark(other))}
    if len(used) == 1 and used == elsewhere:
        return used.pop()
    if used == {"."} and not elsewhere and not table.continental:
        whole = [number.digits for shape in cells.counts if not _is_ambiguous(shape) and (number := as_number(shape))]
        if not whole or max(whole) > 4:  # all have three decimals, or thousands are plainly not marked
            return "."
    row = int(cells.mask(_is_ambiguous).argmax())
    advice = 'Add decimal = "," or "." to the workload.'
    raise LineError(cells.lines[row], f'"{cells.text(row)}" could be a decimal or thousands. {advice}')


def check_workloads(values: FloatArray, cells: Cells, mark: str, column: str, account: Account) -> None:
    if values.min() >= 0 and values.max() < np.inf:
        return
    row = int((np.isfinite(values) & (values >= 0)).argmin())
    text = cells.text(row)
    problem = f'"{text:.40}" is not a number' if text else "the cell is empty"
    if not np.isnan(values[row]):
        problem = f"a workload must be finite and not negative; got {text:.40}"
    elif is_gap(text):
        problem += '. Add missing = "skip" or "zero" to read past such cells.'
    elif as_number(cells.shape(row)):
        problem += f' with "{mark}" as its decimal mark'
    elif 0 < row < min(20, len(cells) - 1) and text[0].isalpha():
        problem += f". If this line is the header, add skip = {cells.lines[row]}."
    else:
        problem += f". {account.how_to_drop(cells.lines[row])}"
    raise LineError(cells.lines[row], f"{column}: {problem}")
