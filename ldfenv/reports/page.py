"""The leaderboard as one HTML page that needs no other file."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ldfenv.benchmark import Leaderboard
from ldfenv.benchmark.leaderboard import TRACKS
from ldfenv.benchmark.results import FORMAT
from ldfenv.benchmark.suite import LOADS
from ldfenv.drawing.style import colour
from ldfenv.evaluation.statistics import estimate
from ldfenv.reports import rankings
from ldfenv.scenarios import load_scenario
from ldfenv.support.files import check_writable, write_atomically

_MARKERS = {"o": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼"}


def write_site(board: Leaderboard, folder: Path) -> list[Path]:
    check_writable(folder / "index.html")
    files = {
        "leaderboard.md": rankings.as_markdown(board),
        "leaderboard.csv": rankings.as_csv(board),
        "index.html": as_html(board),
    }
    for name, text in files.items():
        write_atomically(folder / name, text)
    return [folder / name for name in files]


def as_html(board: Leaderboard) -> str:
    styles = {
        name: {"color": to_hex(colour(i)), "marker": list(_MARKERS)[(i + i // 10) % len(_MARKERS)]}
        for i, name in enumerate(board.results)
    }
    scenarios = [
        {
            "name": name,
            "description": load_scenario(name).description,
            "tables": [rankings.scenario_table(board, track, name) for track in TRACKS],
            "failures": list(rankings.failures(board, name)),
            "charts": {
                "Mean total deficit against load, where stable": _svg(_against_load(board, name, styles)),
                "Mean total deficit against repeat failures, for stable agents": _svg(
                    _against_clustering(board, name, styles)
                ),
            },
        }
        for name in LOADS
    ]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("leaderboard.html").render(
        format=FORMAT,
        rules=rankings.RULES,
        overall=[rankings.overall_table(board, track) for track in TRACKS],
        scenarios=scenarios,
        styles=styles,
        glyphs=_MARKERS,
        left_out=board.left_out,
    )


def _axes(xlabel: str) -> Any:
    axes = Figure((5.2, 3.4)).add_axes((0.14, 0.15, 0.83, 0.82))
    axes.set(xlabel=xlabel, ylabel="mean total deficit")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    return axes


def _finish(axes: Any, deficits: list[float]) -> Figure:
    if not deficits:
        axes.text(0.5, 0.5, "no stable agent", ha="center", transform=axes.transAxes)
    elif max(deficits) > 8 * min(deficits) > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    return axes.figure


def _against_load(board: Leaderboard, scenario: str, styles: dict[str, dict[str, str]]) -> Figure:
    axes, shown = _axes("load"), []
    for name, result in board.results.items():
        points = result.scenarios[scenario].sweep if scenario in result.scenarios else ()
        deficits = [np.mean(point.mean_total_deficit) if point.verdict == "stable" else np.nan for point in points]
        axes.plot([point.load for point in points], deficits, lw=1.2, ms=4, **styles[name])
        shown += [float(deficit) for deficit in deficits if np.isfinite(deficit)]
    axes.axvline(1, color="0.4", ls="--", lw=1)
    return _finish(axes, shown)


def _against_clustering(board: Leaderboard, scenario: str, styles: dict[str, dict[str, str]]) -> Figure:
    axes, shown = _axes("repeat failures per period"), []
    for standing in board.standings["clustering"][scenario]:
        if standing.rank and standing.figure and standing.entry and standing.entry.main:
            x, y = standing.figure, estimate(standing.entry.main.mean_total_deficit)
            axes.errorbar(
                x.value, y.value, y.high - y.value, x.high - x.value, ms=7, alpha=0.85, **styles[standing.name]
            )
            shown.append(y.value)
    return _finish(axes, shown)


def _svg(figure: Figure) -> str:
    out = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "ldfenv"}):
        figure.savefig(out, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(out.getvalue()).decode()
