import os
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

import ldfenv
from ldfenv.benchmark import build_leaderboard, read_result
from ldfenv.evaluation.sweeps import Bracket
from ldfenv.metrics.statistics import estimate
from ldfenv.reports.leaderboard.rankings import as_csv
from ldfenv.systems import Gamma, ResourceSystem, User
from tests.builders import ROOT, python

HOSTILE = "<img src=x> $a$ [red]"
RESULTS = ROOT / "baselines" / "results"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    users = [User(name=name, workload=Gamma(shape=4, scale=1)) for name in (HOSTILE, "b")]
    scenario = ldfenv.Scenario(ResourceSystem(9, users), [0.7, 0.7], HOSTILE + "\x1b[2J")
    comparison = ldfenv.compare(scenario, {HOSTILE: "ldf", "static": "static"}, periods=3000, seeds=4, loads=[0.5, 1.2])
    entry = read_result(RESULTS / "ldf.json").model_copy(update={"name": HOSTILE})
    entry.write(path := tmp_path_factory.mktemp("board") / "mine.json")
    return {
        "comparison": comparison,
        "evaluation": comparison.results[HOSTILE],
        "sweep": comparison.sweeps[HOSTILE],
        "recording": ldfenv.record(scenario, "ldf", periods=50),
        "leaderboard": build_leaderboard([path, RESULTS / "ppo.json"]),
        "analysis": ldfenv.analyze(scenario),
        "result": entry,
    }


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    "kind", ["comparison", "evaluation", "sweep", "recording", "leaderboard", "analysis", "result"]
)
def test_users_text_stays_text_in_a_terminal_and_a_notebook(results, kind):
    text, page = str(results[kind]), Page(results[kind]._repr_html_())
    assert "<img src=x> $a$ [red]" in text
    assert "\x1b" not in text
    assert " at 0x" not in text
    assert "<img src=x> $a$ [red]" in page.text
    assert ("table" in page.tags, "img" in page.tags) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["comparison", "evaluation", "sweep", "recording", "leaderboard"])
def test_a_plot_can_be_shown_without_pyplot(results, kind):
    figure = results[kind].plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert all(axes.has_data() for axes in figure.axes)


@pytest.mark.parametrize(
    ("kind", "x_label"),
    [("comparison", "mean total deficit"), ("evaluation", "period"), ("sweep", "load"), ("recording", "period")],
)
def test_a_plot_draws_on_the_axes_that_it_is_given_and_on_no_others(results, kind, x_label):
    mine, other = (figure := Figure()).subplots(1, 2)
    assert results[kind].plot(ax=mine) is mine
    assert (mine.has_data(), other.has_data(), len(figure.axes)) == (True, False, 2)
    assert mine.get_xlabel().startswith(x_label)
    mine.clear()  # as a training script does, to draw again
    assert results[kind].plot(ax=mine).has_data()


def test_shared_axes_show_both_plots_whole_or_are_refused():
    small, large = (ldfenv.compare("Packing", ["max-weight", "w-ldf"], periods=2_000, load=load) for load in (0.5, 0.9))
    calm, growing = (ldfenv.evaluate("Packing", agent, periods=2_000) for agent in ("max-weight", "ldf"))
    for result, axes in zip((calm, growing), Figure().subplots(1, 2, sharey=True)):
        result.plot(ax=axes)
    assert axes.get_ylim()[0] == 0 < growing.deficits_over_time.max() < axes.get_ylim()[1]
    with pytest.raises(ldfenv.InputError, match="axes of its own"):
        calm.plot(ax=axes)
    for result, axes in zip((large, small), Figure().subplots(2, sharex=True)):
        result.plot(ax=axes)
    assert axes.get_xlim()[1] > large.results["max-weight"].mean_total_deficit.value
    left, right = Figure().subplots(1, 2, sharey=True)
    small.plot(ax=left)
    with pytest.raises(ldfenv.InputError, match="sharey=False"):
        large.plot(ax=right)


@pytest.mark.filterwarnings("ignore:.*over 2% wide")
def test_headrooms_on_one_pair_of_axes_take_a_colour_each():
    axes = Figure().add_subplot()
    for agent in ("ldf", "static"):
        ldfenv.headroom("SingleResource", agent, periods=2_000, seeds=4).plot(ax=axes)
    lines = dict(zip(*axes.get_legend_handles_labels()[::-1]))
    assert [text.get_text() for text in axes.get_legend().texts] == ["ldf", "the allowance", "static"]
    assert lines["ldf"].get_color() != lines["static"].get_color()


