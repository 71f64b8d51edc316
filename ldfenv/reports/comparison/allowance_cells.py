"""Users' figures beside their allowances, in digits that show them."""

import numpy as np

from ldfenv.evaluation import Evaluation
from ldfenv.support.display.text import UNDEFINED, decimals_to_show

_STRICT = 0.05  # of a greatest payoff. With a smaller allowance, the total deficit says little without the failures.


def is_strict(result: Evaluation) -> bool:
    return bool(((result.allowances <= _STRICT * result.greatest_payoffs) & (result.scenario.requirements > 0)).any())


def loss_heading(result: Evaluation) -> str:
    """Where a job gains 1 or nothing, what is lost is the failure rate."""
    is_rate = np.allclose(result.lost.value, result.failure_rate.value, rtol=0, atol=1e-12, equal_nan=True)
    return "failure rate" if is_rate else "payoff lost"


def user_cells(result: Evaluation) -> list[list[str]]:
    """For each user: what it achieved, what it lost, and its allowance. All three have the same decimal places."""
    lost, cells = result.lost, []
    for achieved, loss, high, allowance in zip(result.achieved.value, lost.value, lost.high, result.allowances):
        decimals = _decimals(loss, allowance)
        figures = [_fixed(value, decimals) for value in (achieved, loss, allowance)]
        if high > loss:
            figures[1] += f" ± {_fixed(high - loss, decimals)}"
        cells.append(figures)
    return cells


def worst_use(result: Evaluation) -> str:
    """The loss and the allowance of the user who has used most of it."""
    user = int(result.allowance_used.argmax())
    loss, allowance = result.lost.value[user], result.allowances[user]
    return f"{_fixed(loss, _decimals(loss, allowance))} of {np.format_float_positional(allowance, 9, trim='-')}"


def _decimals(loss: float, allowance: float) -> int:
    """Three digits of the allowance, or where there is none, two of the loss."""
    return max(3, decimals_to_show(allowance) + 1 if allowance else decimals_to_show(loss))


def _fixed(value: float, decimals: int) -> str:
    return UNDEFINED if np.isnan(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}"
