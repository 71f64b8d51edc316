"""The simulator of jobs, against known answers and two other accounts of the model."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ldfenv
from ldfenv.agents import Static
from ldfenv.systems import (
    Constant,
    Discrete,
    Gamma,
    LinkSystem,
    Markov,
    Resource,
    ResourceSystem,
    Samples,
    Task,
    Timing,
    User,
)
from ldfenv.systems.jobs.endings import DROPPED, FINISHED, FINISHED_LATE, OVERDUE, REFUSED
from tests.jobs.builders import endings_of, env_of, figures, scenario_of, two_flows
from tests.jobs.references import event_loop, simpy_model

PERIODS = 30
OUTCOMES = {
    FINISHED: "finished",
    DROPPED: "dropped",
    REFUSED: "refused",
    OVERDUE: "overdue",
    FINISHED_LATE: "finished late",
}


def tenths(least, most):
    return st.integers(least, most).map(lambda count: Fraction(count, 10))


QUEUEING = {
    "gaps": st.lists(tenths(0, 20) | st.just(Fraction(0)), min_size=1, max_size=6).filter(lambda gaps: sum(gaps) >= 1),
    "jitters": st.lists(tenths(0, 30), min_size=1, max_size=4),
    "queue": st.integers(1, 5),
}


@st.composite
def systems(draw, most_users=5, queued=False):
    """Times are tenths, which floats do not hold exactly, so ties are common and rounding must decide none."""
    speeds = st.lists(st.sampled_from([Fraction(1), Fraction(1), Fraction(2), Fraction(3, 10)]), min_size=1, max_size=3)
    resources = draw(
        st.lists(st.fixed_dictionaries({"speeds": speeds, "preemptive": st.booleans()}), min_size=1, max_size=2)
    )
    user = st.fixed_dictionaries(
        {
            "interval": tenths(2, 30),
            "offset": tenths(0, 25),
            "deadline": tenths(1, 50),
            "requirement": tenths(0, 10),
            "resource": st.integers(0, len(resources) - 1),
            "works": st.lists(tenths(1, 20), min_size=1, max_size=4),
            "speeds": st.lists(st.sampled_from([0, 1, 1, 1, Fraction(1, 2), 3]), min_size=1, max_size=3),
        }
        | ({"late": st.sampled_from(["drop", "finish", "keep", "shed", "shed"])} if queued else {}),
        optional=QUEUEING if queued else {},
    )
    users = draw(st.lists(user, min_size=1, max_size=most_users))
    return {
        "period": draw(st.sampled_from([1, Fraction(7, 10), Fraction(1, 10), 3])),
        "resources": resources,
        "users": users,
    }


def built(system):
    def recorded(values):
        return Samples(values=[float(value) for value in values], order="recorded")

    users = [
        User(
            name=f"u{i}",
            tasks=[Task(name="t", workload=recorded(user["works"]), resource=f"r{user['resource']}")],
            speed=recorded(user["speeds"]),
            known_work=True,
            interval=recorded(user["gaps"]) if "gaps" in user else float(user["interval"]),
            jitter=recorded(user["jitters"]) if "jitters" in user else None,
            **{key: float(user[key]) for key in ("offset", "deadline")},
            **{key: user[key] for key in ("late", "queue") if key in user},
        )
        for i, user in enumerate(system["users"])
    ]
    resources = [
        Resource(name=f"r{i}", speeds=[float(speed) for speed in each["speeds"]], preemptive=each["preemptive"])
        for i, each in enumerate(system["resources"])
    ]
    requirements = [float(user["requirement"]) for user in system["users"]]
    return ldfenv.Scenario(ResourceSystem(float(system["period"]), users, resources), requirements)


def started_at_first_rows(system):
    """An env whose traces start at their first rows, as the references' do. No gap comes before a first job."""
    env = env_of(built(system)).unwrapped
    jobs, users = env.scenario.system.jobs, system["users"]
    start, feed_from = env._options.start, env._feed_from

    def at_last_rows(options):
        state = start(options)
        queues = jobs.queues_in(state[-jobs.carried_size :])
        queues["cursor"] = [len(user["works"]) - 1 for user in users]
        queues["jitter_cursor"] = [len(user.get("jitters", ())) - 1 for user in users]
        queues["gap_cursor"] = [(len(gaps) - 2) % len(gaps) for gaps in (user.get("gaps", [0]) for user in users)]
        return state

    def fed_from_last_rows(word):
        feed = feed_from(word)
        feed.stream[1:] = [len(user["speeds"]) - 1 for user in system["users"]]
        return feed

    env._options.start, env._feed_from = at_last_rows, fed_from_last_rows
    return env


