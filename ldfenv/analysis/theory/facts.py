"""All that the paper's theory says about one system and its requirements."""

import itertools
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from ldfenv.analysis.payoffs.expectation import expected_payoffs
from ldfenv.analysis.payoffs.tables import Complete, ExpectedPayoffs, Listed, subset_of
from ldfenv.analysis.theory import properties, regions
from ldfenv.analysis.theory.capacity import STANDARD_ERRORS, Capacity, capacity, capacity_of
from ldfenv.analysis.theory.ceilings import asking_too_much
from ldfenv.analysis.theory.informed import informed_capacity, sources_mix
from ldfenv.analysis.theory.ratios import TOLERANCE, SubsetRatio, least_ratio, subset_ratio
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.progress import working
from ldfenv.support.errors import InputError, LimitError, whole_number
from ldfenv.support.storage.files import plain
from ldfenv.systems import System
from ldfenv.systems.priorities import MAX_LISTED_USERS, all_priorities

MAX_SIGMA_USERS = 12


class Facts:
    """The regions and properties of a set of expected payoffs. Each is computed when first read.

    None means undecided: estimates were too noisy to tell, or the system is past a limit.
    """

    has_memory = False  # with it, the regions and bounds that speak of LDF are all None

    def __init__(self, payoffs: ExpectedPayoffs, requirements: FloatArray, names: tuple[str, ...]) -> None:
        self.payoffs, self.requirements, self.names = payoffs, requirements, names
        self._complete = payoffs if isinstance(payoffs, Complete) else None

    @cached_property
    def capacity(self) -> Capacity:
        """The load against `C`, with its bounds and certificates."""
        assert self._complete is not None
        return capacity_of(self._complete, self.requirements) if self.requirements.any() else Capacity(0.0, 0, 0, 0)

    @property
    def load(self) -> float | None:
        return self.capacity.load

    @property
    def load_bounds(self) -> tuple[float, float]:
        return self.capacity.low, self.capacity.high

    @property
    def feasible(self) -> bool | None:
        return self.capacity.feasible

    @cached_property
    def inner_bound(self) -> regions.InnerBound | None:
        if self.has_memory:
            return None
        if self._complete is not None:
            return regions.inner_bound(self._complete, self.requirements)
        if self.payoffs.rates is None or self.load is None or not self.payoffs.rates.all():
            return None
        weights = 1 / self.payoffs.rates  # every order of a subset then does the same weighted work
        binding = () if self.capacity.weights is None else tuple(np.flatnonzero(self.capacity.weights).tolist())
        return regions.InnerBound(self.load, *self.load_bounds, weights / weights.sum(), binding)

    @property
    def inner_bound_load(self) -> float | None:
        return None if self.inner_bound is None else self.inner_bound.load

    @cached_property
    def in_b(self) -> bool | None:
        return (
            None
            if self._complete is None or self.has_memory
            else regions.in_dominant(self._complete, self.requirements)
        )

    @cached_property
    def in_r(self) -> bool | None:
        return None if self._complete is None or self.has_memory else regions.in_r(self._complete, self.requirements)

    @cached_property
    def _monotonicity(self) -> tuple[bool | None, properties.CounterExample | None]:
        return properties.monotonicity(self.payoffs) if isinstance(self.payoffs, Listed) else (None, None)

    @property
    def monotone(self) -> bool | None:
        return self._monotonicity[0]

    @property
    def counter_example(self) -> properties.CounterExample | None:
        return self._monotonicity[1]

    def ratio(self, users: Iterable[int]) -> SubsetRatio:
        """`sigma_S` for these users, with its weights and priorities."""
        subset = subset_of([whole_number("a user", user, 0, len(self.names) - 1) for user in users])
        if not subset:
            raise InputError("a subset needs at least one user")
        if self._complete is None:
            raise LimitError("subset payoff ratios need the expected payoffs of every priority, which are too many")
        return subset_ratio(self._complete, subset)

    @cached_property
    def sigmas(self) -> dict[tuple[int, ...], float]:
        """`sigma_S` for every subset."""
        n = whole_number("to list every sigma, the number of users", len(self.names), 1, MAX_SIGMA_USERS)
        sigmas = {}
        with working("Every subset payoff ratio", 2**n - 1) as advance:
            for size in range(1, n + 1):
                for users in itertools.combinations(range(n), size):
                    sigmas[users] = self.ratio(users).sigma
                    advance(1)
        return sigmas

    @cached_property
    def bottleneck(self) -> SubsetRatio | None:
        """The subset with the least sigma, and the priorities that set it."""
        return None if self._complete is None else least_ratio(self._complete)

    @property
    def least_sigma(self) -> float | None:
        if self._equivalent_by_theorem():
            return 1.0
        return None if self.bottleneck is None else self.bottleneck.sigma

    @cached_property
    def hopeless(self) -> list[int]:
        """Users who gain nothing under any priority. The paper's theorems assume that there are none."""
        n = len(self.names)
        if self._complete is not None:
            best = [self._complete.lookup(self._complete.best(unit, 2**n - 1))[0] @ unit for unit in np.eye(n)]
            return [user for user in range(n) if best[user] <= 1e-12]
        return [] if self.payoffs.rates is None else np.flatnonzero(self.payoffs.rates == 0).tolist()

    def _equivalent_by_theorem(self) -> bool:
        return not self.hopeless and (self.payoffs.rates is not None or (len(self.names) <= 2 and bool(self.monotone)))

    @property
    def subset_payoff_equivalence(self) -> bool | None:
        if self._equivalent_by_theorem():
            return True
        if self.bottleneck is None:
            return None
        if 1 - self.bottleneck.sigma > TOLERANCE + STANDARD_ERRORS * self.bottleneck.error:
            return False
        return True if self.payoffs.method.exact else None

    @property
    def efficiency_bound(self) -> float | None:
        """The least sigma, which bounds w-LDF's efficiency ratio from below. None unless the system is monotone."""
        return self.least_sigma if self.monotone and not (self.hopeless or self.has_memory) else None

    def to_dict(self) -> dict[str, Any]:
        simple = "requirements load load_bounds feasible inner_bound_load in_b in_r monotone"
        simple += " subset_payoff_equivalence least_sigma efficiency_bound"
        nested = {name: getattr(self, name) for name in ("capacity", "inner_bound", "counter_example", "bottleneck")}
        listed = self._complete is not None and len(self.names) <= MAX_LISTED_USERS
        return plain(
            {"users": self.names, "method": asdict(self.payoffs.method)}
            | {name: getattr(self, name) for name in simple.split()}
            | {name: value and asdict(value) for name, value in nested.items()}
            | {"sigmas": [{"subset": s, "sigma": sigma} for s, sigma in self.sigmas.items()] if listed else None}
        )


