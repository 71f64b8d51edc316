"""The space that tuning searches: from a point near the origin to a rule's terms."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ldfenv.agents.tuning.rule_file import Terms
from ldfenv.analysis.jobs.ranking import INDEX_TERMS, PLAN_TERMS, typical_terms
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import TICKS, FloatArray, IntArray
from ldfenv.support.seeds import generator
from ldfenv.systems import LinkSystem
from ldfenv.systems.streams import analysis_stream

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


def _by_steps(least: float, most: float) -> Callable[[Any, Any, float], Any]:
    return lambda value, step, unit: np.clip(value + step, least, most)


_power = _by_steps(-8, 8)
_TERMS = {
    "weight": _Term(neutral=1.0, scale=0.3, moved=_by_factor(1e-4, 1e4)),
    "offset": _Term(neutral=0.0, scale=0.25, moved=_amount),
    "failure_bonus": _Term(neutral=0.0, scale=0.6, moved=_amount),
    "gap_bonus": _Term(neutral=0.0, scale=0.6, moved=_amount),
    "gap": _Term(neutral=1.0, scale=0.25, moved=_by_factor(1.0, 1e6)),
    "work_power": _Term(neutral=0.0, scale=0.3, moved=_power),
}
# Each of these is one number for all users.
_SHARED_TERMS = {
    "smoothing": _Term(neutral=0.5, scale=0.5, moved=_by_factor(1e-3, 1.0)),
    **{name: _Term(neutral=0.0, scale=0.5, moved=_power) for name in INDEX_TERMS if name.endswith("_power")},
    "reversion": _Term(neutral=0.0, scale=0.15, moved=_by_steps(0, 1)),
    "price": _Term(neutral=0.0, scale=0.25, moved=_by_factor(0, 1e9)),
    "margin": _Term(neutral=1.0, scale=0.1, moved=_by_factor(0.01, 100)),
    "plan_bonus": _Term(neutral=0.0, scale=0.7, moved=_by_steps(-100, 100)),
    "deadline_power": _Term(neutral=0.0, scale=0.5, moved=_by_steps(-100, 100)),
}


def job_terms_at_start(scenario: Scenario, *, plans: bool) -> dict[str, float]:
    """Where a search starts, for each term of an index or a planner that has any effect on this system."""
    jobs = scenario.system.jobs
    assert jobs is not None
    varied = ["need_power", "time_power", "slack_power", "price"]
    if not all(flow.timing.known_work for flow in jobs.flows):
        varied.append("chance_power")
    if any(flow.timing.varying_speed for flow in jobs.flows):
        varied += ["speed_power", "reversion"]
    if jobs.room.waiting.max() > 1:
        varied.append("waiting_power")
    if plans and jobs.neighbours is None:
        varied += PLAN_TERMS
    typical = typical_terms(scenario.system, plans=plans)
    return {name: getattr(typical, name) for name in varied}


def payoff_unit(scenario: Scenario) -> float:
    """A typical user's best payoff in a period, so that one set of defaults serves any scale."""
    system = scenario.system
    if system.jobs:
        return float(np.mean([flow.value for flow in system.jobs.flows])) or 1.0
    priorities = generator(0).random((256, system.n_users)).argsort(axis=1)
    payoffs, _ = system.play(system.sampler.resample(analysis_stream(3), 256), priorities)
    return float(payoffs.max(axis=0).mean() / TICKS) or 1.0


def directions(scenario: Scenario) -> FloatArray:
    """The ways in which a term may vary, a column each: for all users at once, then by group or by trait."""
    everyone = np.ones(scenario.n_users)
    groups = _groups(scenario)
    if groups.max() == 0:
        return everyone[:, None]
    if groups.max() < _MOST_GROUPS:
        return np.column_stack([everyone, *_members(groups)])
    few_classes = 1 < len(scenario.system.class_names) <= _MOST_CLASSES
    classes = _members(np.array(scenario.system.classes)) if few_classes else []
    return np.column_stack([everyone, *(0.6 * trait for trait in _traits(scenario)), *classes])


def _groups(scenario: Scenario) -> IntArray:
    """A number for each user, shared by twins that require the same."""
    twins = {user: number for number, group in enumerate(scenario.system.twins()) for user in group}
    kinds = [(twins[user], requirement) for user, requirement in enumerate(scenario.requirements)]
    return np.unique(kinds, axis=0, return_inverse=True)[1].ravel()


def _members(groups: IntArray) -> list[FloatArray]:
    return [(groups == group).astype(float) for group in range(groups.max() + 1)]


def _traits(scenario: Scenario) -> list[FloatArray]:
    """What users differ in, standardised, and then the squares of those."""
    system = scenario.system
    users, means = system.mean_work()
    log_work = np.log(np.clip(np.bincount(users, means, system.n_users), 1e-12, 1e12))
    traits = [scenario.requirements, log_work]
    if isinstance(system, LinkSystem):
        traits += [system.success, np.array([len(others) for others in system.neighbours], float)]
    if system.jobs:
        traits += [np.log(system.jobs.rates), np.log(system.jobs.deadlines)]
    traits = [(trait - trait.mean()) / trait.std() for trait in traits if np.ptp(trait) > 1e-9]
    return traits + [(trait**2 - 1).clip(max=4) / 2 for trait in traits]


class Space:
    """Rules around `centre` that differ from it in the `varied` terms. A unit step is a typical one."""

    def __init__(self, scenario: Scenario, centre: Terms, varied: Sequence[str]) -> None:
        self._centre = centre
        self._unit = payoff_unit(scenario)
        self._directions = directions(scenario)
        self._varied = [key for key in varied if key in _TERMS]
        self._shared = [key for key in varied if key in _SHARED_TERMS]  # a point's last entries
        self.size = len(self._varied) * self._directions.shape[1] + len(self._shared)

    def arguments(self, point: FloatArray) -> dict[str, Any]:
        """For `adjusted`."""
        found = self._centre.given

        def moved(key: str, term: _Term, step: Any) -> Any:
            return term.moved(np.asarray(found.get(key, term.neutral)), term.scale * step, self._unit)

        steps = point[: self.size - len(self._shared)].reshape(len(self._varied), -1) @ self._directions.T
        for key, step in zip(self._varied, steps):
            found[key] = moved(key, _TERMS[key], step)
        for key, step in zip(self._shared, point[len(point) - len(self._shared) :]):
            found[key] = float(moved(key, _SHARED_TERMS[key], step))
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
