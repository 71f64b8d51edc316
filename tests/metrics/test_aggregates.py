"""Statistics over training seeds: those of the Learning track, and the intervals of `compare`."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ldfenv
from ldfenv import InputError
from ldfenv.metrics import aggregates
from ldfenv.metrics.aggregates import with_interval
from ldfenv.metrics.statistics import estimate
from ldfenv.reports.comparison.conclusion import conclusion

RLIABLE = json.loads(Path(__file__).with_name("rliable.json").read_text())  # by make_rliable.py
SHORT = {"periods": 4_000, "seeds": 8}


@pytest.mark.parametrize("case", RLIABLE, ids=["5 by 8", "7 by 3"])
def test_the_statistics_and_their_intervals_are_rliables(case):
    interval = partial(with_interval, resamples=10_000)
    profile = partial(aggregates.performance_profile, thresholds=np.array(case["thresholds"]))
    ours = {
        "aggregates": [interval(each, case["scores"]) for each in (aggregates.interquartile_mean, aggregates.mean)],
        "chance": [interval(aggregates.probability_of_improvement, case["scores"], case["others"])],
        "profile": np.transpose(interval(profile, case["scores"])),
    }
    for name, found in ours.items():
        found, theirs = np.array(found), np.array(case[name])
        assert found[:, 0] == pytest.approx(theirs[:, 0], abs=1e-12)
        # The resamples differ, and a profile moves in steps of one run.
        assert found[:, 1:] == pytest.approx(
            theirs[:, 1:], abs=1.01 / np.size(case["scores"]) if name == "profile" else 0.015
        )


def test_the_bootstrap_never_mixes_scenarios():
    assert with_interval(aggregates.mean, [[0, 1, 5]] * 4) == (2, 2, 2)


@pytest.mark.parametrize("tables", [([1, 2],), ([[1, 2]], [[1]]), ([[]],), ([[np.nan]],)])
def test_scores_of_another_shape_are_refused(tables):
    with pytest.raises(InputError, match="scores"):
        with_interval(aggregates.mean, *tables)


def test_with_no_luck_in_the_workloads_a_difference_is_welchs():
    ours, theirs = np.array([1.0, 1.4, 0.9, 2.0]), np.array([0.5, 0.7, 0.65])
    found = estimate([ours.mean()] * 6, ours) - estimate([theirs.mean()] * 6, theirs)
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_ind(ours, theirs, equal_var=False).confidence_interval()
    )


def test_an_interval_over_trainings_covers_the_truth_where_one_over_workloads_does_not():
    rng = np.random.default_rng(0)
    tables = rng.normal(0, 1, (5, 1, 2_000)) + rng.normal(0, 1, (1, 16, 2_000)) + rng.normal(0, 0.5, (5, 16, 2_000))
    both, one = estimate(tables.mean(axis=0), tables.mean(axis=1)), estimate(tables.mean(axis=0))
    assert np.mean((both.low < 0) & (both.high > 0)) == pytest.approx(0.95, abs=0.02)
    assert np.mean((one.low < 0) & (one.high > 0)) < 0.8


def test_compare_takes_a_list_as_training_seeds():
    agents = ["ldf", ldfenv.agents.WeightedLDF([3, 1, 1]), "w-ldf:1,1,3"]
    found = ldfenv.compare("SingleResource", {"mine": agents, "ldf": "ldf"}, loads=[0.5], **SHORT)
    alone = [ldfenv.evaluate("SingleResource", agent, **SHORT) for agent in agents]
    means = [each.mean_total_deficit.value for each in alone]
    mine = found.results["mine"].mean_total_deficit
    assert mine.value == pytest.approx(np.mean(means))
    by_workload = np.mean([each.mean_total_deficit.per_seed for each in alone], axis=0)
    error = np.hypot(stats.sem(means), stats.sem(by_workload))
    assert stats.t.ppf(0.975, 2 + 7) <= (mine.high - mine.value) / error <= stats.t.ppf(0.975, 2)
    assert found.results["mine"].achieved[1].value == pytest.approx(np.mean([each.achieved.value[1] for each in alone]))
    difference = found.differences()["ldf", "mine"]["mean_total_deficit"]
    assert difference.low < 0 < difference.high  # though the workloads alone would leave no doubt
    assert (alone[0].mean_total_deficit - alone[2].mean_total_deficit).high < 0
    assert len(found.sweeps["mine"].results[0.5].trainings) == 3
    assert found.to_dict()["results"][0]["mean_total_deficit"]["per_training"] == [pytest.approx(means)]


def test_one_unstable_training_makes_the_list_unstable():
    found = ldfenv.compare("SingleResource", {"mine": ["ldf", "static"]}, **SHORT)
    assert found.results["mine"].stability.verdict == "unstable"
    assert "2 training seeds: 1 stable, 1 unstable" in " ".join(conclusion(found))


@pytest.mark.parametrize("agents", [[], ["ldf"], [["ldf", "ldf"], "ldf"]])
def test_a_list_needs_two_agents(agents):
    with pytest.raises(InputError, match="training seeds"):
        ldfenv.compare("SingleResource", {"mine": agents})
