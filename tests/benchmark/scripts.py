"""Real benchmark processes, and an agent and a learner that can be held, edited and made to misbehave."""

import os
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import psutil

AGENT = """
import os, re, sqlite3, subprocess, sys, time
import ldfenv
import helper

def record(kind, text=""):
    with open(kind, "a") as log:
        print(os.getpid(), text, file=log)

record("imports")
HELD_AFTER = 6  # calls, of which each case makes two

def make(scenario):
    record("calls", scenario.fingerprint)
    while os.path.exists("hold") and len(open("calls").readlines()) > HELD_AFTER:
        time.sleep(0.02)
    [[weight]] = sqlite3.connect("weight.db").execute("select * from weight")  # opened where Python cannot see
    weight *= helper.WEIGHT * float(open("weight.txt").read())
    return ldfenv.agents.WeightedLDF([weight] + [1] * (scenario.n_users - 1))

def hang(_=None):
    record("hung", subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"]).pid)
    re.match("(a*)*b", "a" * 99)  # never returns, and lets no other thread run

def hangs(scenario):
    return hang

def trouble(scenario):
    if scenario.name == "Packing":
        os._exit(7)
    return hang if scenario.name == "SingleResource" else slow

naps = iter(range(40))

def slow(deficits):
    if next(naps, None) is not None:
        time.sleep(0.1)
    return (-deficits).argsort(kind="stable")
"""
LEARNER = """
import atexit, os, subprocess, tempfile, time
import ldfenv

def keep_checkpoint(folder):
    path = os.path.join("." if os.path.exists("share") else folder, "best.pt")
    subprocess.run(["cp", "trainings", path])  # as torch writes, where Python cannot see
    with open(path), open("checkpoints", "a") as log:
        print(path, file=log)

def train(make_env, steps, seed):
    env = make_env()
    users = env.action_space.n
    with open("trainings", "a") as log:
        print(users, steps, seed, file=log)
    with tempfile.TemporaryDirectory() as folder:
        keep_checkpoint(folder)
    while seed == 1 and os.path.exists("hold"):
        time.sleep(0.02)
    env.reset(seed=seed)
    for _ in range(steps + 1 if users == 5 and seed == 1 and os.path.exists("greedy") else 30 + seed):
        env.step(range(users))
    return ldfenv.agents.WeightedLDF([1 + seed] + [1] * (users - 1))

def slow(make_env, steps, seed):
    env = make_env()
    env.reset()
    for _ in range(30 * seed):
        time.sleep(0.1)
        env.step([0, 1, 2])
    time.sleep(100 * (seed == 0))
    return "ldf"

left = {}

def play(make_env, periods):
    env = make_env()
    env.reset()
    for _ in range(periods):
        env.step([0, 1, 2])
    return "ldf"

def hoards(make_env, steps, seed):
    left[seed] = atexit.register(lambda: print(os.getpid(), file=open("exits", "a"), flush=True))
    ldfenv.runs = getattr(ldfenv, "runs", 0) + 1
    os.environ["RUNS"] = os.environ.get("RUNS", "") + "x"
    return play(make_env, len(left) + ldfenv.runs + len(os.environ["RUNS"]))

def builds_on_the_last(make_env, steps, seed):
    import torch
    with open("seeds", "a") as log:
        print(torch.initial_seed(), file=log)
    with open("best", "r" if seed else "w"):
        return "ldf"

def configured(make_env, steps, seed, extra=0):
    with open("configured", "a") as log:
        print(seed, file=log)
    return play(make_env, int(os.getenv("W")) + {0: extra}[seed])
"""
TWO = ["SingleResource", "Wireless"]


def set_weight(place, weight):

    if place == "weight.db":
        database = sqlite3.connect(place)
        database.executescript(f"drop table if exists weight; create table weight as select {weight}")
        database.close()
    else:
        Path(place).write_text(f"WEIGHT = {weight}" if place == "helper.py" else str(weight))


def lay_out():
    """`agent:make` is then LDF."""
    Path("agent.py").write_text(AGENT)
    for place in ("helper.py", "weight.txt", "weight.db"):
        set_weight(place, 1)


def start(agent, *options, scenarios=TWO):
    command = [sys.executable, "-m", "ldfenv", "benchmark", "--agent", agent, "--quick", *options]
    command += [word for name in scenarios for word in ("--scenario", name)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def lines(name):
    return [line.split() for line in Path(name).read_text().splitlines()] if os.path.exists(name) else []


def journalled():
    return sorted(Path().glob("result.json.partial/*.job"))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
