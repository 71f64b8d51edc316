"""From a built-in name or a scenario file to a `Scenario`."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from ldfenv.scenarios.catalogue import built_in_name, built_in_path
from ldfenv.scenarios.generator import generate_scenario
from ldfenv.scenarios.scenario import Scenario
from ldfenv.scenarios.schema import DOCUMENTS
from ldfenv.support.documents import read_toml, validate
from ldfenv.support.errors import InputError, check_choice, suggest
from ldfenv.support.files import PathLike
from ldfenv.support.names import BUILT_IN
from ldfenv.systems import Samples
from ldfenv.traces import Sheet, Trace

ScenarioLike = Scenario | PathLike

_IN_FILES = (
    "gamma",
    "exponential",
    "geometric",
    "constant",
    "uniform",
    "lognormal",
    "pareto",
    "discrete",
    "trace",
    "markov",
)


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """A built-in or generated scenario by name, or a TOML file by path. A `Scenario` is returned as it is."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str) and (name := built_in_name(scenario)):
        return _built_in(name)
    if isinstance(scenario, str) and scenario.casefold().startswith(("generated:", "generated-v")) and ":" in scenario:
        return _generated(scenario)
    if not isinstance(scenario, str) and not hasattr(scenario, "__fspath__"):
        raise InputError(f"a scenario is a built-in name, a path or a Scenario, not {scenario!r:.60}")
    path = Path(scenario).expanduser()
    if not path.suffix and len(path.name) < 200 and not path.is_file():
        raise InputError(f'unknown scenario "{scenario}": no built-in name and no file. {suggest(scenario, BUILT_IN)}')
    return _read(path)


def _generated(name: str) -> Scenario:
    if not (found := re.fullmatch(r"generated(?:-v0)?:(\d{1,39})(?:,(\d{1,9}))?", name.casefold(), re.ASCII)):
        raise InputError(f'"{name:.60}" needs a seed, as in generated:17, and may add the users, as in generated:17,64')
    return generate_scenario(int(found[1]), found[2] and int(found[2]))  # type: ignore[arg-type]


@cache
def _built_in(name: str) -> Scenario:
    return _read(built_in_path(name))


def _read(path: Path) -> Scenario:
    raw = read_toml(path)
    try:
        check_choice("system", kind := raw.get("system", "resources"), DOCUMENTS)
        _read_traces(raw, path.parent)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    document = validate(DOCUMENTS[kind], raw, path)
    try:
        requirements = [user.requirement for user in document.users]
        return Scenario(document.build(), requirements, document.name or path.stem, document.description)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _tables(parent: dict[str, Any], key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for number, table in enumerate(parent[key] if isinstance(parent.get(key), list) else (), 1):
        if isinstance(table, dict):
            yield f'{key[:-1]} "{table["name"]}"' if "name" in table else f"{key[:-1]} {number}", table


def _read_traces(raw: dict[str, Any], folder: Path) -> None:
    """Put the measured values in the place of each workload that names a trace."""
    sheets: dict[tuple[Path, object], Sheet] = {}
    for user_place, user in _tables(raw, "users"):
        for place, owner in [(user_place, user), *((f"{user_place}, {p}", t) for p, t in _tables(user, "tasks"))]:
            if not isinstance(workload := owner.get("workload"), dict) or "distribution" not in workload:
                continue
            try:
                check_choice("distribution", workload["distribution"], _IN_FILES)
                if workload["distribution"] == "trace":
                    trace = validate(Trace, workload, "trace")
                    path = folder / trace.file.replace("\\", "/")
                    if (key := (path.resolve(), trace.opening)) not in sheets:
                        sheets[key] = Sheet(path, trace)
                    values = sheets[key].column(trace).values * trace.scale
                    owner["workload"] = Samples(values=values, rows=str(key[0]) if trace.joint else None)
            except InputError as error:
                raise type(error)(f"{place}, workload: {error}") from None
