import copy
import csv
import json
import os
import re
import shutil

import numpy as np
import pytest

from ldfenv.agents.catalogue import NAMED
from ldfenv.benchmark import build_leaderboard, verify
from ldfenv.reports.site import write_site
from tests.builders import ROOT

RESULTS, BOARD = ROOT / "baselines" / "results", ROOT / "baselines" / "leaderboard"
HOSTILE = '=1+1 | <img src=x onerror="document.title=1"> **b** $x$ [l](u)'


@pytest.fixture
def entry(write):
    """Write a result that is ldf's, renamed, with these figures on Wireless and nothing else."""
    template = json.loads((RESULTS / "ldf.json").read_text())

    def entry(name, file=None, top=(), **figures):
        record = copy.deepcopy(template) | {"name": name}
        record["scenarios"] = {"Wireless": record["scenarios"]["Wireless"]}
        record["scenarios"]["Wireless"]["main"] |= {key: np.asarray(value).tolist() for key, value in figures.items()}
        return write(f"in/{file or name}.json", json.dumps(record | dict(top)))

    return entry


def test_agents_that_the_data_cannot_tell_apart_share_a_rank(entry):
    luck, jitter = np.linspace(1, 3, 16), np.tile([0.11, -0.1], 8)
    paths = [
        entry(name, mean_total_deficit=luck + extra)
        for name, extra in [("a", 0), ("b", jitter), ("c", 0.01 + luck / 9)]
    ]
    board = build_leaderboard(paths)
    for rows in (board.standings["stability"]["Wireless"], board.overall["stability"]):
        assert [(row.name, row.rank) for row in rows] == [("a", 1), ("b", 1), ("c", 3)]
    assert board.overall["stability"][0].score == pytest.approx(1 / 8)
    last = board.overall["stability"][2]
    assert last.low < last.score == pytest.approx(2 / (2.01 + 2 / 9) / 8, abs=1e-4)


def test_starving_a_user_wins_nothing(entry):
    board = build_leaderboard([entry("fair"), entry("starver", verdict="unstable", repeat_failures=np.zeros(16))])
    for rows in (board.standings["clustering"]["Wireless"], board.overall["clustering"]):
        assert [(row.name, row.rank) for row in rows] == [("fair", 1), ("starver", None)]


def test_skipping_a_scenario_never_helps(write):
    record = json.loads((RESULTS / "ldf.json").read_text())
    for skipped in record["scenarios"]:
        rest = {name: found for name, found in record["scenarios"].items() if name != skipped}
        write(f"in/{skipped}.json", json.dumps(record | {"name": skipped, "scenarios": rest}))
    board = build_leaderboard([RESULTS, write("in/notes.txt", "").parent])
    for rows in board.overall.values():
        scores = {row.name: row.score for row in rows}
        assert all(scores[skipped] <= scores["ldf"] for skipped in record["scenarios"])
        assert scores["Cloud"] < scores["ldf"]


def test_unusable_files_are_named_and_left_out(entry, write):
    reasons = {
        entry("newer", top={"format": 2}): "format 2 is newer",
        entry("other", top={"suite": 7}): "suite version 7",
        entry("short", mean_total_deficit=[1.0]): "each seed",
        entry("nan", mean_total_deficit=[float("nan")] * 16): "damaged",
        entry("a", "twice"): "already has the name",
        write("in/cut.json", entry("cut").read_text()[:500]): "not valid JSON",
        write("in/list.json", "[]"): "not a result",
        write(
            "in/moved.json", re.sub('"fingerprint": "\\w+"', '"fingerprint": "0"', entry("moved").read_text())
        ): "fingerprint",
    }
    board = build_leaderboard([entry("a").parent])
    assert list(board.results) == ["a"]
    for path, reason in reasons.items():
        assert any(line.startswith(str(path)) and reason in line for line in board.left_out), reason


def test_the_committed_leaderboard_is_what_the_committed_results_give(tmp_path):
    board = build_leaderboard([RESULTS])
    assert not board.left_out
    assert NAMED.keys() <= board.results.keys()
    for path in write_site(board, tmp_path):
        made, kept = (re.sub('src="data:[^"]*"', "", each.read_text()) for each in (path, BOARD / path.name))
        assert made == kept, path.name


@pytest.mark.parametrize(
    ("agent", "scenario"),
    [
        ("ldf", "Network"),
        ("max-weight", "Packing"),
        ("hierarchical-ldf", "TwoClass"),
        ("random", "Interference"),
        ("ppo", "Wireless"),
    ],
)
def test_a_sample_of_the_committed_results_runs_again(agent, scenario):
    assert verify(RESULTS / f"{agent}.json", agent, scenarios=[scenario]) == []


@pytest.fixture
def site(entry, tmp_path):
    write_site(build_leaderboard([RESULTS, entry(HOSTILE, "hostile")]), tmp_path / "site")
    return tmp_path / "site"


def test_names_stay_text_in_markdown_and_csv(site):
    from markdown_it import MarkdownIt

    page = MarkdownIt().enable("table").render((site / "leaderboard.md").read_text())
    assert "<td>=1+1 | &lt;img src=x onerror=&quot;document.title=1&quot;&gt; **b** $x$ [l](u)</td>" in page
    assert "'" + HOSTILE in {
        row["agent"] for row in csv.DictReader((site / "leaderboard.csv").read_text().splitlines())
    }


@pytest.mark.skipif(
    not (shutil.which("chromedriver") or os.environ.get("CI")), reason="needs chromium and chromedriver"
)
def test_the_page_sorts_fits_a_phone_and_keeps_names_as_text(site):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    quiet = "headless disable-gpu disable-quic no-first-run disable-sync"
    quiet += " disable-background-networking disable-component-update"
    for flag in quiet.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.get((site / "index.html").as_uri())
        table = browser.find_element("css selector", "#Wireless table")

        def sorted_by(column):
            table.find_elements("css selector", "th button")[column].click()
            return [cell.text for cell in table.find_elements("css selector", f"td:nth-child({column + 1})")]

        for sign in (1, -1):
            figures = [sign * float(text.split()[0].replace(",", "")) for text in sorted_by(3) if text != "n/a"]
            assert len(figures) > 5
            assert figures == sorted(figures)
        assert HOSTILE in sorted_by(1)
        assert browser.title == "ldfenv leaderboard"
        assert browser.execute_script("return [...document.images].map(i => i.naturalWidth > 0)") == [True] * 16
        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        browser.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", {"width": 380, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        )
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 380
        assert browser.get_log("browser") == []
