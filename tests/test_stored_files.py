"""Files as format 1 wrote them. They must open in every later release, so never write them again."""

import json

import ldfenv
from ldfenv.benchmark import read_result
from ldfenv.learning import Settings
from tests.builders import ROOT

STORED = ROOT / "tests" / "format_1"


def test_a_scenario_keeps_the_fingerprint_that_results_know_it_by():
    recorded = json.loads((ROOT / "baselines" / "results" / "ldf.json").read_text())["scenarios"]["Network"]
    assert ldfenv.load_scenario(STORED / "scenario.toml").fingerprint == recorded["fingerprint"]


def test_a_policy_still_beats_max_weight():
    stored, max_weight = (ldfenv.evaluate("Wireless", agent) for agent in (STORED / "policy.safetensors", "max-weight"))
    assert stored.minus(max_weight)["mean_total_deficit"].high < -0.04


def test_a_result_opens_whole():
    assert read_result(STORED / "result.json").model_dump(mode="json") == json.loads(
        (STORED / "result.json").read_text()
    )


def test_settings_open():
    assert Settings.load(STORED / "settings.toml").replays == 32
