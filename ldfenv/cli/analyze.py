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
from ldfenv.support.names import PERIODS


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
    from ldfenv.analysis.busy import has_work
    from ldfenv.evaluation.summary import FORMAT
    from ldfenv.reports.analysis_tables import analysis_tables
    from ldfenv.reports.comparison_tables import bracket_text
    from ldfenv.reports.headroom_tables import headroom_sentence

    loaded = ldfenv.load_scenario(scenario)
    loaded = loaded if load is None else loaded.at_load(load)
    if sigmas or plot:
        loaded.system.refuse_jobs("--sigmas" if sigmas else "a plot of the regions")
    bracket = ldfenv.optimal_bracket(loaded) if optimal else None
    facts = ldfenv.analyze(loaded)
    extras: dict[str, Any] = {"format": FORMAT, "scenario": loaded.name, "optimum": bracket and asdict(bracket)}
    room = None
    if not facts.load_is_telling and has_work(loaded.system):  # a first figure, from runs of the usual length
        room = ldfenv.headroom(loaded, "edf" if loaded.system.jobs else "ldf", periods=PERIODS)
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
            yield paragraph(headroom_sentence(room))
        if bracket:
            yield paragraph(bracket_text(bracket))

    return Output(lambda: facts.to_dict() | extras, shown)
