"""Jobs in the envs, in files, and under every way of playing an agent."""

import copy
import pickle
import tomllib
import warnings

import gymnasium as gym
import numpy as np
import pytest
import tomli_w

import ldfenv
from ldfenv import InputError, LimitError, Trained
from ldfenv.agents import LDF, Planner, make
from ldfenv.envs import IndexActions, SafeActions, ScoreActions, VectorSafeActions
from ldfenv.scenarios.catalogue import built_in_path
from ldfenv.systems import Constant, LinkSystem, Markov, Resource, ResourceSystem, Task, Timing, User
from ldfenv.systems.jobs.endings import DROPPED
from tests.builders import relisted
from tests.jobs.builders import endings_of, env_of, figures, mixed, scenario_of

MIXED = mixed()


def test_the_observation_shows_what_a_scheduler_knows_and_no_size_that_is_not():
    env = env_of(
        scenario_of(
            {"interval": 3, "deadline": 8, "workload": 9, "speed": Constant(value=0.5)},
            {"interval": 10, "offset": 1, "workload": 3, "known_work": True},
            period=2,
        )
    )
    first, info = env.reset(seed=0)
    assert first.reshape(8, 2).T.tolist() == [[0, 1, 1, 8, 0, 0, 3, 0.5], [0, 1, 0, 0, 0, 0, 1, 1]]
    assert info["jobs"].tolist() == [0, 0]
    second = env.step([1, 0])[0]
    assert second.reshape(8, 2).T.tolist() == [[0, 1, 1, 6, 0.5, 0, 1, 0.5], [0, 1, 1, 9, 1, 2, 9, 1]]
    third, _, _, _, info = env.step([1, 0])
    assert third.reshape(8, 2).T.tolist() == [[0, 1, 2, 4, 0.5, 0, 2, 0.5], [0, 2, 0, 0, 0, 0, 7, 1]]
    assert {key: values.tolist() for key, values in info.items()} == {
        "payoff": [0, 1],
        "failure": [0, 0],
        "jobs": [0, 1],
    }


def test_without_jobs_each_user_shows_one_that_is_due_as_the_period_ends():
    env = gym.make("ldfenv/SingleResource-v0", observation="jobs")
    env.reset(seed=0)
    seen, *_, info = env.step([0, 1, 2])
    assert seen.reshape(8, 3)[2:, 0].tolist() == [1, 10, 0, 0, 10, 1]
    assert "jobs" not in info


def test_last_work_is_the_work_served_over_the_mean_that_a_period_brings():
    env = env_of(scenario_of({"interval": 4, "workload": 1.5}), observation="workloads")
    env.reset(seed=0)
    assert [env.step([0])[0][2] for _ in range(4)] == pytest.approx([1 / 0.375, 0.5 / 0.375, 0, 0])


@pytest.mark.parametrize(("deficits", "expected"), [("truncated", 0.5), ("signed", 0.0)])
def test_jobs_that_end_in_one_period_are_booked_in_turn(deficits, expected):
    """The first finishes, and the second is shut out by another user."""
    scenario = scenario_of({"interval": 0.5, "workload": 0.3}, {"offset": 0.5, "workload": 0.9})
    env = env_of(scenario, deficits=deficits)
    env.reset(seed=0)
    seen, *_, info = env.step([1, 0])
    assert (figures(seen)["deficits"][0], figures(seen)["since_failure"][0]) == (expected, 0)
    assert (info["jobs"][0], info["payoff"][0], info["failure"][0]) == (2, 1, True)


