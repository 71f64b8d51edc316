"""A shipped agent never changes under its version."""

import json

import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.agents import make
from ldfenv.agents.catalogue import default_agents
from ldfenv.benchmark import read_result, run_benchmark, verify
from tests.builders import ROOT

# Each version's mean total deficit over 300 periods of seed 0, as the release that brought it computed it. A new
# version needs no entry: test_trajectories.py holds that every one has a pin of whole runs.
RELEASED = json.loads((ROOT / "tests" / "pins" / "versions.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_each_version_acts_as_it_did_when_it_was_released(name):
    for scenario, deficit in RELEASED[name].items():
        found = ldfenv.evaluate(scenario, name, periods=300, seeds=[0])
        assert found.mean_total_deficit.value == pytest.approx(deficit, abs=1e-6), scenario
        assert found.agent == found.to_dict()["shipped_as"] == name


def test_the_bare_name_means_the_newest():
    found = ldfenv.evaluate("Packing", "ppo", periods=300, seeds=[0])
    assert (found.agent, found.shipped_as) == ("ppo", "ppo@3")
    assert found.mean_total_deficit.value == pytest.approx(RELEASED["ppo@2"]["Packing"], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "scenario", "message"),
    [
        ("ppo@9", "Packing", "has ppo@1 and ppo@2"),
        ("ldf@2", "Packing", "has ldf@1$"),
        ("ppo@", "Packing", "has ppo@1"),
        ("ppo@2", "XR", "no policy for XR; the first is ppo@3"),
        ("ppo@1", "Video", "no policy for Video; the first is ppo@2"),
    ],
)
def test_a_version_that_does_not_exist_is_refused(name, scenario, message):
    with pytest.raises(InputError, match=message):
        make(name, scenario)


def test_a_result_records_the_version_and_verifying_runs_that_one(tmp_path, caplog):
    run_benchmark("ppo@1", path := tmp_path / "r.json", scenarios=["Wireless"], quick=True)
    assert read_result(path).versions["agent"] == "ppo@1"
    assert verify(path, "ppo") == []
    assert "mean_total_deficit" in verify(path, "ppo@2")[0]
    assert "the file has agent ppo@1, which this run did not use" in caplog.text


@pytest.mark.parametrize(("suite", "version"), [(1, "ppo@1"), (2, "ppo@3")])
def test_suite_1_keeps_the_policies_that_it_had(suite, version):
    assert run_benchmark("ppo", scenarios=["Wireless"], quick=True, suite=suite).versions["agent"] == version


@pytest.mark.parametrize(
    ("file", "agent"),
    [
        ("format_1/approx-result.json", "approx-max-weight"),
        ("format_2/approx-suite-1-result.json", "approx-max-weight"),
        ("format_2/ppo-result.json", "ppo"),
    ],
)
def test_results_that_record_no_version_verify_with_the_one_that_made_them(file, agent):
    assert verify(ROOT / "tests" / file, agent) == []


def test_the_first_releases_default_agents_keep_their_places():
    assert default_agents(ldfenv.load_scenario("Packing"))[:4] == ["ldf", "max-weight", "ppo", "ppo-clustering"]
    assert default_agents(ldfenv.load_scenario("TwoClass"))[2:5] == ["max-weight", "ppo", "ppo-clustering"]
