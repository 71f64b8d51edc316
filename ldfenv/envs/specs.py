"""An env's `spec` as JSON, which libraries such as Minari store in order to make the env again."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ldfenv.scenarios import Scenario, load_scenario
from ldfenv.support.errors import InputError
from ldfenv.support.names import BUILT_IN

_OF_THE_VECTOR = ("num_envs", "vectorization_mode", "autoreset_mode", "max_episode_steps")  # no single env takes them


class _Spec(EnvSpec):
    """Keeps the options as they were given, and turns them into JSON's types only when asked."""

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs={key: _stored(key, value) for key, value in self.kwargs.items()}))


def storable(spec: EnvSpec | None) -> EnvSpec | None:
    if type(spec) is not EnvSpec or all(isinstance(value, str | int | float | None) for value in spec.kwargs.values()):
        return spec
    return _Spec(**{field.name: getattr(spec, field.name) for field in fields(spec) if field.init})


def spec_of_sub_env(spec: EnvSpec | None, index: int, max_episode_steps: int | None) -> EnvSpec | None:
    """From a vector env's spec, the one with which `gym.make` gives this sub-env by itself."""
    if spec is None:
        return None
    options = {key: value for key, value in spec.kwargs.items() if key not in _OF_THE_VECTOR}
    if np.ndim(options.get("load", 0)):
        options["load"] = options["load"][index]
    plain = EnvSpec(**{field.name: getattr(spec, field.name) for field in fields(spec) if field.init})
    return storable(replace(plain, kwargs=options, max_episode_steps=max_episode_steps))


def _stored(option: str, value: Any) -> Any:
    if isinstance(value, Scenario):
        return _described(value)
    if isinstance(value, os.PathLike):
        return os.path.abspath(os.path.expanduser(value))
    if callable(value):
        raise InputError(f"the env's {option} is a function, which JSON cannot hold; apply it in a wrapper instead")
    if isinstance(value, Enum):
        return value.value
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic | list | tuple | range) else value


def _described(scenario: Scenario) -> dict[str, Any]:
    own = scenario.system.fingerprint, scenario.system.names
    systems = ((name, load_scenario(name).system) for name in BUILT_IN)
    return {
        "name": scenario.name,
        "fingerprint": scenario.fingerprint,
        "built_in": next((name for name, system in systems if (system.fingerprint, system.names) == own), None),
        "requirements": scenario.requirements.tolist(),
    }


def restored(scenario: Any) -> Any:
    """The scenario that a spec read from JSON describes. Anything else is returned as it is."""
    if not isinstance(scenario, Mapping) or "fingerprint" not in scenario:
        return scenario
    if (name := scenario.get("built_in")) in BUILT_IN:
        found = Scenario(load_scenario(name).system, scenario.get("requirements", ()), str(scenario.get("name")))
        if found.fingerprint == scenario["fingerprint"]:
            return found
    raise InputError(
        f'this spec was stored from the Scenario "{scenario.get("name")}", whose system JSON cannot hold. '
        "Give it again, as in gym.make(spec, scenario=...), or make the env from a scenario file's path."
    )
