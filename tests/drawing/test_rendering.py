import gymnasium as gym
import numpy as np
import pytest

import ldfenv
from ldfenv.support.display.text import csv_text, number, with_margin
from ldfenv.systems import Constant, ResourceSystem, User
from tests.builders import one_core, own_function


def stepped(scenario, mode, action=None):
    env = gym.make("ldfenv/Custom-v0", scenario=scenario, render_mode=mode)
    env.reset(seed=0)
    env.step(action or env.action_space.sample())
    return env


def test_text_shows_the_schedule_with_its_switches():
    text = stepped(
        one_core([Constant(value=5), Constant(value=4), Constant(value=1)], switch_cost=1), "ansi", [1, 0, 2]
    ).render()
    assert "|" + "1" * 24 + "~" * 6 + "0" * 30 + "|" in text
    assert text.splitlines()[-1].split() == ["2", "u2", "0.500", "0.000", "x"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["Conference", "Interference", "Cloud", own_function()])
def test_frames_follow_the_periods(scenario):
    env = stepped(scenario, "rgb_array")
    first, again = env.render(), env.render()
    env.step(env.action_space.sample())
    assert (first.shape, first.dtype) == ((640, 960, 3), np.uint8)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, env.render())


def test_any_name_can_be_drawn():
    users = [User(name=name, workload=Constant(value=3)) for name in (r"$\nonsense{$", "视频", "[red]")]
    scenario = ldfenv.Scenario(ResourceSystem(10, users), [0, 0, 0], name=r"$\oops$")
    assert stepped(scenario, "rgb_array").render().std() > 0
    assert "[red]" in stepped(scenario, "ansi").render()


def test_human_mode_prints_where_there_is_no_window(capsys):
    import matplotlib

    matplotlib.use("agg")
    stepped("Network", "human").close()
    assert "Network, period 1" in capsys.readouterr().out


def test_a_vector_env_draws_what_the_single_env_does():
    envs = gym.make_vec("ldfenv/Network-v0", 2, render_mode="ansi")
    envs.reset(seed=[5, 0])
    envs.step([[0, 1, 2, 3], [3, 2, 1, 0]])
    assert envs.render()[1] == stepped("Network", "ansi", [3, 2, 1, 0]).render()


@pytest.mark.slow
def test_record_video_needs_no_display(tmp_path):
    from moviepy import VideoFileClip

    env = gym.wrappers.RecordVideo(gym.make("ldfenv/Network-v0", render_mode="rgb_array"), str(tmp_path / "video"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.action_space.sample())
    env.close()
    with VideoFileClip(str(next(tmp_path.glob("video/*.mp4")))) as clip:
        assert (clip.size, clip.n_frames) == ([960, 640], 4)


def test_figures_as_text():
    assert [number(x) for x in (None, float("nan"), 0.21549, 2.2541, 12345.6)] == [
        "n/a",
        "n/a",
        "0.215",
        "2.254",
        "12,346",
    ]
    assert with_margin(12.345, 12.4) == "12.35 ± 0.05"
    assert csv_text([["=A1", " @x", "-", -1.5, float("nan"), "a,b"]]) == "'=A1,' @x,'-,-1.5,,\"a,b\"\n"