def test_the_benchmarks_plots_take_axes_where_they_have_one_panel(results):
    assert build_leaderboard([RESULTS / "edf.json"]).plot(Figure().add_subplot()).get_title("left") == "Deadlines track"
    learner = read_result(RESULTS / "learner-urgency-ppo.json")
    assert learner.plot(Figure().add_subplot()).get_xlabel() == "periods of training"
    with pytest.raises(ldfenv.InputError, match=r"5 panels, so it takes no ax.*Stability track"):
        results["leaderboard"].plot(Figure().add_subplot())
    with pytest.raises(ldfenv.InputError, match=r"Axes.*got ndarray"):
        results["sweep"].plot(Figure().subplots(2))


WINDOWS = """
from matplotlib.backend_bases import FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg

class Window(FigureManagerBase):
    def show(self):
        print("shown:", self.canvas.figure.get_suptitle())

class FigureCanvas(FigureCanvasAgg):
    manager_class = Window
"""


@pytest.mark.slow
def test_a_script_shows_a_figure_in_one_window_however_often_it_asks(write, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(write("windows.py", WINDOWS).parent), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "module://windows")
    script = "from ldfenv.drawing.style import titled; figure = titled('mine', 4, 3); figure.show(); figure.show()"
    assert python("-c", script).splitlines() == ["shown: mine"] * 2


def test_with_no_display_showing_says_what_to_do(results, monkeypatch):
    monkeypatch.setattr("matplotlib.get_backend", lambda: "Agg")
    with pytest.warns(UserWarning, match="cannot be shown.*savefig"):
        results["sweep"].plot().show()


def test_what_limits_a_figure_is_shown_with_it():
    with pytest.warns(UserWarning, match="by position"):
        found = ldfenv.compare("Wireless", [ldfenv.agents.make("w-ldf:1,2,3,4", "Network")], periods=9)
    assert "paired by position" in " ".join(str(found).split())
    assert "paired by position" in found.results["w-ldf:1,2,3,4"]._repr_html_()


def test_the_rest_print_their_findings():
    assert "0.91138" in str(ldfenv.analyze("Packing"))
    assert "Offsets: 2 users with jobs" in ldfenv.analyze("Offsets")._repr_html_()
    assert "between 2.1000" in str(Bracket(2.1, 2.2, estimate([2.1, 2.2]), 16, True))


def test_frames_have_a_row_for_each_agent_user_load_or_period(results):
    per_seed = results["evaluation"].mean_total_deficit.per_seed
    margin = 3.182446 * per_seed.std(ddof=1) / 2  # Student's t for three degrees of freedom
    row = results["comparison"].to_frame().loc[HOSTILE]
    ends = row[["mean_total_deficit_low", "mean_total_deficit", "mean_total_deficit_high"]].tolist()
    assert (row["verdict"], ends) == ("stable", pytest.approx(per_seed.mean() + np.array([-margin, 0, margin])))
    users = results["evaluation"].to_frame()
    assert (list(users.index), list(users["achieved"] + users["failure_rate"])) == (
        [HOSTILE, "b"],
        pytest.approx([1, 1]),
    )
    assert results["sweep"].to_frame()["verdict"].to_dict() == {0.5: "stable", 1.2: "unstable"}
    periods = results["recording"].to_frame()
    assert (periods["place", "b"] == (results["recording"].priorities[:, 1] == 1)).all()
    assert (len(periods), periods["failure"].sum().sum()) == (50, 100 - periods["payoff"].sum().sum())
    board = results["leaderboard"].to_frame().query("track == 'stability' and scenario == 'Packing'")
    assert board["verdict"].tolist() == ["stable", "unstable"]


def test_without_pandas_only_frames_are_missing(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "stable" in results["comparison"]._repr_html_()
    with pytest.raises(ImportError, match=r'pip install ".\[notebook\]"'):
        results["comparison"].to_frame()


def test_a_partial_entry_shows_its_score_on_what_it_ran(tmp_path):
    whole = read_result(RESULTS / "tuned-max-weight.json")  # which is the reference on Packing, and so scores 1
    only = {"name": "mine", "scenarios": {"Packing": whole.scenarios["Packing"]}, "unseen": {}, "deadlines": {}}
    whole.model_copy(update=only).write(tmp_path / "mine.json")
    board = build_leaderboard([tmp_path, RESULTS / "ldf.json"])
    [row] = [row for row in board.overall["stability"] if row.name == "mine"]
    assert (row.rank, row.score) == (2, pytest.approx(0.1))
    assert "1.000 on the 1 of 10 that it ran" in " ".join(str(board).split())
    assert "score_where_run" in as_csv(board)
