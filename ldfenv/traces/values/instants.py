"""A column of instants: dates with their times of day, or plain numbers such as Unix time.

Each is read as whole units and a fraction, and the earliest is taken off before they become floats. A float could not
hold today's date to the nanosecond. NumPy reads the dates, and nothing about one is guessed.

Times with no zone are taken as they stand, so the hour in which clocks change shows as a gap, or as rows out of order.
A date and its time count as one column, also where spaces part the columns. A date by itself among times is midnight,
as workbooks write it, and draws a warning.

These are refused: a date such as 01/02/2024 or 20231116181703, a zone such as CST, times with and without a zone in one
column, a column of dates alone or of times of day alone, and numbers that a spreadsheet has rounded to 1.70016E+12.
"""

import re
from fractions import Fraction
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import InputError
from ldfenv.traces.cells import Cells, Indices
from ldfenv.traces.lines import LineError
from ldfenv.traces.spelling import DATE_OR_TIME, conversion, spell

# Of a shape, in which every digit is 0. The year comes first, so the month is next.
_STAMP = re.compile(
    r"""[\['"]? (?P<year>0000) (?P<dash>[-/.]?) (?P<month>00?) (?P=dash) (?P<day>00?)
    (?: (?:[Tt_]|\ +) (?P<hour>00?) :? (?P<minute>00) (?: :? (?P<second>00) (?:[.,](?P<fraction>0+))? )?
        \ ? (?P<zone> [Zz] | UTC | GMT
            | (?P<sign>[-+\u2212]) (?P<zone_hour>00) (?: :? (?P<zone_minute>00))? (?:\ UTC)? )?
    )? []'"]?""",
    re.VERBOSE,
)
_ISO = b"0000-00-00T00:00:00"
_ENDS_IN_ISO = {"year": 4, "month": 7, "day": 10, "hour": 13, "minute": 16, "second": 19}
_EXAMPLE = "Write the year first, as in 2023-11-16 18:17:03.98."
_MOST_DECIMALS, _MOST_DIGITS = 15, 19
_UNIX_SECONDS = 1e9, 4.2e9  # from 2001 to 2103
_DIGITS_OF_UNIX_SECONDS = 10
_FARTHEST_ZONE = 18 * 3600  # seconds


class Instants(NamedTuple):
    """`values` count from the `origin`, so the least is 0."""

    origin: Fraction
    values: FloatArray

    def times(self, factor: Fraction) -> "Instants":
        return Instants(self.origin * factor, self.values * float(factor.numerator) / float(factor.denominator))


def are_dates(cells: Cells) -> bool:
    return 2 * sum(count for shape, count in cells.counts.items() if DATE_OR_TIME.search(shape)) > len(cells)


def from_dates(cells: Cells, title: str, unit: str | None) -> Instants:
    if not (factor := conversion("s", unit or "")):
        raise InputError(f'{title} has dates, so add the unit of time that the scenario uses, as in unit = "s" or "ms"')
    seconds, fractions = np.zeros(len(cells), np.int64), np.zeros(len(cells))
    stamps = {}  # by the first row that has each shape
    for shape, rows in _by_shape(cells):
        stamp = stamps[int(rows[0])] = _STAMP.fullmatch(shape) or _refuse(cells, rows[0], title, _fault_of(shape))
        seconds[rows], fractions[rows] = _read_stamps(cells[rows], stamp, title)
    timed = {row: stamp for row, stamp in stamps.items() if stamp["hour"]}  # a spreadsheet leaves out midnight
    if not timed:
        _refuse(cells, 0, title, "has no time of day. The date and the time must be in one column.")
    zoned = [row for row, stamp in timed.items() if stamp["zone"]]
    if zoned and (unzoned := [row for row, stamp in stamps.items() if not stamp["zone"]]):
        _refuse(cells, min(unzoned), title, f"has no time zone, but line {cells.lines[min(zoned)] + 1} has one")
    return _from_parts(seconds, fractions).times(factor)


def from_numbers(cells: Cells, numbers: FloatArray, mark: str, title: str) -> Instants:
    """`numbers` are the cells' values, as floats hold them."""
    wholes = np.floor(numbers)
    if cells.stored is not None and (numbers == numbers.astype(np.float32)).all():
        _check_not_rounded(cells, numbers, title)
    if cells.stored is None and all(shape.partition(mark)[0] in ("0" * 14, "0" * 17) for shape in cells.counts):
        _check_not_dates(cells, title)
    if cells.stored is not None or np.abs(wholes).max() > 9e18:
        return Instants(Fraction(numbers.min()), numbers - numbers.min())
    fractions, wholes = numbers - wholes, wholes.astype(np.int64)
    for shape, rows in _by_shape(cells):
        spelling = spell(shape, mark)
        assert spelling is not None
        size = spelling.digits - spelling.decimals
        if spelling.power and spelling.digits < _DIGITS_OF_UNIX_SECONDS:
            _check_not_rounded(cells[rows], numbers[rows], title)
        elif not (spelling.power or spelling.negative) and size <= _MOST_DIGITS:
            wholes[rows] = _whole_numbers(cells[rows], 0, size)
            fractions[rows] = _fractions(cells[rows], size, spelling.decimals)
    return _from_parts(wholes, fractions)


