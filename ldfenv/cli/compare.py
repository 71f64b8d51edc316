"""`ldfenv compare`, and `ldfenv overview`, which is five comparisons."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from rich.console import RenderableType
from typer import Option

import ldfenv
from ldfenv.cli.arguments import Cpus, Load, Periods, Plot, ScenarioName, Seeds, check_outputs, numbers
from ldfenv.cli.terminal import AsJson, Output, program_name
from ldfenv.reports.tables import paragraph
from ldfenv.support.display.progress import working
from ldfenv.support.errors import InputError, check_distinct
from ldfenv.support.memory import without_collection
from ldfenv.support.names import PERIODS, SEEDS
from ldfenv.support.storage.files import to_json, write_atomically

_OVERVIEW_PERIODS = 15_000  # short, for a first look, but enough to show each point that it makes
_CONTENDERS = (
    "ldf w-ldf hierarchical-ldf max-weight tuned-ldf tuned-max-weight tuned-clustering ppo ppo-clustering generalist"
)
# Programs index the JSON, so a new system goes last.
_OVERVIEW = dict.fromkeys(("SingleResource", "Packing", "Video", "TwoClass"), _CONTENDERS)
_OVERVIEW["Control"] = "ldf edf max-weight tuned-max-weight ppo"


def compare(
    scenario: ScenarioName = "SingleResource",
    agent: Annotated[
        list[str] | None,
        Option(help="An agent; repeat for more. Default: the main baselines, and the rules and policies that ship."),
    ] = None,
    trained: Annotated[
        list[str] | None,
        Option(metavar="NAME=AGENT", help="One training seed of NAME; repeat for more, to get intervals over them."),
    ] = None,
    periods: Annotated[
        int | None,
        Option(help=f"Periods for each seed. Default: {PERIODS:,}, or fewer or more, to settle the conclusion."),
    ] = None,
    seeds: Seeds = SEEDS,
    warmup: Annotated[int, Option(help="Periods that run first and do not count.")] = 0,
    load: Load = None,
    deficits: Annotated[str, Option(help="truncated or signed.")] = "truncated",
    mk: Annotated[
        str | None, Option(metavar="M,K", help="Also count windows of K periods with fewer than M successes.")
    ] = None,
    headroom: Annotated[
        bool, Option("--headroom", help="Also find the greatest multiple of all work that each agent can carry.")
    ] = False,
    sweep: Annotated[bool, Option("--sweep", help="Also find each agent's greatest stable load.")] = False,
    loads: Annotated[str | None, Option(metavar="L,L,...", help="Also run at these loads.")] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write JSON here, or CSV if the name ends in .csv.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write CSV here.")] = None,
    plot: Plot = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Write the conclusion, plots and tables as HTML.")
    ] = None,
    frontier: Annotated[
        bool, Option(help="Draw the tuned rules' frontier in a plot or report, tuning them first if need be.")
    ] = True,
    transfer: Annotated[
        bool, Option("--transfer", help="Try rules and policies on a changed system, such as a second trace.")
    ] = False,
    cpus: Cpus = None,
    json: AsJson = False,
) -> Output:
    """Compare agents on stability and failure clustering, on the same workloads."""
    check_outputs(plot, out, csv, report)
    plan: dict[str, Any] = {"seeds": seeds, "warmup": warmup, "deficits": deficits, "cpus": cpus, "headroom": headroom}
    plan |= {"stop_early": True, "run_longer": True} if periods is None else {"periods": periods}
    plan |= {"loads": numbers("--loads", loads, float, "0.8,0.9"), "mk": tuple(numbers("--mk", mk, int, "3,5")) or None}
    drawn = frontier and (plot is not None or report is not None)
    agents = _with_trainings(agent or [], trained) if trained else agent or ()
    found = ldfenv.compare(scenario, agents, load=load, sweep=sweep, frontier=drawn, transfer=transfer, **plan)
    from ldfenv.evaluation.headrooms import first_headroom
    from ldfenv.reports.comparison.headroom_tables import first_headroom_text
    from ldfenv.reports.comparison.tables import comparison_csv
    from ldfenv.reports.pieces import pieces_of

    for path in filter(None, (out, csv)):
        as_csv = path is csv or path.suffix.lower() == ".csv"
        write_atomically(path, comparison_csv(found) if as_csv else to_json(found.to_dict()))
    if plot is not None:
        from ldfenv.drawing.style import save
        from ldfenv.reports.comparison.figures import comparison_figure

        with working("Drawing"):
            save(comparison_figure(found), plot)
    if report is not None:
        from ldfenv.reports.comparison.report import write_report

        write_report([found], report)

    def shown() -> Iterator[RenderableType]:
        yield from pieces_of(found)
        if sweep and not headroom and (room := first_headroom(found.scenario)) is not None:
            yield paragraph(first_headroom_text(room))

    return Output(found.to_dict, shown)


def _with_trainings(agents: list[str], trained: list[str]) -> dict[str, Any]:
    lists: dict[str, list[str]] = {}
    for given in trained:
        name, _, agent = given.partition("=")
        if not name or not agent:
            raise InputError(f'--trained takes NAME=AGENT, as in mine=seed0.safetensors; got "{given:.80}"')
        lists.setdefault(name, []).append(agent)
    check_distinct("the agent", [*agents, *lists])
    return {agent: agent for agent in agents} | lists


@without_collection()
def overview(
    report: Annotated[Path, Option(metavar="FILE", help="Where to write the report.")] = Path("report.html"),
    periods: Periods = _OVERVIEW_PERIODS,
    seeds: Seeds = SEEDS,
    cpus: Cpus = None,
    json: AsJson = False,
) -> Output:
    """See who leads on five systems, on one screen and in a report."""
    check_outputs(None, report)
    from ldfenv.reports.comparison.overview import SYSTEMS, overview_lines, overview_table
    from ldfenv.reports.comparison.report import write_overview

    found = {}
    with working("Comparing agents on five systems", len(_OVERVIEW), main=True) as advance:
        for name, agents in _OVERVIEW.items():
            found[name] = ldfenv.compare(name, agents.split(), periods=periods, seeds=seeds, cpus=cpus)
            advance(1)
    shown = [found[name] for name in SYSTEMS]
    write_overview(shown, report)
    lines = ['A deficit that is "rising" has not yet reached its long-run level.', *overview_lines(shown), ""]
    lines += [f"The plots, and how each agent's failures cluster, are in {report}"]
    lines += ["Next, see every agent on the system where learning wins most:", ""]
    lines += [f"  {program_name()} compare Control --report control.html"]
    return Output(
        lambda: [each.to_dict() for each in found.values()], lambda: [overview_table(shown), *map(paragraph, lines)]
    )
