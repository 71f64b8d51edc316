"""From a built-in name or a scenario file to a `Scenario`."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from ldfenv.scenarios.catalogue import built_in_name, built_in_path
from ldfenv.scenarios.generator import generate_scenario
from ldfenv.scenarios.measured import read_traces
from ldfenv.scenarios.scenario import Scenario
from ldfenv.scenarios.schema import DOCUMENTS, FORMAT
from ldfenv.support import sightings
from ldfenv.support.errors import InputError, check_choice, suggest
from ldfenv.support.names import BUILT_IN
from ldfenv.support.storage.documents import check_format, read_toml, validate
from ldfenv.support.storage.files import PathLike
from ldfenv.traces import Column

ScenarioLike = Scenario | PathLike

_GENERATED = "generated:", "generated-v", "generated-jobs:", "generated-jobs-v"


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """A built-in or generated scenario by its name, or your own from its file.

    Arguments:
        scenario: A built-in name, "generated:SEED", "generated-jobs:SEED", or the path of a TOML file. A `Scenario` is
            returned as it is.

    Returns:
        A `Scenario`.

    Raises:
        InputError: If there is no such scenario, or its file has a mistake. The message gives the place.

    Example:
        >>> ldfenv.load_scenario("Packing")
        <Scenario Packing: 5 users>
    """
    if isinstance(scenario, Scenario):
        return scenario
    loaded = _named(scenario)
    sightings.report(sightings.SCENARIO_LOADED, loaded)
    return loaded


def _named(scenario: PathLike) -> Scenario:
    if isinstance(scenario, str) and (name := built_in_name(scenario)):
        return _built_in(name)
    if isinstance(scenario, str) and scenario.casefold().startswith(_GENERATED) and ":" in scenario:
        return _generated(scenario)
    if not isinstance(scenario, str) and not hasattr(scenario, "__fspath__"):
        raise InputError(f"a scenario is a built-in name, a path or a Scenario, not {scenario!r:.60}")
    path = Path(scenario).expanduser()
    if not path.suffix and len(path.name) < 200 and not path.is_file():
        raise InputError(f'unknown scenario "{scenario}": no built-in name and no file. {suggest(scenario, BUILT_IN)}')
    return read_scenario(path)[0]


def _generated(name: str) -> Scenario:
    found = re.fullmatch(r"generated(-jobs)?(?:-v0)?:(\d{1,39})(?:,(\d{1,9}))?", name.casefold(), re.ASCII)
    if not found:
        kind = "generated-jobs" if name.casefold().startswith("generated-jobs") else "generated"
        raise InputError(f'"{name:.60}" needs a seed, as in {kind}:17, and may add the users, as in {kind}:17,12')
    jobs, seed, users = found.groups()
    return generate_scenario(int(seed), int(users) if users else None, jobs=bool(jobs))


@cache
def _built_in(name: str) -> Scenario:
    return read_scenario(built_in_path(name))[0]


def read_scenario(path: Path) -> tuple[Scenario, list[Column]]:
    """A scenario file, and what was read from each trace that it names."""
    raw = read_toml(path)
    check_format(path, raw.get("format"), FORMAT)
    try:
        check_choice("system", raw.get("system", "resources"), DOCUMENTS)
        columns = read_traces(raw, path.parent)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    return scenario_from(raw, path, path.stem), columns


def scenario_from(raw: dict[str, Any], source: object, default_name: str) -> Scenario:
    """From a file's keys, once any traces are read. Errors begin with `source`."""
    document = validate(DOCUMENTS[raw.get("system", "resources")], raw, source)
    try:
        requirements = [user.requirement for user in document.users]
        return Scenario(document.build(), requirements, document.name or default_name, document.description)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
