import json
import re

import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv.agents import LDF, Static
from ldfenv.cli import app
from ldfenv.cli.terminal import program_name
from ldfenv.reports.comparison.conclusion import conclusion
from ldfenv.reports.trade import lower_edge
from tests.browser import needs_browser, opened

HOSTILE = '<img src=x onerror="document.title=1"> $x$'


def said(*arguments, **options):
    return " ".join(conclusion(ldfenv.compare(*arguments, **{"periods": 20_000} | options)))


def test_the_conclusion_names_the_leaders_that_are_known():
    text = said("SingleResource", ["ldf", "max-weight", "static"])
    assert "without bound under static" in text
    [(value, margin)] = re.findall(
        r"ldf has the least mean total deficit, ([\d.]+), which is ([\d.]+)% below max-w", text
    )
    assert (float(value), float(margin)) == pytest.approx((2.254, 100 * (1 - 2.254 / 2.53)), rel=0.08)
    assert "max-weight has the fewest repeat failures, 0.12" in text


def test_it_claims_no_lead_that_the_run_does_not_show():
    assert "a has the least mean total deficit, 2.257, level with b" in said("SingleResource", {"a": LDF(), "b": LDF()})
    assert "cannot tell it from" in said("SingleResource", ["w-ldf", "tuned-ldf"], seeds=3)
    assert "least" not in said("SingleResource", ["ldf", "max-weight"], periods=100)
    assert "Only max-weight was shown to be stable" in said("Packing", ["ldf", "max-weight"])


def test_a_difference_that_is_shown_but_does_not_matter_is_not_named():
    found = ldfenv.compare("Packing", ["ppo-clustering", "tuned-clustering"], periods=20_000)
    gap = found.differences()["tuned-clustering", "ppo-clustering"]["repeat_failures"]
    assert 0 < gap.low < gap.high < 0.01  # of 0.97
    assert "ppo-clustering has the fewest repeat failures, 0.971, level with tuned-clustering" in conclusion(found)[2]


def test_clustering_that_costs_too_much_deficit_does_not_lead():
    lavish = ldfenv.agents.AdjustedRule(ldfenv.agents.MaxWeight("SingleResource"), failure_bonus=30, name="lavish")
    assert "lavish has the fewest" not in said("SingleResource", ["ldf", "max-weight", lavish])


def test_objects_of_one_name_are_numbered():
    assert list(ldfenv.compare("Wireless", [Static(), Static([3, 2, 1, 0])], periods=9).results) == [
        "static",
        "static (2)",
    ]


def test_the_frontier_keeps_only_the_points_that_nothing_beats():
    assert lower_edge([(3, 1), (1, 5), (2, 6), (2.5, 2), (4, 1), (0.5, float("nan"))]) == [(1, 5), (2.5, 2), (3, 1)]


@pytest.mark.slow
def test_the_terminal_leads_with_the_conclusion_and_fits_a_screen_with_a_thousand_users():
    printed = (
        CliRunner().invoke(app, "compare generated:3,1000 --agent ldf --agent random --periods 1000 --seeds 4").stdout
    )
    assert printed.startswith("On generated:3,1000, ")
    assert len(printed.splitlines()) < 30


@pytest.mark.slow
def test_the_overview_fits_a_screen_and_ends_with_a_command_to_try(tmp_path):
    done = CliRunner().invoke(app, ["overview", "--report", str(tmp_path / "r.html")])
    lines = done.stdout.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines[: lines.index("")])) <= 80
    assert re.search(r"^ldf +2\.\d+ +unstable", done.stdout, re.M)
    assert lines[-1].endswith("ldfenv compare Control --report control.html")
    assert (tmp_path / "r.html").read_text().count("<section>") == 5
    text = " ".join(done.stdout.split())
    assert "r.html" in text
    assert "On TwoClass, hierarchical-ldf is stable and ldf is unstable" in text
    assert "On Packing, max-weight is stable and ldf is unstable" in text
    assert re.search(r"bursts, ppo has [3-7]\.\d% less deficit than the best tuned rule", text)
    assert re.search(r"deadlines, ppo has 1\d\.\d% less deficit than the best tuned rule", text)
    assert "inconclusive" not in text


@pytest.mark.parametrize(
    ("started", "typed"),
    [
        ("my venv/bin/ldfenv", "'my venv/bin/ldfenv'"),
        ("ldfenv/__main__.py", "python -m ldfenv"),
        ("/a/ldfenv", "ldfenv"),
    ],
)
def test_the_command_to_try_is_one_that_the_shell_will_find(started, typed, monkeypatch):
    monkeypatch.setattr("sys.argv", [started])
    monkeypatch.setattr("shutil.which", lambda name: f"/a/{name}")
    assert program_name() == typed


@pytest.mark.slow
@needs_browser
def test_the_report_opens_on_a_picture_and_three_lines_and_folds_each_agents_plots(write):
    law = '{ distribution = "gamma", shape = 4, scale = 1 }'
    users = "".join(
        f"[[users]]\nname = {json.dumps(name)}\nrequirement = 0.7\nworkload = {law}\n" for name in (HOSTILE, "b")
    )
    scenario = write("s.toml", f"name = {json.dumps(HOSTILE)}\nperiod = 9\n{users}")
    line = ["compare", str(scenario), "--periods", "4000", "--mk", "2,3", "--no-frontier", "--report"]
    printed = CliRunner().invoke(app, [*line, str(page := scenario.with_name("r.html"))], catch_exceptions=False).stdout
    with opened(page) as browser:
        lead, picture, table = (browser.find_element("css selector", name) for name in (".lead", "img", "table"))
        assert picture.location["y"] < lead.location["y"] < table.location["y"]
        assert len(lead.text.splitlines()) == 3
        assert " ".join(printed.split()).startswith(lead.text.replace("\n", " "))
        plot = browser.find_element("css selector", "details img")
        assert not plot.is_displayed()
        browser.find_elements("css selector", "summary")[-1].click()
        assert plot.is_displayed()
        assert HOSTILE in plot.get_attribute("alt")
        assert HOSTILE in browser.title
        assert "breaks (2,3)" in table.text
        assert browser.execute_script("return [...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
