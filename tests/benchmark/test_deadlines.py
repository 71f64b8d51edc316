"""The Deadlines track, which joined suite 2 after results had been made on it."""

import json

import pytest

from ldfenv import InputError
from ldfenv.benchmark import build_leaderboard, read_result, run_benchmark, verify
from ldfenv.reports.leaderboard.rankings import as_markdown
from tests.builders import ROOT

RESULTS = ROOT / "baselines" / "results"


def test_the_track_runs_by_its_name_and_verifies(tmp_path):
    result = run_benchmark("max-weight", path := tmp_path / "r.json", scenarios=["deadlines"], quick=True)
    assert (result.format, result.scenarios, list(result.deadlines)) == (3, {}, ["Offsets", "Control", "XR"])
    assert [entry.error for entry in result.deadlines.values()] == [None] * 3
    assert verify(path, "max-weight") == []
    assert "Control, mean_total_deficit" in verify(path, "edf", scenarios=["Control"])[0]


def test_what_an_agent_knew_with_jobs_is_kept_apart_and_checked(tmp_path, write):
    result = run_benchmark("tuned-ldf", tmp_path / "r.json", scenarios=["Wireless", "Offsets"], quick=True)
    assert (result.knows, "waiting jobs" in result.knows_with_jobs) == (("deficits",), True)
    modest = write("m.json", json.dumps(json.loads((tmp_path / "r.json").read_text()) | {"knows_with_jobs": []}))
    assert 'knows_with_jobs: the file lacks "waiting jobs", which this run has' in verify(modest, "tuned-ldf")


def test_knowing_nothing_with_jobs_is_written_down(tmp_path):
    (stored := read_result(RESULTS / "static.json")).write(tmp_path / "again.json")
    assert read_result(tmp_path / "again.json").knows_with_jobs == stored.knows_with_jobs == ()


def test_an_agent_that_refuses_jobs_keeps_its_other_figures():
    result = run_benchmark("predictive-ldf", scenarios=["Wireless", "Offsets"], quick=True)
    assert result.scenarios["Wireless"].error is None
    assert "makes no sense with jobs" in result.deadlines["Offsets"].error


def test_a_result_without_the_track_is_written_as_before_and_suite_1_has_none(tmp_path):
    run_benchmark("ldf", path := tmp_path / "r.json", scenarios=["Wireless"], quick=True)
    assert (json.loads(path.read_text())["format"], "deadlines" in path.read_text()) == (2, False)
    with pytest.raises(InputError, match="XR is built in, but is not in suite 1"):
        run_benchmark("ldf", scenarios=["XR"], suite=1)


def test_an_entry_on_one_side_is_not_ranked_on_the_other():
    board = build_leaderboard([RESULTS / "edf.json", ROOT / "tests" / "format_2" / "result.json"])
    entrants = {track: [row.name for row in rows] for track, rows in board.overall.items()}
    assert (entrants["deadlines"], entrants["stability"]) == (["edf"], ["max-weight"])
    alone = as_markdown(build_leaderboard([RESULTS / "edf.json"]))
    assert ("Offsets: deadlines" in alone, "Wireless" in alone) == (True, False)


def test_the_gap_to_the_optimum_is_the_known_one():
    """By value iteration apart from this project: 1.4995 for earliest deadline first, and 1.2997 at best."""
    [edf] = build_leaderboard([RESULTS / "edf.json"]).standings["deadlines"]["Offsets"]
    assert edf.gap.low < 1.4995 / 1.2997 - 1 < edf.gap.high


def test_a_scenario_under_the_wrong_key_is_refused(write):
    record = json.loads((RESULTS / "ldf.json").read_text())
    record["deadlines"]["Wireless"] = record["scenarios"].pop("Wireless")
    with pytest.raises(InputError, match='Deadlines track "Wireless"'):
        read_result(write("r.json", json.dumps(record)))


COMPILED = """
import ldfenv.agents.compiled

class Mine(ldfenv.agents.compiled.CompiledAgent):
    observation = "jobs"

    def rule(self, n_users):
        return ldfenv.agents.LDF().rule(n_users)

def make(scenario):
    return Mine("mine", scenario.n_users)
"""


@pytest.mark.slow
def test_a_compiled_agent_is_recorded_as_knowing_what_it_observes_and_an_older_result_still_verifies(
    write, monkeypatch
):
    monkeypatch.chdir(write("silent_agent.py", COMPILED).parent)
    result = run_benchmark("silent_agent:make", scenarios=["Offsets"], quick=True, cpus=1)
    assert result.knows_with_jobs == ("deficits", "failure history", "waiting jobs")
    for version, differences in (("0.2.0", 0), (result.versions["ldfenv"], 2)):
        claimed = {"knows_with_jobs": ("deficits",), "versions": result.versions | {"ldfenv": version}}
        result.model_copy(update=claimed).write("mine.json")
        assert len(verify("mine.json", "silent_agent:make", cpus=1)) == differences
