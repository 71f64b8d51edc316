"""Late jobs and full queues, against queueing theory and cases that can be followed by hand."""

import numpy as np
import pytest

import ldfenv
from ldfenv.systems import Discrete, Exponential, Gamma, LinkSystem, Samples, Timing, Uniform
from ldfenv.systems.jobs.endings import DROPPED, FINISHED, FINISHED_LATE, OVERDUE, REFUSED
from tests.jobs.builders import endings_of, env_of, poisson, scenario_of


def history(scenario, priority, periods):
    """Each ending's user, outcome and time from the start of the run."""
    env, jobs, found = env_of(scenario).unwrapped, scenario.system.jobs, []
    env.reset(seed=0)
    for period in range(periods):
        env.step(priority)
        start = period * jobs.period
        found += [(user, how, round(start + time * jobs.layout.quantum, 6)) for user, how, time, _ in endings_of(env)]
    return found


def barrer(rate, deadline):
    """The share of jobs that an M/M/1 queue loses, if each leaves at its deadline even while it is served."""
    tail = np.exp(-(1 - rate) * deadline)
    return (1 - rate) * tail / (1 - rate * tail)


# The second and the last are from a simulation that shares no code with ours.
@pytest.mark.parametrize(
    ("late", "rate"), [("drop", barrer(0.8, 10)), ("finish", 0.0534), ("keep", np.exp(-2)), ("shed", 0.0143)]
)
def test_a_poisson_queue_fails_as_often_as_theory_says(late, rate):
    scenario = scenario_of(poisson(0.8, deadline=10, late=late, known_work=True), period=20)
    assert ldfenv.evaluate(scenario, "fifo", periods=20_000).failure_rate.value == pytest.approx([rate], rel=0.025)


@pytest.mark.parametrize("queue", [1, 2, 5])
def test_a_full_queue_refuses_the_share_that_erlang_gives(queue):
    scenario = scenario_of(poisson(0.8, deadline=1e4, queue=queue), period=20)
    full = 0.8**queue * 0.2 / (1 - 0.8 ** (queue + 1))
    result = ldfenv.evaluate(scenario, "fifo", periods=5_000)
    assert result.failure_rate.value == pytest.approx([full], rel=0.02)
    assert result.notes == []  # the queue was asked for


@pytest.mark.parametrize(
    ("late", "expected"),
    [
        ("drop", [(DROPPED, 1), (DROPPED, 2), (DROPPED, 3), (DROPPED, 4), (DROPPED, 5)]),
        (
            "finish",
            [
                (OVERDUE, 1),
                (DROPPED, 2),
                (FINISHED_LATE, 2.5),
                (OVERDUE, 3),
                (DROPPED, 4),
                (FINISHED_LATE, 5),
                (DROPPED, 5),
            ],
        ),
        (
            "keep",
            [
                (OVERDUE, 1),
                (OVERDUE, 2),
                (FINISHED_LATE, 2.5),
                (OVERDUE, 3),
                (OVERDUE, 4),
                (FINISHED_LATE, 5),
                (OVERDUE, 5),
            ],
        ),
        ("shed", [(DROPPED, 0), (DROPPED, 1), (DROPPED, 2), (DROPPED, 3), (DROPPED, 4)]),
    ],
)
def test_a_job_of_two_and_a_half_periods_in_each_period(late, expected):
    scenario = scenario_of({"late": late, "known_work": True, "workload": 2.5})
    assert [(how, time) for _, how, time in history(scenario, [0], 5)] == expected


def test_a_late_job_fails_once_and_its_time_left_goes_below_zero():
    env = env_of(scenario_of({"interval": 10, "deadline": 1, "late": "keep", "workload": 3.5}))
    env.reset(seed=0)
    steps = [env.step([0]) for _ in range(4)]
    assert [seen[3] for seen, *_ in steps] == [0, -1, -2, 0]
    assert all(seen in env.observation_space for seen, *_ in steps)
    assert [info["jobs"][0] for *_, info in steps] == [1, 0, 0, 0]
    assert [seen[0] for seen, *_ in steps] == [0.5] * 4


def test_a_job_is_shed_from_the_middle_of_its_queue_as_soon_as_it_is_hopeless():
    """Another user holds the core. Of the jobs at 0, 1 and 2, the second has the most work, and so goes first."""
    jobs = {"arrivals": [0, 1, 2, 1000], "workload": Samples(values=[1, 7, 1, 1], order="recorded")}
    shedding = jobs | {"deadline": 10, "late": "shed", "known_work": True}
    scenario = scenario_of({"interval": 100, "workload": 50}, shedding)
    for seed in range(50):
        run = ldfenv.record(scenario, "static", periods=12, seed=seed)
        if run.jobs[:, 1].sum() == 3:  # it began at the log's first row
            assert np.flatnonzero(run.failures[:, 1]).tolist() == [4, 9, 11]
            return
    pytest.fail("no run began at the first row")


