"""Rules, analysis and tuning where jobs wait in queues."""

import warnings

import numpy as np
import pytest

import ldfenv
from ldfenv.agents import make
from ldfenv.agents.catalogue import default_agents
from ldfenv.analysis.slow.guard import unseen_changes
from ldfenv.systems import Constant, Discrete, Exponential, Gamma, Markov, Uniform
from tests.jobs.builders import env_of, poisson, requests, scenario_of

pytestmark = pytest.mark.filterwarnings("ignore:.*wraps round")


def shown(*users):
    """An observation of "queues". Each user is its jobs, as (time left, work done, work left)."""
    columns = []
    for jobs in users:
        (time_left, done, left), (second_time, _, second_work) = [*jobs, (0, 0, 0), (0, 0, 0)][:2]
        columns.append([0, 1, len(jobs), time_left, done, left, 1, 1, second_time, second_work])
    return np.array(columns, float).T.ravel()


def three_streams(**resource):
    return scenario_of(*(poisson(0.2, deadline=due, known_work=True) for due in (10, 20, 40)), **resource)


@pytest.mark.parametrize(("name", "first"), [("edf", [0, 1, 2]), ("fifo", [2, 0, 1]), ("shortest-first", [1, 2, 0])])
def test_each_rule_goes_by_what_its_name_says(name, first):
    """The jobs have waited 5, 2 and 10."""
    assert make(name, three_streams()).act(shown([(5, 0, 3)], [(18, 0, 1)], [(30, 0, 2)])).tolist() == first


@pytest.mark.parametrize("name", ["edf", "fifo", "shortest-first"])
def test_without_preemption_a_user_is_ranked_by_the_job_behind_its_running_one(name):
    agent, other = make(name, three_streams(preemptive=False)), [(15, 0, 2)]
    assert agent.act(shown([], [(3, 1, 1), (4, 0, 1)], other)).tolist().index(1) < 2
    assert agent.act(shown([(9, 0, 2)], [(3, 1, 1), (19.9, 0, 5)], other)).tolist()[-1] == 1


def test_the_second_job_is_shown_and_its_work_only_if_it_is_known():
    users = ({"deadline": 9, "queue": 9, "known_work": known, "workload": 50} for known in (True, False))
    env = env_of(scenario_of(*users), observation=["deficits", "second_time_left", "second_work"])
    assert env.reset(seed=0)[0].tolist() == [0] * 6
    assert [env.step([0, 1])[0][2:].tolist() for _ in range(2)] == [[9, 9, 50, 0], [8, 8, 50, 0]]


def test_a_rule_names_the_observation_that_it_needs():
    with pytest.raises(ldfenv.InputError, match='needs an env with observation="queues"'):
        make("edf", three_streams()).act(np.zeros(24))


@pytest.mark.slow
def test_fifo_serves_two_streams_as_one_queue():
    """Together they are M/M/1 at 0.8, whatever their deadlines."""
    users = (poisson(0.4, deadline=due, late="keep") for due in (5, 10))
    result = ldfenv.evaluate(scenario_of(*users, period=0.05, preemptive=False), "fifo", periods=1_000_000, seeds=8)
    assert result.failure_rate.value == pytest.approx(np.exp([-1, -2]), rel=0.06)


@pytest.mark.parametrize("name", ["edf", "max-weight", "l-ldf"])
def test_a_rare_urgent_job_is_not_left_last_until_the_next_decision(name):
    """It is due long before the period ends, and the other user could fill the core."""
    urgent = {"interval": Uniform(low=3, high=5), "deadline": 0.2, "workload": 0.1}
    scenario = scenario_of({"interval": 50, "workload": 45}, urgent, requirement=[0.01, 0.99])
    assert ldfenv.evaluate(scenario, name, periods=5_000, seeds=2).failure_rate.value[1] < 0.05


