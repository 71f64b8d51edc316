"""Monotonicity and exchangeability. From estimates these can be refuted, but never proved."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ldfenv.analysis.payoffs.tables import Complete, ExpectedPayoffs, Listed
from ldfenv.systems import ResourceSystem, System

FALSE_ALARMS = 1e-3  # the chance that noise alone refutes a property, over all comparisons


@dataclass(frozen=True)
class CounterExample:
    """All who are ahead of `user` in `favoured` are also ahead in `crowded`, and yet it gains less."""

    user: int
    favoured: tuple[int, ...]
    crowded: tuple[int, ...]
    favoured_payoff: float
    crowded_payoff: float


def _standard_errors(payoffs: ExpectedPayoffs) -> float:
    """How many standard errors hold every estimate at once."""
    return float(-ndtri(FALSE_ALARMS / 2 / (payoffs.n_users * math.factorial(min(payoffs.n_users, 8)))))


def _rounding(payoffs: ExpectedPayoffs) -> float:
    return 1e-9 + 2 * payoffs.method.rounding


def monotone_by_construction(system: System) -> bool:
    """On one core a user finishes if the work ahead of it leaves room, unless order changes the switching."""
    if not isinstance(system, ResourceSystem) or system.serial is None:
        return system.n_users == 1
    return system.serial.switch_work == 0 or len(system.class_names) == system.n_users


def monotonicity(payoffs: Listed) -> tuple[bool | None, CounterExample | None]:
    n, ahead = payoffs.n_users, payoffs.sets_ahead()
    # An outcome that never came up has no standard error, so each estimate is also allowed a few samples' worth.
    unseen = 0 if payoffs.method.exact else 10 * payoffs.means.max(axis=0) / payoffs.method.samples
    slack = _standard_errors(payoffs) * payoffs.errors + unseen + _rounding(payoffs) / 2
    within = (np.arange(1 << n)[:, None] & ~np.arange(1 << n)) == 0
    worst, example = 0.0, None
    for user in range(n):
        tops, bottoms = (payoffs.means + slack)[:, user], (payoffs.means - slack)[:, user]
        least, most = np.full(1 << n, np.inf), np.full(1 << n, -np.inf)
        np.minimum.at(least, ahead[:, user], tops)
        np.maximum.at(most, ahead[:, user], bottoms)
        excess = np.where(within, most - least[:, None], -np.inf)
        if excess.max() > worst:
            worst, (fewer, more) = excess.max(), np.unravel_index(excess.argmax(), excess.shape)
            rows = [
                np.where(ahead[:, user] == fewer, tops, np.inf).argmin(),
                np.where(ahead[:, user] == more, bottoms, -np.inf).argmax(),
            ]
            favoured, crowded = map(tuple, payoffs.priorities[rows].tolist())
            example = CounterExample(user, favoured, crowded, *payoffs.means[rows, user].tolist())
    if example is not None:
        return False, example
    # With two users there are no equalities to establish, only two gaps, which estimates can show.
    clear = n == 2 and all((payoffs.means - slack)[u, u] >= (payoffs.means + slack)[1 - u, u] for u in (0, 1))
    return True if payoffs.method.exact or clear else None, None


def exchangeable(system: System, payoffs: ExpectedPayoffs, users: list[int]) -> bool | None:
    """Whether swapping the places of any two of these users just swaps their expected payoffs."""
    if any(set(users) <= set(group) for group in system.twins()):
        return True
    if not isinstance(payoffs, Complete):
        return None
    allowed = _rounding(payoffs) + 2 * _standard_errors(payoffs) * payoffs.method.error * (not payoffs.method.exact)
    if any(payoffs.swap_gap(users[0], other) > allowed for other in users[1:]):
        return False
    return True if payoffs.method.exact else None


def exchangeable_groups(system: System, payoffs: ExpectedPayoffs) -> list[tuple[int, ...]]:
    """The largest groups that are known to be exchangeable."""
    if not (isinstance(payoffs, Complete) and payoffs.method.exact):
        return [tuple(group) for group in system.twins()]
    groups: list[list[int]] = []
    for twins in system.twins():
        match = next((group for group in groups if exchangeable(system, payoffs, [group[0], twins[0]])), None)
        if match is None:
            groups.append(list(twins))
        else:
            match += twins
    return [tuple(sorted(group)) for group in groups]