def check_same_endings(env, events, start):
    """Each job by its user and its release, with what became of it and when."""
    quantum, found = env.scenario.system.jobs.layout.quantum, []
    for user, outcome, time, age in endings_of(env):
        now = float(start) + time * quantum
        found.append((user, OUTCOMES[outcome], round(now, 6), round(now - age * quantum, 6)))
    expected = [(user, what, round(float(time), 6), round(float(release), 6)) for user, what, time, release in events]
    assert len(found) == len(expected)
    for ours, theirs in zip(sorted(found), sorted(expected)):
        assert ours == pytest.approx(theirs, abs=2e-6)


def check_against(reference, system, seed):
    n = len(system["users"])
    priorities = np.random.default_rng(seed).random((PERIODS, n)).argsort(axis=1)
    works, in_sight = [itertools.cycle(user["works"]) for user in system["users"]], []

    def choose(period, deficits, queues):
        now = period * system["period"]
        in_sight.append([(len(q), q[0].due - now, q[0].done, q[0].left) if q else (0, 0, 0, 0) for q in queues])
        return priorities[period]

    def speed(period, user):
        speeds = system["users"][user]["speeds"]
        return speeds[period % len(speeds)]

    history = reference(system, PERIODS, choose, lambda user: next(works[user]), speed)
    env = started_at_first_rows(system)
    seen, _ = env.reset(seed=0)
    for period, (ended, total_deficit) in enumerate(history):
        shown = np.array([figures(seen)[name] for name in ("waiting", "time_left", "done", "left")]).T
        compared = 4 if reference is event_loop else 2  # SimPy's jobs know their work only when they are stopped
        assert shown[:, :compared] == pytest.approx(np.array(in_sight[period], float)[:, :compared], abs=1e-8)
        assert figures(seen)["speed"] == [speed(period, user) for user in range(n)]
        seen, reward, _, _, info = env.step(priorities[period])
        check_same_endings(env, ended, start=period * system["period"])
        booked = [event for event in ended if event.what != "finished late"]
        own = [[event.what == "finished" for event in booked if event.user == user] for user in range(n)]
        assert info["jobs"].tolist() == [len(results) for results in own]
        assert info["payoff"].tolist() == [sum(results) for results in own]
        assert info["failure"].tolist() == [not all(results) for results in own]
        assert -reward == pytest.approx(float(total_deficit))


@pytest.mark.slow
@pytest.mark.parametrize("reference", [event_loop, simpy_model])
@settings(max_examples=150)
@given(system=systems(), seed=st.integers(0, 99))
def test_any_system_plays_as_a_reference_does(reference, system, seed):
    check_against(reference, system, seed)


