"""The arguments that several commands take. Commands import what they need when they run, so `--help` is quick."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ldfenv.support.errors import InputError
from ldfenv.support.storage.files import check_all_writable

ScenarioName = Annotated[
    str,
    Argument(
        metavar="SCENARIO", help="A built-in name, generated:SEED, generated-jobs:SEED, or the path of a scenario file."
    ),
]
Load = Annotated[float | None, Option(help="Scale the requirements to this load.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw a figure to this .png, .svg or .pdf file.")]
Cpus = Annotated[int | None, Option("--cpus", "--jobs", help="Cores of this machine to use. Default: all.")]
Periods = Annotated[int, Option(help="Periods for each seed.")]
Seeds = Annotated[int, Option(help="How many seeds, counted from 0.")]

# The keys of a trace, for how to read a data file
Where = Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Read only such rows. Repeatable.")]
Missing = Annotated[str | None, Option(metavar="skip|zero", help="What to do with empty cells.")]
SheetName = Annotated[str | None, Option(help="The sheet, or the file in an archive, by name or position.")]
Encoding = Annotated[str | None, Option(help="A legacy code page, such as cp1251.")]
Delimiter = Annotated[str | None, Option(help=r"What parts the columns: , ; | : a space, or \t.")]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")]
Header = Annotated[bool | None, Option(help="Whether the first line has names.")]
Comments = Annotated[bool | None, Option(help="Whether a line that begins with # is a comment.")]
Skip = Annotated[int | None, Option(help="Lines at the top that are not data.")]
Footer = Annotated[int | None, Option(help="Rows at the end that are not data. 0 keeps summaries.")]
Rows = Annotated[tuple[int, int] | None, Option(metavar="FIRST LAST", help="Read only these rows, from 1.")]


def check_outputs(plot: Path | None, *others: Path | None) -> None:
    check_all_writable(plot, *others)
    if plot is not None:
        from ldfenv.drawing.style import check_figure_path

        check_figure_path(plot)


def numbers(option: str, text: str | None, kind: type, example: str) -> list[Any]:
    try:
        return [kind(part) for part in text.split(",")] if text else []
    except ValueError:
        raise InputError(f'{option} takes numbers with commas between them, as in {example}; got "{text}"') from None


def name_or_position(text: str | None) -> str | int | None:
    """Digits are a position, unless they are in quotes as in a scenario file."""
    return text and (int(text) if text.isdecimal() and len(text) < 10 else text.removeprefix('"').removesuffix('"'))


def conditions_in(where: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for condition in where:
        key, equals, value = (part.strip(' "') for part in condition.partition("="))
        if not key or not equals or key in conditions:
            raise InputError(f'--where takes KEY=VALUE once for each key, as in --where thread=0; got "{condition}"')
        conditions[key] = value
    return conditions
