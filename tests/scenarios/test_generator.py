import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ldfenv
from ldfenv import InputError, generate_scenario, load_scenario, save_scenario
from ldfenv.scenarios import generator
from ldfenv.scenarios.traits import describe
from ldfenv.systems import LinkSystem, Samples
from ldfenv.systems.base import digest
from tests.builders import one_core, two_users

ID = "ldfenv/Generated-v0"


def test_version_0_never_changes():
    assert digest([generate_scenario(seed).fingerprint for seed in range(50)]) == "ffaa07799b6c99d3"


@pytest.mark.slow
def test_the_five_families_take_turns_and_have_3_to_32_users():
    systems = [generate_scenario(seed).system for seed in range(300)]
    assert (min(s.n_users for s in systems), max(s.n_users for s in systems)) == (3, 32)
    assert all(s.serial and not s.serial.switch_work and not s.has_memory for s in systems[0::5])
    assert all(s.n_cores > 1 for s in systems[1::5])
    assert all(s.serial.switch_work > 0 for s in systems[2::5])
    assert all(isinstance(s, LinkSystem) for s in systems[3::5])
    assert all(s.has_memory for s in systems[4::5])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 120))
def test_every_system_is_feasible_and_not_idle(seed):
    low, high = ldfenv.analyze(generate_scenario(seed, 3 + seed // 5 % 4)).load_bounds
    assert 0.7 < low <= high < 1


@pytest.mark.parametrize("name", [*(f"generated:{seed}" for seed in range(5)), "generated:7,40", *ldfenv.BUILT_IN])
def test_a_saved_scenario_opens_as_it_was(name, tmp_path):
    save_scenario(name, tmp_path / "s.toml")
    saved, original = load_scenario(tmp_path / "s.toml"), load_scenario(name)
    assert (saved.fingerprint, saved.name, saved.system.names) == (original.fingerprint, name, original.system.names)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: load_scenario("generated:x"), "needs a seed"),
        (lambda: load_scenario("generated-v1:3"), "needs a seed"),
        (lambda: generate_scenario(-1), "at least 0"),
        (lambda: generate_scenario(1, 5_000), "limit is 1,024"),
        (lambda: gym.make(ID, families=["link"]), 'Did you mean "links"'),
        (lambda: gym.make(ID, user=3), 'Did you mean "users"'),
        (lambda: save_scenario(two_users(), "/dev/null"), "resources or links"),
        (lambda: save_scenario(one_core([Samples(values=[1])]), "/dev/null"), "measured"),
    ],
)
def test_bad_requests_are_named(action, message):
    with pytest.raises(InputError, match=message):
        action()


@pytest.mark.parametrize("described", [False, True])
def test_gymnasiums_checker_passes(described):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(ID, users=4, describe=described, observation="workloads").unwrapped, skip_render_check=True)
    assert all("infinity" in str(warning.message) for warning in caught)


def test_each_reset_draws_a_system_and_the_vector_env_draws_the_same():
    options = {"users": 5, "describe": True, "max_episode_steps": 3}
    env, envs, names = gym.make(ID, **options), gym.make_vec(ID, 2, **options), set()
    seen, rows = env.reset(seed=8)[0], envs.reset(seed=7)[0]
    for _ in range(6):
        scenario = env.unwrapped.scenario
        names.add(scenario.name)
        assert seen[5:10].tolist() == scenario.requirements.tolist()
        assert (len(seen), rows[1].tolist()) == (5 * 13, seen.tolist())
        for _ in range(3):
            assert env.step(np.arange(5))[0].tolist() == envs.step(np.tile(np.arange(5), (2, 1)))[0][1].tolist()
        seen, rows = env.reset()[0], envs.step(np.tile(np.arange(5), (2, 1)))[0]
    assert len(names) == 6
    env.reset(options={"system": 17})
    assert env.unwrapped.scenario.fingerprint == load_scenario("generated:17,5").fingerprint


def test_traits_agree_with_the_papers_payoffs():
    traits = describe(load_scenario("SingleResource"))[0]
    assert traits.first == pytest.approx([0.9786, 0.9897, 1], abs=0.01)
    assert traits.last == pytest.approx([0.3839] * 3, abs=0.025)
    assert traits.work == pytest.approx(np.log([6, 4, 1]) - np.log(24) / 3, abs=0.02)
    assert traits.spread == pytest.approx(np.array([12, 4, 10]) ** -0.5, abs=0.02)
    assert traits.price.argsort().tolist() == [2, 1, 0]


def test_a_new_family_changes_no_seeds_system(monkeypatch):
    monkeypatch.setitem(generator.FAMILIES, "a sixth", None)
    five = ["one core", "several cores", "switch costs", "links", "bursty workloads"]
    assert [generator.family_of(seed) for seed in range(1000, 1025)] == 5 * five