def test_the_clustering_reward_counts_each_repeat_in_a_period():
    env = env_of(scenario_of({"interval": 0.25, "workload": 9}), reward="clustering")
    env.reset(seed=0)
    assert env.step([0])[1] == pytest.approx(-(0.1 * 2 + 0.5 * 2**2 + 3 * 3))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_sub_env_is_the_single_env_through_resets_copies_and_pickles(mode):
    options = {"scenario": MIXED, "observation": "jobs", "max_episode_steps": 25}
    envs, env = (
        gym.make_vec("ldfenv/Custom-v0", 3, autoreset_mode=mode, **options),
        gym.make("ldfenv/Custom-v0", **options),
    )
    many, one, agent = envs.reset(seed=6)[0], env.reset(seed=7)[0], make("edf", MIXED)
    for period in range(120):
        if period % 40 == 11:
            envs, env = pickle.loads(pickle.dumps(envs)), pickle.loads(pickle.dumps(copy.deepcopy(env)))
        assert many[1].tolist() == one.tolist()
        assert one in env.observation_space
        priorities = agent.act(many)
        (many, rewards, _, _, infos), (one, reward, _, truncated, info) = envs.step(priorities), env.step(priorities[1])
        assert rewards[1] == reward
        ended = infos.get("final_info", infos)
        assert all(ended[key][1].tolist() == info[key].tolist() for key in info)
        if truncated:
            one = env.reset()[0]
            assert figures(one)["next_release"][1] == pytest.approx(0.4)
            if mode == "NextStep":
                many, *_, infos = envs.step(priorities)
            assert not infos["jobs"].any()


def by_hand(periods, seed, deficits):
    """Each user's failures job by job, under LDF on truncated deficits, and the mean total deficit of this kind."""
    env, own, totals = env_of(MIXED).unwrapped, [[], [], []], []
    seen, owed = env.reset(seed=seed)[0], np.zeros(3)
    for _ in range(periods):
        seen = env.step(np.argsort(-seen[:3], kind="stable"))[0]
        for user, outcome, *_ in endings_of(env):
            own[user].append(failed := outcome == DROPPED)
            owed[user] = max(
                owed[user] + MIXED.requirements[user] - 1 + failed, 0 if deficits == "truncated" else -np.inf
            )
        totals.append(owed.clip(0).sum())
    return [np.array(each, bool) for each in own], np.mean(totals)


@pytest.mark.parametrize("kind", ["compiled", "function", "batched", "trained", "trained in batches", "signed"])
def test_statistics_count_each_users_own_jobs_for_every_kind_of_agent(kind):
    def act(deficits):
        return np.argsort(-deficits, axis=-1, kind="stable")

    act.batched = "batch" in kind
    agent = (
        LDF() if kind == "compiled" else act if kind in ("function", "batched") else Trained(act, deficits="truncated")
    )
    deficits = "signed" if kind == "signed" else "truncated"
    found = ldfenv.evaluate(MIXED, agent, periods=700, seeds=[0, 4], mk=(3, 5), deficits=deficits)
    own, deficit = by_hand(700, 4, deficits)
    repeats = [(failed[1:] & failed[:-1]).sum() for failed in own]
    expected = {
        "mean_total_deficit": deficit,
        "repeat_failures": sum(repeats) / 700,
        "achieved": [1 - failed.mean() for failed in own],
        "failure_rate": [failed.mean() for failed in own],
        "repeat_rate": [count / len(failed) for count, failed in zip(repeats, own)],
        "gap_sd": [np.diff(np.flatnonzero(failed)).std(ddof=1) for failed in own],
        "longest_run": [max(map(len, "".join(".x"[int(x)] for x in failed).split("."))) for failed in own],
        "broken_rate": [(np.convolve(failed, np.ones(5), "valid") > 2).mean() for failed in own],
    }
    for name, value in expected.items():
        assert getattr(found, name).per_seed[1] == pytest.approx(value), name


@pytest.mark.parametrize("kind", ["compiled", "trained"])
def test_an_agent_meets_its_own_users_however_they_are_listed(kind):
    agent, other = make("l-ldf", MIXED), relisted(MIXED, [2, 0, 1])
    played = Trained(agent, env=env_of(MIXED)) if kind == "trained" else agent

    def by_name(seen):
        return np.array([1, 2, 0])[agent.act(seen.reshape(8, 3)[:, [1, 2, 0]].ravel())]

    found, expected = (
        ldfenv.evaluate(other, each, periods=300, seeds=1, observation="jobs") for each in (played, by_name)
    )
    for name in ("mean_total_deficit", "achieved", "repeat_rate"):
        assert getattr(found, name).value == pytest.approx(getattr(expected, name).value)


def test_a_user_with_no_job_in_a_run_has_no_figures_and_few_jobs_give_no_verdict():
    scenario = scenario_of({"interval": 2, "workload": 1}, {"interval": 500, "offset": 20_000, "workload": 1})
    with warnings.catch_warnings(action="error"):
        found = ldfenv.evaluate(scenario, "edf", periods=10_000, seeds=4)
    assert np.isnan(found.achieved.value).tolist() == [False, True]
    assert (found.stability.verdict, '"u1" has 0' in found.stability.reason) == ("inconclusive", True)


