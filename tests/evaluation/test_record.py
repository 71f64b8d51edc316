import gymnasium as gym
import numpy as np
import pytest

import ldfenv
from ldfenv.envs import SchedulingEnv, ScoreActions
from ldfenv.metrics.statistics import estimate
from tests.builders import relisted


class Batched:
    batched = True

    def act(self, deficits):
        return np.argsort(-deficits, kind="stable")


def stacked():
    env = gym.wrappers.FrameStackObservation(
        ScoreActions(SchedulingEnv(relisted(ldfenv.load_scenario("Packing"), [3, 0, 4, 2, 1]))), 2
    )
    return ldfenv.Trained(lambda frames: np.round(2 * frames[1] - frames[0]), env=env)


@pytest.mark.parametrize(
    ("name", "agent", "options"),
    [
        ("Packing", "random", {}),
        ("Packing", "ppo", {"deficits": "signed", "load": 0.8}),
        ("Packing", lambda deficits: np.argsort(-deficits), {"start": [3, 0, 0, 1, 0]}),
        ("Packing", Batched(), {}),
        ("Packing", stacked(), {}),
        ("Offsets", "edf", {}),
        ("Control", "ldf", {}),
    ],
)
def test_a_recording_is_the_run_that_evaluate_played_and_replays_in_the_env(name, agent, options):
    run = ldfenv.record(name, agent, periods=600, seed=7, **options)
    found = ldfenv.evaluate(name, agent, periods=600, seeds=[7], **options)
    assert run.deficits.clip(0).sum(axis=1).mean() == pytest.approx(float(found.mean_total_deficit), rel=1e-12)
    assert run.payoffs.sum(axis=0) / run.jobs.sum(axis=0) == pytest.approx(found.achieved.value, rel=1e-12)
    assert (run.failures[-200:] == found.recent_failures).all()

    env = SchedulingEnv(name, deficits=options.get("deficits", "truncated"), load=options.get("load"))
    env.reset(seed=7, options={"deficits": options.get("start")})
    assert len(run.priorities) == 600
    for period, priority in enumerate(run.priorities):
        deficits, *_, info = env.step(priority)
        assert (deficits == run.deficits[period]).all()
        assert (info["payoff"] == run.payoffs[period]).all()
        assert (info["failure"] == run.failures[period]).all()
        assert (info.get("jobs", 1) == run.jobs[period]).all()


def test_a_recording_that_would_not_fit_is_refused_at_once():
    with pytest.raises(ldfenv.LimitError, match="Record fewer"):
        ldfenv.record("Packing", "ldf", periods=10**12)


def test_evaluate_scales_the_requirements_to_a_load():
    found = ldfenv.evaluate("SingleResource", "ldf", load=0.5, periods=100, seeds=2)
    assert found.scenario.requirements == pytest.approx(np.array([0.8, 0.6, 0.4]) * 0.5 / 0.92839, rel=1e-4)


def test_an_estimate_is_a_number_where_one_is_wanted():
    total, by_user = (estimate(seeds) for seeds in ([1.0, 2.0], [[1, 4], [2, 6]]))
    assert (float(total), f"{total:6.2f}", f"{total:.0%}", f"{total}") == (1.5, "  1.50", "150%", repr(total))
    assert (f"{by_user:.1f}", float(by_user[1])) == ("[1.5, 5.0]", 5.0)
    with pytest.raises(TypeError, match="entry for each user"):
        float(by_user)
