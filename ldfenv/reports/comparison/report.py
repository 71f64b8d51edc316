"""Comparisons as one HTML page that needs no other file: a picture and three lines, and then the details."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from ldfenv.drawing.style import embedded
from ldfenv.evaluation import Comparison
from ldfenv.evaluation.summary import FORMAT
from ldfenv.reports.bars import panels_figure, ranking_figure
from ldfenv.reports.comparison.conclusion import conclusion, headlines, remarks
from ldfenv.reports.comparison.figures import draw_agents, further_charts, height_of_agents
from ldfenv.reports.comparison.overview import overview_lines, overview_panels
from ldfenv.reports.comparison.tables import bracket_text, comparison_tables, notes_of
from ldfenv.reports.pages import render
from ldfenv.reports.trade import trade_figure
from ldfenv.support.display.progress import working
from ldfenv.support.display.text import listed
from ldfenv.support.storage.files import PathLike, write_atomically


def write_report(comparisons: Sequence[Comparison], path: PathLike) -> None:
    """It opens on the first comparison."""
    first, *others = comparisons
    with working("Drawing the report"):
        parts = [_whole_part(first, list(remarks(first)))]
        parts += [_whole_part(other, conclusion(other)) for other in others]
        _write(path, ranking_figure(first), headlines(first), parts)


def write_overview(comparisons: Sequence[Comparison], path: PathLike) -> None:
    """It leaves out response times and each agent's own plots, which take longer to draw than the runs take."""
    with working("Drawing the report"):
        parts = [_part(comparison, conclusion(comparison)) for comparison in comparisons]
        _write(path, panels_figure(overview_panels(comparisons)), overview_lines(comparisons), parts)


def _write(path: PathLike, picture: Figure, lines: Sequence[str], parts: Sequence[dict[str, Any]]) -> None:
    title = f"Schedulers compared on {listed([part['name'] for part in parts])}"
    values = {"title": title, "picture": embedded(picture, "png"), "lines": lines, "parts": parts}
    write_atomically(path, render("report.html", format=FORMAT, **values))


def _each_agent(comparison: Comparison) -> str:
    results = list(comparison.results.values())
    figure = Figure((13, height_of_agents(results)), layout="constrained")
    draw_agents(figure, results)
    return embedded(figure, "png")


def _whole_part(comparison: Comparison, sentences: list[str]) -> dict[str, Any]:
    part = _part(comparison, sentences)
    for caption, draw in further_charts(comparison).items():
        figure = Figure((13, 4.2), layout="constrained")
        draw(figure)
        part["charts"][caption] = embedded(figure, "png")
    return part | {"each_agent": _each_agent(comparison)}


def _part(comparison: Comparison, sentences: list[str]) -> dict[str, Any]:
    scenario = comparison.scenario
    totals, *details = comparison_tables(comparison, most_rows=400)
    return {
        "name": scenario.name,
        "description": scenario.description.rstrip("."),
        "sentences": sentences + ([bracket_text(comparison.optimum)] if comparison.optimum else []),
        "notes": notes_of(comparison.results.values()),
        "charts": {"Clustering against deficit, for the stable agents": embedded(trade_figure(comparison))},
        "totals": totals,
        "details": details,
    }
