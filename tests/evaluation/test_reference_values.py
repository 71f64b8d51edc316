"""Long-run values computed apart from this project. Tolerances are four standard errors, plus their rounding."""

from fractions import Fraction

import numpy as np
import pytest

import ldfenv
from ldfenv.agents import LDF, WeightedLDF
from ldfenv.systems.streams import workload_stream
from tests.builders import two_users


def assert_near(estimate, expected, rounding):
    error = estimate.per_seed.std(axis=0, ddof=1) / np.sqrt(len(estimate.per_seed))
    assert np.all(np.abs(estimate.value - np.array(expected)) <= 4 * error + rounding)
    assert np.all(error < 0.005 * np.array(expected))


@pytest.mark.parametrize(
    ("weights", "achieved", "sd_ratio"),
    [
        ([1, 1, 1], [0.8511, 0.6511, 0.4511], [0.762, 0.756, 0.917]),
        ([10, 1, 1], [0.8086, 0.6860, 0.4860], [0.391, 0.980, 1.072]),
    ],
)
def test_w_ldf_on_signed_deficits(weights, achieved, sd_ratio):
    result = ldfenv.evaluate("SingleResource", WeightedLDF(weights), deficits="signed")
    assert_near(result.achieved, achieved, 5e-5)
    assert_near(result.sd_ratio, sd_ratio, 5e-4)
    assert np.ptp(weights * result.excess.value) < 1e-3
    assert result.stability.verdict == "stable"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "deficit", "rounding", "repeats"),
    [(LDF(), 2.254, 5e-4, 0.215), (LDF(ties="random"), 2.353, 5e-4, None), ("max-weight", 2.52, 5e-3, 0.125)],
)
def test_truncated_deficits_on_single_resource(agent, deficit, rounding, repeats):
    result = ldfenv.evaluate("SingleResource", agent, periods=400_000)
    assert_near(result.mean_total_deficit, deficit, rounding)
    if repeats:
        assert_near(result.repeat_failures, repeats, 5e-4)


@pytest.mark.parametrize(("deficits", "achieved"), [("truncated", [0.5, 0.5]), ("signed", [0.3, 0.7])])
def test_the_papers_two_users(deficits, achieved):
    result = ldfenv.evaluate(two_users(), LDF(), deficits=deficits)
    assert result.achieved.value == pytest.approx(achieved, abs=1e-4)
    assert result.stability.verdict == "stable"


@pytest.mark.slow
def test_on_packing_ldf_is_unstable_and_max_weight_stable():
    ldf, max_weight = (ldfenv.evaluate("Packing", name) for name in ("ldf", "max-weight"))
    assert (ldf.stability.verdict, max_weight.stability.verdict) == ("unstable", "stable")
    assert_near(max_weight.mean_total_deficit, 2.45, 5e-3)
    # LDF settles into one of several cycles, depending on the seed. The reference value is the slowest's.
    assert ldf.growth.per_seed.min() == pytest.approx(0.15, abs=0.005)
    assert ldfenv.evaluate("Packing", LDF(ties="random")).growth.per_seed.min() == pytest.approx(0.16, abs=0.01)


def test_a_plain_simulation_of_packing_also_grows_faster_on_some_seeds():
    q, deficits, totals = [Fraction(k, 100) for k in (26, 45, 42, 48, 45)], [0] * 5, []
    for work in ldfenv.load_scenario("Packing").system.sampler.draw(workload_stream(0), 10_000):
        used = 0
        for user in sorted(range(5), key=lambda u: -deficits[u]):
            used += work[user]
            deficits[user] = max(deficits[user] + q[user] - int(used <= 10), 0)
        totals.append(sum(deficits))
    assert totals[-1] / len(totals) > 0.2
    assert ldfenv.evaluate("Packing", "ldf", periods=10_000, seeds=1).mean_total_deficit.value == pytest.approx(
        float(np.mean(totals))
    )


def test_on_two_classes_hierarchical_ldf_is_stable_and_flat_ldf_is_not():
    assert [ldfenv.evaluate("TwoClass", name).stability.verdict for name in ("hierarchical-ldf", "ldf")] == [
        "stable",
        "unstable",
    ]
