"""`ldfenv tune` and `ldfenv train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import ldfenv
from ldfenv.cli.arguments import Cpus, Load, ScenarioName, check_outputs
from ldfenv.cli.terminal import AsJson, Output, note
from ldfenv.reports.tables import Table, paragraph
from ldfenv.support.display.text import number, so_far
from ldfenv.support.names import TUNED

_FIGURES = ["mean total deficit", "repeat failures", "worst SD ratio"]


def tune(
    scenario: ScenarioName,
    rule: Annotated[str, Option(help=f"One of: {', '.join(TUNED)}.")] = "tuned-max-weight",
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the rule.")] = Path("rule.json"),
    seed: Annotated[int, Option(help="Reproduces the rule.")] = 0,
    effort: Annotated[float, Option(help="Multiplies the periods that the search simulates.")] = 1.0,
    load: Load = None,
    cpus: Cpus = None,
    json: AsJson = False,
) -> Output:
    """Tune a simple rule for a scenario. Its file is then an --agent."""
    check_outputs(None, out)
    from ldfenv.agents.tuning.search import tune_rule

    loaded = ldfenv.load_scenario(scenario)
    found = tune_rule(loaded if load is None else loaded.at_load(load), rule, out, seed=seed, effort=effort, cpus=cpus)
    note(f"Wrote {out}.")
    assert found.tuning is not None
    scores = {rule: found.tuning.tuned, "untuned": found.tuning.untuned}
    rows = []
    for name, x in scores.items():
        deficit = so_far(x.mean_total_deficit, x.drift)
        rows.append([name, str(x.verdict), deficit, number(x.repeat_failures), number(x.worst_sd_ratio)])
    measured = any(law.distribution == "samples" for law in loaded.system.sampler.laws)  # type: ignore[attr-defined]
    where = "other seeds, but the same rows of the traces" if measured else "workloads that tuning never saw"
    title = f"{loaded.name}: {rule} orders by {found.terms.order}. On {where}:"
    tuned = found.tuning.tuned
    table = Table(title, ["rule", "verdict", *_FIGURES], rows, words=2)
    said = f"{rule} is {tuned.verdict}: {tuned.reason}."
    if tuned.verdict == "inconclusive" or (tuned.verdict == "stable" and tuned.drift):
        said += f" For longer runs, use `ldfenv compare` with `--agent {out}`."
    return Output(
        lambda: found.to_dict() | {"verdict": tuned.verdict, "reason": tuned.reason, "drift": tuned.drift},
        lambda: [table, paragraph(said)],
        status=int(tuned.falls_short),
    )


def train(
    scenario: ScenarioName,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the policy.")] = Path("policy.safetensors"),
    settings: Annotated[Path | None, Option(metavar="FILE", help="A TOML file of settings.")] = None,
    objective: Annotated[str | None, Option(help="deficit (the default), clustering or evenness.")] = None,
    method: Annotated[str | None, Option(help="corrections (the default) or scores.")] = None,
    steps: Annotated[int | None, Option(help="Periods to train for. Default: 8 million, or 3 for scores.")] = None,
    seed: Annotated[int | None, Option(help="Reproduces the run. Default: 0.")] = None,
    load: Load = None,
    restart: Annotated[bool, Option("--restart", help="Start afresh, even if there is a checkpoint.")] = False,
    cpus: Cpus = None,
    json: AsJson = False,
) -> Output:
    """Train a policy for a scenario. The same command resumes a run that was stopped."""
    loaded = ldfenv.load_scenario(scenario)
    from ldfenv import learning
    from ldfenv.support.cores import using_cores

    chosen = learning.Settings.load(settings, objective=objective, method=method, steps=steps, seed=seed)
    with using_cores(cpus):
        training = learning.train(loaded if load is None else loaded.at_load(load), out, chosen, restart=restart)
    note(f"Wrote {out}. The learning curve, logs and checkpoint are in {training.folder}.")
    from ldfenv.reports.pieces import training_pieces

    return Output(training.to_dict, lambda: training_pieces(training, out.name), status=int(training.score.falls_short))