@pytest.mark.slow
@pytest.mark.parametrize("reference", [event_loop, simpy_model])
@settings(max_examples=150)
@given(system=systems(most_users=4, queued=True), seed=st.integers(0, 99))
def test_any_system_with_gaps_jitter_late_jobs_and_queues_plays_as_a_reference_does(reference, system, seed):
    check_against(reference, system, seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("speeds", "preemptive"), [([1], True), ([1] * 9, True), ([2, 1, 1, 3] * 3, True), ([2, 1] * 4, False)]
)
def test_more_users_than_a_word_has_bits_play_as_the_event_loop_does(speeds, preemptive):
    rng = np.random.default_rng(len(speeds))
    users = [
        {
            key: Fraction(int(rng.integers(1, 7)), 1 if len(speeds) == 1 else 2)
            for key in ("interval", "offset", "deadline")
        }
        | {
            "requirement": 1,
            "resource": 0,
            "speeds": [1],
            "works": [Fraction(int(rng.integers(1, 9)) * len(speeds), 200)],
        }
        for _ in range(140)
    ]
    check_against(
        event_loop, {"period": 1, "resources": [{"speeds": speeds, "preemptive": preemptive}], "users": users}, 0
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "finished"),
    [(Static([0, 1]), [0.992, 0.77952]), (Static([1, 0]), [0.768, 0.936]), ("edf", [0.934831, 0.904719])],
)
@pytest.mark.parametrize("kind", ["a core", "links"])
def test_two_flows_finish_the_published_shares_of_their_jobs(kind, agent, finished):
    timing = [Timing(interval=3), Timing(interval=3, offset=2)]
    links = ldfenv.Scenario(LinkSystem([0.8, 0.6], [(0, 1)], timing=timing), [0.5, 0.5])
    found = ldfenv.evaluate(two_flows() if kind == "a core" else links, agent, periods=150_000)
    assert found.achieved.value == pytest.approx(finished, abs=0.0015)
    assert found.failure_rate.value == pytest.approx(1 - found.achieved.value)


def test_edf_misses_nothing_where_rate_monotonic_misses_a_first_job():
    scenario = scenario_of({"interval": 5, "workload": 2}, {"interval": 7, "workload": 4})
    assert ldfenv.evaluate(scenario, "edf", periods=3_500, seeds=1).failure_rate.value.tolist() == [0, 0]
    first_seven = ldfenv.evaluate(scenario, "rate-monotonic", periods=7, seeds=1)
    assert first_seven.failure_rate.value.tolist() == [0, 1]


@pytest.mark.parametrize("period", [0.001, 0.07, 1 / 3, 5, 80])
@pytest.mark.parametrize(("work", "finished"), [(5, 1), (5.00001, 0)])
def test_finishing_at_the_deadline_counts_whatever_the_period(period, work, finished):
    scenario = scenario_of({"interval": 5, "offset": 0.1, "workload": work}, period=period)
    assert ldfenv.evaluate(scenario, "ldf", periods=round(400 / period), seeds=1).achieved.value == [finished]


def test_releases_do_not_drift_from_a_rate_that_is_no_round_number():
    scenario = scenario_of({"interval": 1000 / 60, "workload": 1}, {"interval": 16.667, "workload": 1}, period=2)
    env, _ = env_of(scenario), None
    env.reset(seed=0)
    for _ in range(2_500):
        seen = env.step([0, 1])[0]
    assert figures(seen)["next_release"] == pytest.approx([1000 / 60, 300 * 16.667 - 5_000], abs=1e-9)


@pytest.mark.parametrize("resource", [{}, {"cores": 2}, {"speeds": [2, 1]}, {"speeds": [2, 1], "preemptive": False}])
def test_one_job_a_period_ends_as_it_does_without_jobs_even_with_no_work(resource):
    for works in itertools.product([0, 1, 2, 4], repeat=3):
        plain = scenario_of(*({"workload": work} for work in works), period=2, **resource)
        told = scenario_of(*({"workload": work, "known_work": True} for work in works), period=2, **resource)
        env = env_of(told)
        env.reset(seed=0)
        expected = plain.system.play(np.array([works], float), np.arange(3))[1][0]
        assert env.step([0, 1, 2])[4]["failure"].tolist() == expected.tolist(), works


