"""Why a verdict was given, in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ldfenv.analysis.jobs.shorter import short_period_clause
from ldfenv.analysis.slow.change import SlowChange
from ldfenv.metrics.losses import FEWEST_FOR_GROWTH, Losses
from ldfenv.metrics.stability import FEWEST_JOBS
from ldfenv.support.arrays import BoolArray, IntArray
from ldfenv.support.display.text import apart_from, decimals_to_show, listed
from ldfenv.systems import System

_MOST_NAMED = 3


@dataclass(frozen=True)
class Reasons:
    """Each is made of clauses. `missed` lists the users who were shown to achieve less than they require."""

    system: System
    losses: Losses
    unseen: Sequence[SlowChange]
    missed: IntArray

    def stable(self, drift: str) -> str:
        clauses = ["no user's deficit grows without bound" if drift == "rising" else "no user's deficit grows"]
        if self.losses.asks_all.any():
            fewest = self.losses.turns[self.losses.asks_all].min()
            clauses.append(
                f"no run can prove that a user never fails, but none did after the start, in {fewest:,} jobs"
            )
        if drift:
            clauses.append(f"the mean deficit is still {drift}, and is not yet that of the long run")
        return "; ".join(clauses)

    def unstable(self, proof: str | None) -> str:
        if proof is None:
            return "; ".join(["deficits grow steadily", *self._misses()])
        hidden = [] if len(self.missed) else [change.cause for change in self.unseen]
        return "; ".join([f"no policy can meet the requirements, since {proof}", *self._misses(), *hidden])

    def at_limit(self, is_open: BoolArray) -> str:
        return (
            f"the agent is at its limit for {self._named(is_open)}, to within the test's tolerance, so a longer "
            "run may never settle it. Its headroom says how near it is"
        )

    def inconclusive(self, is_open: BoolArray, *, can_settle: bool) -> str:
        losses = self.losses
        few = is_open & (losses.turns < FEWEST_JOBS)
        rare = is_open & ~few & ~losses.asks_all & (losses.allowed < FEWEST_FOR_GROWTH)
        clauses = [change.cause for change in self.unseen]
        if few.any():
            counts = [f'"{self.system.names[user]}" has {losses.turns[user]:,}' for user in np.flatnonzero(few)]
            clauses.append(f"a user needs {FEWEST_JOBS:,} jobs over all seeds, and {listed(counts)}")
        if rare.any() and not self.unseen:
            clauses.append(f"too few failures are allowed to {self._named(rare)} in a run of this length")
        if (unclear := is_open & ~few & ~rare).any() and not self.unseen:
            whose = f" for {self._named(unclear)}" if clauses else ""
            clauses.append(f"growth is neither shown nor ruled out{whose}")
        if (self.unseen or few.any() or rare.any()) and (short_period := short_period_clause(self.system)):
            clauses.append(short_period)
        advice = "try more periods" if self.unseen else "try more periods or seeds"
        return "; ".join([*clauses, *self._misses(), advice if can_settle else "no run is long enough to settle it"])

    def _named(self, chosen: BoolArray) -> str:
        names = [f'"{self.system.names[user]}"' for user in np.flatnonzero(chosen)]
        return f"user{'s' * (len(names) > 1)} {listed(names)}"

    def _misses(self) -> list[str]:
        """Those who pass their allowance by most come first."""
        over = self.losses.lost / np.maximum(self.losses.allowed, 1e-9)
        ranked = sorted((user for user in self.missed.tolist() if over[user] > 1), key=lambda user: -over[user])
        clauses = [self._miss(user) for user in ranked[:_MOST_NAMED]]
        if len(ranked) > _MOST_NAMED:
            clauses.append(f"{len(ranked) - _MOST_NAMED:,} more fall short too")
        return clauses

    def _miss(self, user: int) -> str:
        achieved, required = self.losses.achieved[user], self.losses.required[user]
        shown, margin = apart_from(achieved.value, required), achieved.high - achieved.value
        if margin > 0:
            decimals = max(len(shown.partition(".")[2]), min(decimals_to_show(margin) - 1, 9))
            shown += f" ± {margin:.{decimals}f}"
        return f'user "{self.system.names[user]}" achieves {shown} of a required {required:.9g}'
