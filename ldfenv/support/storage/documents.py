"""TOML and JSON documents: read as people save them, and checked with messages that name the place."""

import json
import re
import tomllib
import types
import typing
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from ldfenv.support.errors import InputError, check_distinct, suggest
from ldfenv.support.storage.files import decode, decode_unicode, read_bytes

MAX_MEGABYTES = 32
_FENCE_HINT = " Remove the lines of ```, which belong to Markdown."

M = TypeVar("M", bound=BaseModel)


class Model(BaseModel):
    """A checked, immutable record with no keys but its own."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, populate_by_name=True, defer_build=True)


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, MAX_MEGABYTES)
    text = decode_unicode(path, data)
    if text is None:
        text = _decode_code_page(path, data)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_syntax_hint(text, str(error))}") from None
    document.pop("encoding", None)
    return document


def read_json(path: Path, megabytes: int, what: str) -> dict[str, Any]:
    """A file of ours, which has a whole number as its "format". `what` completes "not ...", for any other file."""
    if (text := decode_unicode(path, read_bytes(path, megabytes))) is None:
        raise InputError(f"{path}: not valid JSON, which is Unicode text. Save it as UTF-8.")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged: not valid JSON ({error}).{_json_hint(text)}") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f'{path}: not {what}: it has no "format"')
    if type(document["format"]) is not int:
        raise InputError(f'{path}: its "format" must be a whole number, not {document["format"]!r:.40}')
    return document


def _json_hint(text: str) -> str:
    if not text.strip():
        return " The file is empty."
    if re.search(r"(?m)^\s*(//|#|/\*)", text):
        return " JSON has no comments."
    if re.search(r",\s*[\]}]", text):
        return " JSON has no comma after a last item."
    return _FENCE_HINT if text.lstrip().startswith("```") else ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    check_distinct("the key", (key for key, _ in pairs))  # Python would keep the last, in silence
    return dict(pairs)


def check_format(source: object, found: object, newest: int) -> None:
    """Refuse a later release's file, before its new keys are taken for mistakes."""
    if type(found) is int and found > newest:
        raise InputError(f"{source}: format {found} is newer than this ldfenv reads ({newest}); upgrade ldfenv")


def _decode_code_page(path: Path, data: bytes) -> str:
    if declared := re.search(rb"""(?m)^\s*encoding\s*=\s*["']([\w-]+)["']""", data):
        return decode(path, data, declared[1].decode())
    advice = 'Save it as UTF-8, or name its code page on the first line, as in encoding = "cp1251".'
    # Western text has the odd accent; a run of high bytes is another script, and which one cannot be told.
    if re.search(rb"[\x80-\xff]{3}", re.sub(rb"(?m)^\s*#.*$", b"", data)):
        raise InputError(f"{path}: the file is in a legacy code page that it does not name. {advice}")
    warnings.warn(f"{path}: not Unicode, so names were read as Windows-1252. {advice}", stacklevel=2)
    return decode(path, data.decode("cp1252", errors="replace").encode(), "utf-8")


def _syntax_hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if line.lstrip().startswith("```"):
        return _FENCE_HINT
    if re.search(r"=\s*\d+,\d", line):
        return " Write decimals with a point, as in 0.9."
    if "\u00a0" in line:
        return " That line has a no-break space; type an ordinary one."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return " Use straight quotes."
    return " Write paths with / or inside 'single quotes'." if "\\" in line else ""


