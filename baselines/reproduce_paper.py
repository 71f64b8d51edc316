"""Print the two tables and the two-user example of Du and de Veciana's paper beside our own figures."""

import numpy as np

import ldfenv
from ldfenv.agents import LDF, WeightedLDF
from ldfenv.support.display.text import markdown_table, with_margin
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
            for user, value in enumerate(values):
                scale, found = weights[user] if figure == "weighted excess" else 1, ours[figure][user]
                spread = scale * np.std(found.per_seed, ddof=1)
                agrees = abs(scale * found.value - value) <= 3 * spread + ROUNDING
                mean = with_margin(scale * found.value, scale * found.high, 5)
                yield [
                    str(weights),
                    figure,
                    str(user + 1),
                    str(value),
                    mean,
                    f"{spread:.4f}",
                    "yes" if agrees else "NO",
                ]


def two_users():
    scenario = ldfenv.Scenario(TableSystem({(0, 1): [(1, [1, 0])], (1, 0): [(1, [0, 1])]}), [0.1, 0.5])
    for deficits, printed in TWO_USERS.items():
        achieved = ldfenv.evaluate(scenario, LDF(), seeds=1, deficits=deficits).achieved.value
        yield [deficits, "{}, {}".format(*printed), "{:.4f}, {:.4f}".format(*achieved)]


if __name__ == "__main__":
    print(
        markdown_table(["weights", "figure", "user", "paper", "ours", "spread of one run", "agrees"], single_resource())
    )
    print(markdown_table(["deficits", "paper", "ours"], two_users()))
    print("Known disagreement: the paper's SD ratio of 0.88 for user 1 under equal weights does not reproduce.")
