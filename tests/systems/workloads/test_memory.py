"""Markov workloads and traces in recorded order."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ldfenv
from ldfenv import InputError, load_scenario
from ldfenv.systems import Constant, Discrete, Gamma, Lognormal, Markov, Pareto, ResourceSystem, Samples, Task, User
from ldfenv.systems.streams import workload_stream, workload_streams
from ldfenv.systems.workloads.sampler import Sampler
from tests.builders import on_off, one_core, ring

CUSTOM = "ldfenv/Custom-v0"
STICKY = [[0.9, 0.1], [0.3, 0.7]]


def numbered(transitions, **keys):
    return Markov(transitions=transitions, states=[Constant(value=i) for i in range(len(transitions))], **keys)


def run(laws, periods, seed=0):
    sampler = Sampler(laws)
    return sampler.draw(sampler.start(workload_stream(seed))[0], periods)


def mixed():
    chain = Markov(transitions=STICKY, states=[Gamma(shape=2, scale=1), stats.weibull_min(2, scale=6)], chain="sky")
    trace = Samples(values=np.arange(1, 8), order="recorded")
    return one_core([chain, trace, numbered(STICKY, chain="sky"), Gamma(shape=2, scale=1)], [0.7] * 4)


@given(st.integers(0, 10**6), st.integers(2, 7))
def test_a_chain_moves_by_its_matrix_and_settles_where_its_eigenvector_says(seed, size):
    rng = np.random.default_rng(seed)
    matrix = rng.random((size, size)) * (rng.random((size, size)) < 0.6) + 0.3 * np.roll(np.eye(size), 1, axis=1)
    matrix /= matrix.sum(axis=1, keepdims=True)
    states = run([law := numbered(matrix)], 40_000, seed)[:, 0].astype(int)
    counts = np.zeros((size, size))
    np.add.at(counts, (states[:-1], states[1:]), 1)
    visits = counts.sum(axis=1, keepdims=True)
    assert np.all(np.abs(counts - visits * matrix) <= 5 * np.sqrt(visits * matrix))
    values, vectors = np.linalg.eig(matrix.T)
    settled = np.real(vectors[:, np.abs(values - 1).argmin()])
    assert law.stationary == pytest.approx(settled / settled.sum())


def test_a_run_starts_from_the_stationary_distribution_even_with_very_long_bursts():
    sampler = Sampler([numbered([[1 - 1e-12, 1e-12], [3e-12, 1 - 3e-12]])])
    first = sampler.draw_across(sampler.start(workload_streams(range(4_000))), np.ones(4_000, bool))
    assert first.mean() == pytest.approx(0.25, abs=0.025)


def test_workloads_of_one_chain_move_together_and_others_apart():
    a, b, c = run([numbered(STICKY, chain="x"), numbered(STICKY, chain="x"), numbered(STICKY)], 20_000).T
    assert np.array_equal(a, b)
    assert abs(np.corrcoef(a, c)[0, 1]) < 0.05


def test_a_scipy_state_has_its_own_law():
    drawn = run(mixed().system.sampler.laws, 20_000)
    assert stats.kstest(drawn[drawn[:, 2] == 1, 0], stats.weibull_min(2, scale=6).cdf).pvalue > 1e-3
    assert stats.kstest(drawn[drawn[:, 2] == 0, 0], stats.gamma(2).cdf).pvalue > 1e-3


def test_a_recorded_trace_starts_at_a_row_of_the_seeds_own_and_wraps_round():
    laws = [
        Samples(values=np.arange(50) * k, order="recorded", rows=rows) for k, rows in ((1, "f"), (2, "f"), (1, None))
    ]
    runs = np.array([run(laws, 120, seed) for seed in range(400)])
    assert np.array_equal(runs[:, :, 0], (runs[:, :1, 0] + np.arange(120)) % 50)
    assert np.array_equal(runs[:, :, 1], 2 * runs[:, :, 0])
    for offsets in (runs[:, 0, 0], (runs[:, 0, 2] - runs[:, 0, 0]) % 50):
        assert stats.chisquare(np.bincount(offsets.astype(int) // 5)).pvalue > 1e-3


@pytest.mark.parametrize("name", ["ldf", "predictive-ldf", "dbp:2,4", "generalist"])
def test_both_envs_and_evaluate_give_one_trajectory(name):
    scenario, periods = mixed(), 700  # past the single env's first block of draws
    agent, totals = ldfenv.agents.make(name, scenario), []
    for seed in (3, 4):
        env = gym.make(CUSTOM, scenario=scenario, observation="workloads")
        seen, rewards = env.reset(seed=seed)[0], []
        agent.reset(seed)
        for _ in range(periods):
            seen, reward, *_ = env.step(agent.act(seen))
            rewards.append(reward)
        totals.append(rewards)
    envs = gym.make_vec(CUSTOM, 2, scenario=scenario, observation="workloads")
    seen = envs.reset(seed=3)[0]
    agent.reset()
    for expected in np.transpose(totals):
        seen, rewards, *_ = envs.step(agent.act(seen))
        assert rewards.tolist() == expected.tolist()
    agent = ldfenv.agents.make(name, scenario)
    with pytest.warns(UserWarning, match="wraps round"):
        found = ldfenv.evaluate(scenario, agent, periods=periods, seeds=[3, 4])
    assert found.mean_total_deficit.per_seed == pytest.approx(-np.mean(totals, axis=1))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda pair: pickle.loads(pickle.dumps(pair))])
def test_a_copy_in_mid_burst_keeps_the_future_of_the_env_and_of_the_agent(clone):
    env, agent = (
        gym.make("ldfenv/Fading-v0", observation="workloads", render_mode="ansi"),
        ldfenv.agents.PredictiveLDF(),
    )

    def future(env, agent, seen, periods):
        return [seen := env.step(agent.act(seen))[0] for _ in range(periods)]

    now = future(env, agent, env.reset(seed=1)[0], 30)[-1]
    twins = clone((env, agent))
    assert np.array_equal(future(env, agent, now, 600), future(*twins, now, 600))
    assert env.render() == twins[0].render()


def test_the_workloads_observation_is_the_last_work_over_its_long_run_mean():
    laws = [numbered(STICKY), Lognormal(mu=0, sigma=1), Discrete(values=[1, 5], probabilities=[0.75, 0.25])]
    users = [User(name="two", tasks=[Task(name=str(i), workload=laws[i]) for i in (0, 1)])]
    users += [User(name="one", workload=laws[2]), User(name="idle", workload=Constant(value=0))]
    scenario = ldfenv.Scenario(ResourceSystem(4, users), [0.5] * 3)
    env, plain = (gym.make(CUSTOM, scenario=scenario, observation=kind) for kind in ("workloads", "history"))
    assert env.reset(seed=2)[0].tolist() == [0, 0, 0, 1, 1, 1, 1, 1, 1]
    plain.reset(seed=2)
    for a, b, c, _ in run([*laws, Constant(value=0)], 50, seed=2):
        seen = env.step([0, 1, 2])[0]
        assert seen[:6].tolist() == plain.step([0, 1, 2])[0].tolist()
        assert seen[6:] == pytest.approx([(a + b) / (0.25 + np.exp(0.5)), c / 2, 1])


def test_links_show_no_work_and_a_workload_with_no_mean_is_refused():
    env = gym.make(CUSTOM, scenario=ring(), observation="workloads")
    env.reset(seed=0)
    assert env.step(np.arange(6))[0][12:].tolist() == [1] * 6
    with pytest.raises(InputError, match=r'"u1".*no finite mean'):
        gym.make(CUSTOM, scenario=one_core([Constant(value=1), Pareto(shape=1, scale=1)]), observation="workloads")


def test_a_seed_gives_the_word_of_gymnasiums_generator_whatever_numpys_default_is(monkeypatch):
    monkeypatch.setattr(np.random, "default_rng", lambda seed=None: np.random.Generator(np.random.SFC64(seed)))
    seeds = [*range(1_000), 2**32 - 1, 2**32, 2**64 + 5, 2**128 - 1]
    words = workload_streams(seeds)
    for i in (0, 1, 777, -4, -3, -2, -1):
        assert words[i] == gym.utils.seeding.np_random(seeds[i])[0].bit_generator.random_raw()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "greatest"), [("ldf", 0.3), ("max-weight", 0.3), ("time-sharing", 0.5), ("predictive-ldf", 0.699)]
)
def test_on_two_on_off_channels_each_scheduler_gains_what_is_known(name, greatest):
    saturated = ldfenv.evaluate(on_off(2.0), name, periods=250_000)
    assert saturated.achieved.value.sum() == pytest.approx(greatest, abs=0.003)
    below, above = (ldfenv.evaluate(on_off(2 * greatest * share), name).stability.verdict for share in (0.88, 1.1))
    assert (below, above) == ("stable", "unstable")


@pytest.mark.slow
def test_a_sweep_goes_on_past_a_load_of_one_while_the_agent_is_stable():
    found = ldfenv.compare(on_off(0.9), ["predictive-ldf"], sweep=True, periods=40_000, seeds=8)
    assert 1.25 < found.sweeps["predictive-ldf"].low < 1.4 < found.sweeps["predictive-ldf"].high < 1.55
    assert (found.inner_limit, found.outer_limit) == (None, pytest.approx(1.4))


@pytest.mark.slow
def test_long_bursts_are_not_read_as_growth():
    scenario = on_off(0.97, stay=0.99)
    runs = (
        ldfenv.evaluate(scenario, "time-sharing", periods=12_500, seeds=range(16 * i, 16 * i + 16)) for i in range(50)
    )
    assert "unstable" not in {run.stability.verdict for run in runs}


@pytest.mark.parametrize(
    "law",
    [
        Samples(values=np.repeat([1, 20], 500_000), order="recorded"),
        Markov(transitions=[[1 - 1e-6, 1e-6], [1e-6, 1 - 1e-6]], states=[Constant(value=1), Constant(value=20)]),
    ],
)
def test_a_burst_as_long_as_the_run_gets_no_verdict(law):
    found = [ldfenv.evaluate(one_core([law], [0.4]), "ldf", seeds=range(i, i + 16)).stability for i in (0, 16, 32)]
    assert {each.verdict for each in found} == {"inconclusive"}
    assert any("bursts last too long" in each.reason for each in found)


def test_bursts_with_no_finite_mean_can_still_be_compared():
    scenario = one_core([Markov(transitions=STICKY, states=[Constant(value=1), Pareto(shape=1, scale=1)])] * 2)
    assert list(ldfenv.compare(scenario, periods=100).results) == [
        "ldf",
        "max-weight",
        "generalist",
        "online-max-weight",
    ]


CHAIN = '{{ distribution = "markov", transitions = {}, states = [{}] {} }}'
ONE, EVEN = '{ distribution = "constant", value = 1 }', "[[0.5, 0.5], [0.5, 0.5]]"
TWO = f"{ONE}, {ONE}"


def file_of(write, *workloads):
    users = (f'[[users]]\nname = "u{i}"\nrequirement = 0.1\nworkload = {law}\n' for i, law in enumerate(workloads))
    return write("s.toml", "period = 2\n" + "".join(users))


@pytest.mark.parametrize(
    ("workloads", "message"),
    [
        ([CHAIN.format("[[0.9, 0.2], [0.5, 0.5]]", TWO, "")], "row 1 of transitions sums to 1.1"),
        ([CHAIN.format("[[1, 0], [0, 1]]", TWO, "")], "no single stationary distribution"),
        ([CHAIN.format("[[1.5, -0.5], [0, 1]]", TWO, "")], "transition 1"),
        ([CHAIN.format("[[1]]", TWO, "")], "a row for each of the 2 states"),
        ([CHAIN.format("[[1], [1]]", TWO, "")], "row 1 of transitions needs an entry"),
        ([CHAIN.format(m, TWO, ', chain = "c"') for m in (EVEN, STICKY)], 'chain "c" is given two different'),
        ([CHAIN.format("[[1]]", CHAIN.format("[[1]]", ONE, ""), "")], "cannot be nested"),
        ([CHAIN.format("[[1]]", ", ".join([ONE] * 513), "")], "513 states; the limit is 512"),
        ([CHAIN.format("[[1]]", '{ distribution = "gama" }', "")], 'state 1: .*Did you mean "gamma"'),
        ([CHAIN.format("[[1]]", '{ distribution = "gamma", shape = 1, scal = 1 }', "")], 'Did you mean "scale"'),
        ([CHAIN.format("[[1]]", '{ distribution = "trace", file = "t.csv", order = "recorded" }', "")], "nested"),
        (['{ distribution = "trace", file = "t.csv", order = "recoded" }'], 'Did you mean "recorded"'),
        (
            [
                f'{{ distribution = "trace", file = "t.csv", joint = true, order = "{x}" }}'
                for x in ("recorded", "random")
            ],
            "all or none",
        ),
    ],
)
def test_a_bad_chain_or_order_is_named(write, workloads, message):
    write("t.csv", "ms\n1\n2\n")
    with pytest.raises(InputError, match=message):
        load_scenario(file_of(write, *workloads))


def test_only_the_dynamics_decide_a_fingerprint(write):
    write("t.csv", "ms\n1\n2\n")
    traces = (
        f'{{ distribution = "trace", file = "t.csv"{x} }}' for x in ("", ', order = "random"', ', order = "recorded"')
    )
    unsaid, random, recorded = (load_scenario(file_of(write, trace)).fingerprint for trace in traces)
    assert unsaid == random != recorded
    pairs = ([numbered(STICKY, chain=name) for name in names] for names in ("aa", "bb", "ab"))
    first, renamed, apart = (one_core(laws).fingerprint for laws in pairs)
    assert first == renamed != apart


def caught(action):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        action()
    return [str(warning.message) for warning in found]


@pytest.mark.parametrize("kind", ["bursts", "rare bursts", "key frames", "independent", "heavy tail", "short"])
@pytest.mark.parametrize("order", ["", ', order = "random"'])
def test_resampling_a_correlated_trace_is_said_once_unless_it_was_asked_for(write, kind, order):
    rng = np.random.default_rng(0)
    values = {
        "bursts": rng.gamma(2, 1, 3_000) * rng.gamma(2, 1, 100).repeat(30),
        "key frames": rng.gamma(9, 1, 3_000) * (1 + 5 * (np.arange(3_000) % 12 == 0)),
        "rare bursts": rng.gamma(9, 1, 3_000) * (1 + 9 * (np.arange(3_000) % 1_500 < 30)),
        "independent": rng.gamma(2, 1, 3_000),
        "heavy tail": rng.pareto(0.7, 3_000),
        "short": np.arange(1.0, 9),
    }[kind]
    write("t.csv", "ms\n" + "\n".join(f"{value:.5f}" for value in values))
    path = file_of(write, *[f'{{ distribution = "trace", file = "t.csv"{order} }}'] * 2)
    said = caught(lambda: load_scenario(path))
    assert len(said) == (kind in ("bursts", "rare bursts", "key frames") and not order)
    assert all("t.csv" in text and 'order = "recorded"' in text for text in said)


@pytest.mark.parametrize(("periods", "count"), [(900, 0), (5_000, 1)])
def test_wrapping_a_trace_often_is_said_once_and_kept_with_the_figures(periods, count):
    scenario, found = one_core([Samples(values=np.arange(1_000) % 7, order="recorded")] * 2), []
    said = caught(lambda: found.append(ldfenv.compare(scenario, ["ldf", "random"], periods=periods, seeds=2)))
    assert ["only the starting offsets" in text for text in said] == [True] * count
    assert found[0].to_dict()["results"][0]["notes"] == said