def sizes_seen(*laws, periods=4_000, **keys):
    """The known work of each user's jobs, which all finish at once."""
    env = env_of(scenario_of(*({"workload": law, "known_work": True} | keys for law in laws), speed=1e6))
    seen, rows = env.reset(seed=1)[0], []
    for _ in range(periods):
        rows.append(figures(seen)["left"])
        seen = env.step(np.arange(len(laws)))[0]
    return [column[column > 0] for column in np.array(rows).T]


def test_a_trace_moves_a_row_for_each_job_and_a_release_may_bring_none():
    [sizes] = sizes_seen(Samples(values=np.arange(1, 8), order="recorded"), interval=2, probability=0.3)
    assert (sizes[1:] == sizes[:-1] % 7 + 1).all()
    assert len(sizes) == pytest.approx(600, abs=60)


def test_a_chain_moves_a_step_for_each_job_and_may_be_shared():
    states = [Constant(value=1), Constant(value=2)]
    shared, alone = (Markov(transitions=[[0.9, 0.1], [0.1, 0.9]], states=states, chain=name) for name in ("x", None))
    first, second, third = sizes_seen(shared, shared, alone, interval=2)
    assert (first == second).all()
    assert (first == third).mean() == pytest.approx(0.5, abs=0.1)
    assert (first[1:] != first[:-1]).mean() == pytest.approx(0.1, abs=0.025)


def test_joint_columns_share_a_row_for_each_job():
    first, second = sizes_seen(
        *(Samples(values=[k, 2 * k, 3 * k], rows="x", order="random") for k in (1, 10)), periods=200
    )
    assert (second == 10 * first).all()
    assert set(first) == {1, 2, 3}


def test_jobs_follow_their_laws_and_are_independent():
    ours, scipys = sizes_seen(Gamma(shape=2, scale=3), stats.weibull_min(2))
    assert stats.kstest(ours, stats.gamma(2, scale=3).cdf).pvalue > 0.01
    assert stats.kstest(scipys, stats.weibull_min(2).cdf).pvalue > 0.01
    assert np.abs(np.corrcoef([ours[1:], ours[:-1], scipys[1:]])[0, 1:]).max() < 0.05


@pytest.mark.parametrize("law", [stats.uniform(0, 0.2), ldfenv.systems.Uniform(low=0, high=0.2)])
def test_each_of_several_jobs_in_a_period_has_its_own_draw(law):
    found = ldfenv.evaluate(scenario_of({"interval": 0.3, "deadline": 0.1, "workload": law}), "ldf", periods=3_000)
    assert found.failure_rate.value == pytest.approx([0.5], abs=0.01)
    assert found.repeat_rate.value == pytest.approx([0.25], abs=0.01)


def test_what_is_drawn_does_not_depend_on_the_actions():
    keys = {"interval": 3, "known_work": True, "probability": 0.8, "speed": Discrete(values=[0.5, 1, 2])}
    scenario, runs = scenario_of(*[keys | {"workload": Gamma(shape=2, scale=1)}] * 2), []
    for priority in ([0, 1], [1, 0]):
        env = env_of(scenario)
        env.reset(seed=5)
        runs.append([figures(env.step(priority)[0]) for _ in range(300)])
    assert [seen["deficits"] for seen in runs[0]] != [seen["deficits"] for seen in runs[1]]
    for name, step in (("speed", slice(None)), ("left", slice(2, None, 3))):
        assert [seen[name] for seen in runs[0][step]] == [seen[name] for seen in runs[1][step]]


def test_a_link_with_no_packet_or_no_speed_silences_nobody():
    timing = [Timing(interval=2), Timing(), Timing(speed=Constant(value=0))]
    scenario = ldfenv.Scenario(LinkSystem([1, 1, 1], [(0, 1), (1, 2)], timing=timing), [0.5] * 3)
    assert ldfenv.evaluate(scenario, Static([2, 0, 1]), periods=100, seeds=1).achieved.value.tolist() == [1, 0.5, 0]
