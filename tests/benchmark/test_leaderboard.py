import copy
import csv
import json
import re
import shutil

import numpy as np
import pytest
from selenium.webdriver.support.wait import WebDriverWait
from typer.testing import CliRunner

from ldfenv.agents.catalogue import NAMED
from ldfenv.benchmark import build_leaderboard, run_benchmark, verify
from ldfenv.benchmark.suite import REFERENCES, reference
from ldfenv.cli import app
from ldfenv.reports.leaderboard.rankings import as_markdown
from ldfenv.reports.leaderboard.site import write_site
from tests.browser import needs_browser, opened, resize
from tests.builders import ROOT

RESULTS, BOARD = ROOT / "baselines" / "results", ROOT / "baselines" / "leaderboard"
HOSTILE = '=1+1 | <img src=x onerror="document.title=1"> **b** $x$ [l](u)'


@pytest.fixture(scope="module")
def board():
    """Of the committed results."""
    return build_leaderboard([RESULTS])


@pytest.fixture
def entry(write):
    """Write a result that is ldf's, renamed, with these figures on Wireless and nothing else."""
    template = json.loads((RESULTS / "ldf.json").read_text())

    def entry(name, file=None, top=(), **figures):
        record = copy.deepcopy(template) | {"name": name}
        record |= {"scenarios": {"Wireless": record["scenarios"]["Wireless"]}, "unseen": {}, "deadlines": {}}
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
    last = board.overall["stability"][2]
    assert last.low < last.score == pytest.approx(reference("Wireless").mean_total_deficit.value / (2.01 + 2 / 9) / 10)


def test_a_score_is_1_level_with_the_reference_at_most_2_and_the_same_whoever_else_is_there(entry):
    pinned = np.array(reference("Wireless").mean_total_deficit.per_seed)
    paths = [entry(name, mean_total_deficit=pinned * x) for name, x in (("level", 1), ("better", 0.8), ("absurd", 0))]
    scores = {row.name: row.score for row in build_leaderboard([*paths, RESULTS]).overall["stability"]}
    assert [scores[name] for name in ("level", "better", "absurd")] == pytest.approx([0.1, 0.125, 0.2])
    assert build_leaderboard(paths[:1]).overall["stability"][0].score == scores["level"]


@pytest.mark.parametrize(("track", "figure"), [("clustering", "repeat_failures"), ("evenness", "worst_sd_ratio")])
def test_clustering_counts_only_within_the_deficit_limit(entry, track, figure):
    pinned = np.array(reference("Wireless").mean_total_deficit.per_seed)
    paths = [entry(f"at {x}", mean_total_deficit=pinned * x, **{figure: np.full(16, 0.01 / x)}) for x in (1.49, 1.51)]
    rows = build_leaderboard(paths).standings[track]["Wireless"]
    assert [(row.name, row.rank, row.over_budget) for row in rows] == [("at 1.49", 1, False), ("at 1.51", None, True)]


def test_the_references_are_the_best_tuned_rules_and_the_papers_agents_have_a_figure_everywhere(board):
    for by_scenario in board.standings.values():
        for rows in by_scenario.values():
            tuned = [row.score for row in rows if row.rank and row.name.startswith(("tuned-", "w-ldf"))]
            assert not tuned or max(tuned) == pytest.approx(1)
    for name in ("w-ldf", "hierarchical-ldf", "max-weight"):
        assert [entry.main is not None for entry in board.results[name].scenarios.values()] == [True] * 10
    assert [name for name, entry in board.results["max-weight"].scenarios.items() if entry.approximate] == ["Cloud"]
    assert len(board.results["generalist"].unseen) == 25


def test_a_sweep_goes_past_1_only_while_the_agent_is_stable(board):
    fading = board.results
    assert fading["ldf"].scenarios["Fading"].sweep[-1].load == 1.02
    *_, before, last = fading["tuned-ldf"].scenarios["Fading"].sweep
    assert before.load > 1
    assert before.verdict == "stable" != last.verdict


