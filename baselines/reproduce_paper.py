"""Set the two tables and the two-user example of Du and de Veciana's paper beside our own figures."""

import numpy as np

import ldfenv
from baselines.stored import store
from ldfenv.agents import LDF, WeightedLDF
from ldfenv.systems import TableSystem

PAPER = {
    (1, 1, 1): {"achieved": (0.85, 0.65, 0.45), "weighted excess": (0.05,) * 3, "SD ratio": (0.88, 0.77, 0.92)},
    (10, 1, 1): {"achieved": (0.809, 0.69, 0.49), "weighted excess": (0.09,) * 3, "SD ratio": (0.39, 0.97, 1.07)},
}
TWO_USERS = {"truncated": (0.5, 0.5), "signed": (0.3, 0.7)}
ROUNDING = 0.005  # the paper prints two decimals


def single_resource():
    """Many runs of the paper's length, which also show how far one such run strays."""
    for weights, printed in PAPER.items():
        result = ldfenv.evaluate("SingleResource", WeightedLDF(weights), periods=30_000, seeds=200, deficits="signed")
        ours = {"achieved": result.achieved, "weighted excess": result.excess, "SD ratio": result.sd_ratio}
        for figure, values in printed.items():
            scales = np.array(weights) if figure == "weighted excess" else 1
            per_seed = scales * ours[figure].per_seed
            means, spreads = per_seed.mean(axis=0), per_seed.std(axis=0, ddof=1)
            apart = np.flatnonzero(np.abs(means - values) > 3 * spreads + ROUNDING) + 1
            agrees = f"**not for user {listed(apart)}**" if apart.size else "yes"
            yield [f"Weights {listed(weights)}: {figure}", listed(values), listed(means.round(3)), agrees]


def two_users():
    scenario = ldfenv.Scenario(TableSystem({(0, 1): [(1, [1, 0])], (1, 0): [(1, [0, 1])]}), [0.1, 0.5])
    for deficits, printed in TWO_USERS.items():
        achieved = ldfenv.evaluate(scenario, LDF(), seeds=1, deficits=deficits).achieved.value
        agrees = "yes" if np.allclose(achieved, printed, atol=ROUNDING) else "**no**"
        yield [f"Two users, {deficits} deficits: achieved", listed(printed), listed(achieved.round(3)), agrees]


def listed(numbers):
    return ", ".join(map(str, numbers))


def table():
    return [["Figure", "The paper", "Ours", "Agrees"], *single_resource(), *two_users()]


if __name__ == "__main__":
    header, *rows = table()
    store("paper", header, rows)
