"""From a `Scenario` to a scenario file."""

import tomllib
from typing import Any

from ldfenv.scenarios.layout import laid_out
from ldfenv.scenarios.loader import ScenarioLike, load_scenario, scenario_from
from ldfenv.scenarios.schema import FORMAT
from ldfenv.support.errors import InputError
from ldfenv.support.storage.files import PathLike, write_atomically
from ldfenv.systems import LinkSystem, Resource, ResourceSystem, Timing, User


def save_scenario(scenario: ScenarioLike, path: PathLike) -> None:
    """Write a system of resources or links as a file that opens with the same fingerprint.

    Arguments:
        scenario: A `Scenario`, or a name or a path for `load_scenario`.
        path: Of the TOML file, which is replaced whole or not at all.

    Raises:
        InputError: If a file cannot hold this system, or the path cannot be written.
    """
    loaded = load_scenario(scenario)
    system = loaded.system
    document: dict[str, Any] = {"format": FORMAT, "name": loaded.name, "description": loaded.description}
    if isinstance(system, ResourceSystem):
        apart = {"requirement", *Timing.model_fields}
        users = [
            _timing(user, system.period) | _stated(user.model_dump(by_alias=True, exclude=apart | _as_usual(user)))
            for user in system.users
        ]
        resources = [_stated(resource.model_dump(exclude=_as_usual(resource))) for resource in system.resources]
        document |= {"period": system.period, "resources": resources}
    elif isinstance(system, LinkSystem):
        users = [_link(system, link) for link in range(system.n_users)]
        document["system"] = "links"
    else:
        raise InputError(f"only systems of resources or links can be saved, and {loaded.name} is neither")
    document["users"] = [
        {"name": user["name"], "requirement": required} | user
        for user, required in zip(users, loaded.requirements.tolist())
    ]
    text = laid_out(document, loaded.comments())
    refusal = f"{loaded.name} cannot be saved"
    reopened = scenario_from(tomllib.loads(text), refusal, loaded.name)
    if reopened.fingerprint != loaded.fingerprint:
        raise InputError(f"{refusal}: a file would not hold all of its system")
    write_atomically(path, text)


def _as_usual(part: Resource | User) -> set[str]:
    """The keys that are at their defaults, and so only lengthen a file."""
    return {
        key for key, field in type(part).model_fields.items() if key != "name" and getattr(part, key) == field.default
    }


def _link(system: LinkSystem, link: int) -> dict[str, Any]:
    name, group = system.names[link], system.classes[link]
    conflicts = [system.names[other] for other in system.neighbours[link]]
    record = {"name": name, "success": float(system.success[link]), "conflicts": conflicts}
    record |= _timing(system.timing[link], system.period) if system.timing else {}
    has_class = system.classes.count(group) > 1 or system.class_names[group] != name
    return record | ({"class": system.class_names[group]} if has_class else {})


def _timing(timing: Timing, period: float) -> dict[str, Any]:
    """Without the defaults, so that a file with no jobs opens in every release."""
    return _stated(timing.model_dump(include=set(timing.own_timing(period))))


def _stated(value: Any) -> Any:
    """Without what was left out."""
    if isinstance(value, tuple):
        return [_stated(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get("distribution") in ("samples", "scipy"):
        raise InputError("a scenario with measured or SciPy workloads cannot be saved: its file would not hold them")
    if "instants" in value:
        raise InputError("a scenario with recorded arrivals cannot be saved: its file would not hold them")
    return {key: _stated(item) for key, item in value.items() if item is not None and item != ()}
