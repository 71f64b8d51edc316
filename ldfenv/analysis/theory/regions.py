"""The inner bound `R_IB`, inside which every w-LDF is stable, and the regions `B` and `R` that shape it."""

import math
from dataclasses import dataclass

import numpy as np

from ldfenv.analysis.payoffs.convolution import members
from ldfenv.analysis.payoffs.tables import Complete, users_in
from ldfenv.analysis.theory.capacity import STANDARD_ERRORS
from ldfenv.analysis.theory.mixtures import GAP, best_mixture, maximise_last
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.display.progress import working

MAX_REGION_USERS = 10
_WEIGHT_RANGE = 1e6  # the definition asks for weights above 0; we allow this ratio between them


@dataclass(frozen=True)
class InnerBound:
    """The load against `R_IB`, the `weights` that prove it, and the `subset` that binds under them.

    `low` and `high` allow for the error of the expected payoffs.
    """

    load: float
    low: float
    high: float
    weights: FloatArray
    subset: tuple[int, ...]

    @property
    def inside(self) -> bool | None:
        return True if self.high < 1 else False if self.low > 1 else None


def inner_bound(payoffs: Complete, q: FloatArray, precision: float = 1e-7) -> InnerBound:
    """Bisect on the multiple of `q`, keeping only the (subset, priority) constraints that prove to matter."""
    n, inside = len(q), members(len(q))
    if not q.any():
        return InnerBound(0.0, 0.0, 0.0, np.full(n, 1 / n), ())
    first = payoffs.greatest_totals(np.ones(n))[1 << np.arange(n)]
    units = np.where(first > 1e-9, first, 1.0)
    cuts: dict[tuple[int, bytes], tuple[FloatArray, FloatArray]] = {}

    def reach(weights: FloatArray) -> tuple[float, int]:
        """The multiple of `q` that these weights prove. Its tightest constraints join the cuts."""
        asked = inside @ (weights * q)
        ratios = np.divide(-payoffs.greatest_totals(-weights), asked, out=np.full(1 << n, np.inf), where=asked > 0)
        tightest = np.argsort(ratios)[: min(2 * n, np.count_nonzero(asked))].tolist()
        for subset in tightest:
            least = payoffs.lookup(payoffs.best(-weights, subset))[0] * inside[subset]
            cuts[subset, least.tobytes()] = least / units, q * inside[subset] / units
        return float(ratios[tightest[0]]), tightest[0]

    best = 1 / units
    (low, binding), high = reach(best), float((first[q > 0] / q[q > 0]).min())
    with working("Inner bound"):
        while high - low > precision * high and high > 1e-9 / q.max():
            middle, known = (low + high) / 2, len(cuts)
            gained, asked = np.array(list(cuts.values())).transpose(1, 0, 2)
            upper = np.column_stack([middle * asked - gained, np.ones(known)])
            result = maximise_last(upper, np.zeros(known), (1 / _WEIGHT_RANGE**0.5, _WEIGHT_RANGE**0.5))
            if result.x[-1] < 0:
                high = middle
                continue
            proved, subset = reach(weights := result.x[:-1] / units)
            if proved > low:
                low, binding, best = proved, subset, weights
            if proved < middle and len(cuts) == known:  # only rounding let it pass
                high = middle
    best = best / best.sum()
    errors = STANDARD_ERRORS * payoffs.lookup(payoffs.best(-best, binding))[1] + payoffs.method.rounding
    slack = float((best * errors) @ inside[binding] / ((best * q) @ inside[binding]))
    least, load, most = (1 / s if s > 1e-12 else math.inf for s in (max(low, high) + slack, low, low - slack))
    return InnerBound(load, least, most, best, tuple(users_in(binding)))


def margin(payoffs: Complete, q: FloatArray, subset: int, sign: int) -> float:
    """At least 0 if a mixture that puts `subset` first gives its members at least `q` (`sign` 1) or at most."""
    users = users_in(subset)

    def respond(weights: FloatArray) -> list[IntArray]:
        spread = np.zeros(len(q))
        spread[users] = sign * weights
        return [payoffs.best(spread, subset)]

    start = [respond(weights)[0] for weights in (np.ones(len(users)), *np.eye(len(users)))]
    enough = STANDARD_ERRORS * payoffs.method.error + GAP
    return best_mixture(lambda d: sign * (payoffs.lookup(d)[0] - q)[users], respond, start, enough=enough).value


def _decide(payoffs: Complete, value: float) -> bool | None:
    if payoffs.method.exact:
        return value >= -GAP
    return None if abs(value) < STANDARD_ERRORS * payoffs.method.error else value >= -GAP


def in_dominant(payoffs: Complete, q: FloatArray) -> bool | None:
    """Whether `q` is in `B`: at least some mixture of the expected payoffs."""
    return _decide(payoffs, margin(payoffs, q, (1 << len(q)) - 1, -1))


def in_r(payoffs: Complete, q: FloatArray) -> bool | None:
    """Whether `q` is in `R`: for every subset, in that subset's `C` and outside its `B`."""
    if len(q) > MAX_REGION_USERS:
        return None
    answer: bool | None = True
    with working("Region R", (1 << len(q)) - 1) as advance:
        for subset in range((1 << len(q)) - 1, 0, -1):
            for sign, wanted in ((-1, False), (1, True)):
                found = _decide(payoffs, margin(payoffs, q, subset, sign))
                if found is None:
                    answer = None
                elif found != wanted:
                    return False
            advance(1)
    return answer
