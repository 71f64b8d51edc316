"""Job logs as people have them, and what a fit shows."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv import InputError
from ldfenv.cli import app
from ldfenv.systems import Exponential
from tests.jobs.builders import requests, scenario_of

HEADER = "user,release,deadline,work,finished"
ROWS = [
    f"{user},{10 * beat + offset},8,{work},1"
    for beat in range(12)
    for user, offset, work in (("a", 0, 2), ("b", 3, 1.5))
]
PLAIN = "\n".join([HEADER, *ROWS]) + "\n"
TRUTH = scenario_of(
    {"name": "a", "interval": 10, "deadline": 8, "workload": 2},
    {"name": "b", "interval": 10, "deadline": 8, "offset": 3, "workload": 1.5},
    requirement=0.9,
)


@pytest.mark.filterwarnings("ignore:.*too few jobs")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PLAIN, {}),
        ("Jobs of Monday\n\n" + PLAIN.replace(",", ";").replace(".", ",").replace(";1\n", ";TRUE\n"), {}),
        ("\n".join([HEADER, *ROWS[::-1]]), {}),
        ("\n".join(ROWS), {"columns": {"user": 1, "release": 2, "deadline": 3, "work": 4}}),
        (PLAIN.replace("work", "tokens"), {"columns": {"work": "tokens"}}),
        (PLAIN.replace(",2,", ",2000 us,").replace(",1.5,", ",1.5 ms,"), {"unit": "ms"}),
        (PLAIN.replace(",2,", ",200,").replace(",1.5,", ",150,"), {"scales": {"work": 0.01}}),
        (PLAIN.replace("a,20,8,2,1", "a,20,8,,0"), {}),
        (PLAIN + "c,5,1,1,0\n", {"where": {"finished": 1}}),
    ],
)
def test_one_log_in_many_forms(text, options, write):
    fit = ldfenv.fit(write("log.csv", text), {"a": 0.9, "b": 0.9}, period=1, **options)
    assert fit.fingerprint == TRUTH.fingerprint
    assert sum(fit.account.account.values()) == len(text.splitlines())


def test_a_frame_with_dates_and_durations(write):
    frame = pd.read_csv(write("log.csv", PLAIN))
    frame["release"] = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(frame.release, "ms")
    frame = frame.assign(work=pd.to_timedelta(frame.work, "ms"), finished=True, user=frame.user.astype("category"))
    assert ldfenv.fit(frame, 0.9, unit="ms", period=1).fingerprint == TRUTH.fingerprint
    with pytest.raises(InputError, match=r"row 1: .* has no user"):
        ldfenv.fit(frame.assign(user=frame.user.shift()), 0.9, unit="ms")
    with pytest.warns(UserWarning, match='no unit for "deadline", which was taken to be in s'):
        ldfenv.fit(frame, 0.9, period=1)


@pytest.mark.parametrize(
    ("old", "new", "options", "words"),
    [
        ("a,20,8,2,1", "a,20,8,,1", {}, 'line 6: column "work" has no value'),
        ("a,20,8,2,1", "a,20,8,-2,1", {}, "line 6: .* not negative"),
        ("a,20,8,2,1", "a,20,8,2,maybe", {}, "line 6: .* must be 1 or 0"),
        ("a,20,8,2,1", ",20,8,2,1", {}, "line 6: .* has no user"),
        ("a,20,8,2,1", "a,,8,2,1", {}, "line 6: .* empty"),
        ("a,20,8,2,1", "a,20,9,2,1", {}, 'user "a": its deadlines range from 8 to 9'),
        ("a,20,8,2,1", "c,20,8,2,1", {}, 'user "c": it takes 3 jobs'),
        (",2,1", ",2,0", {}, 'user "a": none of its jobs finished'),
        ("deadline", "due", {}, "has no deadline"),
        ("release", "time", {}, 'no header has a column "release"'),
        ("", "", {"columns": {"deadline": "release"}}, "must be the time after the release"),
        ("", "", {"columns": {"wrok": "work"}}, 'Did you mean "work"'),
        ("", "", {"requirements": {"a": 0.9}}, 'user "b" is in the log, but has none'),
        ("", "", {"requirements": 99}, "at most 1"),
        ("", "", {"late": {"c": "keep"}}, 'late: the log has no user "c"'),
        ("", "", {"late": "never"}, "late"),
        ("", "", {"columns": {"known_work": "deadline"}}, "must hold a job's whole work"),
        ("", "", {"requirements": [0.9, 0.9]}, "or a dict by name"),
        ("", "", {"core": 2}, 'unknown fit option "core"'),
        ("finished", "ldfenv_format", {"scales": {"work": 0}}, "scale of work"),
    ],
)
def test_what_cannot_be_known_is_refused_with_its_place(old, new, options, words, write):
    with pytest.raises(InputError, match=words):
        ldfenv.fit(write("log.csv", PLAIN.replace(old, new)), **{"requirements": 0.9} | options)


@pytest.mark.filterwarnings("ignore")
def test_an_accent_that_is_written_in_two_ways_makes_one_user(write):
    text = PLAIN.replace("\na,", "\ne\u0301,", 5).replace("\na,", "\n\u00e9,")
    assert [(user.name, user.jobs) for user in ldfenv.fit(write("log.csv", text)).users] == [("\u00e9", 12), ("b", 12)]


def test_a_later_format_is_refused(write):
    with pytest.raises(InputError, match="format 2 is newer"):
        ldfenv.fit(write("log.csv", PLAIN.replace("finished", "ldfenv_format").replace(",1\n", ",2\n")), 0.9)


@pytest.mark.filterwarnings("ignore")
def test_names_stay_text_from_a_run_through_its_log_to_the_file(tmp_path):
    names = ["=1+1", "# one", "'", 'a", b = "c', "007", "7", "NA", "Total", "视频 2", "$x$", "2024-01-01 10:00"]
    truth = scenario_of(*({"name": name, "interval": 20, "workload": Exponential(mean=1)} for name in names))
    ldfenv.record(truth, "edf", periods=400).save_jobs(tmp_path / "log.csv")
    assert "\n=" not in (tmp_path / "log.csv").read_text()
    ldfenv.save_scenario(ldfenv.fit(tmp_path / "log.csv"), tmp_path / "fit.toml")
    assert ldfenv.load_scenario(tmp_path / "fit.toml").system.names == tuple(names)


def test_a_recordings_log_agrees_with_the_run_on_every_kind_of_late_job(tmp_path):
    run = ldfenv.record(requests(preemptive=False), "edf", periods=3_000)
    run.save_jobs(tmp_path / "log.csv")
    log = pd.read_csv(tmp_path / "log.csv")
    assert (1 - log.failed).groupby(log.user).sum().tolist() == run.payoffs.sum(axis=0).tolist()
    assert log.groupby("user").size().tolist() == pytest.approx(run.jobs.sum(axis=0), abs=4)
    shed, kept = log[log.user == "u0"], log[(log.user == "u1") & (log.finished == 1)]
    assert np.allclose(shed.work, shed.known_work * shed.finished)
    assert (set(kept.work), kept.failed.any()) == ({1, 0.2, 2, 0.5, 3}, True)
    with pytest.raises(InputError, match="no jobs to log"):
        ldfenv.record("Packing", "ldf").save_jobs(tmp_path / "none.csv")


@pytest.mark.slow
def test_the_command_writes_the_file_and_the_plot_and_says_why(write, tmp_path):
    log, out = str(write("log.csv", PLAIN)), str(tmp_path / "mine.toml")
    options = ["--requirement", "a=0.9", "--requirement", "b=0.9", "--period", "1"]
    done = CliRunner().invoke(app, ["fit", log, "--out", out, "--plot", str(tmp_path / "fit.png"), *options])
    assert ("every 10" in done.stdout, "it never varies" in done.stdout, "too few jobs" in done.stderr) == (True,) * 3
    assert (ldfenv.load_scenario(out).fingerprint, (tmp_path / "fit.png").exists()) == (TRUTH.fingerprint, True)
    shown = json.loads(CliRunner().invoke(app, ["fit", log, "--json", *options]).stdout)
    assert [law["mean"] for law in shown["laws"]] == ldfenv.fit(log, 0.9).to_frame()["mean"].tolist() == [2, 1.5]
    assert "would write over the log" in CliRunner().invoke(app, ["fit", log, "--out", log]).stderr
