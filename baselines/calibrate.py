"""Calibrate the stability verdict where theory knows the truth: max-weight is stable just below a load of 1."""

from collections import Counter

from joblib import Parallel, delayed

import ldfenv
from ldfenv.reports.text import markdown_table
from ldfenv.support.names import SEEDS

REPETITIONS = 100


def verdicts(name, load, deficits):
    scenario, agent = ldfenv.load_scenario(name).at_load(load), ldfenv.agents.make("max-weight", name)
    runs = (range(repetition * SEEDS, (repetition + 1) * SEEDS) for repetition in range(REPETITIONS))
    return Counter(ldfenv.evaluate(scenario, agent, seeds=seeds, deficits=deficits).stability.verdict for seeds in runs)


def row(name, load):
    counts = [verdicts(name, load, deficits) for deficits in ("truncated", "signed")]
    right, wrong = ("stable", "unstable") if load < 1 else ("unstable", "stable")
    return [name, f"{load:.2f}", right, *(f"{c[right]} / {c['inconclusive']} / {c[wrong]}" for c in counts)]


if __name__ == "__main__":
    cases = [(name, load) for name in ("SingleResource", "Wireless", "Packing") for load in (0.90, 0.97, 1.03, 1.10)]
    rows = Parallel(-1, "threading")(delayed(row)(*case) for case in cases)
    print(markdown_table(["scenario", "load", "truth", "truncated: right / inconclusive / wrong", "signed"], rows))
