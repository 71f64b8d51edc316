"""The space that tuning searches: from a point near the origin to a rule's terms."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ldfenv.agents.tuning.rule_file import Terms
from ldfenv.agents.tuning.trials import payoff_unit
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import FloatArray
from ldfenv.systems import LinkSystem

_MOST_GROUPS = 12  # past this, users differ only by their traits
_MOST_CLASSES = 8


class _Term(NamedTuple):
    """`moved(value, step, unit)` is the term after a step, of which `scale` is a typical one."""

    neutral: float
    scale: float
    moved: Callable[[Any, Any, float], Any]


def _by_factor(least: float, most: float) -> Callable[[Any, Any, float], Any]:
    return lambda value, step, unit: np.clip(value * np.exp(np.clip(step, -30, 30)), least, most)


def _amount(value: Any, step: Any, unit: float) -> Any:
    """By steps while it is small, and by factors once it is large."""
    return np.clip(unit * np.sinh(np.clip(np.arcsinh(value / unit) + step, -7, 7)), -1e9, 1e9)


_TERMS = {
    "weight": _Term(1.0, 0.3, _by_factor(1e-4, 1e4)),
    "offset": _Term(0.0, 0.25, _amount),
    "failure_bonus": _Term(0.0, 0.6, _amount),
    "gap_bonus": _Term(0.0, 0.6, _amount),
    "gap": _Term(1.0, 0.25, _by_factor(1.0, 1e6)),
    "work_power": _Term(0.0, 0.3, lambda value, step, unit: np.clip(value + step, -8, 8)),
}


def directions(scenario: Scenario) -> FloatArray:
    """The ways in which a term may vary, a column each: for all users at once, then by group or by trait."""
    system, q = scenario.system, scenario.requirements
    twin = {user: number for number, group in enumerate(system.twins()) for user in group}
    groups = np.unique([(twin[user], q[user]) for user in range(len(q))], axis=0, return_inverse=True)[1].ravel()
    if groups.max() < _MOST_GROUPS:
        return np.column_stack([np.ones(len(q)), *np.eye(groups.max() + 1)[groups].T[: groups.max() and None]])
    users, means = system.mean_work()
    traits = [q, np.log(np.clip(np.bincount(users, means, len(q)), 1e-12, 1e12))]
    if isinstance(system, LinkSystem):
        traits += [system.success, np.array([len(others) for others in system.neighbours], float)]
    traits = [(trait - trait.mean()) / trait.std() for trait in traits if np.ptp(trait) > 1e-9]
    traits += [(trait**2 - 1).clip(max=4) / 2 for trait in traits]
    classes = np.eye(count)[list(system.classes)].T if 1 < (count := len(system.class_names)) <= _MOST_CLASSES else ()
    return np.column_stack([np.ones(len(q)), *(0.6 * trait for trait in traits), *classes])


class Space:
    """Rules around `centre` that differ from it in the `varied` terms. A unit step is a typical one."""

    def __init__(self, scenario: Scenario, centre: Terms, varied: Sequence[str]) -> None:
        self._centre, self._unit, self._directions = centre, payoff_unit(scenario), directions(scenario)
        self._varied = [key for key in varied if key in _TERMS]
        self._smooths = "smoothing" in varied
        self.size = len(self._varied) * self._directions.shape[1] + self._smooths

    def arguments(self, point: FloatArray) -> dict[str, Any]:
        """For `AdjustedRule`."""
        found = self._centre.given
        steps = point[: self.size - self._smooths].reshape(len(self._varied), -1) @ self._directions.T
        for key, step in zip(self._varied, steps):
            term = _TERMS[key]
            found[key] = term.moved(np.asarray(found.get(key, term.neutral)), term.scale * step, self._unit)
        if self._smooths:
            found["smoothing"] = float(_by_factor(1e-3, 1.0)(found.get("smoothing", 0.5), 0.5 * point[-1], 1.0))
        return found

    def terms(self, point: FloatArray) -> Terms:
        found = self.arguments(point)
        if "weight" in found:  # only their ratios matter
            found["weight"] = found["weight"] / np.exp(np.log(found["weight"]).mean())
        return with_terms(self._centre, found)


def with_terms(terms: Terms, changes: Mapping[str, Any]) -> Terms:
    """To four digits, which keeps a rule file readable."""
    rounded = np.vectorize(lambda value: float(f"{value:.4g}"))
    return Terms(order=terms.order, **(terms.given | {key: rounded(value).tolist() for key, value in changes.items()}))
