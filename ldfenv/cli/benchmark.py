"""The commands that work on the suite."""

from ast import literal_eval
from contextlib import suppress
from json import loads
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.text import Text
from typer import Argument, Option

from ldfenv.cli.arguments import Cpus
from ldfenv.cli.terminal import AsJson, Output, note
from ldfenv.reports.tables import paragraph
from ldfenv.support.display.text import printable
from ldfenv.support.errors import InputError, check_distinct

if TYPE_CHECKING:
    from ldfenv.benchmark.verification import Findings


def benchmark(
    agent: Annotated[
        str | None, Option(help="An agent's name, such as ppo or ppo@1, a rule or policy file, or module:factory.")
    ] = None,
    learner: Annotated[
        str | None, Option(metavar="MODULE:TRAIN", help="In place of an agent: enter the Learning track.")
    ] = None,
    name: Annotated[str | None, Option(help="The entry's name on the leaderboard. Default: the agent's.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Where to write the result. Default: result.json.")] = None,
    scenario: Annotated[
        list[str] | None,
        Option(
            help='Run only this scenario, or the "unseen" or "deadlines" ones; repeat for more. A learner takes the '
            'tables "one-task" and "jobs", and any scenario or file.'
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A keyword argument for the learner, which the result records."),
    ] = None,
    fits_model: Annotated[bool, Option("--fits-model", help="Say that the learner fits a model.")] = False,
    suite: Annotated[int, Option(help="The suite's version: 2, or 1 for the earlier one.")] = 2,
    quick: Annotated[bool, Option("--quick", help="A short run, marked as not comparable.")] = False,
    verify: Annotated[Path | None, Option(metavar="FILE", help="Run this result again and report differences.")] = None,
    knows: Annotated[
        list[str] | None,
        Option(
            help='What the agent used: "deficits", "failure history", "expected payoffs", "recent workloads", '
            '"waiting jobs".'
        ),
    ] = None,
    training_steps: Annotated[int | None, Option(help="Env steps that it trained for, on each scenario.")] = None,
    cpus: Cpus = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")] = None,
    timeout: Annotated[
        float | None,
        Option(metavar="SECONDS", help="How long to wait for a hung agent or an empty cluster. Default: 600."),
    ] = None,
    json: AsJson = False,
) -> Output:
    """Score an agent on the suite, or a learner on its Learning track. The same command resumes a stopped run."""
    from ldfenv.benchmark import run_benchmark, run_learner
    from ldfenv.benchmark.verification import examine
    from ldfenv.reports.leaderboard.learner_report import learner_pieces
    from ldfenv.reports.leaderboard.rankings import result_table

    entrant = agent if learner is None else learner
    if entrant is None or None not in (agent, learner):
        raise InputError("give either --agent, to score an agent, or --learner, to train and score a learner")
    if learner is not None and (knows or training_steps is not None or suite != 2):
        raise InputError("--learner is for suite 2, and takes no --knows or --training-steps: it finds both itself")
    if learner is None and (settings or fits_model):
        raise InputError("--set and --fits-model are for a --learner")
    if verify is not None and out is not None:
        raise InputError("--verify writes no result, so it takes no --out")
    if verify is not None and (settings or fits_model):
        raise InputError("--verify takes the settings from the result, and so takes no --set or --fits-model")
    how: dict[str, Any] = {"scenarios": scenario or (), "cpus": cpus, "scheduler": scheduler}
    how |= {} if timeout is None else {"timeout": timeout}
    declared: dict[str, Any] = {"knows": knows or (), "training_steps": training_steps}
    if verify is not None:
        return _verdict(verify, examine(verify, entrant, learns=learner is not None, **declared, **how))
    out = out or Path("result.json")
    if learner is None:
        result = run_benchmark(entrant, out, name=name, quick=quick, suite=suite, **declared, **how)
    else:
        result = run_learner(
            learner, out, name=name, settings=_settings(settings or []), fits_model=fits_model, quick=quick, **how
        )
    failed = {name: entry.error for name, entry in result.entries.items() if entry.error}
    for name, error in failed.items():
        note(f"{name} failed: {error}")
    status = int(len(failed) == len(result.entries))
    return Output(result.model_dump, lambda: [*learner_pieces(result)] if learner else [result_table(result)], status)


def _settings(pairs: list[str]) -> dict[str, Any]:
    """A value is read as JSON or as a Python literal if it is one, and is otherwise text."""
    split = [pair.partition("=") for pair in pairs]
    for name, equals, _ in split:
        if not equals:
            raise InputError(f'--set takes NAME=VALUE, as in --set learning_rate=1e-3; got "{name:.60}"')
    check_distinct("the setting", (name.strip() for name, _, _ in split))
    return {name.strip(): _value(text) for name, _, text in split}


def _value(text: str) -> Any:
    for read in (loads, literal_eval):
        with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return read(text)
    return text


def _verdict(path: Path, found: "Findings") -> Output:
    if found.differences:
        lines = [f"{path} differs from this run:", *found.differences]
    elif found.unchecked:
        lines = [f"{path} is verified in part: what could be checked agrees."]
    else:
        lines = [f"{path} is verified: every figure agrees."]
    lines += [f"Not checked: {line}" for line in found.unchecked]
    return Output(
        lambda: {"verified": not found.differences, "differences": found.differences, "unchecked": found.unchecked},
        lambda: [Text(printable(line)) for line in lines],
        status=int(bool(found.differences)),
    )


def leaderboard(
    results: Annotated[list[Path], Argument(help="Result files, or folders of them.")],
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Write the Markdown, CSV and HTML here.")] = None,
    json: AsJson = False,
) -> Output:
    """Rank result files. It ends with where each one stands, unless that was given in a folder."""
    from ldfenv.benchmark import build_leaderboard
    from ldfenv.reports.leaderboard import rankings
    from ldfenv.reports.leaderboard.places import places_of

    board = build_leaderboard(results)
    for reason in board.left_out:
        note(f"left out: {reason}")
    if out is not None:
        from ldfenv.reports.leaderboard.site import write_site

        note(f"Wrote {', '.join(map(str, write_site(board, out)))}.")
    places = [sentence for path in dict.fromkeys(results) for sentence in places_of(board, path)]
    left_out = [f"Left out: {reason}" for reason in board.left_out]  # said again, since the tables are long
    return Output(
        lambda: {"rows": list(rankings.records(board)), "left_out": board.left_out},
        lambda: [*rankings.overall_tables(board), *map(paragraph, [*left_out, *places])],
    )
