"""The default period, a period that is too long, and rules without preemption."""

import json

import numpy as np
import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.agents import load_policy, load_rule, make
from ldfenv.agents.networks.policy_file import JobPolicy, save_policy
from ldfenv.agents.networks.tensor_file import open_tensors
from ldfenv.agents.shipped import policy_path
from ldfenv.systems import Discrete, Gamma, Resource, ResourceSystem
from tests.jobs.builders import scenario_of
from tests.jobs.plain_edf import KINDS, our_failure_rates, plain_failure_rates, random_task_set

LOOPS = {"workload": 2, "interval": 5}, {"workload": 4, "interval": 7}
# The second user's first job ends at 8.777, when its next is due at 15 and the third user's at 11.
KEYS = ("workload", "interval", "offset", "deadline")
QUEUED = [dict(zip(KEYS, task)) for task in ((6.555, 20, 0, 20), (2.222, 5, 1, 9), (2, 20, 7, 4))]


def failure_rates(scenario, agent):
    return ldfenv.evaluate(scenario, agent, periods=4_000, seeds=1).failure_rate.value.tolist()


@pytest.mark.filterwarnings("ignore:.*every phase")
@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("seed", range(4))
def test_at_the_default_period_edf_is_edf(kind, seed):
    task_set = random_task_set(seed, kind)
    assert our_failure_rates(task_set, 1_500) == pytest.approx(plain_failure_rates(task_set, 1_500), abs=0.01)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("name", ["edf", "m-lwdf", "max-weight"])
def test_without_preemption_a_user_is_ranked_by_the_job_that_would_start(name, known):
    users = [user | {"known_work": known} for user in QUEUED]
    assert failure_rates(scenario_of(*users, period=0.1, requirement=0.99, preemptive=False), name) == [0, 0, 0]


@pytest.mark.parametrize("name", ["edf", "l-ldf", "m-lwdf", "max-weight"])
def test_version_1_still_ranks_it_by_the_job_that_runs(name):
    scenario = scenario_of(*QUEUED, period=0.1, preemptive=False)
    # At 8.7: deficits, jobs since a failure, jobs waiting, time left, work done, work left, next release, speed
    seen = np.ravel(
        [[1, 1, 1], [1, 1, 1], [0, 2, 1], [0, 1.3, 2.3], [0, 2.145, 0], [0] * 3, [11.3, 2.3, 18.3], [1] * 3]
    )
    assert [make(f"{name}@{version}", scenario).act(seen)[0] for version in (1, 2)] == [1, 2]


def test_a_lost_job_that_runs_does_not_put_its_users_next_one_last():
    users = [{"interval": 2, "known_work": True, "workload": 1}, {"interval": 9, "workload": 1}]
    scenario = scenario_of(*users, preemptive=False)
    seen = np.ravel([[0, 0], [1, 1], [1, 1], [0.5, 8], [1.5, 0], [3, 0], [0.5, 8], [1, 1]])
    assert [make(f"rate-monotonic@{version}", scenario).act(seen)[0] for version in (1, 2)] == [1, 0]


def test_a_job_that_gave_up_its_core_at_a_speed_of_0_is_ranked_as_it_waits():
    users = [
        {"interval": 50, "deadline": 9, "workload": 5, "speed": speed} for speed in (Discrete(values=[0, 1]), 1, 1)
    ]
    seen = np.ravel([[0] * 3, [1] * 3, [1] * 3, [4, 3, 5], [2, 4.5, 0], [0] * 3, [45, 44, 46], [1] * 3])
    assert make("edf", scenario_of(*users, preemptive=False)).act(seen).tolist() == [0, 2, 1]


@pytest.mark.slow
def test_a_rule_file_keeps_the_view_that_it_was_tuned_with(write):
    scenario = scenario_of(*QUEUED, period=0.1, requirement=0.9, preemptive=False)
    ldfenv.tune(scenario, "tuned-max-weight", path := write("rule.json", ""), effort=0.01)
    stored = json.loads(path.read_text()) | {"terms": {"order": "planner"}}
    assert stored["format"] == 3
    assert failure_rates(scenario, write("new.json", json.dumps(stored))) == [0, 0, 0]
    with pytest.warns(UserWarning, match="ranks a user by its running job"):
        old = load_rule(write("old.json", json.dumps(stored | {"format": 2})), scenario)
    assert failure_rates(scenario, old) == failure_rates(scenario, "max-weight@1") != [0, 0, 0]


