"""The ratios for a `Scheduler` with jobs and for `fit`. `speed.py` runs them as its section "service"."""

from timing import race, report  # first, since it keeps NumPy to one core

# isort: split
import tempfile
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import ldfenv
from ldfenv.fitting.logs import read_jobs

ROUNDS = 10_000


def stepping(name):
    env = gym.make(f"ldfenv/{name}-v0", observation="jobs", max_episode_steps=-1)
    action = np.arange(env.unwrapped.scenario.n_users)
    env.reset(seed=0)
    return lambda: len([env.step(action) and None for _ in range(ROUNDS)])


def serving(name, agent):
    scheduler, now = ldfenv.Scheduler(name, agent), 0.0
    period, users = ldfenv.load_scenario(name).system.period, scheduler.users * ROUNDS

    def run():
        nonlocal now
        for user in users[:ROUNDS]:
            scheduler.release(user, now, 0.5)
            scheduler.priority(now)
            now += period
            scheduler.ran(user, now, 0.5, True)
        return ROUNDS

    return run


def long_log(path, rows=10**6):
    """Two loops and two streams. One of each has bursts, and a tenth of all jobs are stopped."""
    rng, count = np.random.default_rng(0), rows // 4
    level = 1 + 2 * (np.cumsum(rng.random(count) < 0.02) % 2)
    beats, streams = 10.0 * np.arange(count), np.cumsum(rng.exponential([np.full(count, 10), 5 * level]), axis=1)
    work = np.concatenate([rng.gamma(4, 0.3, count), rng.gamma(4, 0.2 * level), *rng.lognormal(0, 0.5, (2, count))])
    given = rng.uniform(0, 12, rows)
    log = {"user": np.repeat(["loop", "video", "chat", "code"], count), "deadline": 20}
    log |= {"release": np.concatenate([beats, beats + rng.uniform(0, 3, count), *streams])}
    log |= {"work": np.minimum(work, given), "finished": (work <= given).astype(int)}
    pd.DataFrame(log).sort_values("release").to_csv(path, index=False, float_format="%.4f")


def service():
    warnings.simplefilter("ignore")
    for name, agent in (("Control", "edf"), ("Control", "tuned-max-weight"), ("Control", "ppo"), ("Serving", "ppo")):
        ours, step = race(serving(name, agent), stepping(name))
        what = f"three calls to {agent} on {name}, over a step"
        report(what, ours / step, 5, f"{ours * 1e6:.1f} us against {step * 1e6:.1f}", at_most=True)
    with tempfile.TemporaryDirectory() as folder:
        long_log(path := Path(folder, "log.csv"))
        whole, reading = race(
            lambda: ldfenv.fit(path, 0.9) and 1, lambda: read_jobs(path, {}, {}, None, {}, "") and 1, rounds=1
        )
        detail = f"{whole:.1f} s against {reading:.1f}"
        report("reading and fitting a million rows, over reading them", whole / reading, 5, detail, at_most=True)
