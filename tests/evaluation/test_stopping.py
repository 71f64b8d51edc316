import json

import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv.cli import app

CLEAR = ["ldf", "max-weight", "tuned-max-weight"]  # on Packing: unstable, 2.45 and 1.93


def printed(line):
    return CliRunner().invoke(app, line, catch_exceptions=False).stdout


def test_a_settled_comparison_stops_and_has_the_figures_of_a_fixed_run():
    early = ldfenv.compare("Packing", CLEAR, stop_early=True)
    fixed = ldfenv.compare("Packing", CLEAR, periods=9000, warmup=1000)
    assert (early.stopped_early, fixed.stopped_early) == (True, False)
    assert early.to_dict()["results"] == fixed.to_dict()["results"]
    assert "stopped early, after 9,000 periods" in str(early)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "agents", "options"),
    [
        ("SingleResource", ["max-weight"], {"load": 0.999}),  # no verdict yet
        ("SingleResource", ["ldf", "w-ldf:1.1,1,1"], {"seeds": 2}),  # too close to tell
        ("Packing", ["tuned-max-weight", "online-max-weight"], {}),  # clearly behind, but still learning
        ("Video", ["static"], {}),  # bursts
        ("Packing", CLEAR, {"warmup": 5}),
        ("Packing", CLEAR, {"loads": [0.5]}),
        ("Packing", [lambda _: [0, 1, 2, 3, 4]], {"seeds": 2}),  # who knows what it does later?
    ],
)
def test_any_other_runs_in_full(name, agents, options):
    found = ldfenv.compare(name, agents, stop_early=True, periods=12_000, **options)
    assert (found.stopped_early, {each.periods for each in found.results.values()}) == (False, {12_000})


def test_it_says_which_figures_are_of_an_agent_that_is_still_learning():
    found = ldfenv.compare("Packing", ["w-ldf", "online-max-weight"], stop_early=True)
    assert "online-max-weight are those of its first periods" in str(found)


@pytest.mark.slow
def test_only_the_command_stops_by_default_and_only_if_it_is_given_no_periods():
    line = "compare Packing --agent ldf --agent max-weight --json"
    assert json.loads(printed(line))["results"][0]["periods"] == 9000
    assert json.loads(printed(f"{line} --periods 100000"))["results"][0]["periods"] == 100_000
    assert ldfenv.compare("Packing", ["ldf"]).results["ldf"].periods == 100_000
