import copy
import gc
import threading
import time

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ldfenv
from ldfenv import InputError, Scheduler
from ldfenv.agents import make
from ldfenv.envs import ScaledObservations, SchedulingEnv, ScoreActions, WeightActions
from ldfenv.simulator.feed import Feed
from ldfenv.systems.streams import workload_stream
from tests.builders import relisted

NEEDS = [0.9, 0.7, 0.8]


def served(scheduler, name, periods, seed=0):
    """The scheduler's priorities, with an env for the world."""
    env = SchedulingEnv(name)
    env.reset(seed=seed)
    system = env.scenario.system
    priorities = []
    for workloads in Feed(system, workload_stream(seed)).take(periods)[:periods]:
        priorities.append(scheduler.priority())
        deficits, *_, info = env.step(priorities[-1])
        work = np.bincount(system.owners(), workloads) if len(system.owners()) else None
        scheduler.report(info["payoff"], work, info["failure"])
        assert (scheduler.deficits == deficits).all()
    return np.array(priorities)


def plain_loop(env, act, periods, seed=0):
    priorities, bare = [], env.unwrapped
    step = bare.step
    bare.step = lambda priority: (priorities.append(np.array(priority)), step(priority))[1]
    observation, _ = env.reset(seed=seed)
    while len(priorities) < periods:
        observation, *_ = env.step(act(observation))
    return np.array(priorities[:periods])


def test_deficits_follow_the_papers_step_and_ldf_serves_the_largest():
    scheduler = Scheduler(NEEDS, "ldf")
    assert scheduler.priority().tolist() == [0, 1, 2]
    scheduler.report(payoffs=[1, 0, 1], work=[2.5, 7.1, 1.0])
    assert scheduler.deficits.tolist() == [0, 0.7, 0]
    assert scheduler.priority().tolist() == [1, 0, 2]
    scheduler.report([False, True, False])
    assert (scheduler.deficits.tolist(), scheduler.period) == ([0.9, 0.4, 0.8], 2)
    assert repr(scheduler) == "<Scheduler: ldf, 3 users, period 2, total deficit 2.1>"


def test_signed_deficits_keep_a_surplus_from_a_given_start():
    scheduler = Scheduler(NEEDS, deficits="signed", start=[0, 2, 0])
    scheduler.priority()
    scheduler.report([1, 1, 0])
    assert scheduler.deficits.tolist() == [-0.1, 1.7, 0.8]


@pytest.mark.parametrize(
    ("name", "agent"),
    [
        *(("Packing", agent) for agent in ("max-weight", "online-max-weight", "dbp:3,5", "random", "round-robin")),
        *(("Video", agent) for agent in ("predictive-ldf", "tuned-clustering", "ppo", "generalist")),
        ("Network", "ppo-clustering"),
        ("TwoClass", "hierarchical-ldf"),
    ],
)
def test_it_decides_as_the_agent_does_in_the_env(name, agent):
    built = make(agent, name)
    built.reset(5)
    expected = plain_loop(SchedulingEnv(name, observation=built.observation), built.act, 400, seed=5)
    assert len(np.unique(expected, axis=0)) > 3
    assert (served(Scheduler(name, agent, seed=5), name, 400, seed=5) == expected).all()


def test_online_max_weight_holds_a_system_that_ldf_cannot_from_its_requirements_alone():
    scenario = ldfenv.load_scenario("TwoClass")
    totals = {}
    for agent in ("online-max-weight", "ldf"):
        scheduler = Scheduler(scenario.requirements, agent, classes=scenario.system.classes)
        served(scheduler, "TwoClass", 3000)
        totals[agent] = scheduler.deficits.sum()
    assert totals["online-max-weight"] < 30 < 300 < totals["ldf"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "agent",
    ["max-weight", "approx-max-weight", "predictive-ldf", "tuned-ldf", "ppo", "generalist", "optimal", "time-sharing"],
)
def test_an_agent_that_needs_a_model_is_never_given_a_made_up_one(agent):
    with pytest.raises(InputError, match="give the Scheduler a scenario"):
        Scheduler(NEEDS, agent)


def test_a_rule_file_runs_on_its_users_in_any_order(tmp_path):
    scenario, order = ldfenv.load_scenario("SingleResource"), [2, 0, 1]
    ldfenv.tune(scenario, "w-ldf", path := tmp_path / "rule.json", effort=0.02)
    start = np.array([1.0, 1.1, 1.3])
    first = Scheduler(scenario, path, start=start).priority()
    assert np.take(order, Scheduler(relisted(scenario, order), path, start=start[order]).priority()).tolist() == list(
        first
    )


