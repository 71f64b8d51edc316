"""Gaps from a law, recorded instants and jitter."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats

import ldfenv
from ldfenv.envs import SafeActions, ScaledObservations, WeightActions
from ldfenv.systems import Arrivals, Constant, Discrete, Exponential, Gamma, Markov, Pareto, Samples, Uniform
from tests.jobs.builders import endings_of, env_of, figures, poisson, requests, scenario_of


def jobs_of(scenario, periods, seed=0):
    """For each user, the release and the response time of each job that ended. Give each user a core of its own."""
    env, jobs = env_of(scenario).unwrapped, scenario.system.jobs
    found = [[] for _ in range(scenario.n_users)]
    env.reset(seed=seed)
    for period in range(periods):
        env.step(np.arange(scenario.n_users))
        for user, _, time, age in endings_of(env):
            found[user].append((period * jobs.period + (time - age) * jobs.layout.quantum, age * jobs.layout.quantum))
    return [np.array(own).reshape(-1, 2).T for own in found]


def releases_of(keys, periods=500, period=10, seed=0):
    return jobs_of(scenario_of({"deadline": 5, "workload": 1e-6} | keys, period=period), periods, seed)[0][0]


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (Exponential(rate=2), stats.expon(scale=0.5)),
        (Gamma(shape=0.5, scale=2), stats.gamma(0.5, scale=2)),
        (Pareto(shape=2.5, scale=0.5), stats.pareto(2.5, scale=0.5)),
        (stats.weibull_min(0.7), stats.weibull_min(0.7)),
    ],
)
def test_gaps_have_their_law_and_are_independent(law, truth):
    gaps = np.diff(releases_of({"interval": law}))
    assert stats.kstest(gaps, truth.cdf).pvalue > 0.001
    assert abs(stats.spearmanr(gaps[1:], gaps[:-1]).statistic) < 0.05


def test_a_chain_of_gaps_moves_a_step_for_each_job_and_may_take_the_work_with_it():
    def chain(*values):
        return Markov(transitions=[[0.9, 0.1], [0.3, 0.7]], states=[Constant(value=v) for v in values], chain="mood")

    scenario = scenario_of({"interval": chain(1, 3), "deadline": 5, "workload": chain(0.1, 0.5)}, period=20)
    [(releases, responses)] = jobs_of(scenario, 600)
    is_long = np.diff(releases) > 2
    assert is_long.mean() == pytest.approx(0.25, abs=0.03)
    assert is_long[1:][is_long[:-1]].mean() == pytest.approx(0.7, abs=0.04)
    assert responses[1:] == pytest.approx(np.where(is_long, 0.5, 0.1))


def test_a_log_is_played_from_a_random_row_with_its_own_work_and_a_mean_gap_at_the_seam():
    user = {"arrivals": [100, 101, 103, 109], "workload": Samples(values=[0.1, 0.2, 0.3, 0.4], order="recorded")}
    scenario, firsts = scenario_of(user | {"deadline": 1, "offset": 2}, period=4), set()
    for seed in range(30):
        [(releases, responses)] = jobs_of(scenario, 10, seed)
        rows = np.rint(10 * responses).astype(int) - 1
        firsts.add(rows[0])
        assert releases[0] == pytest.approx(2)
        assert (np.diff(rows) % 4 == 1).all()
        assert np.diff(releases) == pytest.approx(np.array([1, 2, 6, 3])[rows[:-1]])
    assert firsts == {0, 1, 2, 3}


def test_instants_out_of_order_are_sorted_with_their_work_and_a_warning():
    with pytest.warns(UserWarning, match="1 instant is out of order, by up to 8"):
        user = {"arrivals": Arrivals(instants=[0, 9, 1]), "workload": Samples(values=[0.1, 0.3, 0.2], order="recorded")}
    [(releases, responses)] = jobs_of(scenario_of(user | {"deadline": 1}), 60)
    assert dict(zip(responses.round(6), np.diff(releases).round(6))) == {0.1: 1, 0.2: 8, 0.3: 4.5}


def test_users_on_one_clock_keep_in_step():
    """The clock has five instants in 8, so a pass takes 10."""
    logs = [0, 1, 8], [3, 3]
    users = ({"arrivals": Arrivals(instants=log, clock="log"), "deadline": 1, "workload": 1e-6} for log in logs)
    scenario = scenario_of(*users, cores=2)
    assert scenario.system.jobs.rates == pytest.approx([0.3, 0.2])
    for seed in range(8):
        (first, _), (second, _) = jobs_of(scenario, 40, seed)
        assert min(first[0], second[0]) == pytest.approx(0, abs=1e-6)
        assert set(np.round(first - second[0] + 3, 5) % 10) == {0, 1, 8}
        assert set(np.round(second - second[0], 5) % 10) == {0}


def test_a_release_on_a_decision_is_seen_at_it_whatever_the_floats():
    """0.1 three times is 0.3."""
    env = env_of(scenario_of({"arrivals": np.arange(50) * 0.1, "deadline": 0.05, "workload": 0.01}, period=0.3))
    env.reset(seed=1)
    assert {figures(env.step([0])[0])["waiting"][0] for _ in range(1_000)} == {1}


def test_jitter_delays_each_release_from_its_nominal_time():
    releases = releases_of({"interval": 2, "offset": 1, "jitter": Uniform(low=0.5, high=1.5)})
    assert stats.kstest(releases - 1 - 2 * np.arange(len(releases)), stats.uniform(0.5, 1).cdf).pvalue > 0.001


def test_jobs_keep_their_order_under_a_jitter_longer_than_their_interval():
    releases = releases_of({"interval": 1, "jitter": Discrete(values=[0, 3.5], probabilities=[0.9, 0.1])})
    delays = releases - np.arange(len(releases))
    assert set(delays.round(6)) == {0, 0.5, 1.5, 2.5, 3.5}
    assert (delays < 0.1).mean() == pytest.approx(0.9**4, abs=0.04)


def test_nothing_shows_a_future_release():
    """Runs differ only in when the next job will come, so they look alike until one does."""
    gaps = {"interval": Uniform(low=20, high=40), "deadline": 1, "known_work": True, "workload": 0.5}
    jitter = {"interval": 50, "offset": 5, "jitter": Uniform(low=10, high=40), "known_work": True, "workload": 0.5}
    env, runs = env_of(scenario_of(gaps, jitter), observation=list(ldfenv.simulator.channels.CHANNELS)), []
    for seed in range(5):
        runs.append([env.reset(seed=seed)[0], *(env.step([0, 1])[0] for _ in range(14))])
    assert (np.array(runs) == runs[0]).all()
    next_release = np.array(runs[0]).reshape(15, -1, 2)[:, 7]
    assert next_release == pytest.approx(np.column_stack([[30] * 15, np.maximum(5 - np.arange(15), 0)]))


def test_jobs_come_as_they_do_whatever_the_agent_does():
    def counts(agent):
        return ldfenv.record(requests(), agent, periods=2_000).jobs.cumsum(axis=0)

    first, second = counts("static"), counts("shortest-first")
    assert (first != second).any()
    assert np.abs(first - second).max() < 10  # those that are waiting, of about 500


def test_a_batch_of_jobs_at_one_instant_all_come_then():
    batches = Discrete(values=[0, 100], probabilities=[0.98, 0.02])
    releases = releases_of({"interval": batches}, periods=3_000)
    assert set(releases.round(4) % 100) == {0}
    assert np.unique(releases.round(4), return_counts=True)[1].mean() == pytest.approx(50, rel=0.2)


def test_a_constant_law_is_a_fixed_interval():
    fixed, constant = (scenario_of({"interval": interval, "workload": 1}) for interval in (3, Constant(value=3)))
    assert fixed.fingerprint == constant.fingerprint


def test_each_key_is_in_the_fingerprint_and_is_saved(tmp_path):
    variants = [{}, {"late": "keep"}, {"late": "finish"}, {"queue": 1}, {"jitter": Uniform(low=0, high=1)}]
    variants += [{"interval": law, "deadline": 1} for law in (Exponential(mean=1), Gamma(shape=2, scale=0.5))]
    scenarios = [scenario_of(keys | {"workload": 1}) for keys in variants]
    logs = [scenario_of({"arrivals": log, "deadline": 1, "workload": 1}) for log in ([0, 1, 3], [0, 2, 3])]
    assert len({scenario.fingerprint for scenario in scenarios + logs}) == len(scenarios + logs)
    for scenario in scenarios:
        ldfenv.save_scenario(scenario, tmp_path / "saved.toml")
        assert ldfenv.load_scenario(tmp_path / "saved.toml").fingerprint == scenario.fingerprint
    with pytest.raises(ldfenv.InputError, match="recorded arrivals cannot be saved"):
        ldfenv.save_scenario(logs[0], tmp_path / "saved.toml")


def test_the_period_may_be_left_out():
    assert scenario_of(poisson(5, deadline=0.5), period=None).system.period == 0.02
    logs = np.arange(3_600), [100, 100.001]  # on a clock, the second has a mean gap of 1,800
    users = ({"arrivals": Arrivals(instants=log, clock="log"), "deadline": 5, "workload": 0.1} for log in logs)
    assert scenario_of(*users, period=None).system.period == 0.09


def test_whole_nanoseconds_since_1970_keep_their_gaps():
    instants = np.array([0, 100, 1_100, 1_130])
    assert Arrivals(instants=instants + 1_700_158_623_979_960_123).instants.tolist() == instants.tolist()


@pytest.mark.parametrize("period", [1, None])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interval": Discrete(values=[0, 0])}, "interval: its gaps are all 0"),
        ({"interval": Constant(value=0)}, "interval: must be above 0"),
        ({"arrivals": [5, 5, 5]}, "arrivals: all its instants are the same"),
        ({"arrivals": [5]}, "arrivals: all its instants are the same"),
        ({"interval": Pareto(shape=1, scale=1)}, "interval: its gaps have no finite mean"),
        ({"interval": Exponential(rate=1e9)}, "interval: a mean gap of 1e-09 .* in one unit"),
        ({"interval": Discrete(values=[0, 1e6], probabilities=[1 - 1e-6, 1e-6])}, "interval: in a burst"),
        ({"interval": 1, "jitter": Pareto(shape=0.5, scale=1)}, "jitter: a long one holds back"),
        ({"interval": 1, "arrivals": [0, 1]}, 'arrivals: they take the place of "interval"'),
        ({"interval": Exponential(rate=1), "deadline": None}, "deadline: it is missing"),
        ({"arrivals": [0, 1], "deadline": None}, "deadline: it is missing"),
    ],
)
def test_releases_that_make_no_sense_are_refused_with_the_user_and_the_key(keys, message, period):
    with pytest.raises(ldfenv.InputError, match=f'user "u0", {message}'):
        scenario_of({"deadline": 10, "workload": 1} | keys, period=period)


def test_two_users_cannot_share_a_chain_that_moves_with_the_jobs_of_each():
    chain = Markov(transitions=[[0.5, 0.5], [0.1, 0.9]], states=[Exponential(mean=1), Exponential(mean=2)], chain="c")
    with pytest.raises(ldfenv.InputError, match="interval: its gaps can share only"):
        scenario_of(*[{"interval": chain, "deadline": 1, "workload": 1}] * 2)
    with pytest.raises(ldfenv.InputError, match="workload: it shares a chain with user"):
        scenario_of(*[poisson(1, deadline=1, workload=chain)] * 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('interval = { distribution = "exponential", rat = 5 }', 'interval: unknown key "rat". Did you mean "rate"'),
        ('interval = { distribution = "poisson", rate = 5 }', 'interval: .* for Poisson arrivals are "exponential"'),
        ('interval = "5"', "interval: must be a valid number"),
        ("jitter = 8", 'jitter: must be a law, as in { distribution = "uniform", low = 0, high = 8 }'),
        ('late = "finnish"', 'late: "finnish" is not known. Did you mean "finish"'),
        ('arrivals = "log.csv"', "arrivals: name the file and its column"),
        ('arrivals = { distribution = "exponential", rate = 5 }', 'arrivals: .* give that law as "interval"'),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, line, message):
    work = 'workload = { distribution = "constant", value = 1 }'
    (path := tmp_path / "s.toml").write_text(f'period = 1\n[[users]]\nname = "a"\nrequirement = 0.5\n{work}\n{line}')
    with pytest.raises(ldfenv.InputError, match=f'user "a", {message}'):
        ldfenv.load_scenario(path)


@pytest.mark.slow
@pytest.mark.parametrize("preemptive", [True, False])
def test_both_envs_evaluate_and_record_give_one_run(preemptive):
    scenario, periods = requests(preemptive=preemptive), 600
    agent = ldfenv.agents.make("edf", scenario)
    run = ldfenv.record(scenario, agent, periods=periods, seed=4)
    single = env_of(scenario, observation=agent.observation)
    vector = gym.make_vec("ldfenv/Custom-v0", 2, scenario=scenario, observation=agent.observation)
    seen, _ = single.reset(seed=4)
    vector.reset(seed=[9, 4])
    for period in range(periods):
        assert agent.act(seen).tolist() == run.priorities[period].tolist()
        seen, *_, info = single.step(run.priorities[period])
        assert vector.step(np.tile(run.priorities[period], (2, 1)))[0][1].tolist() == seen.tolist()
        assert (seen[:3].tolist(), info["jobs"].tolist()) == (run.deficits[period].tolist(), run.jobs[period].tolist())

    class Batched:
        batched, observation, act = True, agent.observation, staticmethod(agent.act)

    plan = {"periods": periods, "seeds": [4, 5], "observation": agent.observation}
    compiled, *others = (ldfenv.evaluate(scenario, each, **plan) for each in (agent, lambda x: agent.act(x), Batched()))
    assert compiled.mean_total_deficit.per_seed[0] == pytest.approx(run.deficits.sum(axis=1).mean())
    for other in others:
        for name in ("failure_rate", "p50_response", "longest_run"):
            assert getattr(other, name).per_seed == pytest.approx(getattr(compiled, name).per_seed)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_keeps_the_future(duplicate):
    env = env_of(requests(), observation="queues", render_mode="ansi").unwrapped
    env.reset(seed=0)
    for _ in range(77):
        env.step([2, 1, 0])
    twin = duplicate(env)
    for _ in range(200):
        assert twin.step([0, 1, 2])[0].tolist() == env.step([0, 1, 2])[0].tolist()
        assert twin.render() == env.render()


def test_a_late_job_is_drawn_in_the_period_that_it_runs_into():
    env = env_of(scenario_of({"interval": 4, "deadline": 1, "late": "finish", "workload": 1.5}), render_mode="ansi")
    env.reset(seed=0)
    env.step([0])
    env.step([0])
    assert f"|{'0' * 30}{'.' * 30}|" in env.render()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(infinity|not proved stable|different from the unwrapped|Casting input)")
@pytest.mark.parametrize("wrap", [lambda env: env, ScaledObservations, WeightActions, SafeActions])
def test_the_env_and_the_wrappers_pass_gymnasiums_check(wrap):
    env = wrap(env_of(requests(), observation="queues").unwrapped)
    check_env(env, skip_render_check=True)
    env.action_space.seed(0)
    assert all(env.step(env.action_space.sample())[0] in env.observation_space for _ in range(300))
