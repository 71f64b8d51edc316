"""The Learning track."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.benchmark import build_leaderboard, read_result, run_learner, verify
from ldfenv.benchmark.learning_board import baseline_scores
from ldfenv.benchmark.running.learners import trained_agent
from ldfenv.benchmark.suite import LEARNING_PROTOCOLS, learning_reference
from ldfenv.envs import SafeActions
from ldfenv.reports.leaderboard.rankings import as_csv, as_markdown
from tests.benchmark.scripts import LEARNER, journalled, lines, wait_for
from tests.builders import ROOT

RESULTS = ROOT / "baselines" / "results"
ONE = {"scenarios": ["SingleResource"], "quick": True, "cpus": 1}


@pytest.fixture
def _learner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("learner.py").write_text(LEARNER)


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_each_run_trains_once_is_counted_and_is_scored_on_the_suites_seeds():
    Path("share").touch()
    with pytest.warns(UserWarning, match="several training runs write and then read"):
        result = run_learner("learner:train", "result.json", **ONE)
    os.remove("share")
    assert lines("trainings") == [["3", "10000", "0"], ["3", "10000", "1"]]
    assert [run.training_steps for run in result.learning] == [30, 31]
    expected = ldfenv.evaluate("SingleResource", "w-ldf:2,1,1", periods=6_000, warmup=600, seeds=range(1000, 1008))
    assert result.learning[1].main.mean_total_deficit == pytest.approx(expected.mean_total_deficit.per_seed)
    assert (read_result("result.json"), result.format, journalled()) == (result, 4, [])
    record = json.loads(Path("result.json").read_text())
    record["learning"][1]["training_steps"] = 3
    Path("modest.json").write_text(json.dumps(record))
    assert verify("modest.json", "learner:train", cpus=1) == [
        "SingleResource after 10,000 periods, seed 1, training_steps: the file has 3; this run has 31"
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_a_run_past_its_budget_fails_alone_and_only_it_trains_again():
    Path("greedy").touch()
    first = run_learner("learner:train", "result.json", **ONE | {"scenarios": ["Packing"]})
    assert [run.error and "past its budget of 10,000 periods" in run.error for run in first.learning] == [None, True]
    assert not Path(*lines("checkpoints")[0]).exists()  # and yet its run is kept
    os.remove("greedy")
    second = run_learner("learner:train", "result.json", **ONE | {"scenarios": ["Packing", "SingleResource"]})
    assert [run.error for run in second.learning] == [None] * 4
    assert sorted(users + seed for users, _, seed in lines("trainings")) == ["30", "31", "50", "51", "51"]


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_a_killed_run_keeps_what_it_finished_even_if_the_learner_is_then_edited():
    Path("hold").touch()
    command = [sys.executable, "-m", "ldfenv", "benchmark", "--learner", "learner:train", "--quick", "--cpus", "1"]
    with subprocess.Popen([*command, "--scenario", "SingleResource"], stderr=subprocess.DEVNULL) as process:
        wait_for(journalled)
        process.send_signal(signal.SIGKILL)
    [finished] = journalled()
    kept = finished.read_bytes()
    os.remove("hold")
    Path("learner.py").write_text(LEARNER.replace("30 + seed", "40 + seed"))
    assert [run.training_steps for run in run_learner("learner:train", "result.json", **ONE).learning] == [40, 41]
    assert (finished.parent / "previous-1" / finished.name).read_bytes() == kept


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_playing_periods_is_progress_and_one_stuck_run_ends_no_other():
    stuck, steady = run_learner("learner:slow", timeout=2, **ONE).learning
    assert (steady.error, "no progress for 2 seconds" in stuck.error) == (None, True)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: None, "must return one agent"),
        (lambda: ["ldf"], "must return one agent"),
        (lambda: "max-weight", "built from the scenario"),
        (lambda: "module:factory", "built from the scenario"),
        (lambda: ldfenv.agents.make("tuned-ldf", "Packing"), "built from the scenario"),
        (lambda: ldfenv.agents.MaxWeight("Packing"), "knows the expected payoffs"),
        (lambda: ldfenv.Trained(np.zeros_like, wrappers=[SafeActions]), "SafeActions needs"),
        (lambda: ldfenv.agents.OnlineMaxWeight([0.4] * 5), "go on learning"),
    ],
)
def test_an_agent_that_would_have_help_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        trained_agent(lambda make_env, steps, seed: build(), ldfenv.load_scenario("Packing"), 10, 0)


@pytest.mark.parametrize(
    ("learner", "options", "message"),
    [("ppo", {}, "module:function"), ("__main__:train", {}, "__main__"), ("a:b", {"scenarios": ["Cloud"]}, "Cloud")],
)
def test_a_bad_request_is_refused_before_any_work(learner, options, message):
    with pytest.raises(InputError, match=message):
        run_learner(learner, **options)


def entry(write, name, score_of, scenarios=None):
    """A result whose runs have these scores, where 0 is an unstable run."""
    record = json.loads((RESULTS / "learner-online-max-weight.json").read_text()) | {"name": name}
    record["learning"] = [run for run in record["learning"] if scenarios is None or run["scenario"] in scenarios]
    for run in record["learning"]:
        score, seeds = score_of(run), len(run["main"]["mean_total_deficit"])
        deficit = learning_reference(run["scenario"]).mean_total_deficit / (score or 1)
        run["main"] |= {"verdict": "stable" if score else "unstable", "mean_total_deficit": [deficit] * seeds}
    return write(f"{len(name)}.json", json.dumps(record))


def test_learners_are_ranked_by_the_mean_of_their_middle_runs(write):
    paths = [
        entry(write, "steady", lambda run: 0.7),
        entry(write, "=lucky|<b>", lambda run: (0, 0.1, 0.2, 0.3, 50)[run["seed"]] * (run["budget"] == 100_000)),
        entry(write, "partial", lambda run: 1, ["Packing", "Network", "Control", "XR"]),
    ]
    board = build_leaderboard(paths)
    rows = board.learning.standings[100_000]
    found = [(row.name, row.rank, row.iqm.value, row.stable.value, row.scores.max()) for row in rows]
    expected = [("steady", 1, 0.7, 1, 0.7), ("partial", 2, 0.5, 0.5, 1), ("=lucky|<b>", 2, 0.2, 0.8, 2)]
    assert found == [pytest.approx(row) for row in expected]
    assert rows[2].iqm.high > 0.5  # which is why it shares a rank
    assert board.learning.chances[100_000]["steady", "=lucky|<b>"].value == pytest.approx(0.8)
    assert board.learning.standings[10_000][-1].rank is None
    assert "| partial | not run | 1.00 | 1.00 | not run |" in as_markdown(board)
    assert ("=lucky|<b>" in as_markdown(board), ",=lucky" in as_csv(board), board.results) == (False, False, {})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda runs: runs.pop(3), "one run for each budget"),
        (lambda runs: runs[0].update(training_steps=10_001), "within its budget"),
        (lambda runs: runs[0].update(scenario="Cloud"), "Cloud"),
        (lambda runs: runs[0]["main"]["repeat_failures"].pop(), "a figure for each seed"),
    ],
)
def test_a_result_that_leaves_the_protocol_is_refused(write, change, message):
    record = json.loads((RESULTS / "learner-online-max-weight.json").read_text())
    change(record["learning"])
    with pytest.raises(InputError, match=message):
        read_result(write("r.json", json.dumps(record)))


def test_the_references_are_what_the_rules_give():
    plan, pinned = LEARNING_PROTOCOLS[True].plan.model_dump(), learning_reference("SingleResource")
    rule, ldf = (
        ldfenv.evaluate("SingleResource", name, **plan).mean_total_deficit.value for name in (pinned.rule, "ldf")
    )
    assert (pinned.mean_total_deficit, baseline_scores("ldf")[0, 0]) == pytest.approx((rule, rule / ldf), rel=1e-5)


def test_our_entries_meet_their_targets():
    board = build_leaderboard([RESULTS]).learning
    assert not any(run.error for result in board.results.values() for run in result.learning)
    assert [len(board.results[name].learning) for name in ("online-max-weight", "weights-ppo")] == [80, 80]
    early, late = ({row.name: row for row in rows} for rows in board.standings.values())
    online = early["online-max-weight"].scores[:, :5]
    assert (online.min() > 0, np.median(online) >= 0.9) == (True, True)
    assert (late["weights-ppo"].stable.value >= 0.8, late["weights-ppo"].beats_ldf.low > 0.5) == (True, True)
