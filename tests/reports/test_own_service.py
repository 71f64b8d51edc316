"""What is said to someone who brings a service of their own."""

import numpy as np
import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv.cli import app
from ldfenv.evaluation import Headroom
from ldfenv.reports.comparison.headroom_tables import headroom_sentence, headrooms_table, most_headroom

SERVICE = """
period = 2
resources = [{ name = "threads", cores = CORES, preemptive = false }]

[[users]]
name = "search"
requirement = 0.9
interval = { distribution = "exponential", mean = 40 }
deadline = 200
late = "keep"
workload = { distribution = "gamma", shape = 4, scale = 5 }

[[users]]
name = "tick"
requirement = 0.8
interval = 50
probability = 0.5
workload = { distribution = "constant", value = 10 }
"""
ONE_AT_A_TIME = 'one at a time.*requests of "search" at once'


@pytest.mark.parametrize(("cores", "busy"), [(1, "60.0%"), (2, "30.0%")])
def test_checking_a_file_shows_each_users_figures_and_how_busy_the_cores_are(cores, busy, write):
    path = write("mine.toml", SERVICE.replace("CORES", str(cores)))
    said = " ".join(CliRunner().invoke(app, ["scenarios", str(path)]).stdout.split())
    assert "search 0.9 40 200 20 1 keep tick 0.8 100 50 10 1 drop" in said
    assert f"of speed 1, is not preemptive, and is brought {busy} of the work" in said
    assert ("one at a time" in said) == (cores > 1)


@pytest.mark.filterwarnings("ignore")
def test_a_fit_and_a_headroom_say_that_several_cores_are_no_pool_of_threads(write):
    rng = np.random.default_rng(0)
    log = {"user": ["search"] * 500, "release": rng.exponential(40, 500).cumsum(), "work": rng.gamma(4, 5, 500)}
    with pytest.warns(UserWarning, match=ONE_AT_A_TIME):
        ldfenv.fit(log, 0.9, deadline=200, cores=2)
    for harmless in ({"cores": 1}, {"cores": 2, "core_speed": 10}):
        assert not any("one at a time" in note for note in ldfenv.fit(log, 0.9, deadline=200, **harmless).notes)
    with pytest.warns(UserWarning, match=ONE_AT_A_TIME):
        ldfenv.headroom(write("mine.toml", SERVICE.replace("CORES", "2")), "fifo", periods=2_000, seeds=4)


def test_the_middle_of_a_wide_interval_is_not_given_as_the_headroom():
    scenario = ldfenv.load_scenario("Control")
    wide, narrow = Headroom(scenario, "fifo", 0.31, 1.14, {}), Headroom(scenario, "edf", 1.0, 1.21, {})
    assert "is only known to lie within 0.310 to 1.140" in headroom_sentence(wide)
    assert "is 1.100, in an interval" in headroom_sentence(narrow)
    assert [row[2] for row in headrooms_table({"fifo": wide, "edf": narrow}).rows] == ["n/a", "1.100"]
    assert "too short" in most_headroom([wide, Headroom(scenario, "ldf", 0.3, 1.0, {})])
    far_behind = Headroom(scenario, "ldf", 0.1, 0.2, {})
    assert most_headroom([far_behind, narrow]) == "edf has the most headroom: it carries 1.100 times the work."