def unit_as_unix_time(instant: Fraction) -> str | None:
    """The one in which this number would be a date of our century."""
    in_seconds = {unit: instant * (conversion(unit, "s") or 0) for unit in ("s", "ms", "us", "ns")}
    return next((unit for unit, seconds in in_seconds.items() if _UNIX_SECONDS[0] <= seconds <= _UNIX_SECONDS[1]), None)


def _by_shape(cells: Cells) -> list[tuple[str, Indices]]:
    """Each shape and its rows, in the order in which the shapes first appear."""
    order = np.argsort(cells.ids, kind="stable").astype(np.int32)
    groups = np.split(order, np.flatnonzero(np.diff(cells.ids[order])) + 1)
    return [(cells.shape(rows[0]), rows) for rows in sorted(groups, key=lambda rows: rows[0])]


def _read_stamps(cells: Cells, stamp: re.Match[str], title: str) -> tuple[IntArray, FloatArray]:
    """The whole seconds in UTC and their fractions, of cells that all have this shape."""

    def digits_of(part: str) -> tuple[int, int]:
        """Where they start among a cell's digits, and how many they are."""
        return stamp.string.count("0", 0, max(stamp.start(part), 0)), len(stamp[part] or "")

    texts = np.tile(np.frombuffer(_ISO, np.uint8), (len(cells), 1))
    for part, end in _ENDS_IN_ISO.items():
        first, size = digits_of(part)
        texts[:, end - size : end] = _digits(cells, first, size)
    iso = texts.view(f"S{len(_ISO)}").ravel().astype(str)
    try:
        seconds = iso.astype("datetime64[s]").astype(np.int64)
    except ValueError as error:
        row = next((row for row, text in enumerate(iso.tolist()) if text in str(error)), 0)
        _refuse(cells, row, title, f"is no date and time: {str(error).partition(' in datetime')[0].lower()}")
    east = 3600 * _whole_numbers(cells, *digits_of("zone_hour")) + 60 * _whole_numbers(cells, *digits_of("zone_minute"))
    if east.max() > _FARTHEST_ZONE:
        _refuse(cells, int(east.argmax()), title, "has an offset that no time zone has")
    return seconds - (east if stamp["sign"] == "+" else -east), _fractions(cells, *digits_of("fraction"))


def _digits(cells: Cells, first: int, size: int) -> np.ndarray:
    """As characters, with a row for each cell."""
    return sliding_window_view(np.frombuffer(cells.digits, np.uint8), size)[cells.starts + first]


def _whole_numbers(cells: Cells, first: int, size: int) -> IntArray:
    values = np.zeros(len(cells), np.int64)
    for digit in _digits(cells, first, size).T:
        values = 10 * values + (digit - ord("0"))
    return values


def _fractions(cells: Cells, first: int, size: int) -> FloatArray:
    size = min(size, _MOST_DECIMALS)
    return _whole_numbers(cells, first, size) / 10.0**size


def _from_parts(wholes: IntArray, fractions: FloatArray) -> Instants:
    whole = wholes.min()
    fraction = fractions[wholes == whole].min()
    return Instants(int(whole) + Fraction(fraction), (wholes - whole) + (fractions - fraction))


def _check_not_rounded(cells: Cells, numbers: FloatArray, title: str) -> None:
    """For numbers with few digits. A spreadsheet saves a long one as it shows it, such as 1.70016E+12."""
    if numbers.min() >= _UNIX_SECONDS[0] and len(np.unique(numbers)) < len(numbers):
        _refuse(cells, 0, title, "has too few digits, so the times were rounded. Export them as whole numbers.")


def _check_not_dates(cells: Cells, title: str) -> None:
    """For numbers that all have as many digits as 20231116181703 has, with or without its milliseconds."""
    stamp = _STAMP.fullmatch("00000000T000000")
    assert stamp is not None
    years = _whole_numbers(cells, 0, 4)
    try:
        _read_stamps(cells, stamp, title)
    except InputError:
        return
    if years.min() >= 1970 and years.max() <= 2100:
        _refuse(
            cells, 0, title, f"is ambiguous, since it may be a date or a number. For a date, add its marks. {_EXAMPLE}"
        )


def _fault_of(shape: str) -> str:
    if re.search(r"(?<!0)00?([-/.])00?\1(0000|00)(?!0)", shape):
        return f"is ambiguous, since the day or the month may come first. {_EXAMPLE}"
    if re.fullmatch(r"0+:00(:00)?([.,]0+)?", shape):
        return f"has no date, so it is not known where a day ends. {_EXAMPLE}"
    if (stamp := _STAMP.match(shape)) and stamp["hour"] and (rest := shape[stamp.end() :].strip()).isalpha():
        if rest.upper() in ("AM", "PM"):
            return "is on a clock of 12 hours. Write the hours from 00 to 23."
        return f'is ambiguous, since "{rest:.10}" may name several time zones. Write an offset, such as +01:00.'
    return f"is not a date and time in ISO 8601. {_EXAMPLE}"


def _refuse(cells: Cells, row: int, title: str, problem: str) -> NoReturn:
    raise LineError(int(cells.lines[row]), f'{title}: "{cells.text(row):.50}" {problem}')