def test_a_job_that_just_fits_is_not_shed_if_it_gets_a_core():
    user = {"interval": 0.7, "deadline": 0.3, "late": "shed", "known_work": True, "workload": 0.3}
    assert history(scenario_of(user, user, period=0.1), [0, 1], 7) == [(1, DROPPED, 0), (0, FINISHED, 0.3)]


def test_a_job_that_fills_a_deadline_of_many_periods_finishes_whatever_the_rounding():
    user = {"interval": Uniform(low=3000, high=4000), "deadline": 2000.1, "workload": 2000.1 * 0.7}
    result = ldfenv.evaluate(scenario_of(user, period=0.3, speed=0.7), "edf", periods=60_000, seeds=2)
    assert result.failure_rate.value == [0]


def test_a_job_is_not_shed_for_a_slow_spell_that_it_could_outlast():
    user = {"interval": 4, "speed": Discrete(values=[0, 1]), "known_work": True, "workload": 2}
    dropping, shedding = (
        ldfenv.evaluate(scenario_of(user | {"late": late}), "edf", periods=2_000, seeds=2) for late in ("drop", "shed")
    )
    assert shedding.failure_rate.value == dropping.failure_rate.value == pytest.approx([5 / 16], abs=0.04)


def test_a_job_that_finds_its_queue_full_as_a_period_starts_fails_in_that_period():
    scenario = scenario_of({"deadline": 5, "queue": 1, "workload": 1.5})
    assert history(scenario, [0], 3) == [(0, REFUSED, 1), (0, FINISHED, 1.5)]


def test_jobs_that_came_together_are_all_dropped_as_the_period_ends():
    """A period with no event in it is played by a shortcut, which two cores do not take."""
    user = {"interval": Discrete(values=[0, 2]), "deadline": 2, "queue": 2, "workload": Discrete(values=[0.5, 3])}
    assert history(scenario_of(user), [0], 300) == history(scenario_of(user, cores=2), [0], 300)


def test_an_overflow_of_the_default_queue_is_told():
    scenario = scenario_of(poisson(2, deadline=10, late="keep"), period=10)
    with pytest.warns(UserWarning, match='of user "u0" failed at once, because 4,096 were waiting') as caught:
        result = ldfenv.compare(scenario, ["fifo"], periods=2_000, seeds=2).results["fifo"]
    assert [str(warning.message) for warning in caught] == result.notes
    assert "still waiting as the runs ended" in result.notes[1]


def test_rules_that_count_periods_run_where_late_jobs_are_the_only_timing():
    """Nothing is ever late here, so the run is that of the plain system."""
    works = [Uniform(low=0, high=0.3)] * 3
    late = scenario_of(*({"late": "finish", "workload": work} for work in works))
    assert ldfenv.evaluate(late, "tsls:0.5", periods=100, seeds=1).failure_rate.value.tolist() == [0, 0, 0]
    with pytest.raises(ldfenv.InputError, match="makes no sense with jobs"):
        ldfenv.evaluate(scenario_of({"late": "finish", "interval": 2, "workload": 1}), "tsls:0.5")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"late": "shed"}, 'late: "shed" needs known_work = true'),
        ({"late": "shed", "known_work": True, "speed": Gamma(shape=2, scale=1)}, "late: .* a greatest value"),
        ({"queue": 0}, "queue: must be from 1 to 65,536 jobs, not 0"),
        ({"queue": 65_537}, "queue: must be from 1 to 65,536 jobs, not 65,537"),
        ({"deadline": 300}, 'deadline: .* the limit is 256. If that is meant, give a "queue"'),
    ],
)
def test_a_bad_key_is_named_with_its_user(keys, message):
    with pytest.raises(ldfenv.InputError, match=f'user "u0", {message}'):
        scenario_of(keys | {"workload": 1})


def test_a_queue_lets_more_jobs_wait_at_a_fixed_interval():
    env = env_of(scenario_of({"interval": 0.01, "deadline": 30, "queue": 5_000, "workload": 1e6}))
    env.reset(seed=0)
    assert [env.step([0])[0][2] for _ in range(40)][-1] == 3_000


@pytest.mark.parametrize(
    "keys",
    [
        {"late": "keep"},
        {"queue": 3},
        {"jitter": Uniform(low=0, high=1)},
        {"arrivals": [0, 2], "deadline": 1},
        {"interval": Exponential(mean=2), "deadline": 1},
    ],
)
def test_links_refuse_each_of_the_keys_by_name(keys):
    with pytest.raises(ldfenv.InputError, match=f'user "user 0", {next(iter(keys))}: a link'):
        LinkSystem([0.5], [], timing=[Timing(**keys)])
