"""`ldfenv analyze`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Annotated, Any

from rich.console import RenderableType
from typer import Option

import ldfenv
from ldfenv.cli.arguments import Load, Plot, ScenarioName, check_outputs
from ldfenv.cli.terminal import AsJson, Output
from ldfenv.reports.tables import paragraph


def analyze(
    scenario: ScenarioName,
    load: Load = None,
    sigmas: Annotated[bool, Option("--sigmas", help="List sigma for every subset (up to 12 users).")] = False,
    optimal: Annotated[bool, Option("--optimal", help="Also bracket the least mean total deficit.")] = False,
    plot: Plot = None,
    json: AsJson = False,
) -> Output:
    """Say whether the requirements can be met, whether LDF is sure to meet them, and what to fix."""
    check_outputs(plot)
    from ldfenv.evaluation.headrooms import first_headroom
    from ldfenv.evaluation.summary import FORMAT
    from ldfenv.reports.analysis_tables import analysis_tables
    from ldfenv.reports.comparison.headroom_tables import first_headroom_text
    from ldfenv.reports.comparison.tables import bracket_text

    loaded = ldfenv.load_scenario(scenario)
    loaded = loaded if load is None else loaded.at_load(load)
    if sigmas or plot:
        loaded.system.refuse_jobs("--sigmas" if sigmas else "a plot of the regions")
    bracket = ldfenv.optimal_bracket(loaded) if optimal else None
    facts = ldfenv.analyze(loaded)
    extras: dict[str, Any] = {"format": FORMAT, "scenario": loaded.name, "optimum": bracket and asdict(bracket)}
    if (room := first_headroom(loaded)) is not None:
        extras["headroom"] = room.to_dict()
    if sigmas:
        extras["sigmas"] = [{"subset": subset, "sigma": sigma} for subset, sigma in facts.sigmas.items()]
    if plot is not None:
        from ldfenv.drawing.style import save
        from ldfenv.reports.regions import regions_figure

        save(regions_figure(loaded.name, facts), plot)

    def shown() -> Iterator[RenderableType]:
        yield from analysis_tables(loaded.name, facts, sigmas)
        if room:
            yield paragraph(first_headroom_text(room))
        if bracket:
            yield paragraph(bracket_text(bracket))

    return Output(lambda: facts.to_dict() | extras, shown)
