"""The baselines for jobs, against their definitions, and tuning."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import ldfenv
from ldfenv import InputError, Scenario
from ldfenv.agents import AdjustedRule, JobIndex, MaxWeight, Planner, PredictiveLDF, ProportionalFair, load_rule, make
from ldfenv.agents.catalogue import default_agents
from ldfenv.agents.shipped import rule_path
from ldfenv.analysis.jobs.outlook import Job, need_and_chance, outlook_of
from ldfenv.systems import Discrete, Gamma, Geometric, LinkSystem, Resource, ResourceSystem, Task, Timing, Uniform, User
from tests.jobs.builders import env_of, mixed, scenario_of

INTERVALS, DEADLINES, MEANS = np.array([3, 4.5, 4, 7]), np.array([2.5, 6, 4, 3]), np.array([0.6, 1.3, 0.9, 1.1])
MEAN_SPEEDS, REQUIREMENTS = np.array([1.25, 1, 0.75, 1.5]), np.array([0.9, 0.6, 0.8, 0.7])
RADIO = scenario_of(
    *(
        {
            "interval": interval,
            "deadline": deadline,
            "known_work": True,
            "workload": Gamma(shape=2, scale=mean / 2),
            "speed": Uniform(low=0, high=2 * speed),
        }
        for interval, deadline, mean, speed in zip(*(x.tolist() for x in (INTERVALS, DEADLINES, MEANS, MEAN_SPEEDS)))
    ),
    period=0.5,
    requirement=REQUIREMENTS,
)


@pytest.mark.parametrize("name", ["edf", "rate-monotonic", "l-ldf", "proportional-fair", "m-lwdf"])
def test_each_classic_serves_by_its_formula_with_lost_jobs_last(name):
    agent, channels = make(name, RADIO), ProportionalFair.observation
    env, whole = env_of(RADIO, observation=agent.observation), env_of(RADIO, observation=channels)
    seen, everything = env.reset(seed=0)[0], whole.reset(seed=0)[0]
    brought = MEANS * 0.5 / INTERVALS
    average, losses, totals = brought.copy(), 0, []
    for _ in range(600):
        deficits, served, waiting, time_left, _, left, next_release, speed = everything.reshape(8, 4)
        due = np.where(waiting > 0, time_left, next_release + DEADLINES)
        average += (served * brought - average) / 100
        keys = {
            "edf": 1e-6 * deficits - due,
            "rate-monotonic": -INTERVALS,
            "l-ldf": deficits * speed / (MEANS * due),
            "proportional-fair": speed / average,
            "m-lwdf": -np.log(1 - REQUIREMENTS) / DEADLINES * (DEADLINES - due + 0.5) * speed / MEAN_SPEEDS,
        }[name]
        lost = left > speed * time_left
        priority = agent.act(seen)
        assert priority.tolist() == np.argsort(-np.where(lost, -np.inf, keys), kind="stable").tolist()
        (seen, reward, *_), everything = env.step(priority), whole.step(priority)[0]
        losses, totals = losses + lost.sum(), [*totals, -reward]
    assert losses > 50
    assert ldfenv.evaluate(RADIO, name, periods=600, seeds=1).mean_total_deficit.value == pytest.approx(np.mean(totals))


def test_without_jobs_edf_is_ldf():
    edf, ldf = (ldfenv.evaluate("SingleResource", name, periods=2_000, seeds=1) for name in ("edf", "ldf"))
    assert edf.mean_total_deficit.value == ldf.mean_total_deficit.value


@pytest.mark.parametrize(("done", "window"), [(0, 1), (0.7, 2.5), (2, 0.5)])
def test_need_and_chance_follow_from_the_law_and_the_work_done(done, window):
    laws = Gamma(shape=3, scale=0.5), Geometric(success=0.5), Discrete(values=[1, 3.5])
    outlook = outlook_of(scenario_of(*({"workload": law, "interval": 5} for law in laws)).system)
    found = [need_and_chance(outlook, user, Job(1, window, window, 1, done, -1), 1.0) for user in range(3)]
    beyond = stats.gamma(3, scale=0.5).sf
    gamma = integrate.quad(beyond, done, np.inf)[0] / beyond(done), 1 - beyond(done + window) / beyond(done)
    assert found[0] == pytest.approx(gamma, abs=0.02)
    tries = math.floor(done + window) - math.floor(done)
    assert found[1] == pytest.approx((2 - done % 1, 1 - 0.5**tries), abs=1e-6)
    sizes = np.array([size for size in (1, 3.5) if size > done])
    assert found[2] == pytest.approx((sizes.mean() - done, (sizes <= done + window).mean()))


def waiting(deficits, time_left, work):
    """An observation in which each user has one job of known work."""
    n = len(deficits)
    return np.concatenate([deficits, np.ones(2 * n), time_left, np.zeros(n), work, np.full(n, 99), np.ones(n)])


def known(n, **resource):
    return scenario_of(*[{"interval": 100, "known_work": True, "workload": 1}] * n, **resource)


def finished(order, deficits, time_left, work):
    """The deficits of the jobs that finish, until the first that does not."""
    in_time = np.cumprod(np.cumsum(work[order]) <= time_left[order])
    return deficits[order] @ in_time


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(1, 12), st.integers(1, 6)), min_size=1, max_size=10))
def test_the_planner_finishes_the_heaviest_set_that_can_finish(jobs):
    deficits, time_left, work = np.array(jobs, float).T
    by_deadline = np.argsort(time_left)
    subsets = (by_deadline[list(taken)] for taken in itertools.product([False, True], repeat=len(jobs)))
    best = max(finished(subset, deficits, time_left, work) for subset in subsets)
    priority = Planner(known(len(jobs))).act(waiting(deficits, time_left, work))
    assert finished(priority, deficits, time_left, work) == best


def test_among_many_jobs_it_comes_near_the_best_set():
    rng, planner, ours, best = np.random.default_rng(0), Planner(known(40)), 0, 0
    for _ in range(30):
        deficits, time_left, work = rng.integers(1, [[50], [60], [7]], (3, 40))
        value_at = np.zeros(61)  # of the jobs so far, with so much time spent
        for job in np.argsort(time_left):
            for time in range(time_left[job], work[job] - 1, -1):
                value_at[time] = max(value_at[time], value_at[time - work[job]] + deficits[job])
        ours += finished(planner.act(waiting(deficits, time_left, work)), deficits, time_left, work)
        best += value_at.max()
    assert 0.97 * best < ours <= best


def test_each_resource_has_its_own_plan_and_links_take_a_heavy_set_with_no_conflict():
    users = [
        User(
            name=str(i),
            known_work=True,
            interval=100,
            tasks=[Task(name="t", workload=Geometric(success=1), resource=r)],
        )
        for i, r in enumerate("abab")
    ]
    planner = Planner(Scenario(ResourceSystem(1, users, [Resource(name="a"), Resource(name="b")]), [0.5] * 4))
    priority = planner.act(waiting([1, 1, 9, 9], [2, 2, 4, 3], [2, 2, 2, 2])).tolist()
    assert priority.index(0) < priority.index(2)
    assert priority.index(3) < priority.index(1)
    path = Scenario(LinkSystem([1] * 3, [(0, 1), (1, 2)], timing=[Timing(deadline=2)] * 3), [0.5] * 3)
    for middle, first in ((3, {0, 2}), (5, {1})):
        assert make("max-weight", path).act(waiting([2, middle, 2], [2] * 3, [0] * 3))[0] in first


def test_the_index_is_the_net_weight_times_its_powers():
    rng, terms = np.random.default_rng(0), {"need_power": -0.6, "time_power": -1.5, "slack_power": 0.7, "price": 0.05}
    weight, offset = rng.uniform(0.5, 2, (2, 6))
    agent = AdjustedRule(JobIndex(known(6, speed=2), **terms), weight=weight, offset=offset)
    for deficits, time_left, work in rng.uniform(0.5, [[5], [3], [4]], (100, 3, 6)):
        weights, need = weight * (deficits + offset), work / 2
        slack = np.maximum(time_left - need, 0)
        index = (weights - 0.05 * weights.mean() * need) * need**-0.6 * time_left**-1.5 * (slack + 1) ** 0.7
        can_finish = np.flatnonzero(need <= time_left)
        priority = agent.act(waiting(deficits, time_left, work))
        assert priority[: len(can_finish)].tolist() == can_finish[np.argsort(-index[can_finish])].tolist()
    assert pickle.loads(pickle.dumps(agent)).act(waiting(deficits, time_left, work)).tolist() == priority.tolist()


@pytest.mark.parametrize(
    "name", ["predictive-ldf", "tsls:1", "dbp:2,3", "approx-max-weight", "time-sharing", "generalist", "ppo-evenness"]
)
def test_an_agent_that_makes_no_sense_with_jobs_says_so(name):
    with pytest.raises(InputError, match=f"{name}.* with jobs"):
        make(name, "Control")


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: ldfenv.evaluate("Offsets", PredictiveLDF()), "predictive-ldf makes no sense with jobs"),
        (lambda: MaxWeight("Offsets"), "ldfenv.agents.Planner"),
        (lambda: Planner("Packing"), "no user of Packing has timing"),
        (lambda: make("proportional-fair", "Packing"), "no user of Packing has timing"),
        (lambda: JobIndex("Offsets", plan_bonus=1), 'unknown term of this index "plan_bonus"'),
        (lambda: Planner("Offsets", reversion=2), "reversion must be a number between 0 and 1"),
        (lambda: make("edf", "Offsets").act(np.zeros(2)), 'observation="jobs"'),
    ],
)
def test_other_misuse_is_explained(use, message):
    with pytest.raises(InputError, match=message):
        use()


def test_compare_picks_agents_that_fit():
    assert default_agents(mixed()) == [
        "ldf",
        "max-weight",
        "edf",
        "rate-monotonic",
        "l-ldf",
        "proportional-fair",
        "m-lwdf",
    ]
    assert default_agents(ldfenv.load_scenario("Offsets"))[:5] == ["ldf", "max-weight", "edf", "l-ldf", "w-ldf"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Control", "XR"])
def test_each_scenario_is_near_the_limit_and_its_tuned_rules_lead(name):
    results = ldfenv.compare(name, periods=50_000, seeds=8).results
    deficit = {agent: found.mean_total_deficit.value for agent, found in results.items()}
    assert results["ldf"].stability.verdict == "unstable"
    untuned = [agent for agent in deficit if "tuned" not in agent and not agent.startswith("ppo")]
    assert deficit["tuned-max-weight"] < 0.8 * min(deficit[agent] for agent in untuned)
    assert results["tuned-clustering"].repeat_failures.value < 0.8 * results["tuned-max-weight"].repeat_failures.value
    assert 1.3 < deficit["tuned-clustering"] / deficit["tuned-max-weight"] <= 1.5  # it goes up to the deficit limit
    assert 0.92 < ldfenv.analyze(name).capacity.reached < 0.99


@pytest.mark.slow
def test_tuning_beats_edf_on_offsets_and_its_file_plays_as_it_does(tmp_path):
    tuned = ldfenv.tune("Offsets", "tuned-ldf", tmp_path / "rule.json", effort=0.03)
    found, from_file, edf = (ldfenv.evaluate("Offsets", agent) for agent in (tuned, tmp_path / "rule.json", "edf"))
    assert found.minus(edf)["mean_total_deficit"].high < -0.1
    assert from_file.mean_total_deficit.value == found.mean_total_deficit.value
    assert json.loads((tmp_path / "rule.json").read_text())["format"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["tuned-max-weight", "tuned-clustering"])
def test_links_with_jobs_are_tuned_too(rule):
    links = LinkSystem([0.5, 0.5], [(0, 1)], timing=[Timing(interval=4), Timing(interval=4, offset=2)])
    scenario = Scenario(links, [0.8, 0.8])
    assert ldfenv.evaluate(scenario, ldfenv.tune(scenario, rule, effort=0.01)).mean_total_deficit.value < 2.3


def test_a_term_that_its_order_would_ignore_is_refused(write):
    rule = json.loads(rule_path("w-ldf", "Offsets").read_text())
    rule["terms"]["price"] = 1.0
    with pytest.raises(InputError, match='price is a term of the orders "index" and "planner"'):
        load_rule(write("rule.json", json.dumps(rule)), "Offsets")