class Batched:
    observation, batched = "history", True

    def act(self, observations):
        return np.argsort(observations[:, 5:] - observations[:, :5], kind="stable")


def test_functions_and_batched_agents_run_live():
    def function(deficits):
        return np.argsort(-deficits * [1, 2, 3, 4, 5], kind="stable")

    assert (
        served(Scheduler("Packing", function), "Packing", 60) == plain_loop(SchedulingEnv("Packing"), function, 60)
    ).all()
    expected = plain_loop(SchedulingEnv("Packing", observation="history"), lambda x: Batched().act(x[None])[0], 60)
    assert (served(Scheduler("Packing", Batched()), "Packing", 60) == expected).all()


class Noisy(gym.ObservationWrapper):
    def observation(self, deficits):
        return deficits + self.np_random.normal(size=5)


class Twice(gym.Wrapper):
    """Holds each action for two periods, and shows the last reward."""

    def step(self, action):
        self.env.step(action)
        observation, reward, *rest = self.env.step(action)
        return observation + reward * np.arange(5) / 9, reward, *rest


@pytest.mark.parametrize(
    ("wrappers", "model"),
    [
        ([ScoreActions, lambda env: gym.wrappers.FrameStackObservation(env, 2)], lambda x: np.round(2 * x[1] - x[0])),
        ([WeightActions, ScaledObservations], lambda x: np.tanh(x[:5])),
        ([ScoreActions, Twice], lambda x: x),
        ([ScoreActions, Noisy], lambda x: x),
    ],
)
def test_a_model_runs_live_through_its_wrappers(wrappers, model):
    env = SchedulingEnv("Packing", reward="drift")
    for wrap in wrappers:
        env = wrap(env)
    threads = threading.active_count()
    trained = ldfenv.Trained(model, wrappers=wrappers, reward="drift")
    scheduler = Scheduler(ldfenv.load_scenario("Packing").requirements, trained, seed=3)
    assert threading.active_count() == threads  # so a server may fork after making one
    assert (served(scheduler, "Packing", 80, seed=3) == plain_loop(env, model, 80, seed=3)).all()
    del scheduler
    gc.collect()
    deadline = time.monotonic() + 10
    while threading.active_count() > threads and time.monotonic() < deadline:
        time.sleep(0.01)
    assert threading.active_count() == threads


def test_a_model_that_raises_can_be_asked_again():
    answers = iter([np.zeros(2), np.array([0.0, 2, 1])])
    scheduler = Scheduler(NEEDS, ldfenv.Trained(lambda _: next(answers), action="scores"))
    with pytest.raises(InputError, match="one entry for each user"):
        scheduler.priority()
    assert scheduler.priority().tolist() == [1, 2, 0]


def test_it_warns_when_an_error_has_cost_a_model_its_state():
    answers = iter([None, ([0, 2, 1], None)])
    scheduler = Scheduler(NEEDS, ldfenv.Trained(lambda *_: next(answers), recurrent=True))
    with pytest.raises(InputError, match="a pair"):
        scheduler.priority()
    with pytest.warns(UserWarning, match="start afresh"):
        scheduler.priority()


def test_a_function_is_shown_the_observation_that_is_asked_for():
    scheduler = Scheduler(NEEDS, lambda seen: np.argsort(seen[3:], kind="stable"), observation="history")
    scheduler.priority()
    scheduler.report([1, 1, 0])
    assert scheduler.priority().tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("report", "words"),
    [
        ({"payoffs": [1, 0]}, "each of 6 users"),
        ({"payoffs": ["1"] * 6}, "a number for each user"),
        ({"payoffs": [1, [0], 1, 1, 1, 1]}, "a number for each user"),
        ({"payoffs": None}, "a number for each user"),
        ({"payoffs": [1, 1, 1, 1, 1, np.nan]}, "finite"),
        ({"payoffs": [1, 1, 1, 1, 1, -1]}, "not be negative; entry 5"),
        ({"payoffs": [1, 1, 1, 1, 1, 1e30]}, "the limit is"),
        ({"payoffs": [1, 1, 1, 1, 1, 0.5]}, "report failures="),
        ({"payoffs": [1, 1, 1, 1, 1, 50]}, "can gain at most 1 in a period; got 50"),
        ({"payoffs": [None, 1, 1, 1, 1, 50]}, "can gain at most 1"),
        ({"payoffs": np.ma.array([1] * 6, mask=[0, 0, 1, 0, 0, 0])}, "masked"),
        ({"work": [None] + [3] * 5}, "a number for each user"),
        ({"work": None}, "goes by recent work"),
        ({"work": [1, 1, 1, 1, 1, np.inf]}, "work must be finite"),
        ({"work": [1, 1, 1, 1, 1, -2]}, "work must not be negative"),
        ({"failures": [0, 0, 0, 0, 0, 2]}, "True or False"),
    ],
)
def test_a_bad_report_changes_nothing(report, words, tmp_path):
    scheduler = Scheduler("Video", "ppo")
    served(scheduler, "Video", 20)
    scheduler.priority()
    scheduler.save(tmp_path / "before")
    good = {"payoffs": [0, 1, 0, 1, 0, 1], "work": [3] * 6}
    with pytest.raises(InputError, match=words):
        scheduler.report(**good | report)
    scheduler.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()
    scheduler.report(**good)
    assert scheduler.period == 21


