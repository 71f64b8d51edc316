"""Figures as text, and users' text kept as text in terminals, Markdown and spreadsheets."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

UNDEFINED = "n/a"


def number(value: float | None, digits: int = 4, *, sign: bool = False) -> str:
    if value is None or math.isnan(value):
        return UNDEFINED
    plus = "+" * sign
    if math.isinf(value):
        return "infinite"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:{plus},.0f}"
    return f"{value:{plus}.{digits - 1 if abs(value) < 1 else digits - 1 - int(math.log10(abs(value)))}f}"


def with_margin(value: float | None, high: float | None, digits: int = 4, *, sign: bool = False) -> str:
    """A mean and the half-width of its interval, to the same decimal places."""
    text = number(value, digits, sign=sign)
    if value is None or high is None or not math.isfinite(high):
        return text
    return f"{text} ± {high - value:,.{len(text.partition('.')[2])}f}"


def load_range(low: float | None, high: float | None) -> str:
    if low is None:
        return UNDEFINED if high is None else f"below {high:.3g}"
    return f"{low:.3g} or more" if high is None else f"{low:.3g} to {high:.3g}"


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
            return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
        return "" if value is None or not math.isfinite(value) else value

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return out.getvalue()
