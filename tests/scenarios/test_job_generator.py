"""Generated systems with jobs."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ldfenv
from ldfenv import InputError, generate_scenario, load_scenario
from ldfenv.envs import DescribedUsers, ScaledObservations, SchedulingEnv
from ldfenv.scenarios.job_traits import trait_names, trait_rows
from ldfenv.systems import Constant, Exponential, Gamma, Resource, ResourceSystem, Task, Uniform, User

ID = "ldfenv/Generated-v0"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "fingerprint"), [(1000, "cdd11d837de97697"), (1001, "e95cbaac6f98c923"), (1002, "8a80397261a00f7c")]
)
def test_a_seed_gives_the_same_system_on_every_machine(seed, fingerprint):
    assert load_scenario(f"generated-jobs:{seed}").fingerprint == fingerprint


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1000, 1001, 1002, 1019])
def test_each_is_of_its_family_and_too_much_for_edf_with_a_fifth_more_work(seed):
    scenario = generate_scenario(seed, jobs=True)
    timing = scenario.system.jobs.flows[0].timing
    family = "frames" if timing.varying_speed else "requests" if timing.has_gaps else "loops"
    assert family == ("loops", "frames", "requests")[seed % 3]
    assert 3 <= scenario.n_users <= 16
    assert 0.6 < scenario.requirements.min() < 0.95 <= scenario.requirements.max() <= 0.999
    users = [user.model_copy(update={"workload": user.workload.times(1.2)}) for user in scenario.system.users]
    heavier = ldfenv.Scenario(ResourceSystem(1, users, scenario.system.resources), scenario.requirements)
    assert (ldfenv.evaluate(heavier, "edf", periods=20_000, seeds=2).achieved.value < scenario.requirements).any()


@pytest.mark.slow
def test_one_is_saved_and_read_back_whole(tmp_path):
    scenario = load_scenario("Generated-Jobs-v0:1001")
    ldfenv.save_scenario(scenario, tmp_path / "mine.toml")
    assert load_scenario(tmp_path / "mine.toml").fingerprint == scenario.fingerprint
    assert scenario.name == "generated-jobs:1001"


@pytest.mark.parametrize(
    ("name", "message"),
    [("generated-jobs:", "as in generated-jobs:17"), ("generated-jobs:3,33", "32"), ("generated-jobs:3,0", "2")],
)
def test_a_bad_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        load_scenario(name)


@pytest.mark.slow
def test_the_env_draws_systems_with_jobs_of_the_family_asked_for():
    env = gym.make(ID, users=3, jobs=True, families="frames", describe=True, observation="jobs").unwrapped
    observation, info = env.reset(seed=0)
    assert (env.scenario.description.endswith("frames"), "jobs" in info) == (True, True)
    named = dict(zip(env.observation_names, observation, strict=True))
    assert [named[f"requirement[{user}]"] for user in range(3)] == env.requirements.tolist()
    assert [named[f"known_work[{user}]"] for user in range(3)] == [1, 1, 1]
    with pytest.raises(InputError, match="links"):
        gym.make(ID, jobs=True, families="links")


@pytest.mark.slow
def test_the_traits_of_jobs_are_those_that_can_be_worked_out():
    """Two jobs of 3 are released together and due in 4, so just the one that goes first finishes."""
    pair = [
        User(name=name, interval=8, deadline=4, tasks=[Task(name="job", resource="a", workload=Constant(value=3))])
        for name in "xy"
    ]
    timing = {"interval": Exponential(mean=20), "deadline": 50, "speed": Uniform(low=1, high=3), "known_work": True}
    other = User(name="z", tasks=[Task(name="job", resource="b", workload=Gamma(shape=4, scale=1))], **timing)
    system = ResourceSystem(4, [*pair, other], [Resource(name="a"), Resource(name="b", preemptive=False)])
    traits = dict(zip(trait_names(system), trait_rows(ldfenv.Scenario(system, [0.4, 0.6, 0.9]))))
    expected = {
        "first": [1, 1, 1],
        "last": [0, 0, 1],
        "strain": [-0.1, 0.1, -0.1],
        "spread": [0, 0, 0.5],
        "interval": np.log([2, 2, 5]),
        "deadline": np.log([1, 1, 12.5]),
        "need": np.log([0.75, 0.75, 0.5]),
        "known_work": [0, 0, 1],
        "irregularity": [0, 0, 1],
        "fading": [0, 0, 12**-0.5],
        "preemptive": [1, 1, 0],
    }
    for name, values in expected.items():
        assert traits[name] == pytest.approx(values, abs=0.05), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(infinity|unwrapped)")
def test_any_scenario_with_jobs_can_be_described_and_scaled():
    env = ScaledObservations(DescribedUsers(SchedulingEnv("Offsets", observation="jobs")))
    check_env(env, skip_render_check=True)
    named = dict(zip(env.observation_names, env.reset(seed=0)[0], strict=True))
    assert named["requirement[1]"] == pytest.approx(env.unwrapped.requirements[1])