@pytest.mark.parametrize("name", ["edf", "max-weight"])
def test_a_late_job_that_is_kept_does_not_starve_the_jobs_behind_it(name):
    """A user with no requirement always has work, so a job that was put last would never run."""
    work = Discrete(values=[0.5, 6], probabilities=[0.95, 0.05])
    kept = {"interval": 4, "late": "keep", "known_work": True, "workload": work}
    scenario = scenario_of(kept, {"interval": 1, "deadline": 20, "workload": 1}, period=0.5, requirement=[0.85, 0])
    assert ldfenv.evaluate(scenario, name, periods=20_000, seeds=2).failure_rate.value[0] < 0.15


def test_shortest_first_knows_that_a_job_which_has_run_long_past_its_deadline_is_a_long_one():
    work = Discrete(values=[0.1, 5, 100], probabilities=[0.5, 0.4, 0.1])
    big = {"interval": Exponential(mean=100), "deadline": 1, "late": "keep", "workload": work}
    scenario = scenario_of(big, {"interval": 1, "known_work": True, "workload": 0.2}, period=0.1)
    assert ldfenv.evaluate(scenario, "shortest-first", periods=50_000, seeds=2).failure_rate.value[1] == 0


def test_the_plain_queues_are_compared_by_default_only_where_jobs_queue():
    assert default_agents(requests()) == ["ldf", "max-weight", "edf", "l-ldf", "fifo", "shortest-first"]
    assert "fifo" not in default_agents(ldfenv.load_scenario("Control"))


@pytest.mark.slow
def test_the_headroom_of_a_plain_queue_is_that_of_theory():
    """At m times the work, a share exp(-10 (1 / m - 0.5)) is late, and a tenth may be."""
    scenario = scenario_of(poisson(0.5, deadline=10, late="keep"), period=10, requirement=0.9)
    room = ldfenv.headroom(scenario, "fifo", periods=20_000)
    assert room.low < 1 / (0.5 + np.log(10) / 10) < room.high < 1.04 * room.low


@pytest.mark.slow
def test_the_bounds_on_the_load_hold_that_of_theory():
    """With one user there is nothing to decide, so the load is the requirement over what Barrer's formula gives."""
    facts = ldfenv.analyze(scenario_of(poisson(0.8, deadline=10), period=5, requirement=0.8))
    assert facts.load is None
    assert facts.load_bounds[0] <= 0.8 / (1 - 0.030353) <= facts.load_bounds[1] < 0.83
    assert 'user "u0" has random gaps' in facts.method


@pytest.mark.parametrize("keys", [{"late": "keep"}, {"queue": 1, "deadline": 3}, {"jitter": Discrete(values=[0, 1])}])
def test_the_exact_analysis_is_refused_by_name(keys):
    with pytest.raises(ldfenv.InputError, match=f'user "u0" has "{next(iter(keys))}"'):
        make("optimal", scenario_of(keys | {"interval": 2, "workload": 1}))


def rare_bursts():
    """A third of the jobs come in bursts of 50,000 that no core could serve."""
    gaps = Markov(
        transitions=[[1 - 1e-5, 1e-5], [2e-5, 1 - 2e-5]], states=[Exponential(mean=50), Exponential(mean=0.1)]
    )
    return scenario_of({"interval": gaps, "deadline": 10, "workload": 1}, requirement=0.8)


def test_bursts_of_arrivals_that_a_run_may_miss_get_no_verdict():
    stability = ldfenv.evaluate(rare_bursts(), "edf", periods=20_000, seeds=[0, 1, 2, 3]).stability
    assert stability.verdict == "inconclusive"
    assert 'arrivals of user "u0"' in stability.reason


@pytest.mark.slow
def test_they_get_no_upper_bound_on_the_load_either_and_the_verdict_points_to_the_headroom():
    facts = ldfenv.analyze(rare_bursts())
    assert facts.load_bounds[1] == np.inf
    assert "--headroom" in facts.verdict