@pytest.mark.filterwarnings("ignore:.*trained on another system")
def test_so_does_a_policy_file(tmp_path):
    control, shipped = ldfenv.load_scenario("Control"), policy_path("ppo", "Control")
    system = ResourceSystem(1, control.system.users, [Resource(preemptive=False)])
    scenario = ldfenv.Scenario(system, control.requirements)
    with pytest.warns(UserWarning, match="ranks a user by its running job"):
        old = load_policy(shipped, scenario)
    assert not old.order.ranks_next_jobs
    for version, ranks_next_jobs in ((4, False), (5, True)):
        about = old.about.model_copy(update={"ranks_next_jobs": ranks_next_jobs})
        save_policy(JobPolicy(old.order, old.network, about), tmp_path / "p")
        header = open_tensors(tmp_path / "p", "policy")[1]
        assert (header["format"], "ranks_next_jobs" in header["about"]) == (version, ranks_next_jobs)
    assert load_policy(tmp_path / "p", scenario).order.ranks_next_jobs


def test_a_file_may_leave_the_period_out_and_is_saved_with_it(write):
    user = (
        '[[users]]\nname = "{0}"\nrequirement = 1\ninterval = {0}\nworkload = {{distribution="constant", value={1}}}\n'
    )
    scenario = ldfenv.load_scenario(write("s.toml", user.format(5, 2) + user.format(7, 4)))
    assert ldfenv.evaluate(scenario, "edf", periods=10_000).stability.verdict == "stable"
    ldfenv.save_scenario(scenario, path := write("saved.toml", ""))
    assert "period = 0.2\n" in path.read_text()


def test_rates_far_apart_get_a_period_within_the_limits():
    users = [{"interval": interval, "workload": 0.001} for interval in (0.0025001, 10)]
    assert scenario_of(*users, period=None).system.period == 1e-5


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"deadline": 2}, 'user "u1" has none'),
        ({"interval": 2, "speed": Gamma(shape=1, scale=1)}, 'speed of user "u1"'),
        ({"interval": -2}, "interval: must be above 0"),
    ],
)
def test_it_cannot_be_left_out_where_it_defines_the_jobs(keys, cause):
    with pytest.raises(InputError, match=cause):
        scenario_of(LOOPS[0], keys | {"workload": 1}, period=None)


def test_a_period_that_holds_a_system_back_is_named():
    scenario = scenario_of(*LOOPS, period=5, requirement=1)
    facts = ldfenv.analyze(scenario)
    assert (facts.better_period, "No policy can meet" in facts.verdict) == (1, False)
    assert "The period of 5 is what holds" in facts.verdict
    found = ldfenv.compare(scenario, ["edf"], periods=5_000, headroom=True)
    assert found.better_period == ("edf", 1)
    assert "at a period of 1 it carries more" in found.headrooms["edf"].notes[0]


@pytest.mark.filterwarnings("ignore:.*every phase")
def test_it_is_not_blamed_for_failures_that_a_shorter_span_of_time_would_miss():
    """Three that are released together need 30, and have 29."""
    users = ({"interval": interval, "workload": 10, "deadline": 29} for interval in (97, 101, 103))
    found = ldfenv.compare(scenario_of(*users, requirement=1), ["edf"], periods=1_100_000, seeds=1)
    assert (found.results["edf"].stability.verdict, found.better_period) == ("unstable", None)


@pytest.mark.filterwarnings("ignore:.*every phase")
def test_a_period_so_short_that_runs_cover_little_time_is_named():
    users = {"interval": 10, "workload": 2}, {"interval": 33.333, "workload": 12}
    reasons = [
        ldfenv.evaluate(scenario_of(*users, period=period, requirement=0.99), "edf", periods=2_000).stability.reason
        for period in (None, 1)
    ]
    assert ["a longer one would let a run cover more time" in reason for reason in reasons] == [True, False]


@pytest.mark.slow
def test_it_is_not_blamed_for_too_much_work():
    scenario = scenario_of(*(loop | {"deadline": 4.5} for loop in LOOPS), period=5, requirement=1)
    assert (
        ldfenv.analyze(scenario).better_period is ldfenv.compare(scenario, ["edf"], periods=2_000).better_period is None
    )


@pytest.mark.parametrize(("first", "fails"), [(2, [0, 0]), (2.5, [1, 1])])
def test_a_job_with_no_work_finishes_at_its_deadline_behind_one_that_finishes_then(first, fails):
    users = [{"interval": 4, "deadline": 2, "workload": work} for work in (first, 0)]
    assert failure_rates(scenario_of(*users), "static") == fails
