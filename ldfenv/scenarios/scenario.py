"""A system, and what its users require of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ldfenv.support.arrays import MAX_PAYOFF, TICKS, FloatArray, to_ticks
from ldfenv.support.errors import InputError, LimitError, finite_array, told_apart, vector
from ldfenv.systems import System
from ldfenv.systems.base import digest


@dataclass(frozen=True, eq=False, init=False)
class Scenario:
    """A system plus the long-run mean payoff that each user requires, kept to nine decimal places.

    Arguments:
        system: One of those in `ldfenv.systems`: the users, and how a priority decides their payoffs.
        requirements: For each user, the mean payoff that it needs in a period, or with jobs in a job.
        name: For reports.
        description: A sentence for reports.

    Raises:
        InputError: Unless there is a requirement of 0 or more for each user.

    Example:
        >>> from ldfenv.systems import Gamma, ResourceSystem, User
        >>> users = [User(name=name, workload=Gamma(shape=4, scale=1)) for name in ("voice", "video")]
        >>> ldfenv.Scenario(ResourceSystem(10, users), [0.9, 0.7], name="Call")
        <Scenario Call: 2 users>
    """

    system: System
    name: str
    description: str
    _requirements: tuple[float, ...]

    def __init__(
        self, system: System, requirements: Sequence[float] | FloatArray, name: str = "Custom", description: str = ""
    ) -> None:
        if not isinstance(system, System):
            raise InputError(f"a scenario needs one of the systems in ldfenv.systems, not {system!r:.60}")
        asked = vector("requirements", requirements, system.n_users, least=0)
        if asked.max() > MAX_PAYOFF:
            raise LimitError(f"a requirement is {told_apart(asked.max(), MAX_PAYOFF)}; the limit is {MAX_PAYOFF:,.0f}")
        rounded = tuple((to_ticks(asked) / TICKS).tolist())
        self.__dict__.update(system=system, name=name, description=description, _requirements=rounded)

    @property
    def requirements(self) -> FloatArray:
        return finite_array("requirements", self._requirements)

    @property
    def n_users(self) -> int:
        return self.system.n_users

    @property
    def fingerprint(self) -> str:
        """A digest of the dynamics and the requirements. Names and comments do not change it."""
        return digest([self.system.fingerprint, self._requirements])

    def with_requirements(self, requirements: Sequence[float] | FloatArray) -> Self:
        return type(self)(self.system, requirements, self.name, self.description)

    def comments(self) -> dict[str | None, list[str]]:
        """The lines that its file has above each user, by name, and under None at its top."""
        return {}

    def at_load(self, load: float) -> Self:
        """The same system, with all requirements scaled to this load.

        Where the load is known only by bounds, it is the load that a search, or with jobs a rule, achieved that is set.
        """
        if (wanted := finite_array("the load", load)).ndim or wanted <= 0:
            raise InputError(f"the load must be a number above 0, not {load!r}")
        return self.with_requirements(self.requirements * (wanted / self._load_reached()))

    def _load_reached(self) -> float:
        from ldfenv.analysis.jobs.load import job_capacity
        from ldfenv.analysis.theory.capacity import MAX_MIXTURE_USERS, capacity
        from ldfenv.analysis.theory.ceilings import gaining_nothing, obstacles

        found = (job_capacity if self.system.jobs else capacity)(self.system, self._requirements)
        if 0 < found.reached < math.inf:
            return found.reached
        if found.reached == 0:
            why = "every requirement is 0"
        elif gaining_nothing(self.system, self.requirements):
            why = f"a user requires a payoff that it can never gain. {obstacles(self.system, self.requirements)[0]}"
        elif self.system.jobs:
            why = "no rule was seen to give every user something; set requirements instead"
        elif found.mixture is None:
            raise LimitError(
                f"the load of more than {MAX_MIXTURE_USERS} users cannot be found; set requirements instead"
            )
        else:
            why = "a user requires a payoff that it can never gain"
        raise InputError(f"{self.name} cannot be scaled to a load: {why}")

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.n_users} users>"
