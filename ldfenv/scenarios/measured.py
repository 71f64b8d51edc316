"""The traces that a scenario file names, read and put in the place of their names."""

from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

from ldfenv.support.errors import InputError, check_choice
from ldfenv.support.storage.documents import validate
from ldfenv.systems import Samples
from ldfenv.systems.workloads.correlation import warn_if_correlated
from ldfenv.traces import Column, Sheet, Trace

_IN_FILES = "gamma exponential geometric constant uniform lognormal pareto discrete trace markov".split()  # noqa: SIM905


def read_traces(document: dict[str, Any], folder: Path) -> list[Column]:
    """Change the document, and return what was read. Each file is opened once, and each column read once."""
    sheets: dict[Hashable, Sheet] = {}
    columns: dict[Hashable, Column] = {}
    warned = set()
    for place, owner, key in _workloads(document):
        try:
            check_choice("distribution", owner[key]["distribution"], _IN_FILES)
            if owner[key]["distribution"] != "trace":
                continue
            trace = validate(Trace, owner[key], "trace")
            path = folder / trace.file.replace("\\", "/")
            resolved = str(path.resolve())
            opening = resolved, trace.opening
            if opening not in sheets:
                sheets[opening] = Sheet(path, trace)
            request = opening, trace.model_dump_json(exclude={"file", "scale", "order"})
            if request not in columns:
                columns[request] = sheets[opening].column(trace)
            column = columns[request]
            if trace.order is None and isinstance(key, str) and request not in warned:  # a chain's state has no order
                warned.add(request)
                warn_if_correlated(column.values, f"{path}, {column.name}")
            rows = f"{resolved}:{trace.sheet}" if trace.joint else None
            owner[key] = Samples(values=column.values * trace.scale, rows=rows, order=trace.order or "random")
        except InputError as error:
            raise type(error)(f"{place}: {error}") from None
    return list(columns.values())


def _tables(parent: dict[str, Any], key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for number, table in enumerate(parent[key] if isinstance(parent.get(key), list) else (), 1):
        if isinstance(table, dict):
            yield f'{key[:-1]} "{table["name"]}"' if "name" in table else f"{key[:-1]} {number}", table


def _workloads(document: dict[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each table that names a distribution: where it is in words, what holds it, and under which key."""
    for user_place, user in _tables(document, "users"):
        holders = [(user_place, user, "workload"), (user_place, user, "speed")]
        holders += [(f"{user_place}, {place}", task, "workload") for place, task in _tables(user, "tasks")]
        for place, owner, key in holders:
            if not isinstance(workload := owner.get(key), dict) or "distribution" not in workload:
                continue
            yield f"{place}, {key}", owner, key
            for number, state in enumerate(states if isinstance(states := workload.get("states"), list) else ()):
                if isinstance(state, dict) and "distribution" in state:
                    yield f"{place}, {key}, state {number + 1}", states, number
