"""How long a fresh process keeps a user waiting, beside release 0.2.0. `speed.py` runs it as its section "waiting"."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from timing import race, report

ROOT, EARLIER_RELEASE = Path(__file__).parents[1], "003f6e3"
FIRST_STEP = (
    "import gymnasium as gym, ldfenv; env = gym.make('ldfenv/Control-v0'); "
    "env.reset(seed=0); env.step(env.action_space.sample())"
)


def timed(folder, *arguments, cold=False):
    """A run for `race`: a fresh interpreter, on the package in `folder`. A `cold` one has no compiled code."""

    def run():
        with tempfile.TemporaryDirectory() as cache:
            env = os.environ | {"PYTHONPATH": str(folder)} | ({"NUMBA_CACHE_DIR": cache} if cold else {})
            subprocess.run([sys.executable, *arguments], cwd=folder, env=env, check=True, capture_output=True)
        return 1

    return run


@contextmanager
def release(commit):
    with tempfile.TemporaryDirectory() as folder:
        if subprocess.run(["git", "archive", "-o", f"{folder}/old.tar", commit, "ldfenv"], cwd=ROOT).returncode:
            sys.exit(f"{commit} is not in this clone, so nothing can be measured against it")
        shutil.unpack_archive(f"{folder}/old.tar", folder)
        yield folder


def waiting():
    with release(EARLIER_RELEASE) as old:
        overview = "-m", "ldfenv", "overview", "--report", f"{old}/report.html"
        for what, target, rounds, runs in (
            ("first step of Control, cold", 0.5, 2, [timed(each, "-c", FIRST_STEP, cold=True) for each in (ROOT, old)]),
            ("overview, warm", 1, 6, [timed(each, *overview) for each in (ROOT, old)]),
        ):
            ours, theirs = race(*runs, rounds=rounds)
            detail = f"{ours:.1f} s against {theirs:.1f} s"
            report(f"{what}, over {EARLIER_RELEASE}", ours / theirs, target, detail, at_most=True)
