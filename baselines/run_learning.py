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
from ldfenv.benchmark.suite import LEARNING_PROTOCOLS, LEARNING_REFERENCES, LEARNING_SCENARIOS, reference
from ldfenv.reports.leaderboard.site import write_site
from ldfenv.support.storage.files import write_atomically

HERE = Path(__file__).parent
ENTRIES = ("online-max-weight", "weights-ppo", "searched-ldf", "permutation-ppo", "stock-ppo")


def measured(scenario, agent):
    found = ldfenv.evaluate(scenario, agent, **LEARNING_PROTOCOLS[True].plan_for(scenario).model_dump())
    return {"verdict": found.suite_verdict, "mean_total_deficit": float(f"{found.mean_total_deficit.value:.9g}")}


def pin():
    lines = []
    for name in LEARNING_SCENARIOS:
        rule = reference(name).mean_total_deficit.rule
        pinned = {"rule": rule, "mean_total_deficit": measured(name, rule)["mean_total_deficit"]}
        pinned["baselines"] = {agent: measured(name, agent) for agent in ("ldf", "max-weight")}
        lines.append(f"{json.dumps(name)}: {json.dumps(pinned)}")
    write_atomically(LEARNING_REFERENCES, '{"format": 1, "scenarios": {\n' + ",\n".join(lines) + "\n}}\n")


def enter(name):
    start = time.perf_counter()
    learner = f"training.learn_{name.replace('-', '_')}:train"
    run_learner(learner, HERE / "results" / f"learner-{name}.json", name=name)
    print(f"{name}: {(time.perf_counter() - start) / 60:.1f} minutes", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("entries", nargs="*")
    parser.add_argument("--pin", action="store_true")
    args = parser.parse_args()
    if args.pin:
        pin()
    else:
        for entry in args.entries or ENTRIES:
            enter(entry)
        write_site(build_leaderboard([HERE / "results"]), HERE / "leaderboard")
