"""A scenario's keys as the text of a file, laid out to be read: a law on a line, and a row of a chain on a line."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomli_w

from ldfenv.support.display.text import printable

_WIDTH = 120


def laid_out(document: dict[str, Any], comments: Mapping[str | None, Sequence[str]]) -> str:
    """`comments` go above the users that they name, and those under None at the top."""
    lists = {key: tables for key, tables in document.items() if isinstance(tables, list)}
    lines = [*_commented(comments.get(None, ())), *_keys({k: v for k, v in document.items() if k not in lists})]
    for key, tables in lists.items():
        for table in tables:
            above = comments.get(table["name"], ()) if key == "users" else ()
            long = {k: v for k, v in table.items() if isinstance(v, dict) and not _fits(f"{k} = {_inline(v)}")}
            lines += ["", *_commented(above), f"[[{key}]]", *_keys({k: v for k, v in table.items() if k not in long})]
            for inner, law in long.items():
                lines += ["", f"[{key}.{inner}]", *_keys(law)]
    return "\n".join(lines) + "\n"


def _commented(comments: Sequence[str]) -> list[str]:
    return [f"# {line}" for comment in comments for line in textwrap.wrap(printable(comment), _WIDTH - 2)]


def _keys(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if _fits(line := f"{key} = {_inline(value)}") or not isinstance(value, list):
            yield line
        elif all(isinstance(item, int | float) for item in value):
            yield from (f"{key} = [", *_wrapped(_inline(value)[1:-1], "  "), "]")
        else:
            yield f"{key} = ["
            for item in value:
                yield from _item(item)
            yield "]"


def _item(item: Any) -> list[str]:
    """A line may break inside a list of numbers, but nowhere else in a table."""
    if _fits(line := f"  {_inline(item)},"):
        return [line]
    if isinstance(item, list) and all(isinstance(entry, float) for entry in item):
        return _wrapped(line.lstrip(), "   ")
    if isinstance(item, dict) and item.get("distribution") == "discrete" and "probabilities" in item:
        values, chances = (_wrapped(_inline(item[key])[1:-1], "  ") for key in ("values", "probabilities"))
        inner = ['{ distribution = "discrete", values = [', *values, "], probabilities = [", *chances, "] },"]
        return [f"  {part}" for part in inner]
    return [line]


def _wrapped(numbers: str, indent: str) -> list[str]:
    return textwrap.wrap(numbers, _WIDTH - 2, initial_indent="  ", subsequent_indent=indent, break_on_hyphens=False)


def _fits(line: str) -> bool:
    return len(line) <= _WIDTH


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")
