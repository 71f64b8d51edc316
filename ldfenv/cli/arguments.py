"""The arguments that several commands take. Commands import what they need when they run, so `--help` is quick."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ldfenv.support.errors import InputError
from ldfenv.support.storage.files import check_writable

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A built-in name, generated:SEED, or the path of a scenario file.")
]
Load = Annotated[float | None, Option(help="Scale the requirements to this load.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw a figure to this .png, .svg or .pdf file.")]
Cpus = Annotated[int | None, Option("--cpus", "--jobs", help="Cores of this machine to use. Default: all.")]
Periods = Annotated[int, Option(help="Periods for each seed.")]
Seeds = Annotated[int, Option(help="How many seeds, counted from 0.")]


def check_outputs(plot: Path | None, *others: Path | None) -> None:
    paths = [path for path in (plot, *others) if path is not None]
    for path in paths:
        check_writable(path)
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("two outputs name the same file")
    if plot is not None:
        from ldfenv.drawing.style import check_figure_path

        check_figure_path(plot)


def numbers(option: str, text: str | None, kind: type, example: str) -> list[Any]:
    try:
        return [kind(part) for part in text.split(",")] if text else []
    except ValueError:
        raise InputError(f'{option} takes numbers with commas between them, as in {example}; got "{text}"') from None