def test_a_trace_wraps_round_by_jobs_and_not_by_periods():
    trace = ldfenv.systems.Samples(values=np.arange(100) / 100, order="recorded")
    scenario = scenario_of({"interval": 10, "workload": trace})
    assert not ldfenv.evaluate(scenario, "edf", periods=1_500, seeds=1).notes
    with pytest.warns(UserWarning, match="100 rows 3 times"):
        ldfenv.evaluate(scenario, "edf", periods=3_000, seeds=1)


def test_action_wrappers_work_and_a_safe_action_of_0_is_the_planner():
    planner, zero = Planner(MIXED), np.zeros((2, 3))
    with pytest.warns(UserWarning, match="not proved stable here: the users have jobs"):
        SafeActions(env_of(MIXED)).action(zero[0])
    warnings.simplefilter("ignore")
    for mode in ("vector_entry_point", "sync"):
        envs = VectorSafeActions(gym.make_vec("ldfenv/Custom-v0", 2, mode, scenario=MIXED, observation="jobs"))
        safe, scores, index = (wrap(env_of(MIXED)) for wrap in (SafeActions, ScoreActions, IndexActions))
        envs.reset(seed=0)
        seen, *_ = (env.reset(seed=1)[0] for env in (safe, scores, index))
        for _ in range(60):
            priority = planner.act(seen)
            number = 2 * priority[0] + (priority[1] > priority[2])
            seen = safe.step(zero[0])[0]
            others = envs.step(zero)[0][1], scores.step(-priority.argsort() / 3)[0], index.step(number)[0]
            assert all(other.tolist() == seen.tolist() for other in others)


def test_a_period_is_drawn_with_the_work_that_it_carried_in():
    users = {"interval": 3, "workload": 1.25}, {"interval": 3, "offset": 1.5, "workload": 0.25}, {"workload": 0.5}
    env = env_of(scenario_of(*users, cores=2), render_mode="ansi")
    env.reset(seed=0)
    env.step([0, 1, 2])
    env.step([0, 1, 2])
    lanes = [line.split("|")[1] for line in env.render().splitlines() if "|" in line]
    assert lanes == ["0" * 15 + "." * 15 + "1" * 15 + "." * 15, "2" * 30 + "." * 30]


@pytest.mark.parametrize("name", ["SingleResource", "Network", "TwoClass", "Interference", "Cloud", "Fading"])
def test_default_keys_that_are_written_out_change_nothing(name, write):
    document = tomllib.loads(built_in_path(name).read_text())
    period = document.get("period", 1)
    for user in document["users"]:
        user |= {"interval": period, "offset": 0, "deadline": period, "probability": 1, "known_work": False}
        user["speed"] = {"distribution": "constant", "value": 1}
    written, runs = ldfenv.load_scenario(write("s.toml", tomli_w.dumps(document))), []
    assert written.fingerprint == ldfenv.load_scenario(name).fingerprint
    for env in (env_of(written, observation="workloads"), env_of(name, observation="workloads")):
        env.action_space.seed(0)
        env.reset(seed=0)
        runs.append([repr(env.step(env.action_space.sample())) for _ in range(100)])
    assert runs[0] == runs[1]


KEYS = [
    {"interval": 2},
    {"offset": 1},
    {"deadline": 2},
    {"probability": 0.5},
    {"known_work": True},
    {"speed": Constant(value=2)},
]


@pytest.mark.parametrize("kind", ["resources", "links"])
def test_each_key_changes_the_fingerprint_and_is_saved(kind, tmp_path):
    def with_keys(keys):
        links = LinkSystem([0.5], [], timing=[Timing(**keys)])
        return ldfenv.Scenario(links, [0.5]) if kind == "links" else scenario_of({"workload": 1} | keys)

    assert len({with_keys(keys).fingerprint for keys in [{}, *KEYS]}) == 1 + len(KEYS)
    for keys in [{}, *KEYS]:
        ldfenv.save_scenario(with_keys(keys), tmp_path / "s.toml")
        [user] = tomllib.loads((tmp_path / "s.toml").read_text())["users"]
        assert user.keys() & Timing.model_fields.keys() == keys.keys()


