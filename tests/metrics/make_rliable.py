"""Writes rliable.json: what rliable computes from some scores. It needs rliable, and not ldfenv.

pip install rliable==1.2.0 "arch<8" "pandas<3" && python tests/metrics/make_rliable.py
"""

import json
from pathlib import Path

import numpy as np
from rliable import library, metrics

THRESHOLDS = [0, 0.25, 0.5, 0.8, 1.1]


def drawn(rng, runs, scenarios, level):
    """With ties, and with the zeros of unstable runs."""
    scores = rng.normal(level + rng.normal(0, 0.2, scenarios), 0.15, (runs, scenarios))
    return (scores.clip(0) * (rng.random(scores.shape) > 0.2)).round(2)


def case(rng, runs, other_runs, scenarios):
    scores, others = drawn(rng, runs, scenarios, 0.7), drawn(rng, other_runs, scenarios, 0.6)
    aggregates = library.get_interval_estimates(
        {"x": scores}, lambda x: np.array([metrics.aggregate_iqm(x), metrics.aggregate_mean(x)]), reps=10_000
    )
    chance = library.get_interval_estimates({"x": (scores, others)}, metrics.probability_of_improvement, reps=2_000)
    profile = library.create_performance_profile({"x": scores}, np.array(THRESHOLDS), reps=10_000)
    found = {"scores": scores.tolist(), "others": others.tolist(), "thresholds": THRESHOLDS}
    for name, (values, ends) in (("aggregates", aggregates), ("chance", chance), ("profile", profile)):
        found[name] = np.vstack([values["x"], ends["x"]]).T.tolist()  # rows of a value, its low end and its high end
    return found


if __name__ == "__main__":
    np.random.seed(0)  # noqa: NPY002
    rng = np.random.default_rng(0)
    cases = [case(rng, *shape) for shape in ((5, 5, 8), (7, 4, 3))]
    Path(__file__).with_name("rliable.json").write_text("[\n" + ",\n".join(map(json.dumps, cases)) + "\n]\n")
