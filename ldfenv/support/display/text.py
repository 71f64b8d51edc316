"""Figures as text, and users' text kept as text in terminals, Markdown and spreadsheets."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

UNDEFINED = "n/a"
_NOISE = 1e-11  # figures are kept to nine decimal places, so less than this is rounding error


def number(value: float | None, digits: int = 4, *, sign: bool = False) -> str:
    """With `digits` in all, counting the 0 before the point. A small value gets more, so that two of its own show."""
    if value is None or math.isnan(value):
        return UNDEFINED
    plus = "+" if sign else ""
    if math.isinf(value):
        return "infinite"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:{plus},.0f}"
    if abs(value) >= 1:
        return f"{value:{plus}.{digits - 1 - int(math.log10(abs(value)))}f}"
    if abs(value) < _NOISE:
        value = 0.0
    return f"{value:{plus}.{max(digits - 1, decimals_to_show(value))}f}"


def decimals_to_show(amount: float) -> int:
    """The decimal places at which two digits of this amount appear. None are needed for 0."""
    if not _NOISE <= abs(amount) < math.inf:
        return 0
    return max(1 - math.floor(math.log10(abs(amount)) + 1e-6), 0)


def apart_from(value: float, other: float, decimals: int = 3) -> str:
    """`value` with at least these decimal places, and with more if it takes them to show its distance from `other`."""
    if not math.isfinite(value):
        return number(value)
    if abs(value - other) < 10**-decimals * 10:
        decimals = max(decimals, decimals_to_show(round(value - other, 9)))
    return f"{value:,.{decimals}f}"


def percent_below(share: float) -> str:
    """A limit to stay under, rounded down, so that 0.9999 is never 100.0%."""
    decimals = max(3, decimals_to_show(1 - share))
    percent = math.floor(share * 10**decimals + 1e-6) / 10 ** (decimals - 2)
    return f"{percent:.10g}%"


def with_margin(value: float | None, high: float | None, digits: int = 4, *, sign: bool = False) -> str:
    """A mean and the half-width of its interval, to the same decimal places."""
    text = number(value, digits, sign=sign)
    if value is None or high is None or not math.isfinite(high):
        return text
    return f"{text} ± {high - value:,.{len(text.partition('.')[2])}f}"


def so_far(value: float | None, drift: str, high: float | None = None) -> str:
    """A mean deficit. One that still drifts says which way, and has no interval, which would miss the long run's."""
    return f"{number(value)}, {drift}" if drift and value is not None else with_margin(value, high)


def load_range(low: float | None, high: float | None) -> str:
    if low is None:
        return UNDEFINED if high is None else f"below {high:.3g}"
    if high is None:
        return f"{low:.3g} or more"
    digits = next((digits for digits in range(3, 9) if f"{low:.{digits}g}" != f"{high:.{digits}g}"), 9)
    return f"{low:.{digits}g} to {high:.{digits}g}"


def listed(names: Sequence[str]) -> str:
    shown = [*names[:4], f"{len(names) - 4} more"] if len(names) > 5 else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def tallied(words: Sequence[str]) -> str:
    """As in "3 stable, 2 unstable"."""
    return ", ".join(f"{words.count(word)} {word}" for word in sorted(set(words)))


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def printable(text: str) -> str:
    """One line, with no control characters, none that XML forbids, and none that reverse the direction of the text."""
    return "".join(" " if _is_unprintable(letter) else letter for letter in text)


def _is_unprintable(letter: str) -> bool:
    controls_direction = "\u202a" <= letter <= "\u202e"
    is_no_character = letter in "\ufffe\uffff"
    return unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") or controls_direction or is_no_character


def markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$#!@]|:(?=[A-Za-z/])|(?<=www)\.)", r"\\\1", printable(text).replace("&", "&amp;"))
    return escaped.replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [
        [markdown(cell) for cell in header],
        ["---"] * len(header),
        *([markdown(cell) for cell in row] for row in rows),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Undefined figures are empty, and text that a spreadsheet would run as a formula gets an apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{printable(value)}" if value.lstrip().startswith(("=", "+", "-", "@")) else printable(value)
        return "" if value is None or not math.isfinite(value) else value

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return out.getvalue()
