"""`ldfenv fit`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ldfenv
from ldfenv.cli.arguments import (
    Comments,
    Decimal,
    Delimiter,
    Encoding,
    Footer,
    Header,
    Missing,
    Plot,
    Rows,
    SheetName,
    Skip,
    Where,
    check_outputs,
    conditions_in,
    name_or_position,
)
from ldfenv.cli.terminal import AsJson, Output, note
from ldfenv.support.errors import InputError, check_distinct

_EACH = "For all users, or as NAME=VALUE for each."
_AS_OPTIONS = "Here each key is an option, as in --skip 3, --missing skip or --column release=TIMESTAMP."
Texts = list[str] | None


def fit(
    log: Annotated[
        Path, Argument(help="A row for each job, with the columns user, release, deadline, work, finished.")
    ],
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the scenario file here.")] = None,
    plot: Plot = None,
    requirement: Annotated[Texts, Option(metavar="SHARE", help=f"Of jobs to finish in time. {_EACH}")] = None,
    deadline: Annotated[Texts, Option(metavar="TIME", help=f"In place of the log's column. {_EACH}")] = None,
    late: Annotated[Texts, Option(metavar="drop|finish|keep|shed", help=f"What becomes of a late job. {_EACH}")] = None,
    known_work: Annotated[Texts, Option(metavar="yes|no", help=f"Whether it is known at the release. {_EACH}")] = None,
    cores: Annotated[int, Option(help="How many serve the jobs.")] = 1,
    core_speed: Annotated[float, Option(help="The work that a core does in a unit of time.")] = 1.0,
    preemptive: Annotated[bool, Option(help="Whether a running job can lose its core.")] = True,
    period: Annotated[float | None, Option(help="How often the agent decides. Default: as logged, or short.")] = None,
    speeds: Annotated[Path | None, Option(metavar="FILE", help="A log with the columns time, user and speed.")] = None,
    column: Annotated[
        Texts, Option(metavar="OURS=YOURS", help="As in release=TIMESTAMP or work=3. Repeatable.")
    ] = None,
    scale: Annotated[Texts, Option(metavar="COLUMN=FACTOR", help="As in work=1e-6. Repeatable.")] = None,
    unit: Annotated[
        str | None, Option(help="Of time in the scenario, and so of --deadline and --period, such as ms.")
    ] = None,
    name: Annotated[str | None, Option(help="Of the scenario. Default: the log's.")] = None,
    json: AsJson = False,
    where: Where = None,
    rows: Rows = None,
    missing: Missing = None,
    sheet: SheetName = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    comments: Comments = None,
    skip: Skip = None,
    footer: Footer = None,
) -> Output:
    """Fit a scenario to a log of jobs, and show whether to trust it.

    The options from --where on are the keys of a trace, for how to read the file.
    """
    check_outputs(plot, out)
    if out is not None and out.resolve() in {path.expanduser().resolve() for path in (log, speeds) if path}:
        raise InputError(f"--out would write over the log {out}")
    reading: dict[str, Any] = {"where": conditions_in(where) if where else None, "rows": rows, "missing": missing}
    reading |= {"sheet": name_or_position(sheet), "encoding": encoding, "decimal": decimal, "header": header}
    reading |= {
        "delimiter": "\t" if delimiter == r"\t" else delimiter,
        "comments": comments,
        "skip": skip,
        "footer": footer,
    }
    try:
        found = ldfenv.fit(
            log,
            _for_users("--requirement", requirement, float),
            deadline=_for_users("--deadline", deadline, float),
            late=_for_users("--late", late, str) or "drop",
            known_work=_for_users("--known-work", known_work, _yes_or_no),
            cores=cores,
            core_speed=core_speed,
            preemptive=preemptive,
            period=period,
            speeds=speeds,
            columns=_by_name("--column", column or [], lambda text: name_or_position(text) or None),
            scales=_by_name("--scale", scale or [], float),
            unit=unit,
            name=name,
            **{key: value for key, value in reading.items() if value is not None},
        )
    except InputError as error:
        if " = " not in str(error):
            raise
        raise type(error)(f"{error}\n{_AS_OPTIONS}") from None
    from ldfenv.drawing.style import save
    from ldfenv.reports.fits import fit_pieces

    if out is not None:
        ldfenv.save_scenario(found, out)
        note(f"Wrote {out}.")
    if plot is not None:
        save(found.plot(), plot)
        note(f"Wrote {plot}.")
    return Output(found.to_dict, lambda: fit_pieces(found))


def _for_users(option: str, texts: Texts, kind: Callable[[str], Any]) -> Any:
    """One value for all users, or a dict by name."""
    if not texts:
        return None
    return _value(option, texts[0], kind) if len(texts) == 1 and "=" not in texts[0] else _by_name(option, texts, kind)


def _by_name(option: str, texts: list[str], kind: Callable[[str], Any]) -> dict[str, Any]:
    pairs = [text.rpartition("=") for text in texts]
    for text, (name, _, _) in zip(texts, pairs):
        if not name:
            raise InputError(f'{option} takes NAME=VALUE here; got "{text}"')
    check_distinct(f"{option}:", (name for name, _, _ in pairs))
    return {name: _value(option, value, kind) for name, _, value in pairs}


def _value(option: str, text: str, kind: Callable[[str], Any]) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise InputError(f'{option} takes {"a number" if kind is float else "yes or no"}; got "{text}"') from None


def _yes_or_no(text: str) -> bool:
    return bool(["no", "yes", "false", "true"].index(text.casefold()) % 2)
