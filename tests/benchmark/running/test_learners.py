"""One training run, and what is refused in it."""

from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest

import ldfenv
from ldfenv import InputError, LimitError
from ldfenv.agents import MaxWeight, OnlineMaxWeight
from ldfenv.benchmark.running.fair_play import Referee
from ldfenv.benchmark.running.learners import Trainee, TrainingPlan, check_signature, run_training
from ldfenv.envs import SafeActions

PACKING = ldfenv.load_scenario("Packing")


def run(train, referee=None, periods=20):
    def score(agent):
        found = ldfenv.evaluate(PACKING, agent, periods=periods, seeds=1) if periods else None
        return {"figures": {"mean_total_deficit": found.mean_total_deficit.per_seed if found else [1]}}

    return run_training(Trainee(train, {}), PACKING, TrainingPlan(10, 0), referee or Referee(PACKING), score)


class Holder:
    observation = "history"

    def __init__(self, inner):
        self.inner = inner

    def act(self, observation):
        return self.inner.act(observation)


class Admitted(Holder):
    learns = True


def quietly_makes_an_env():
    with suppress(Exception):
        gym.make("ldfenv/Packing-v0")
    return "ldf"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: None, "must return one agent"),
        (lambda: ["ldf"], "must return one agent"),
        (lambda: "max-weight", "built from the scenario"),
        (lambda: "w-ldf", "built from the scenario"),
        (lambda: "module:factory", "built from the scenario"),
        (lambda: ldfenv.agents.make("tuned-ldf", PACKING), "built from the scenario"),
        (lambda: MaxWeight(PACKING), "knows the expected payoffs"),
        (lambda: ldfenv.Trained(np.zeros_like, wrappers=[SafeActions]), "SafeActions needs"),
        (lambda: OnlineMaxWeight([0.4] * 5), "go on learning"),
        (lambda: Holder(OnlineMaxWeight([0.4] * 5)), "go on learning"),
        (lambda: Admitted(None), "go on learning"),
        (lambda: ldfenv.evaluate("Packing", "ldf"), "the learner loaded Packing"),
        (lambda: gym.make_vec("ldfenv/Control-v0"), "the learner loaded Control"),
        (quietly_makes_an_env, "the learner loaded Packing"),
    ],
)
def test_an_agent_that_would_have_help_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        run(lambda make_env, steps, seed: build())


def test_a_copy_of_the_scenario_under_another_name_is_refused_and_other_systems_are_not(tmp_path):
    ldfenv.save_scenario(ldfenv.Scenario(PACKING.system, [0.1] * 5, "Mine"), tmp_path / "mine.toml")
    with pytest.raises(InputError, match="the learner loaded Mine"):
        run(lambda *_: ldfenv.load_scenario(tmp_path / "mine.toml"))
    assert run(lambda *_: gym.make("ldfenv/Wireless-v0") and "ldf")["periods"] == 0


def test_a_scenario_that_is_loaded_on_import_is_noted():
    referee = Referee(PACKING)
    with referee.importing():
        ldfenv.load_scenario("XR")
    assert referee.notes == ["its module loads XR as it is imported"]


def test_an_agent_may_learn_in_training_and_be_frozen_inside_a_class():
    def train(make_env, steps, seed):
        env, agent = make_env(observation="history"), OnlineMaxWeight([0.4] * 5)
        env.step(agent.act(env.reset()[0]))
        return Holder(agent.frozen())

    assert run(train)["periods"] == 1


@pytest.mark.slow
def test_a_learner_that_fits_is_marked_as_fitting_a_model():
    log, referee = {"user": ["loop"] * 400, "release": range(0, 2000, 5), "work": [1.5] * 400}, Referee(PACKING)
    run(lambda *_: ldfenv.fit(log, 0.9, deadline=4) and "ldf", referee)
    assert referee.fits_model


def test_scoring_takes_nothing_from_the_training_and_a_returned_agent_comes_last():
    draws = []

    def noisy(deficits):
        return np.random.permutation(5)  # noqa: NPY002

    def train(make_env, steps, seed):
        yield noisy
        draws.append(np.random.random())  # noqa: NPY002
        return "ldf"

    found = run(train)
    ldf = ldfenv.evaluate(PACKING, "ldf", periods=20, seeds=1).mean_total_deficit.value
    assert (found["periods"], found["curve"][1]["mean_total_deficit"]) == (0, pytest.approx(ldf))
    assert draws == [np.random.RandomState(0).random()]


def test_a_learner_must_yield_some_agents_but_not_endless_ones():
    def yielding(count):
        return lambda *_: ("ldf" for _ in range(count))

    assert len(run(yielding(1_000), periods=0)["curve"]) == 1_000
    with pytest.raises(LimitError, match="at most 1,000"):
        run(yielding(10**9), periods=0)
    with pytest.raises(InputError, match="without yielding"):
        run(yielding(0))


@pytest.mark.parametrize(
    ("train", "settings", "message"),
    [
        (lambda make_env, steps: None, {}, "three arguments"),
        (lambda make_env, steps, seed, rate: None, {}, "missing a required argument: 'rate'"),
        (lambda make_env, steps, seed: None, {"rate": 1}, 'no setting "rate"'),
        (lambda make_env, steps, seed, **more: None, {"seed": 1}, "that is no setting"),
    ],
)
def test_a_learner_that_cannot_be_called_is_refused(train, settings, message):
    with pytest.raises(InputError, match=message):
        check_signature(train, settings)


def test_an_agent_that_is_yielded_remembers_nothing_of_being_scored():
    seen = []

    def counting(deficits):
        seen.append(deficits)
        return range(5)

    def train(make_env, steps, seed):
        yield counting

    assert (len(run(train)["curve"]), seen) == (1, [])
