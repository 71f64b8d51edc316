import itertools
import json
import multiprocessing
import tracemalloc
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import ldfenv
from ldfenv import InputError
from ldfenv.evaluation.sweeps import stable_range
from ldfenv.metrics.stability import judge
from ldfenv.metrics.statistics import estimate
from ldfenv.systems import Constant, LinkSystem
from tests.builders import one_core


@pytest.mark.parametrize(
    ("name", "agent", "deficits"),
    [
        ("SingleResource", "ldf", "signed"),
        ("Network", "random", "truncated"),
        ("Packing", "round-robin", "truncated"),
        ("Interference", "ppo-clustering", "truncated"),
    ],
)
def test_every_statistic_equals_numpys_on_the_envs_own_trajectory(name, agent, deficits):
    policy, warmup, periods = ldfenv.agents.make(agent, name), 50, 7_001
    result = ldfenv.evaluate(name, policy, periods=periods, seeds=[4], deficits=deficits, warmup=warmup)
    env = gym.make(f"ldfenv/{name}-v0", deficits=deficits, observation="history", max_episode_steps=-1)
    observation, steps = env.reset(seed=4)[0], []
    policy.reset(4)
    for _ in range(warmup + periods):
        observation, reward, _, _, info = env.step(policy.act(observation))
        steps.append((-reward, info["payoff"], info["failure"]))
    totals, payoffs, failures = map(np.array, zip(*steps[warmup:]))
    assert result.mean_total_deficit.value == pytest.approx(totals.mean())
    assert result.max_total_deficit.value == pytest.approx(totals.max())
    assert result.p99_total_deficit.value == pytest.approx(np.quantile(totals, 0.99, method="inverted_cdf"), rel=1e-3)
    assert result.achieved.value == pytest.approx(payoffs.mean(axis=0))
    assert result.repeat_failures.value == pytest.approx((failures[1:] & failures[:-1]).sum() / periods)
    assert np.array_equal(result.recent_failures, failures[-200:])
    for user, failed in enumerate(failures.T):
        gaps, rate = np.diff(np.flatnonzero(failed)), failed.mean()
        runs = [len(list(group)) for value, group in itertools.groupby(failed) if value]
        assert result.gap_mean.value[user] == pytest.approx(gaps.mean())
        assert result.sd_ratio.value[user] == pytest.approx(gaps.std(ddof=1) / stats.geom(rate).std())
        assert result.longest_run.value[user] == max(runs)
        assert result.gap_counts[user].tolist() == np.bincount(np.minimum(gaps, 256), minlength=257).tolist()
        assert result.run_counts[user].tolist() == np.bincount(np.minimum(runs, 256), minlength=257).tolist()


class Batched:
    batched = True

    def act(self, observations):
        assert observations.ndim == 2
        return np.argsort(-observations, kind="stable")


class Predicting:
    def predict(self, observation, deterministic):
        return np.argsort(-observation, kind="stable"), None


@pytest.mark.parametrize("agent", [lambda x: sorted(range(4), key=lambda i: -x[i]), Batched(), Predicting()])
def test_agents_in_python_meet_the_same_workloads(agent):
    plan = {"periods": 4_500, "seeds": 3, "start": [3, 0, 1, 0]}
    differences = ldfenv.evaluate("Wireless", agent, **plan).minus(ldfenv.evaluate("Wireless", "ldf", **plan))
    assert not any(difference.per_seed.any() for difference in differences.values())


def test_an_overridden_act_is_the_one_that_runs():
    class Stubborn(ldfenv.agents.LDF):
        def act(self, observation):
            return [0, 1, 2, 3]

    found, expected = (
        ldfenv.evaluate("Wireless", a, periods=500, seeds=1).achieved.value for a in (Stubborn(), "static")
    )
    assert found.tolist() == expected.tolist()


def test_independent_failures_have_an_sd_ratio_of_one():
    result = ldfenv.evaluate(ldfenv.Scenario(LinkSystem([0.7, 0.2], []), [0, 0]), "static")
    assert result.sd_ratio.value == pytest.approx([1, 1], abs=0.01)
    assert result.repeat_failures.value == pytest.approx(0.3**2 + 0.8**2, abs=0.003)


def test_undefined_figures_are_null():
    result = ldfenv.evaluate(one_core([Constant(value=1), Constant(value=20)]), "static", periods=300, seeds=1)
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["sd_ratio"]["value"] == [None, None]
    assert record["gap_mean"]["value"] == [None, 1]
    assert record["longest_run"]["value"] == [0, 300]
    assert record["mean_total_deficit"]["low"] is None
    assert record["stability"]["verdict"] == "inconclusive"


def test_intervals_are_students():
    samples = np.random.default_rng(0).normal(size=9)
    found = estimate([*samples, np.nan])
    assert (found.low, found.high) == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval())


