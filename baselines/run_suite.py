"""Score every baseline and shipped policy, or just those named, and make the leaderboard again.

python baselines/run_suite.py [AGENT ...] [--afresh] [--pin]

A result that is already there for an agent's newest version keeps its entries, unless you ask to run it --afresh.
--pin gives each scenario that has no references its own, from the tuned rules' results. It changes none that exist.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import ldfenv
from ldfenv.agents.base import KNOWLEDGE
from ldfenv.agents.catalogue import FOR_JOBS, NAMED, shipped
from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.benchmark import build_leaderboard, read_result, run_benchmark
from ldfenv.benchmark.suite import REFERENCES, SUITE, SUITES
from ldfenv.evaluation.comparison import frontier_rules
from ldfenv.reports.leaderboard.places import places_of
from ldfenv.reports.leaderboard.site import write_site
from ldfenv.support.names import TUNED
from ldfenv.support.storage.files import write_atomically

HERE = Path(__file__).parent
# The optimum is a line on the board, and max-weight runs its approximation wherever it must.
AGENTS = [*(name for name in NAMED if name not in ("optimal", "approx-max-weight")), "dbp:3,5", "tsls:0.5"]
ON_UNSEEN = (
    *("ldf", "hierarchical-ldf", "predictive-ldf", "max-weight", "online-max-weight"),
    *("tuned-ldf", "tuned-max-weight", "generalist"),
)
NOT_WITH_JOBS = (
    *("predictive-ldf", "time-sharing", "online-max-weight"),
    *("ppo-evenness", "generalist", "dbp:3,5", "tsls:0.5"),
)
FIGURES = ("mean_total_deficit", "repeat_failures", "worst_sd_ratio")


def path_of(agent):
    return HERE / "results" / f"{agent.partition(':')[0]}.json"


def best(runs, figure):
    rule = min(runs, key=lambda name: np.mean(getattr(runs[name], figure)))
    return {"rule": rule, "per_seed": getattr(runs[rule], figure)}


def scenarios_of(agent):
    """Those on which the agent makes sense."""
    suite = SUITES[SUITE]
    names = () if agent in FOR_JOBS else tuple(suite.loads)
    if agent in ON_UNSEEN:
        names += suite.unseen
    if agent not in NOT_WITH_JOBS:
        names += suite.deadlines
    return names


def score(agent, afresh):
    """Unless `afresh`, a result of this version of the agent keeps its entries, and gains those that it lacks."""
    path = path_of(agent)
    old = read_result(path) if path.exists() else None
    if afresh or old is None or old.versions.get("agent") not in (None, str(shipped(agent))):
        run_benchmark(agent, scenarios=scenarios_of(agent)).write(path)
    elif lacking := [name for name in scenarios_of(agent) if name not in old.entries]:
        new = run_benchmark(agent, scenarios=lacking)
        groups = {key: getattr(old, key) | getattr(new, key) for key in ("scenarios", "unseen", "deadlines")}
        knows = tuple(item for item in KNOWLEDGE if item in old.knows + new.knows)
        whole = {"knows": knows, "knows_with_jobs": new.knows_with_jobs if new.deadlines else old.knows_with_jobs}
        new.model_copy(update=groups | whole | {"format": max(old.format, new.format)}).write(path)
    else:
        print(f"{agent} already has a result, which is kept. If you have changed it, add --afresh.")


def pin():
    suite, pinned = SUITES[SUITE], json.loads(REFERENCES.read_text())["scenarios"]
    results = {rule: read_result(path_of(rule)).entries for rule in TUNED}
    for name in (name for name in (*suite.built_in, *suite.unseen) if name not in pinned):
        runs = {rule: entries[name].main for rule, entries in results.items() if name in entries}
        runs = {rule: main for rule, main in runs.items() if main.verdict == "stable"} or runs
        pinned[name] = {"mean_total_deficit": best(runs, "mean_total_deficit")}
        if name in suite.built_in:
            allowed = DEFICIT_LIMIT * np.mean(pinned[name]["mean_total_deficit"]["per_seed"])
            fair = {rule: main for rule, main in runs.items() if np.mean(main.mean_total_deficit) <= allowed}
            pinned[name] |= {figure: best(fair, figure) for figure in FIGURES[1:]}
            plan = suite.main_plan(name, comparable=True).model_dump()
            family = (ldfenv.evaluate(name, rule, **plan) for rule in frontier_rules(name))
            pinned[name]["frontier"] = [
                {figure: round(getattr(found, figure).value, 6) for figure in FIGURES}
                for found in family
                if found.suite_verdict == "stable"
            ]
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in pinned.items())
    write_atomically(REFERENCES, f'{{"format": 1, "scenarios": {{\n{lines}\n}}}}\n')


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("agents", nargs="*")
    parser.add_argument("--afresh", action="store_true")
    parser.add_argument("--pin", action="store_true")
    args = parser.parse_args()
    for agent in args.agents or ([] if args.pin else AGENTS):
        print(f"Scoring {agent} ...", flush=True)
        score(agent, args.afresh)
    if args.pin:
        pin()
    print("Drawing the leaderboard ...", flush=True)
    board = build_leaderboard([HERE / "results"])
    print("Wrote", *write_site(board, HERE / "leaderboard"))
    for agent in args.agents:
        print(*places_of(board, path_of(agent)), sep="\n")
