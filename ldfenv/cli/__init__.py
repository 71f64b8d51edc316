"""The command line: argument parsing, with no logic of its own."""

import gc

import typer

from ldfenv.cli import analyze, benchmark, compare, fit, learn, scenarios
from ldfenv.cli.terminal import command, reporting_failed_output
from ldfenv.support.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for _function in (
    compare.overview,
    scenarios.scenarios,
    fit.fit,
    analyze.analyze,
    compare.compare,
    learn.tune,
    learn.train,
    benchmark.benchmark,
    benchmark.leaderboard,
):
    app.command()(command(_function))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ldfenv {__version__}")
        raise typer.Exit


@app.callback()
def _root(version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version.")) -> None:
    """Scheduling soft real-time users: fit, compare, tune, train and benchmark. A scenario is a name or a path."""


def main() -> None:
    try:
        with reporting_failed_output():
            app(prog_name="ldfenv")
    finally:
        gc.freeze()  # or Python would look for garbage among millions of objects as it exits
