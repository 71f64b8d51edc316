"""The commands that work on one scenario."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from rich.console import RenderableType
from rich.text import Text
from typer import Argument, Option

import ldfenv
from ldfenv.cli.terminal import AsJson, Output, note
from ldfenv.evaluation.summary import FORMAT
from ldfenv.reports import tables
from ldfenv.scenarios.catalogue import built_in_path
from ldfenv.support.errors import InputError
from ldfenv.support.files import check_writable, to_json, write_atomically
from ldfenv.support.names import PERIODS, SEEDS

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A built-in name, or the path of a scenario file.")]
Load = Annotated[float | None, Option(help="Scale the requirements to this load.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw a figure to this .png, .svg or .pdf file.")]


def _check_outputs(plot: Path | None, *others: Path | None) -> None:
    paths = [path for path in (plot, *others) if path is not None]
    for path in paths:
        check_writable(path)
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("two outputs name the same file")
    if plot is not None:
        from ldfenv.drawing.style import check_figure_path

        check_figure_path(plot)


def scenarios(
    names: Annotated[
        list[str] | None, Argument(metavar="[SCENARIO]...", help="Names or files to check and list.")
    ] = None,
    json: AsJson = False,
) -> Output:
    """List the built-in scenarios, or check scenario files."""
    found = [ldfenv.load_scenario(name) for name in names or ldfenv.BUILT_IN]
    listed = [
        {"name": s.name, "users": s.system.names, "requirements": s.requirements, "fingerprint": s.fingerprint}
        | {"description": s.description}
        | ({} if names else {"id": f"ldfenv/{s.name}-v0", "file": str(built_in_path(s.name))})
        for s in found
    ]
    rows = [[s.name, s.description, f"{s.n_users:,}"] for s in found]
    return Output(lambda: listed, lambda: [tables.table("Scenarios", ["name", "system", "users"], rows, words=2)])


def compare(
    scenario: ScenarioName = "SingleResource",
    agent: Annotated[
        list[str] | None, Option(help="An agent; repeat for more. Default: the main baselines and shipped policies.")
    ] = None,
    periods: Annotated[int, Option(help="Periods for each seed.")] = PERIODS,
    seeds: Annotated[int, Option(help="How many seeds, counted from 0.")] = SEEDS,
    warmup: Annotated[int, Option(help="Periods that run first and do not count.")] = 0,
    load: Load = None,
    deficits: Annotated[str, Option(help="truncated or signed.")] = "truncated",
    sweep: Annotated[bool, Option("--sweep", help="Also find each agent's greatest stable load.")] = False,
    loads: Annotated[str | None, Option(metavar="L,L,...", help="Also run at these loads.")] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write JSON here, or CSV if the name ends in .csv.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write CSV here.")] = None,
    plot: Plot = None,
    json: AsJson = False,
) -> Output:
    """Compare agents on stability and failure clustering, on the same workloads."""
    _check_outputs(plot, out, csv)
    try:
        listed = [float(part) for part in loads.split(",")] if loads else []
    except ValueError:
        raise InputError(f'--loads takes numbers with commas between them, as in 0.8,0.9; got "{loads}"') from None
    plan: dict[str, Any] = {"periods": periods, "seeds": seeds, "warmup": warmup, "deficits": deficits}
    found = ldfenv.compare(scenario, agent or (), load=load, sweep=sweep, loads=listed, **plan)
    for path in filter(None, (out, csv)):
        as_csv = path is csv or path.suffix.lower() == ".csv"
        write_atomically(path, tables.comparison_csv(found) if as_csv else to_json(found.to_dict()))
    if plot is not None:
        from ldfenv.reports import figures

        figures.save(figures.comparison_figure(found), plot)
    return Output(found.to_dict, lambda: tables.comparison_tables(found))


def analyze(
    scenario: ScenarioName,
    load: Load = None,
    sigmas: Annotated[bool, Option("--sigmas", help="List sigma for every subset (up to 12 users).")] = False,
    optimal: Annotated[bool, Option("--optimal", help="Also bracket the least mean total deficit.")] = False,
    plot: Plot = None,
    json: AsJson = False,
) -> Output:
    """Say whether the requirements can be met, whether LDF is sure to meet them, and what to fix."""
    _check_outputs(plot)
    loaded = ldfenv.load_scenario(scenario)
    loaded = loaded if load is None else loaded.at_load(load)
    bracket = ldfenv.optimal_bracket(loaded) if optimal else None
    facts = ldfenv.analyze(loaded)
    extras: dict[str, Any] = {"format": FORMAT, "scenario": loaded.name, "optimum": bracket and asdict(bracket)}
    if sigmas:
        extras["sigmas"] = [{"subset": subset, "sigma": sigma} for subset, sigma in facts.sigmas.items()]
    if plot is not None:
        from ldfenv.reports import figures, regions

        figures.save(regions.regions_figure(loaded.name, facts), plot)

    def shown() -> Iterator[RenderableType]:
        yield from tables.analysis_tables(loaded.name, facts, sigmas)
        if bracket:
            yield Text(tables.bracket_text(bracket))

    return Output(lambda: facts.to_dict() | extras, shown)


def train(
    scenario: ScenarioName,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the policy.")] = Path("policy.safetensors"),
    settings: Annotated[Path | None, Option(metavar="FILE", help="A TOML file of settings.")] = None,
    objective: Annotated[str | None, Option(help="deficit (the default) or clustering.")] = None,
    steps: Annotated[int | None, Option(help="Env steps to train for. Default: 3 million.")] = None,
    seed: Annotated[int | None, Option(help="Reproduces the run. Default: 0.")] = None,
    load: Load = None,
    restart: Annotated[bool, Option("--restart", help="Start afresh, even if there is a checkpoint.")] = False,
    json: AsJson = False,
) -> Output:
    """Train a policy with PPO. The same command resumes a run that was stopped."""
    loaded = ldfenv.load_scenario(scenario)
    from ldfenv import learning

    chosen = learning.Settings.load(settings, objective=objective, steps=steps, seed=seed)
    training = learning.train(loaded if load is None else loaded.at_load(load), out, chosen, restart=restart)
    note(f"Wrote {out}. The learning curve, logs and checkpoint are in {training.folder}.")
    return Output(training.to_dict, lambda: [tables.training_table(training.to_dict(), out.name)])
