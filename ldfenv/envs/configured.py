"""What both envs say of their options."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ldfenv.envs.specs import storable
from ldfenv.scenarios import Scenario
from ldfenv.simulator.channels import names_of
from ldfenv.simulator.options import Options
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import InputError

T = TypeVar("T")


class Fact(Generic[T]):
    """As `property`, but it leaves a subclass free to keep an attribute of its own under the same name."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read = read
        self.__doc__ = read.__doc__

    def __get__(self, env: Any, kind: type | None = None) -> T:
        return self if env is None else self._read(env)  # type: ignore[return-value]


class Configured:
    """What both envs say of their options, and the one option that may change between episodes."""

    _options: Options
    _next_options: Options

    @property
    def scenario(self) -> Scenario:
        """With the requirements of the latest episode to start."""
        return self._options.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        if scenario is not self.scenario:
            raise InputError("an env keeps its scenario: make another env, or change the load with set_load")

    @Fact
    def requirements(self) -> FloatArray:
        """Those of the latest episode to start."""
        return self._options.scenario.requirements.copy()

    @Fact
    def classes(self) -> IntArray:
        """Each user's class, counted from 0."""
        return np.array(self._options.scenario.system.classes)

    @Fact
    def observation_names(self) -> list[str]:
        """The name of each entry of an observation: its channel and its user's number, as in "deficits[0]"."""
        return names_of(self._options.channels, self._options.n_users)

    @cached_property
    def options(self) -> dict[str, Any]:
        """The options that decide what an agent sees."""
        return {"deficits": self._options.deficits, "observation": self._options.observation}

    def set_load(self, load: float) -> None:
        """Scale the requirements to this load in every episode that starts from now on, as a curriculum needs."""
        self._next_options = self._options.at_load(load)

    @property
    def load(self) -> float | None:
        """The load last asked for, if any. Setting it is `set_load`."""
        return self._next_options.load

    @load.setter
    def load(self, load: float) -> None:
        self.set_load(load)

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        vars(self)["spec"] = storable(spec)