def test_a_user_with_nothing_to_do_keeps_its_deficit():
    scheduler = Scheduler(NEEDS, start=[2, 2, 2])
    for payoffs in ([None, 0, 1], [1, None, None]):
        scheduler.priority()
        scheduler.report(payoffs, work=payoffs)
    assert scheduler.deficits.tolist() == [1.9, 2.7, 1.8]


@pytest.mark.parametrize(("cap", "turns"), [(None, 451), (10, 11)])
def test_a_cap_bounds_the_turns_that_a_user_takes_after_an_outage(cap, turns):
    """The gap between the two deficits closes by 1 a turn, from 450 or from the cap."""
    scheduler = Scheduler([0.45, 0.45], max_deficit=cap)
    for _ in range(1000):
        scheduler.priority()
        scheduler.report([0, 1])
    while scheduler.priority()[0] == 0:
        scheduler.report([1, 0])
    assert scheduler.period - 1000 == turns


def test_requirements_that_look_like_percentages_draw_a_warning():
    with pytest.warns(UserWarning, match="write 0.9 for 90%"):
        Scheduler([90, 70, 80])


def test_each_period_has_one_decision_and_one_report():
    scheduler = Scheduler([0.5] * 9, "random")
    with pytest.raises(InputError, match=r"call priority\(\) first"):
        scheduler.report([1] * 9)
    first = scheduler.priority()
    scheduler.priority()[:] = 0
    assert (scheduler.priority() == first).all()
    scheduler.report([1] * 9)
    with pytest.raises(InputError, match="report once"):
        scheduler.report([1] * 9)


def test_failures_are_not_guessed_where_a_user_may_gain_part_of_its_payoff():
    scheduler = Scheduler("Conference", "tsls:0.5")
    scheduler.priority()
    with pytest.raises(InputError, match="may fail and still gain"):
        scheduler.report([1] * 6)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((NEEDS,), {"max_deficit": 0.5}, "at least the greatest requirement"),
        ((np.ma.array(NEEDS, mask=[0, 1, 0]),), {}, "masked"),
        (([0.5, -1],), {}, "not be negative"),
        (([],), {}, "list of length"),
        (("Packing",), {"classes": [0] * 5}, "its own classes"),
        (("Packing", "ppo"), {"deficits": "signed"}, "trained on truncated"),
        ((NEEDS, "w-ldf:1,2"), {}, "2 weights"),
        ((NEEDS, ["ldf", "ldf"]), {}, "one agent"),
    ],
)
def test_what_cannot_run_is_refused_at_once(arguments, options, words):
    with pytest.raises(InputError, match=words):
        Scheduler(*arguments, **options)


def test_it_says_how_to_keep_it_when_copied():
    with pytest.raises(TypeError, match="save and restore"):
        copy.deepcopy(Scheduler(NEEDS))


@pytest.mark.filterwarnings("ignore:a requirement of 1.5")
@given(st.lists(st.lists(st.integers(0, 8), min_size=3, max_size=3), max_size=30))
def test_any_reports_give_the_deficits_of_a_loop_in_whole_numbers(quarters):
    scheduler, expected = Scheduler([0.75, 1.5, 0]), [0, 0, 0]
    for gained in quarters:
        scheduler.priority()
        scheduler.report(np.array(gained) / 4)
        expected = [max(x + q - v, 0) for x, q, v in zip(expected, (3, 6, 0), gained)]
    assert (4 * scheduler.deficits).tolist() == expected
