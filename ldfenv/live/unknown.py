"""The system of a scheduler that was given only requirements."""

from collections.abc import Sequence
from typing import Any, NoReturn

from ldfenv.support.errors import InputError
from ldfenv.systems import System
from ldfenv.systems.workloads.laws import Uniform
from ldfenv.systems.workloads.sampler import Sampler


class UnknownSystem(System):
    """It has users and classes, and refuses every other question, so that no agent rests on a made-up model."""

    def __init__(self, n_users: int, classes: Sequence[Any] | None) -> None:
        super().__init__(n_users, classes, Sampler([Uniform(low=0, high=1)]))

    def _refuse(self) -> NoReturn:
        raise InputError(
            "this agent needs to know the system, so give the Scheduler a scenario in place of the requirements. "
            "ldf, w-ldf:W, hierarchical-ldf and online-max-weight are among those that need only the requirements."
        )

    def allocator(self) -> NoReturn:
        self._refuse()

    def dynamics(self) -> NoReturn:
        self._refuse()

    def mean_work(self) -> NoReturn:
        self._refuse()
