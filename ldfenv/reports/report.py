"""Comparisons as one HTML page that needs no other file: the conclusion, the plots, then the tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from ldfenv.drawing.style import embedded
from ldfenv.evaluation import Comparison
from ldfenv.evaluation.summary import FORMAT
from ldfenv.reports.comparison_tables import bracket_text, comparison_tables
from ldfenv.reports.conclusion import conclusion, listed
from ldfenv.reports.figures import agents_figure, sweep_figure
from ldfenv.reports.trade import trade_figure
from ldfenv.support.files import PathLike, write_atomically
from ldfenv.support.progress import working


def render(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template(template).render(**values)


def write_report(comparisons: Sequence[Comparison], path: PathLike) -> None:
    with working("Drawing the report"):
        parts = [_part(comparison) for comparison in comparisons]
    title = f"Schedulers compared on {listed([part['name'] for part in parts])}"
    write_atomically(path, render("report.html", format=FORMAT, title=title, parts=parts))


def _part(comparison: Comparison) -> dict[str, Any]:
    charts = {"Clustering against deficit, for the stable agents": embedded(trade_figure(comparison), "png")}
    if comparison.sweeps:
        charts["Deficit against load"] = embedded(sweep_figure(comparison), "png")
    charts["Each agent's deficits, failures and gaps between failures"] = embedded(agents_figure(comparison), "png")
    notes = list(dict.fromkeys(note for result in comparison.results.values() for note in result.notes))
    return {
        "name": comparison.scenario.name,
        "description": comparison.scenario.description.rstrip("."),
        "conclusion": list(conclusion(comparison)),
        "notes": notes + ([bracket_text(comparison.optimum)] if comparison.optimum else []),
        "charts": charts,
        "tables": list(comparison_tables(comparison, most_rows=400)),
    }
