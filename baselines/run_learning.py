"""Enter the scripts in training/ on the Learning track, or just those named, and make the leaderboard again.

python baselines/run_learning.py [ENTRY ...]
python baselines/run_learning.py --pin

Run it from the project's root. --pin writes the track's references, which must never change once they are released.
"""

import argparse
import json
import time
from pathlib import Path

import ldfenv
from ldfenv.benchmark import build_leaderboard, run_learner
from ldfenv.benchmark.learning_references import measured_reference
from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS, LEARNING_REFERENCES, LEARNING_RIVALS, TRACK_SCENARIOS
from ldfenv.benchmark.suite import reference
from ldfenv.reports.leaderboard.site import write_site
from ldfenv.support.storage.files import write_atomically

HERE = Path(__file__).parent
ENTRIES = {
    "fitted-planner": ["jobs"],
    "urgency-ppo": ["jobs"],
    "searched-index": ["jobs"],
    "online-max-weight": ["one-task", "Control", "XR"],
    "weights-ppo": ["one-task", "Control", "XR"],
    "searched-ldf": ["one-task", "Control", "XR"],
    "permutation-ppo": ["one-task", "Control", "XR"],
    "stock-ppo": ["one-task"],
}
FIT_A_MODEL = ("fitted-planner", "online-max-weight")


def tuned_file(name):
    """A generated system's reference: the index or the planner, whichever a short tuning favours, tuned at length."""
    stem = name.replace(":", "-")
    if found := list((HERE / "references").glob(f"{stem}-*.json")):
        return found[0]

    def deficit(rule):
        agent = ldfenv.tune(name, rule, effort=0.3)
        return ldfenv.evaluate(
            name, agent, seeds=range(500, 508), periods=48_000, warmup=4_800
        ).mean_total_deficit.value

    rule = min(("tuned-max-weight", "tuned-ldf"), key=deficit)
    ldfenv.tune(name, rule, path := HERE / "references" / f"{stem}-{rule}.json", effort=4)
    return path


def pinned(name, protocol):
    scenario, told = ldfenv.load_scenario(name), {"max-weight": "max-weight"}
    if name in ldfenv.BUILT_IN:
        rule = tuned = reference(name).mean_total_deficit.rule
        told["ppo"] = "ppo"
    else:
        tuned = str(tuned_file(name))
        rule = json.loads(Path(tuned).read_text())["rule"]
    return measured_reference(scenario, protocol.plan_for(name), rule, tuned, **told).model_dump()


def write_by_line(path, **sections):
    """JSON, with a line for each entry of a section."""
    parts = ['"format": 1']
    for title, section in sections.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        parts.append(f'"{title}": {{\n{lines}\n}}')
    write_atomically(path, "{" + ", ".join(parts) + "}\n")


def pin():
    full, quick = (
        {name: pinned(name, LEARNING_PROTOCOLS[whole]) for name in TRACK_SCENARIOS} for whole in (True, False)
    )
    write_by_line(LEARNING_REFERENCES, scenarios=full, quick=quick)


def enter(name):
    start = time.perf_counter()
    learner, out = f"training.learn_{name.replace('-', '_')}:train", HERE / "results" / f"learner-{name}.json"
    run_learner(learner, out, name=name, scenarios=ENTRIES[name], fits_model=name in FIT_A_MODEL)
    print(f"{name}: {(time.perf_counter() - start) / 60:.1f} minutes", flush=True)


def publish():
    """The leaderboard, and the scores that the package shows beside a user's own."""
    board, entries = build_leaderboard([HERE / "results"]), {}
    for name, result in board.learning.results.items():
        for run in result.learning:
            by_budget = entries.setdefault(name, {}).setdefault(run.scenario, {})
            by_budget.setdefault(run.budget, []).append(round(result.score(run), 4))
    write_by_line(LEARNING_RIVALS, entries=entries)
    write_site(board, HERE / "leaderboard")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("entries", nargs="*", metavar="ENTRY", help=f"Of: {', '.join(ENTRIES)}")
    parser.add_argument("--pin", action="store_true")
    args = parser.parse_args()
    if args.pin:
        pin()
    else:
        for entry in args.entries or ENTRIES:
            enter(entry)
        publish()