@pytest.mark.parametrize(
    ("keys", "is_seen"),
    [
        ({"interval": Exponential(mean=1)}, True),
        ({"interval": Gamma(shape=0.1, scale=10)}, True),
        ({"interval": Discrete(values=[0.5, 1e5], probabilities=[1 - 5e-6, 5e-6])}, False),
        (
            {
                "interval": Markov(
                    transitions=[[1 - 1e-6, 1e-6], [1, 0]], states=[Constant(value=0.5), Constant(value=5e5)]
                )
            },
            False,
        ),
        ({"arrivals": np.random.default_rng(0).exponential(size=5_000).cumsum()}, True),
        ({"arrivals": np.random.default_rng(0).exponential(size=200_000).cumsum()}, False),
    ],
)
def test_the_guard_knows_of_rare_silences_and_of_logs_that_are_not_played_through(keys, is_seen):
    scenario = scenario_of(keys | {"deadline": 5, "workload": 0.1}, requirement=0.9)
    unseen = unseen_changes(scenario.system, scenario.requirements, periods=20_000, warmup=0, seeds=16)
    assert any("arrivals" in change.cause for change in unseen) != is_seen


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"late": "keep", "workload": Discrete(values=[0.3, 1e4], probabilities=[1 - 5e-6, 5e-6])}, "longest jobs"),
        ({"late": "finish", "workload": Discrete(values=[0.3, 1e4], probabilities=[1 - 5e-6, 5e-6])}, "longest jobs"),
        ({"jitter": Discrete(values=[0, 1e4], probabilities=[1 - 3e-6, 3e-6]), "workload": 0.3}, "longest jitters"),
        ({"late": "keep", "deadline": 200, "workload": Exponential(mean=1)}, "backlog"),
    ],
)
def test_a_rare_hold_up_or_a_kept_backlog_that_a_run_may_miss_is_not_called_stable(keys, cause):
    """In the long run, each of the first three fails over 1%, and the last over 90%."""
    scenario = scenario_of(poisson(1, deadline=5) | keys, requirement=0.1 if cause == "backlog" else 0.99)
    with warnings.catch_warnings(action="ignore"):  # of jobs that still wait
        stability = ldfenv.evaluate(scenario, "edf", periods=10_000, seeds=4).stability
    assert stability.verdict == "inconclusive"
    assert cause in stability.reason


@pytest.mark.slow
def test_on_serving_the_tuned_index_spends_the_allowances_that_edf_leaves():
    edf, tuned = (ldfenv.evaluate("Serving", name, periods=500_000, seeds=8) for name in ("edf", "tuned-ldf"))
    assert (tuned.failure_rate - edf.failure_rate)[2].high < -0.01
    assert (tuned.allowance_used[:2] < 1).all()


@pytest.mark.slow
def test_a_policy_is_trained_on_queues_and_decides_from_its_observation(tmp_path, quick_tuning):
    from ldfenv.learning import Settings, train

    scenario, path = requests(preemptive=False), tmp_path / "policy.safetensors"
    train(scenario, path, Settings(steps=3_000, validation_periods=1_000))
    policy = make(path, scenario)
    compiled, in_python = (
        ldfenv.record(scenario, agent, periods=300, observation="queues") for agent in (policy, lambda x: policy.act(x))
    )
    assert policy.observation == "queues"
    assert (compiled.priorities == in_python.priorities).all()


@pytest.mark.slow
def test_a_rule_is_tuned_saved_and_opened_again(tmp_path):
    scenario = requests(preemptive=False)
    tuned = ldfenv.tune(scenario, "tuned-ldf", tmp_path / "rule.json", effort=0.01)
    ours, stored, plain = (
        ldfenv.evaluate(scenario, agent, periods=10_000).mean_total_deficit
        for agent in (tuned, tmp_path / "rule.json", "ldf")
    )
    assert stored.value == ours.value
    assert (ours - plain).high < 0
