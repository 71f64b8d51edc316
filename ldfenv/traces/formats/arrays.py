"""Tables from files that hold typed arrays: NumPy's and Parquet."""

import io
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ldfenv.support.errors import InputError, LimitError, MissingExtraError, suggest
from ldfenv.traces.cells import Cells
from ldfenv.traces.column import Account
from ldfenv.traces.lines import MAX_COLUMNS, MAX_ROWS
from ldfenv.traces.spelling import fold
from ldfenv.traces.table import DataTable, Heading


def choose_part(names: list[str], sheet: str | int | None, noun: str) -> str:
    """The sheet, array or file that the key `sheet` names, or the only one."""
    if not names:
        raise InputError("the file has no values")
    if sheet is None and len(names) > 1:
        raise InputError(f'there are {len(names)} {noun}s. Add sheet = "{names[0]}" or another. {suggest("", names)}')
    if isinstance(sheet, str):
        found = [name for name in names if fold(name) == fold(sheet)]
    else:
        found = names[(sheet or 1) - 1 :]
    if not found:
        raise InputError(f'there is no {noun} "{sheet}". {suggest(sheet, names)}')
    return found[0]


def from_npy(data: bytes) -> DataTable:
    array = _array(data)
    if array.dtype.names and array.ndim == 1:
        return from_columns({name: array[name] for name in array.dtype.names})
    if array.ndim != 2 or len(array) == 1:
        array = array.squeeze()
    if array.ndim > 2:
        raise InputError(f"the array has shape {array.shape}, but a trace has one or two dimensions")
    array = array if array.ndim == 2 else array.reshape(-1, 1)
    return _table([""] * min(array.shape[1], MAX_COLUMNS + 1), len(array), lambda place: array[:, place])


def from_npz(files: dict[str, bytes], sheet: str | int | None) -> DataTable:
    """Arrays of one dimension are columns. Any other is a table of its own."""
    if sheet is None:
        arrays = {name: array for name, file in files.items() if (array := _array(file)).ndim}
        if arrays and all(array.ndim == 1 and not array.dtype.names for array in arrays.values()):
            return from_columns(arrays)
        files = {name: files[name] for name in arrays}
    return from_npy(files[choose_part(list(files), sheet, "array")])


def from_parquet(data: bytes) -> DataTable:
    try:
        import pyarrow as pa  # type: ignore[import-untyped, unused-ignore]
        import pyarrow.parquet as pq  # type: ignore[import-untyped, unused-ignore]
    except ImportError:
        raise MissingExtraError.of("Reading Parquet", "parquet") from None

    def guarded(read: Callable[[], Any]) -> Any:
        try:
            return read()
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"the Parquet file is damaged or cut short: {error}") from None

    file = guarded(lambda: pq.ParquetFile(pa.BufferReader(data)))
    names = guarded(lambda: file.schema_arrow.names)

    def column(place: int) -> Any:
        values = file.read([names[place]], use_threads=False).column(0)
        if pa.types.is_integer(values.type) and values.null_count:  # which floats might not hold exactly
            return np.array([np.nan if value is None else value for value in values.to_pylist()], object)
        return (values.cast(pa.float64()) if pa.types.is_decimal(values.type) else values).to_numpy()

    return _table(names, file.metadata.num_rows, lambda place: guarded(lambda: column(place)))


def _array(data: bytes) -> np.ndarray:
    """The array in a .npy file, whose header is checked before any memory is set aside."""
    file = io.BytesIO(data)
    npy = np.lib.format
    try:
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = header(file)
        if not dtype.hasobject:
            array = np.frombuffer(data, dtype, math.prod(shape), file.tell())
            return array.reshape(shape, order="F" if fortran else "C")
    except Exception as error:  # the header is Python source, whose parser raises errors of many kinds
        raise InputError(f"the NumPy file is damaged or cut short: {error}") from None
    raise InputError("the array holds pickled objects, which could run code. Save it with dtype=float.")


def from_columns(arrays: dict[str, np.ndarray]) -> DataTable:
    columns = list(arrays.values())
    return _table(list(arrays), max(map(len, columns)), columns.__getitem__)


def _table(names: list[str], rows: int, column: Callable[[int], np.ndarray]) -> DataTable:
    if not rows or not names:
        raise InputError("the file has no values")
    if rows > MAX_ROWS or len(names) > MAX_COLUMNS:
        raise LimitError(f"the table is too large; the limits are {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns")

    @lru_cache(4)
    def cells(place: int) -> Cells:
        values = column(place)
        is_long = values.dtype.kind in "iu" and values.max(initial=0) > 2**53  # as Unix time in nanoseconds is
        if values.ndim == 1 and values.dtype.kind in "biuf" and not is_long:
            return Cells.of_numbers(values.astype(np.float64))
        if values.ndim == 1 and values.dtype.kind == "m":
            return Cells.of_numbers(values / np.timedelta64(1, "s"), "s")
        if values.dtype.kind == "M":
            return Cells.of_texts(np.datetime_as_string(values).tolist())
        return Cells.of_texts(values.astype(str).tolist() if values.dtype.kind == "S" else values.tolist())

    def text(row: int) -> str:
        return ", ".join(cells(place).text(row) for place in range(min(len(names), 10)) if row < len(cells(place)))

    return DataTable(list(map(Heading, names)), cells, Account(np.arange(rows, dtype=np.int32), text))