class SystemFacts(Facts):
    """`Facts` about a system's users, with those that follow from how the system is built."""

    def __init__(self, system: System, requirements: FloatArray) -> None:
        super().__init__(expected_payoffs(system), requirements, system.names)
        self.system, self.has_memory = system, system.has_memory
        self._members = [np.flatnonzero(np.equal(system.classes, c)) for c in range(len(system.class_names))]

    @cached_property
    def capacity(self) -> Capacity:
        return capacity(self.system, tuple(self.requirements.tolist()))

    @cached_property
    def informed(self) -> Capacity | None:
        """The same for a scheduler that knows each chain's last state. With no memory there is nothing to know."""
        return informed_capacity(self.system, tuple(self.requirements.tolist())) if self.has_memory else self.capacity

    @property
    def informed_load(self) -> float | None:
        return None if self.informed is None else self.informed.load

    @property
    def time_sharing_suffices(self) -> bool:
        return bool(self.capacity.feasible) and sources_mix(self.system)

    @property
    def feasible(self) -> bool | None:
        if asking_too_much(self.system, self.requirements):
            return False
        if self.time_sharing_suffices:
            return True
        return None if self.informed is None else self.informed.feasible

    @property
    def greatest_stable_load(self) -> float | None:
        """On the scale of `load`, the limit above which no policy is stable, if one is known."""
        if (best := self.informed) is None or not 0 < best.low < np.inf or np.isinf(self.capacity.reached):
            return None
        return self.capacity.reached / (best.low if best.load is None else best.load)

    @property
    def monotone(self) -> bool | None:
        return properties.monotone_by_construction(self.system) or super().monotone

    @cached_property
    def exchangeable_groups(self) -> list[tuple[int, ...]]:
        """Groups of users with exchangeable expected payoffs."""
        return properties.exchangeable_groups(self.system, self.payoffs)

    @cached_property
    def exchangeable_classes(self) -> dict[str, bool | None]:
        """For each class of several users, whether they are exchangeable and ask for the same."""
        return {
            name: bool(np.ptp(self.requirements[users]) == 0)
            and properties.exchangeable(self.system, self.payoffs, users.tolist())
            for name, users in zip(self.system.class_names, self._members)
            if len(users) > 1
        }

    def _equivalent_by_theorem(self) -> bool:
        return super()._equivalent_by_theorem() or len(self.exchangeable_groups) == 1

    @cached_property
    def classes(self) -> Facts | None:
        """The same facts with each class as one super user, who serves its members in file order.

        None with memory, if no class has several users, or past 8 classes (5 where payoffs are on demand).
        """
        count = len(self._members)
        if self.has_memory or count == len(self.names) or count > (MAX_LISTED_USERS if self._complete else 5):
            return None
        found = [
            self.payoffs.lookup(np.concatenate([self._members[c] for c in order])) for order in all_priorities(count)
        ]
        summing = np.eye(count)[list(self.system.classes)]
        means, errors = np.array(found).transpose(1, 0, 2) @ summing
        method = self.payoffs.method
        method = replace(method, error=method.error * len(self.names) if method.exact else float(errors.max()))
        return Facts(Listed(means, errors, method), self.requirements @ summing, self.system.class_names)