FILE = """
period = 2
[[users]]
name = "headset"
requirement = 0.9
workload = { distribution = "constant", value = 1 }
"""


def test_a_speed_may_be_a_trace_whose_folder_does_not_enter_the_fingerprint(write):
    speed = 'speed = { distribution = "trace", file = "cqi.txt", order = "recorded", scale = 0.1, joint = true }'
    for folder in "ab":
        write(f"{folder}/cqi.txt", "10\n0\n5\n")
    first, second = (ldfenv.load_scenario(write(f"{folder}/s.toml", FILE + speed)) for folder in "ab")
    assert first.fingerprint == second.fingerprint
    env = env_of(first)
    env.reset(seed=0)
    assert "1.0 0.0 0.5" in " ".join(str(env.step([0])[0][-1]) for _ in range(5))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("deadline = 0", "deadline: must be above 0, not 0"),
        ("interval = -3", "interval: must be above 0, not -3"),
        ("offset = -1", "offset: must not be negative"),
        ("probability = 0", "probability: must be above 0"),
        ("probability = 1e-9", "probability: 1e-09 is under a millionth"),
        ("speed = -2", "speed.* must be .*0"),
        ("probability = 95", "probability: must be above 0 and at most 1"),
        ("interval = 2e-6", "interval: 2e-06 gives 1,000,000 releases in a period"),
        ("interval = 1e-320", "interval: .* releases in a period"),
        ("deadline = 514", "deadline: 514 at an interval of 2 lets 257 jobs wait; the limit is 256"),
        ("deadline = 1e-9", "deadline: 1e-09 is under a millionth"),
        ("offset = 1e300", "offset: .* the limit is 1,000,000"),
        ("interval = nan", "interval: must be a finite number"),
        ('interval = "16ms"', "interval: must be a valid number"),
        ("known_work = 1", "known_work: must be a valid boolean"),
        ("speed = true", "speed: must be a table"),
        ('speed = { distribution = "trace", file = "none.txt" }', "speed: .*none.txt"),
    ],
)
def test_a_bad_key_is_refused_by_user_and_name(keys, message, write):
    with pytest.raises(InputError, match=f's.toml: user "headset", {message}'):
        ldfenv.load_scenario(write("s.toml", FILE + keys))


def test_a_speed_may_be_a_plain_number():
    slow, fast = (scenario_of({"workload": 1.5, "speed": speed}) for speed in (1.4, 1.5))
    assert [ldfenv.evaluate(each, "ldf", periods=9).achieved.value[0] for each in (slow, fast)] == [0, 1]


def test_the_most_jobs_that_may_wait_all_do():
    env = env_of(scenario_of({"interval": 0.01, "deadline": 2.56, "workload": 9}))
    env.reset(seed=0)
    assert [figures(env.step([0])[0])["waiting"][0] for _ in range(4)] == [101, 201, 256, 256]
    with pytest.raises(LimitError, match='"u0", interval: with the other users, a period has 101,000 releases'):
        scenario_of(*[{"interval": 0.001, "workload": 1}] * 101)


ONE = Constant(value=1)
CHAIN = Markov(transitions=[[0.9, 0.1], [0.1, 0.9]], states=[ONE, Constant(value=2)], chain="x")
TIMED = User(name="timed", workload=ONE, deadline=3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: ResourceSystem(1, [User(name="a", tasks=[Task(name=t, workload=ONE) for t in "xy"]), TIMED]),
            'user "a", tasks: it has 2, .* "deadline", as user "timed" has',
        ),
        (lambda: ResourceSystem(1, [TIMED], [Resource(switch_cost=1)]), 'resource "cpu", switch_cost'),
        (lambda: LinkSystem([1], [], timing=[Timing(deadline=1.5)]), 'user "user 0", deadline: .* whole number'),
        (lambda: LinkSystem([1, 1], [], timing=[Timing()]), "a Timing for each of 2 links"),
        (lambda: scenario_of({"workload": CHAIN}, {"workload": CHAIN, "interval": 2}), "the same interval"),
        (lambda: scenario_of({"workload": CHAIN, "speed": CHAIN}), "once a job, and a speed once a period"),
        (lambda: MIXED.system.play(np.zeros((1, 2)), np.arange(3)), 'user "u0" has its own "interval"'),
    ],
)
def test_what_cannot_be_simulated_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
