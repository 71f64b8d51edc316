"""From a `Scenario` to a scenario file."""

from typing import Any

import tomli_w

from ldfenv.scenarios.loader import ScenarioLike, load_scenario
from ldfenv.scenarios.schema import FORMAT
from ldfenv.support.errors import InputError
from ldfenv.support.files import PathLike, write_atomically
from ldfenv.systems import LinkSystem, ResourceSystem


def save_scenario(scenario: ScenarioLike, path: PathLike) -> None:
    """Write a system of resources or links as a file that opens with the same fingerprint."""
    loaded = load_scenario(scenario)
    system, document = loaded.system, {"format": FORMAT, "name": loaded.name, "description": loaded.description}
    if isinstance(system, ResourceSystem):
        users = [_stated(user.model_dump(by_alias=True)) for user in system.users]
        resources = [_stated(resource.model_dump()) for resource in system.resources]
        document |= {"period": system.period, "resources": resources}
    elif isinstance(system, LinkSystem):
        document["system"] = "links"
        users = [
            {"name": name, "success": success, "conflicts": [system.names[other] for other in others]}
            | ({"class": system.class_names[group]} if system.classes.count(group) > 1 else {})
            for name, success, others, group in zip(
                system.names, system.success.tolist(), system.neighbours, system.classes
            )
        ]
    else:
        raise InputError(f"only systems of resources or links can be saved, and {loaded.name} is neither")
    document["users"] = [
        {"name": user["name"], "requirement": required} | user
        for user, required in zip(users, loaded.requirements.tolist())
    ]
    write_atomically(path, tomli_w.dumps(document))


def _stated(value: Any) -> Any:
    """Without what was left out."""
    if isinstance(value, tuple):
        return [_stated(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get("distribution") in ("samples", "scipy"):
        raise InputError("a scenario with measured or SciPy workloads cannot be saved: its file would not hold them")
    return {key: _stated(item) for key, item in value.items() if item is not None and item != ()}
