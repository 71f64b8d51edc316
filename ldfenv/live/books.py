"""Booking what a service reports of a period, by the same kernel as a simulated one."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from ldfenv.analysis.theory.ceilings import full_payoffs
from ldfenv.live.unknown import UnknownSystem
from ldfenv.simulator.channels import LAST_WORK, SINCE_FAILURE
from ldfenv.simulator.ledger import Ledger, book_one, reward_for
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import last_work_at
from ldfenv.support.arrays import MAX_PAYOFF, TICKS, FloatArray, Records, record_type
from ldfenv.support.compiling.jit import inlined, specialised
from ldfenv.support.errors import InputError, LimitError, refuse_masked, told_apart, vector
from ldfenv.systems import LinkSystem, ResourceSystem, System

_FLOAT64 = np.dtype(np.float64)
_NOT_GIVEN = np.zeros(0)
# `scale` is one over the user's mean work, where that is observed. The last three are of the last report.
_USER = record_type("", "scale greatest_payoff is_idle payoff failed")


class StepOutcome(NamedTuple):
    """What an env's step would have returned, for a model's wrappers."""

    reward: float
    info: dict[str, Any]


def _is_all_or_nothing(system: System) -> bool:
    if isinstance(system, ResourceSystem):
        return all(user.payoff == "all" for user in system.users)
    return isinstance(system, LinkSystem | UnknownSystem)


class ReportBook:
    """Checks reports and books them in a `state`. No deficit rises above the `cap`, which is in ticks."""

    def __init__(self, options: Options, cap: float, state: FloatArray, agent: str) -> None:
        n, ledger, system = options.n_users, options.ledger, options.scenario.system
        self._agent, self._names = agent, system.names
        self._shape = (n,)
        self._ledger, self._cap, self._state = ledger, cap, state
        self._users = users = np.zeros(n, _USER)
        users["scale"][ledger.meters["user"]] = ledger.meters["scale"]
        greatest = np.inf if isinstance(system, UnknownSystem) else full_payoffs(system)
        users["greatest_payoff"] = np.minimum(greatest * (1 + 1e-6) + 1 / TICKS, MAX_PAYOFF)
        self._needs_work = LAST_WORK in options.channels and bool(users["scale"].any())
        self._sees_failures = SINCE_FAILURE in options.channels
        self._needs_failures = self._sees_failures and not _is_all_or_nothing(system)
        self._reward = 0.0
        self._book = specialised(_book, ledger, users, cap, state, state, state, True, state)

    def book(self, payoffs: Any, failures: Any, work: Any) -> None:
        """A bad report raises, with the state untouched."""
        if work is None and self._needs_work:
            raise InputError(f"{self._agent} goes by recent work, so report each user's with work=[...]")
        if failures is None and self._needs_failures:
            raise InputError(
                f"{self._agent} goes by failures, and in this system a user may fail and still gain a payoff, "
                "so report failures=[...] too"
            )
        try:
            self._book_numbers(payoffs, failures, work)
        except InputError:
            if not (idle := _places_of_none(payoffs)) or len(payoffs) != len(self._users):
                raise
            self._users["is_idle"][idle] = True
            try:
                self._book_numbers(*(_with_zeros(values, idle) for values in (payoffs, failures, work)))
            finally:
                self._users["is_idle"] = False

    def _book_numbers(self, payoffs: Any, failures: Any, work: Any) -> None:
        gained = self._row("payoffs", payoffs)
        failed = _NOT_GIVEN if failures is None else self._row("failures", failures)
        worked = _NOT_GIVEN if work is None else self._row("work", work)
        reward = self._book(
            self._ledger, self._users, self._cap, gained, failed, worked, self._sees_failures, self._state
        )
        if reward is None:
            self._explain(gained, failed, worked)
        self._reward = reward

    def outcome(self) -> StepOutcome:
        """Of the last report."""
        return StepOutcome(
            self._reward, {"payoff": self._users["payoff"] / TICKS, "failure": self._users["failed"] > 0}
        )

    def _row(self, what: str, values: Any) -> FloatArray:
        if type(values) is not list:
            refuse_masked(what, values)
        try:
            row = np.array(values)
        except (TypeError, ValueError):
            row = None
        if row is None or row.dtype.kind not in "biuf":  # as text, which NumPy would read as numbers
            raise InputError(f"{what} must be a list with a number for each user, not {values!r:.80}")
        if row.shape != self._shape:
            raise InputError(f"{what} must have an entry for each of {self._shape[0]} users; got shape {row.shape}")
        return row if row.dtype is _FLOAT64 else row.astype(_FLOAT64)

    def _explain(self, payoffs: FloatArray, failures: FloatArray, work: FloatArray) -> NoReturn:
        if vector("payoffs", payoffs.tolist(), None, least=0).max() > MAX_PAYOFF:
            raise LimitError(f"a payoff is {told_apart(payoffs.max(), MAX_PAYOFF)}; the limit is {MAX_PAYOFF:,.0f}")
        if (payoffs > (greatest := self._users["greatest_payoff"])).any():
            user = int((payoffs > greatest).argmax())
            shown = told_apart(payoffs[user], greatest[user])
            raise InputError(
                f'user "{self._names[user]}" can gain at most {greatest[user]:.5g} in a period; got {shown}'
            )
        if len(work):
            vector("work", work.tolist(), None, least=0)
        if len(failures):
            raise InputError(f"failures must each be True or False; got {failures.tolist()!r:.80}")
        raise InputError(
            f"{self._agent} goes by failures, and a payoff other than 0 or 1 does not say whether its user failed, "
            "so report failures=[...] too"
        )


def _places_of_none(values: Any) -> list[int]:
    is_listed = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim == 1)
    return [place for place, value in enumerate(values) if value is None] if is_listed else []


def _with_zeros(values: Any, idle: list[int]) -> Any:
    """In place of each None that is of an idle user."""
    places = set(_places_of_none(values)) & set(idle)
    return [0 if place in places else value for place, value in enumerate(values)] if places else values


@inlined
def _book(
    ledger: Ledger,
    users: Records,
    cap: float,
    gained: FloatArray,
    failed: FloatArray,
    work: FloatArray,
    sees_failures: bool,
    state: FloatArray,
) -> float | None:
    """`failed` and `work` are empty if they were not reported. None, with nothing changed, for a bad entry."""
    n = len(gained)
    for user in range(n):
        if not 0 <= gained[user] <= users[user]["greatest_payoff"] or (len(work) > 0 and not 0 <= work[user] < np.inf):
            return None
        flag = failed[user] if len(failed) else gained[user]
        if (len(failed) > 0 or sees_failures) and flag != 0 and flag != 1:
            return None
    total, squares, repeats = 0.0, 0.0, 0
    for user in range(n):
        own = users[user]
        own["payoff"] = np.rint(gained[user] * TICKS)
        own["failed"] = not own["is_idle"] and (failed[user] == 1 if len(failed) else gained[user] == 0)
        if not own["is_idle"]:
            change, repeated = book_one(ledger, n, user, own["payoff"], own["failed"] > 0, state)
            state[user] = min(state[user], cap)
            squares += change
            repeats += repeated
            if len(work) and own["scale"] > 0:
                state[last_work_at(n, user)] = min(own["scale"] * work[user], 1e30)
        total += max(state[user], 0.0)
    return reward_for(ledger, total, squares, repeats)
