"""How numbers, units and missing values are written.

A *shape* is a text with every digit turned into 0. It tells all about a number but its value.
"""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

_TIMES = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}
_SIZES = {"bit": 1, "kbit": 10**3, "Mbit": 10**6, "B": 8, "kB": 8 * 10**3, "MB": 8 * 10**6, "GB": 8 * 10**9}
_SIZES |= {"KiB": 8 << 10, "MiB": 8 << 20, "GiB": 8 << 30}
# KB is 1,000 bytes to some and 1,024 to others, so it converts to nothing else.
_KINDS = (_TIMES, _SIZES, {"KB": 1}, {"%": 1}, {"cycles": 1}, {"tokens": 1})
UNITS = tuple(unit for kind in _KINDS for unit in kind)
_OTHER_NAMES = {
    "ns": "nsec nsecs nanoseconds нс 纳秒",
    "us": "\u03bcs usec usecs microseconds мкс 微秒",
    "ms": "msec msecs millis milliseconds мс 毫秒 ミリ秒",
    "s": "sec secs second seconds sek \u0441 сек 秒",
    "min": "mins minutes",
    "h": "hours",
    "bit": "bits",
    "kbit": "Kbit",
    "B": "byte bytes",
    "KiB": "Kibyte",
}
_UNIT_NAMES = {unit: unit for unit in UNITS} | {n: unit for unit, names in _OTHER_NAMES.items() for n in names.split()}

_SPACING = " '\u00a0\u2009\u202f\u2019\u066c"
_NUMBER = {
    mark: re.compile(
        rf"""(?:'|=")?(?P<sign>[-+\u2212]?)(?=[{mark}]?0)
        (?P<whole>0*+|0{{1,3}}(?:[{other}{_SPACING}]000)+|00?(?:[{other}]00)+[{other}]000)
        (?:[{mark}](?P<fraction>0*+))?(?:[eE](?P<power>[-+]?0++))?
        (?:\s*+(?P<unit>[^\W0]++|%))?"?(?:\s+\#.*)?""",
        re.VERBOSE,
    )
    for mark, other in (".,", ",.")
}
_NO_NUMBER = re.compile(r"[A-Za-z]|0+[A-DF-Za-df-z]+0")  # a quick way past names and hashes
_ZEROS = str.maketrans("123456789", "0" * 9)
_WIDE_MARKS = str.maketrans("\uff0e\u066b", "..", "\u200b\u200e\u200f\ufeff")
_MISSING = re.compile(r"(?i:n/?a|[-+]?(nan|inf)|nat|null|none|<.*>)|-{1,2}|[?.]|[\u2013\u2014]|")
# A spreadsheet's error, in any language: #N/A, #DIV/0!, #WERT!, #NV, or ##### in a narrow column.
ERROR_CELL = re.compile(r"#(?:#+|[^\s/a-z#]+/[^\s/a-z]{1,2}|[^\sa-z#]{2,}[!?]|NV|YOK|BRAK|HIÁNYZIK|NENÍ_K_DISPOZICI)")

# In a shape: a date or a time of day, however it is written
DATE_OR_TIME = re.compile(r"0:00|0[-/]00?[-/]0|0000\.00?\.0|0\.00?\.0000|0{8}T0{4}")


class Spelling(NamedTuple):
    """The parts of a number. Its digits run on unbroken: first `digits`, then those of the power of ten."""

    negative: bool
    digits: int
    decimals: int
    power: str
    grouped: bool
    unit: str | None


def shape_of(text: str) -> str:
    return text.translate(_ZEROS)


def plain_digits(text: str) -> str:
    return re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), text)


def fold(name: str) -> str:
    """A name without the differences that nobody means: case, spacing and forms of one character."""
    if not name.isascii():
        name = plain_digits(unicodedata.normalize("NFKC", name)).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(name.casefold().removeprefix("# ").split())


@lru_cache(1 << 14)
def spell(shape: str, mark: str) -> Spelling | None:
    """How a cell of this shape is a number under this decimal mark, if it is one."""
    found = _NUMBER[mark].fullmatch(shape if shape.isascii() else shape.translate(_WIDE_MARKS).strip())
    if not found or (found["unit"] and not unit_named(found["unit"])):
        return None
    whole = found["whole"].count("0")
    decimals = len(found["fraction"] or "")
    return Spelling(
        negative=found["sign"] not in ("", "+"),
        digits=whole + decimals,
        decimals=decimals,
        power=found["power"] or "",
        grouped=whole < len(found["whole"]),
        unit=unit_named(found["unit"] or ""),
    )


def as_number(shape: str) -> Spelling | None:
    return (spell(shape, ".") or spell(shape, ",")) if "0" in shape and not _NO_NUMBER.match(shape) else None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell) or ERROR_CELL.fullmatch(cell))


def is_gap(cell: str) -> bool:
    """Whether a value is missing, and not just too large to write."""
    return is_missing(cell) and cell.lower().lstrip("+-") != "inf"


def is_word(shape: str) -> bool:
    return not as_number(shape) and not is_missing(shape)


def unit_named(text: str) -> str | None:
    text = unicodedata.normalize("NFKC", text).strip("()[] ")
    return _UNIT_NAMES.get(text) or (_UNIT_NAMES.get(text.lower()) if len(text) > 2 else None)


def unit_of_name(name: str) -> str | None:
    """The unit in a column's name, as in "ms", "time_s" or "size (Bytes)". A rate, such as "jobs_per_s", has none."""
    if found := re.search(r"[(\[]([^()\[\]]+)[)\]]$", name):
        return unit_named(found[1])
    *before, last = re.split(r"[ _.-]", name)
    unclear = last.lower() == "min" or (len(last) == 1 and not (last == "s" and before))  # as in "delay_min", "user_B"
    return None if unclear or "per" in before else unit_named(last)


def conversion(unit: str, wanted: str) -> Fraction | None:
    return next((Fraction(kind[unit], kind[wanted]) for kind in _KINDS if unit in kind and wanted in kind), None)