def validate(model: type[M], document: Any, source: object) -> M:
    """`document` as a `model`, or an error that gives the source, the place and the cause."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the better clue.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_explain(model, document, first)}") from None


def _explain(model: type[BaseModel], document: Any, error: Mapping[str, Any]) -> str:
    kind, location, given = error["type"], error["loc"], error["input"]
    if kind == "extra_forbidden":
        location, key = location[:-1], location[-1]
        problem = f'unknown key "{key}". {suggest(key, _keys_at(model, location))}'
    elif kind == "missing":
        location, problem = location[:-1], f'"{location[-1]}" is missing'
    elif kind == "union_tag_invalid":
        what, tag = error["ctx"]["discriminator"].strip("'"), error["ctx"]["tag"]
        problem = f'unknown {what} "{tag}". {suggest(tag, re.findall(r"[a-z]+", error["ctx"]["expected_tags"]))}'
    elif kind == "union_tag_not_found":
        problem = f"{error['ctx']['discriminator']} is missing".replace("'", '"')
    elif kind == "literal_error":
        problem = _not_among(given, error["ctx"]["expected"])
    elif kind == "value_error":
        problem = str(error["ctx"]["error"])
    elif kind == "too_long":
        problem = f"there are {len(given):,}; the limit is {error['ctx']['max_length']:,}"
    elif kind == "too_short":
        problem = f"needs at least {error['ctx']['min_length']}"
    else:
        wanted = re.sub(r"^(Input|String) should", "must", error["msg"])
        wanted = re.sub(r"valid (tuple|list)", "list", wanted)
        wanted = re.sub(r"valid dictionary.*", "table, as in { key = value }", wanted)
        problem = f"{wanted}, not {given!r:.60}{_quoting_hint(kind, given)}"
    place = ", ".join(_describe(document, location))
    return f"{place}: {problem}" if place else problem


def _not_among(given: Any, expected: str) -> str:
    """`expected` lists the choices as Python writes them."""
    texts = re.findall(r"'([^']+)'", expected)
    others = re.findall(r"[\w.-]+", re.sub(r"'[^']*'| or ", " ", expected))
    if isinstance(given, str) and (meant := [o for o in others if o.lower() == given.strip().lower()]):
        return f'"{given}" is text; write {meant[0].lower()} without the quotes'
    if not isinstance(given, str) and str(given) in texts:
        return f'{given} is not text; write "{given}" with the quotes'
    if isinstance(given, list) and len(given) == 1 and str(given[0]) in texts + others:
        return f"{given} is a list; write the value without the brackets"
    if not texts:
        return f"must be {expected}, not {given!r:.60}"
    return f'"{given}" is not known. {suggest(given, texts + others)}'


def _quoting_hint(kind: str, given: Any) -> str:
    """The fix for a value that is right but for its type."""
    if kind == "string_type" and isinstance(given, int | float):
        return ". Put it in quotes."
    if kind == "int_type" and isinstance(given, float) and given.is_integer():
        return f". Write {given:.0f}."
    looks = {"int_type": r"[+-]?\d+", "float_type": r"[+-]?\.?\d[\d.]*(e[+-]?\d+)?", "bool_type": "true|false"}
    if isinstance(given, str) and kind in looks and re.fullmatch(looks[kind], bare := given.strip().lower()):
        return f". That is text; write {bare:.60} without the quotes."
    return ""


def _describe(node: Any, location: tuple[Any, ...]) -> list[str]:
    words: list[str] = []
    for step in location:
        if isinstance(step, int) and isinstance(node, list | tuple) and words:
            node = node[step]
            name = node.get("name") if isinstance(node, dict) else None
            noun = re.sub("s$", "", re.sub("ies$", "y", words.pop()))
            words.append(f'{noun} "{name:.60}"' if isinstance(name, str) else f"{noun} {step + 1}")
        elif isinstance(node, dict) and step in node:
            node = node[step]
            words.append(str(step))
    return words


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        if issubclass(annotation, BaseModel):
            yield annotation
    else:
        for argument in typing.get_args(annotation):
            yield from _models_in(argument)


def _keys_at(root: type[BaseModel], location: tuple[Any, ...]) -> list[str]:
    models = [root]
    for step in location:
        fields = [model.model_fields[step] for model in models if step in model.model_fields]
        tagged = [m for m in models if any(field.default == step for field in m.model_fields.values())]
        if fields or tagged:  # any other step is a place in a list, or only names a branch of a union
            models = [inner for field in fields for inner in _models_in(field.annotation)] or tagged
    return [field.alias or name for model in models for name, field in model.model_fields.items()]