@pytest.mark.slow
def test_suite_1_still_runs_verifies_and_has_a_board_of_its_own(tmp_path):
    stored = ROOT / "tests" / "format_1" / "result.json"
    assert verify(stored, json.loads(stored.read_text())["name"]) == []
    board = build_leaderboard([stored, RESULTS])
    [earlier] = board.earlier
    assert (board.suite.number, earlier.suite.number, earlier.overall["stability"][0].score) == (2, 1, 1 / 8)
    assert "leaderboard, suite 1" in as_markdown(board)
    old = run_benchmark("max-weight", tmp_path / "r.json", scenarios=["Wireless", "Cloud"], quick=True, suite=1)
    assert (old.format, old.suite, old.scenarios["Cloud"].verdict) == (1, 1, "failed")
    assert json.loads((tmp_path / "r.json").read_text()).keys() == json.loads(stored.read_text()).keys()


@pytest.mark.slow
def test_the_unseen_track_records_the_time_to_build(write, monkeypatch):
    module = write(
        "slow_start.py", "import time, ldfenv\ndef make(s):\n    time.sleep(0.3)\n    return ldfenv.agents.LDF()"
    )
    monkeypatch.chdir(module.parent)
    result = run_benchmark("slow_start:make", "r.json", scenarios=["generated:1003"], quick=True, cpus=1)
    assert (result.scenarios, result.unseen["generated:1003"].build_seconds >= 0.3) == ({}, True)
    assert verify("r.json", "ldf") == []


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
    for track in ("stability", "clustering", "evenness"):
        scores = {row.name: row.score for row in board.overall[track]}
        assert all(scores[skipped] <= scores["ldf"] for skipped in record["scenarios"])
        assert scores["Cloud"] < scores["ldf"]


def test_unusable_files_are_named_and_left_out(entry, write):
    reasons = {
        entry("newer", top={"format": 6}): "format 6 is newer",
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


def scores_by_the_rules(figure, part):
    """Each agent's score on a track, worked out from the JSON files as docs/reference/benchmark.md says."""
    references, scores = json.loads(REFERENCES.read_text())["scenarios"], {}
    for path in RESULTS.glob("*.json"):
        result, each = json.loads(path.read_text()), []
        for name, entry in result.get(part, {}).items():
            main, pinned = entry["main"], references[name]
            ranked = main is not None and main["verdict"] == "stable" and None not in main[figure]
            if ranked and figure != "mean_total_deficit":
                ranked = np.mean(main["mean_total_deficit"]) <= 1.5 * np.mean(pinned["mean_total_deficit"]["per_seed"])
            each.append(
                min(np.mean(pinned[figure]["per_seed"]) / max(np.mean(main[figure]), 1e-12), 2) if ranked else 0
            )
        if each:
            scores[result["name"]] = np.mean(each)
    return scores


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "figure", "part"),
    [
        ("stability", "mean_total_deficit", "scenarios"),
        ("clustering", "repeat_failures", "scenarios"),
        ("evenness", "worst_sd_ratio", "scenarios"),
        ("unseen", "mean_total_deficit", "unseen"),
        ("deadlines", "mean_total_deficit", "deadlines"),
    ],
)
def test_the_committed_board_and_a_new_one_show_the_scores_that_the_rules_give(board, track, figure, part):
    expected = scores_by_the_rules(figure, part)
    fresh = {row.name: row.score for row in board.overall[track]}
    rows = csv.DictReader((BOARD / "leaderboard.csv").read_text().splitlines())
    kept = {row["agent"]: float(row["score"]) for row in rows if (row["track"], row["scenario"]) == (track, "overall")}
    assert fresh == pytest.approx(expected)
    assert kept == pytest.approx(expected, abs=1e-6)
    for page in ("leaderboard.md", "index.html"):
        text = (BOARD / page).read_text()
        assert all(re.search(rf"{re.escape(name)}\b[^\n]*?{score:.3f} \(", text) for name, score in expected.items())