@pytest.mark.slow
@pytest.mark.parametrize("deficits", ["truncated", "signed"])
@pytest.mark.parametrize("name", ["SingleResource", "Wireless", "Packing"])
def test_verdicts_on_max_weight_follow_the_load(name, deficits):
    scenario = ldfenv.load_scenario(name)
    found = [
        ldfenv.evaluate(scenario.at_load(load), "max-weight", deficits=deficits).stability.verdict
        for load in (0.97, 1.03)
    ]
    assert found == ["stable", "unstable"]


@pytest.mark.parametrize(("load", "verdict"), [(0.9, "stable"), (1.1, "unstable")])
def test_one_long_seed_is_enough_for_a_verdict(load, verdict):
    assert ldfenv.evaluate(ldfenv.load_scenario("Wireless").at_load(load), "ldf", seeds=1).stability.verdict == verdict


def test_a_surplus_cannot_hide_one_starved_user():
    scenario = ldfenv.Scenario(LinkSystem([1] * 20 + [0.49], []), [0.1] * 20 + [0.5])
    assert ldfenv.evaluate(scenario, "static", deficits="signed").stability.verdict == "unstable"


def test_a_random_walk_on_the_boundary_is_not_called_unstable():
    walks = np.abs(np.random.default_rng(0).normal(size=(400, 1280, 1)).cumsum(axis=1))
    assert judge(walks.reshape(400, 128, 10, 1).mean(axis=2), 1280, np.array([0.5])).verdict == "inconclusive"


def test_memory_does_not_grow_with_the_periods():
    peaks = []
    for periods in (10, 50_000, 500_000):
        tracemalloc.start()
        ldfenv.evaluate("SingleResource", "ldf", periods=periods, seeds=2, cpus=1)  # threads peak at varying times
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.slow
def test_the_greatest_stable_load_brackets_what_theory_gives():
    sweep = ldfenv.sweep_loads("Wireless", "ldf", loads=[0.8, 1.2], periods=50_000)
    assert 0.97 < sweep.low <= 1 <= sweep.high < 1.03
    # Served last, the third user gains 0.383858 of its 0.4, and the second 0.539018 of its 0.6.
    sweep = ldfenv.sweep_loads("SingleResource", "static", loads=[0.5], periods=50_000)
    assert sweep.high - 0.04 < sweep.low <= 0.92839 * 0.539018 / 0.6 <= sweep.high


def test_stability_above_an_unstable_load_does_not_count():
    assert stable_range([(0.5, "stable"), (0.6, "inconclusive"), (0.7, "unstable"), (0.8, "stable")]) == (0.5, 0.7)


@pytest.mark.parametrize(
    "options",
    [
        {"periods": 0},
        {"periods": 1.5},
        {"periods": 10**12},
        {"seeds": []},
        {"seeds": [1, 1]},
        {"seeds": [-1]},
        {"seeds": range(10**12)},
        {"warmup": -1},
    ],
)
def test_a_bad_plan_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))[:4]):
        ldfenv.evaluate("Wireless", "ldf", **options)


def test_runs_on_other_workloads_cannot_be_paired():
    one, other = (ldfenv.evaluate("Wireless", "ldf", periods=10, seeds=[seed]) for seed in (0, 1))
    with pytest.raises(InputError, match="same scenario, seeds"):
        one.minus(other)


def test_paying_off_a_large_start_is_not_instability():
    result = ldfenv.evaluate("SingleResource", "max-weight", start=[1000, 0, 0], periods=2000)
    assert result.stability.verdict == "inconclusive"


def test_an_agent_is_told_of_each_run_however_it_takes_the_seed():
    seen = []
    for reset in (lambda: seen.append(None), seen.append, lambda *, seed=None: seen.append(seed)):
        agent = SimpleNamespace(act=np.argsort, reset=reset)
        ldfenv.evaluate("Wireless", agent, periods=1, seeds=[7, 8])
    assert seen == [None, None, 7, 8, 7, 8]


def test_compare_takes_names_and_agents_alike():
    found = ldfenv.compare("Wireless", ["ldf", Batched()], periods=100, loads=np.array([0.5, 0.6]))
    assert found.differences()["Batched", "ldf"]["mean_total_deficit"].value == 0
    assert list(found.sweeps["Batched"].results) == [0.5, 0.6]


def figures_of_a_child(_):
    return ldfenv.evaluate("Fading", "predictive-ldf", periods=3_000, cpus=2).to_dict()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_figures_are_the_same_on_any_number_of_cores_and_after_a_fork():
    alone, threaded = (
        ldfenv.evaluate("Fading", "predictive-ldf", periods=3_000, cpus=1).to_dict(),
        figures_of_a_child(0),
    )
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert alone == threaded == pool.apply_async(figures_of_a_child, [0]).get(120)
