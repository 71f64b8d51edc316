"""How long the commands keep a user waiting, beside earlier releases. Sections of speed.py."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from timing import race, report

ROOT, FIRST_RELEASE, SECOND_RELEASE = Path(__file__).parents[1], "4bbc343", "9240263"
ROUNDS = 3  # of each cold start
SECOND_RELEASES_AGENTS = (
    "ldf max-weight ppo ppo-clustering w-ldf tuned-ldf tuned-max-weight tuned-clustering tuned-evenness ppo-evenness "
    "generalist"
)


def timed(folder, *arguments, cache=None):
    """A run of a fresh interpreter on the package in `folder`."""
    env = os.environ | {"PYTHONPATH": str(folder)} | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    return lambda: bool(
        subprocess.run([sys.executable, *arguments], cwd=folder, env=env, check=True, capture_output=True)
    )


@contextmanager
def release(commit):
    with tempfile.TemporaryDirectory() as folder:
        if subprocess.run(["git", "archive", "-o", f"{folder}/old.tar", commit, "ldfenv"], cwd=ROOT).returncode:
            sys.exit(f"{commit} is not in this clone, so nothing can be measured against it")
        shutil.unpack_archive(f"{folder}/old.tar", folder)
        yield folder


def naming(agents):
    return [word for name in agents for word in ("--agent", name)]


def cold_and_warm(folders, *arguments):
    """For each folder, the medians of what a cold cache adds and of the time with a warm one. They take turns."""
    times = {folder: [] for folder in folders}
    for _ in range(ROUNDS):
        for folder in folders:
            with tempfile.TemporaryDirectory() as cache:
                cold, warm = race(*[timed(folder, "-m", "ldfenv", *arguments, cache=cache)] * 2, rounds=0)
                times[folder].append((cold - warm, warm))
    return [[median(column) for column in zip(*rows)] for rows in times.values()]


def warm(folders, *arguments):
    race(*(timed(folder, "-m", "ldfenv", *arguments, "--periods", "9") for folder in folders), rounds=0)
    return race(*(timed(folder, "-m", "ldfenv", *arguments) for folder in folders), rounds=0)


def at_most(what, ours, theirs, target):
    report(what, ours / theirs, target, f"{ours:.1f} s against {theirs:.1f} s", at_most=True)


def waiting():
    ours, theirs = race(timed(ROOT, "-c", "import ldfenv"), timed(ROOT, "-c", "import gymnasium"))
    at_most("import ldfenv, over import gymnasium", ours, theirs, 1.5)
    with release(FIRST_RELEASE) as old:
        for scenario, max_weight in (("Cloud", "approx-max-weight"), ("Conference", "max-weight")):
            agents = naming(["ldf", "hierarchical-ldf", max_weight, "ppo", "ppo-clustering"])
            ours, theirs = warm((ROOT, old), "compare", scenario, *agents, "--periods", "100000")
            report(
                f"compare {scenario}, against {FIRST_RELEASE}", theirs / ours, 4, f"{ours:.0f} s against {theirs:.0f} s"
            )


def first_run():
    with release(SECOND_RELEASE) as old:
        both, overview = (ROOT, old), ("overview", "--report", f"{old}/report.html")
        (added, ours), (added_before, theirs) = cold_and_warm(both, *overview)
        at_most("overview, with a warm cache", ours, theirs, 1 / 3)
        at_most("the same, at the old length", *warm([ROOT], *overview, "--periods", "50000"), theirs, 1 / 3)
        at_most("what a cold cache adds to overview", added, added_before, 0.5)
        (added, _), (added_before, _) = cold_and_warm(both, "compare", "Packing")
        at_most("what a cold cache adds to compare Packing", added, added_before, 0.5)
        [(added, _)] = cold_and_warm([ROOT], "compare", "Packing", *naming(SECOND_RELEASES_AGENTS.split()))
        at_most("the same, without online-max-weight, which is new", added, added_before, 0.5)
        at_most("compare Cloud", *warm(both, "compare", "Cloud"), 0.25)