def test_every_named_agent_is_on_the_board(board):
    assert not board.left_out
    assert NAMED.keys() - {"optimal", "approx-max-weight"} <= board.results.keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "scenario"),
    [
        ("ldf", "Network"),
        ("max-weight", "Packing"),
        ("hierarchical-ldf", "TwoClass"),
        ("random", "Interference"),
        ("ppo", "Wireless"),
        ("ppo", "Offsets"),
    ],
)
def test_a_sample_of_the_committed_results_runs_again(agent, scenario):
    assert verify(RESULTS / f"{agent}.json", agent, scenarios=[scenario]) == []


def test_the_command_ends_with_where_each_file_that_was_named_stands(entry):
    level = entry("mine", mean_total_deficit=reference("Wireless").mean_total_deficit.per_seed)
    (others := level.parent / "others").mkdir()
    shutil.copy(RESULTS / "ldf.json", others)
    files = [others, level, entry("ldf", "namesake"), RESULTS / "learner-weights-ppo.json"]
    said = " ".join(CliRunner().invoke(app, ["leaderboard", *map(str, files)]).stdout.split())
    assert (
        "mine has rank 2 of 2 on the Stability track of suite 2, with a score of 0.100 (9 missing, 1 stable)." in said
    )
    assert "ldf has rank" not in said
    assert "after 100,000 periods, weights-ppo scores 0.85 and has rank 1 of 1." in said
    assert said.endswith("weights-ppo scores 0.13 and is not ranked, since it ran 2 of the 8 scenarios.")


@pytest.fixture
def site(entry, tmp_path):
    write_site(build_leaderboard([RESULTS, entry(HOSTILE, "hostile")]), tmp_path / "site")
    return tmp_path / "site"


@pytest.mark.slow
def test_names_stay_text_in_markdown_and_csv(site):
    from markdown_it import MarkdownIt

    page = MarkdownIt().enable("table").render((site / "leaderboard.md").read_text())
    assert "<td>=1+1 | &lt;img src=x onerror=&quot;document.title=1&quot;&gt; **b** $x$ [l](u)</td>" in page
    assert "'" + HOSTILE in {
        row["agent"] for row in csv.DictReader((site / "leaderboard.csv").read_text().splitlines())
    }


# The tables and pictures that reach past the window's edge, or that would have to be scrolled sideways
CUT_OFF = """
return [...document.querySelectorAll(".scroll, img, td, th")]
  .filter(each => each.getBoundingClientRect().right > innerWidth || each.scrollWidth > each.clientWidth + 1)
  .map(each => each.innerText.slice(0, 80))
"""


@pytest.mark.slow
@needs_browser
def test_the_page_opens_on_the_tracks_with_room_fits_any_screen_sorts_and_keeps_names_as_text(site):
    with opened(site / "index.html") as browser:
        shown = browser.execute_script(
            'return [...document.querySelectorAll("table")].filter(t => t.checkVisibility())'
        )
        deadlines, *learning = (table.text for table in shown)
        assert deadlines.split()[:6] == ["agent", "all", "Offsets", "Control", "XR", "ppo"]
        assert ["fitted-planner" in text for text in learning] == [True, True]

        table = browser.find_element("css selector", "#Wireless table")
        browser.find_element("css selector", "#leaders summary").click()
        browser.find_element("link text", "Wireless").click()
        WebDriverWait(browser, 20).until(lambda _: table.is_displayed())

        def sorted_by(column):
            table.find_elements("css selector", "th button")[column].click()
            return [cell.text for cell in table.find_elements("css selector", f"td:nth-child({column + 1})")]

        for sign in (1, -1):
            figures = [sign * float(text.split()[0].replace(",", "")) for text in sorted_by(3) if text != "n/a"]
            assert len(figures) > 5
            assert figures == sorted(figures)
        assert HOSTILE in sorted_by(1)
        assert browser.title == "ldfenv leaderboard"
        assert browser.execute_script("return [...document.images].map(i => i.naturalWidth > 0)") == [True] * (
            2 * 3 + 3 * 10 + 2 * 3
        )

        browser.execute_script('for (const fold of document.querySelectorAll("details")) fold.open = true')
        for width in (1280, 820, 360):
            resize(browser, width)
            assert browser.execute_script(CUT_OFF) == [], width
