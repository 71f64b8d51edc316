"""The plain index for jobs, as an agent and as an action; and the names of what wrappers show."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldfenv
from ldfenv import InputError, Scenario
from ldfenv.agents import UrgencyIndex
from ldfenv.envs import (
    ScaledObservations,
    SchedulingEnv,
    SchedulingVectorEnv,
    ScoreActions,
    UrgencyActions,
    VectorScaledObservations,
    VectorUrgencyActions,
    WeightActions,
)
from ldfenv.systems import Exponential, Gamma, Resource, ResourceSystem, Uniform, User

REQUIREMENTS = np.array([0.9999, 0.8, 0.7, 0.9])


def mixed(preemptive=True, unit=1.0, core=1.0):
    """Times are in `unit`s of a period, and the core does `core` of work in one."""

    def user(name, gap, deadline, work, **timing):
        workload = Gamma(shape=4, scale=work * unit * core / 4)
        return User(name=name, interval=gap, deadline=deadline * unit, workload=workload, **timing)

    users = [
        user("loop", 4 * unit, 4, 1),
        user("slow loop", 8 * unit, 12, 3),
        user("frames", 8 * unit, 6, 2, known_work=True, speed=Uniform(low=0.5, high=1.5)),
        user("requests", Exponential(mean=4 * unit), 8, 1.5, known_work=True),
    ]
    return Scenario(ResourceSystem(unit, users, [Resource(preemptive=preemptive, speed=core)]), REQUIREMENTS)


def by_the_docstring(observation, corrections, preemptive):
    deficits, _, waiting, time_left, done, left, _, speed, second_time, second_work = np.split(observation, 10)
    time, need, progress, of_speed, offset = 1.5 * corrections[4:]
    keys = []
    for i in range(4):
        job = waiting[i], time_left[i], done[i] / speed[i], left[i] / speed[i]
        if done[i] > 0 and not preemptive:
            job = waiting[i] - 1, second_time[i], 0, second_work[i] / speed[i]
        count, due, served, needs = job
        index = (deficits[i] + 0.85 * np.exp(offset)) / (1 - REQUIREMENTS[i]) ** 0.3 * np.exp(1.5 * corrections[i])
        if count and needs:
            index *= (
                due ** -(0.5 + time) * needs ** -(0.5 + need) * (1 + served / due) ** progress * speed[i] ** of_speed
            )
        elif count:
            index *= due**-time * (1 + served / due) ** (1.5 + progress) * speed[i] ** of_speed
        keys.append((1 if not count else 2 if needs > due else 0, -index))
    return sorted(range(4), key=keys.__getitem__)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 2**32), st.booleans())
def test_the_agent_and_the_wrapper_rank_as_the_formula_says(seed, preemptive):
    corrections = np.random.default_rng(seed).uniform(-1, 1, 9)
    env = UrgencyActions(SchedulingEnv(mixed(preemptive), observation="queues"))
    agent, (observation, _) = UrgencyIndex(env, corrections), env.reset(seed=seed)
    for _ in range(100):
        expected = by_the_docstring(observation, corrections, preemptive)
        assert agent.act(observation).tolist() == env.action(corrections).tolist() == expected
        observation, *_ = env.step(corrections)


@pytest.mark.slow
def test_the_index_does_not_depend_on_the_units_of_time_and_work():
    def deficit(scenario):
        return ldfenv.evaluate(scenario, UrgencyIndex(SchedulingEnv(scenario)), periods=500, seeds=2).mean_total_deficit

    assert deficit(mixed(unit=1 / 64, core=4096)).per_seed == pytest.approx(deficit(mixed()).per_seed)


@pytest.mark.slow
def test_a_model_under_the_wrapper_is_scored_as_the_agent_with_its_action():
    corrections, scenario = np.linspace(-0.5, 0.5, 9), mixed()
    wrappers = [UrgencyActions, ScaledObservations]
    model = ldfenv.Trained(
        lambda seen: np.tile(corrections, (len(seen), 1)), observation="queues", wrappers=wrappers, batched=True
    )
    found, expected = (
        ldfenv.evaluate(scenario, agent, periods=300, seeds=3).mean_total_deficit.per_seed
        for agent in (model, UrgencyIndex(SchedulingEnv(scenario), corrections))
    )
    assert found == pytest.approx(expected)


@pytest.mark.slow
def test_the_agent_follows_its_users_by_name_and_takes_their_requirements():
    corrections, scenario = np.linspace(-0.5, 0.5, 9), mixed()
    changed = Scenario(scenario.system.relisted([3, 2, 1, 0]), [0.99, 0.5, 0.6, 0.7])
    own = UrgencyIndex(SchedulingEnv(changed), [*corrections[3::-1], *corrections[4:]])
    found, expected = (
        ldfenv.evaluate(changed, agent, periods=300, seeds=2).mean_total_deficit.value
        for agent in (UrgencyIndex(SchedulingEnv(scenario), corrections), own)
    )
    assert found == pytest.approx(expected)


def test_a_subclass_keeps_names_of_its_own():
    class Named(SchedulingEnv):
        observation_names = ("deficits",)

    assert ScaledObservations(Named("Packing")).observation_space.shape == (6,)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: UrgencyActions(SchedulingEnv("Packing", observation="queues")), "is for jobs"),
        (lambda: VectorUrgencyActions(SchedulingVectorEnv(2, "Control", observation="jobs")), 'observation="queues"'),
        (lambda: VectorScaledObservations(gym.make_vec("ldfenv/Generated-v0", 2, users=3)), "Wrap each of them"),
        (lambda: UrgencyIndex("Control"), "needs one of ldfenv's envs"),
        (lambda: UrgencyIndex(SchedulingEnv("Control"), np.zeros(6)), "each of 6 users, and 5 that all share"),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_each_entry_of_an_observation_has_its_name():
    env = SchedulingEnv("Control", observation="jobs")
    named = dict(zip(env.observation_names, env.reset(seed=0)[0], strict=True))
    assert (named["time_left[0]"], named["jobs_waiting[1]"], named["next_release[3]"]) == (2, 0, 3)  # as in its file
    scaled = ScaledObservations(WeightActions(gym.make("ldfenv/Control-v0", observation="jobs")))
    named = dict(zip(scaled.observation_names, scaled.reset(seed=0)[0], strict=True))
    assert [named[key] for key in ("log_time_left[0]", "can_finish[0]", "inverse_mean_deficit")] == pytest.approx(
        [np.log(3), 1, 1]
    )
    envs = VectorScaledObservations(gym.make_vec("ldfenv/Control-v0", 2, observation="jobs"))
    assert envs.observation_names == ScoreActions(ScaledObservations(env)).observation_names == list(named)


def test_names_are_not_guessed_through_a_wrapper_that_may_change_them():
    env = ScoreActions(gym.wrappers.FrameStackObservation(SchedulingEnv("Packing"), 2))
    with pytest.raises(InputError, match="FrameStackObservation may change"):
        env.observation_names  # noqa: B018


@pytest.mark.slow
def test_a_generated_systems_traits_pass_through_the_scaling():
    options = {"users": 3, "describe": True, "observation": "history"}
    plain, scaled = gym.make("ldfenv/Generated-v0", **options), gym.make("ldfenv/Generated-v0", **options)
    scaled = ScaledObservations(WeightActions(scaled))
    for seed in (0, 1):
        observation = scaled.reset(seed=seed)[0]
        assert observation[6:-1] == pytest.approx(plain.reset(seed=seed)[0][6:], abs=1e-6)
    assert (scaled.observation_names[6], len(scaled.observation_names)) == ("requirement[0]", len(observation))
    model = ldfenv.Trained(lambda seen: np.zeros(3), env=scaled)
    assert ldfenv.evaluate("SingleResource", model, periods=200, seeds=1).mean_total_deficit.value < 5
