"""The family of rules and distance-based priority, against plain code that follows their definitions."""

from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldfenv
from ldfenv import InputError
from ldfenv.agents import LDF, AdjustedRule, HierarchicalLDF, MaxWeight, make
from tests.builders import WITHOUT_JOBS


def follow(name, agent, plain, seed=0, periods=400):
    """Play `agent`, and hold each of its priorities to `plain(deficits, since, work)`."""
    env = gym.make(f"ldfenv/{name}-v0", observation="workloads")
    seen, total = env.reset(seed=seed)[0], 0.0
    for _ in range(periods):
        priority = agent.act(seen)
        assert priority.tolist() == list(plain(*np.split(seen, 3)))
        seen, reward, *_ = env.step(priority)
        total -= reward
    assert ldfenv.evaluate(name, agent, periods=periods, seeds=[seed]).mean_total_deficit.value == pytest.approx(
        total / periods
    )


@pytest.mark.parametrize(("m", "k"), [(1, 1), (1, 4), (3, 5), (5, 5), (40, 70)])
def test_dbp_serves_the_user_that_is_fewest_failures_from_breaking_its_constraint(m, k):
    windows = [deque([True] * k, k) for _ in range(5)]

    def distance(window):
        return next(count for count in range(k + 1) if sum(list(window)[count:]) < m)

    def plain(deficits, since, _):
        for window, wait in zip(windows, since):
            window.append(wait > 0)
        return sorted(range(5), key=lambda user: (distance(windows[user]), -deficits[user]))

    follow("Packing", make(f"dbp:{m},{k}", "Packing"), plain)


@pytest.mark.parametrize("gamma", [0, 0.3, 5])
def test_tsls_adds_the_time_since_the_last_success(gamma):
    waits = np.zeros(5)

    def plain(deficits, since, _):
        waits[:] = np.where(since == 0, waits + 1, 0)
        return np.argsort(-(deficits + gamma * waits).round(9), kind="stable")

    follow("Packing", make(f"tsls:{gamma}", "Packing"), plain)


def test_predictive_ldf_divides_by_half_the_last_work_and_half_the_old_average():
    average = np.ones(6)

    def plain(deficits, _, work):
        average[:] = (average + work) / 2
        return np.argsort(-deficits / average, kind="stable")

    follow("Video", make("predictive-ldf", "Video"), plain)


@settings(max_examples=9)
@given(st.integers(0, 10**6), st.sampled_from(["sort", "class", "max-weight"]))
def test_every_term_enters_as_documented_under_every_order(seed, kind):
    w, b, beta, gamma, eta, gap, power = np.random.default_rng(seed).uniform(0.2, 3, (7, 5)).round(4)
    order = {"sort": LDF(), "class": HierarchicalLDF("aabbc"), "max-weight": MaxWeight("Fading")}[kind]
    terms = {"weight": w, "offset": b, "failure_bonus": beta, "run_bonus": gamma, "gap_bonus": eta, "gap": gap}
    average, waits = np.ones(5), np.zeros(5)

    def plain(deficits, since, work):
        average[:], waits[:] = 0.8 * average + 0.2 * work, np.where(since == 0, waits + 1, 0)
        bonus = b + beta * (since == 0) + gamma * waits + eta * np.maximum(1 - (since + 1) / gap, 0)
        return order.act(w * (deficits + bonus) / average**power)

    follow("Fading", AdjustedRule(order, **terms, work_power=power, smoothing=0.2), plain, seed, 100)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT_JOBS)
def test_tsls_is_stable_wherever_ldf_is(name):
    ldf, tsls = (ldfenv.evaluate(name, a, periods=30_000, seeds=8).stability.verdict for a in ("ldf", "tsls:0.5"))
    assert tsls == "stable" or ldf != "stable"
    assert (ldf == "unstable") == (name in ("Packing", "TwoClass"))


@pytest.mark.parametrize(("m", "k"), [(1, 1), (3, 5), (200, 300)])
def test_broken_windows_are_counted_as_a_sliding_window_finds_them(m, k):
    env, agent, periods = gym.make("ldfenv/Cloud-v0", max_episode_steps=-1, load=None), LDF(), 2_500
    seen, failures = env.reset(seed=1)[0], []
    for _ in range(periods + 10):
        seen, *_, info = env.step(agent.act(seen))
        failures.append(info["failure"])
    successes = np.lib.stride_tricks.sliding_window_view(~np.array(failures[10:]), k, axis=0).sum(axis=2)
    found = ldfenv.evaluate("Cloud", agent, periods=periods, warmup=10, seeds=[1], mk=(m, k))
    assert found.broken_rate.value == pytest.approx((successes < m).mean(axis=0))
    assert found.broken_windows.value == pytest.approx((successes < m).mean())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: make("dbp:5,3", "Packing"), "cannot be above k"),
        (lambda: make("dbp:3", "Packing"), "as in dbp:3,5"),
        (lambda: make("dbp:0,3", "Packing"), "at least 1"),
        (lambda: make("tsls:-1", "Packing"), "gamma"),
        (lambda: make("tsls", "Packing"), "as in tsls:0.5"),
        (lambda: make("predictive-ldf", "Packing").act(np.zeros(10)), 'observation="workloads"'),
        (lambda: AdjustedRule(LDF(), weight=[1, 0]), "weight"),
        (lambda: AdjustedRule(LDF(), weight=[1, 2], offset=[1]), "offset"),
        (lambda: ldfenv.evaluate("Packing", "ldf", mk=(3,)), "a pair"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_an_adjusted_rule_may_be_the_order_of_another():
    inner = AdjustedRule(LDF(), weight=[1, 2, 3])
    assert AdjustedRule(inner, offset=[9, 0, 0]).act([1.0, 2, 3]).tolist() == [0, 2, 1]
