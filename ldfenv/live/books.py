"""Booking what a service reports, by the same kernel as a simulated period."""

from typing import Any

import numpy as np

from ldfenv.live.unknown import UnknownSystem
from ldfenv.simulator.channels import LAST_WORK, SINCE_FAILURE
from ldfenv.simulator.ledger import Ledger, settle
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import last_work_at
from ldfenv.support.arrays import MAX_PAYOFF, TICKS, BoolArray, FloatArray
from ldfenv.support.compiling.jit import inlined, specialised
from ldfenv.support.errors import InputError, LimitError, told_apart, vector
from ldfenv.systems import LinkSystem, ResourceSystem, System

_FLOAT64 = np.dtype(np.float64)
_NOT_GIVEN = np.zeros(0)


def _is_all_or_nothing(system: System) -> bool:
    if isinstance(system, ResourceSystem):
        return all(user.payoff == "all" for user in system.users)
    return isinstance(system, LinkSystem | UnknownSystem)


class ReportBook:
    """Checks reports and books them in a state.

    Attributes:
        payoffs, failures: Those of the last report that was booked; the payoffs in ticks.
        reward: What the env would have given for it.
    """

    def __init__(self, options: Options, agent: str) -> None:
        n, ledger = options.n_users, options.ledger
        self._agent = agent
        self._shape = (n,)
        self._ledger = ledger
        self._scales = np.zeros(n)  # one over each user's mean work, where that is observed
        self._scales[ledger.meters["user"]] = ledger.meters["scale"]
        self._needs_work = LAST_WORK in options.channels and bool(self._scales.any())
        self._sees_failures = SINCE_FAILURE in options.channels
        self._needs_failures = self._sees_failures and not _is_all_or_nothing(options.scenario.system)
        self.payoffs, self.failures = np.zeros(n), np.zeros(n, np.bool_)
        self.reward: float | None = None
        reals = self.payoffs
        self._book = specialised(_book, ledger, reals, reals, reals, reals, True, reals, self.failures, reals)

    def book(self, state: FloatArray, payoffs: Any, failures: Any, work: Any) -> None:
        """A bad report raises, with `state` untouched."""
        if work is None and self._needs_work:
            raise InputError(f"{self._agent} goes by recent work, so report each user's with work=[...]")
        if failures is None and self._needs_failures:
            raise InputError(
                f"{self._agent} goes by failures, and in this system a user may fail and still gain a payoff, "
                "so report failures=[...] too"
            )
        gained = self._row("payoffs", payoffs)
        failed = _NOT_GIVEN if failures is None else self._row("failures", failures)
        worked = _NOT_GIVEN if work is None else self._row("work", work)
        reward = self._book(
            self._ledger, self._scales, gained, failed, worked, self._sees_failures, self.payoffs, self.failures, state
        )
        if reward is None:
            self._explain(gained, failed, worked)
        self.reward = reward

    def _row(self, what: str, values: Any) -> FloatArray:
        try:
            row = np.array(values)
        except (TypeError, ValueError):
            row = None
        if row is None or row.dtype.kind not in "biuf":  # as text, which NumPy would read as numbers
            raise InputError(f"{what} must be a list with a number for each user, not {values!r:.80}")
        if row.shape != self._shape:
            raise InputError(f"{what} must have an entry for each of {self._shape[0]} users; got shape {row.shape}")
        return row if row.dtype is _FLOAT64 else row.astype(_FLOAT64)

    def _explain(self, payoffs: FloatArray, failures: FloatArray, work: FloatArray) -> None:
        if vector("payoffs", payoffs.tolist(), None, least=0).max() > MAX_PAYOFF:
            raise LimitError(f"a payoff is {told_apart(payoffs.max(), MAX_PAYOFF)}; the limit is {MAX_PAYOFF:,.0f}")
        if len(work):
            vector("work", work.tolist(), None, least=0)
        if len(failures):
            raise InputError(f"failures must each be True or False; got {failures.tolist()!r:.80}")
        raise InputError(
            f"{self._agent} goes by failures, and a payoff other than 0 or 1 does not say whether its user failed, "
            "so report failures=[...] too"
        )


@inlined
def _book(
    ledger: Ledger,
    scales: FloatArray,
    gained: FloatArray,
    failed: FloatArray,
    work: FloatArray,
    sees_failures: bool,
    payoffs: FloatArray,
    failures: BoolArray,
    state: FloatArray,
) -> float | None:
    """`failed` and `work` are empty if they were not reported. None, with nothing changed, for a bad entry."""
    n = len(gained)
    for user in range(n):
        if not 0 <= gained[user] <= MAX_PAYOFF or (len(work) > 0 and not 0 <= work[user] < np.inf):
            return None
        flag = failed[user] if len(failed) else gained[user]
        if (len(failed) > 0 or sees_failures) and flag != 0 and flag != 1:
            return None
    for user in range(n):
        payoffs[user] = np.rint(gained[user] * TICKS)
        failures[user] = failed[user] == 1 if len(failed) else gained[user] == 0
        if len(work) and scales[user] > 0:
            state[last_work_at(n, user)] = min(scales[user] * work[user], 1e30)
    return settle(ledger, payoffs, failures, state)
