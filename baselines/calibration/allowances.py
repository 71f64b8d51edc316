"""Calibrate verdicts and intervals at requirements of 99% and more.

python baselines/calibration/allowances.py [SHARE OF THE REPETITIONS]

Users fail a known multiple of their allowance, so the truth is known: they are stable exactly if it is below 1. Either
one user fails by itself, or two collide and LDF chooses which of them fails.
"""

import itertools
import sys
from collections import Counter
from functools import cache

import numpy as np

import ldfenv
from baselines.stored import store
from ldfenv.support.names import SEEDS
from ldfenv.systems import Constant, Discrete, ResourceSystem, User

MULTIPLES = (0.5, 0.8, 1.25, 2)
REPETITIONS = 50  # of each case, at a fixed length
# Of the command's default run, by requirement and then by multiple. Those of which there are few last a minute or two.
DEFAULT_RUNS = {0.99: (50, 50, 50, 50), 0.999: (25, 4, 10, 25), 0.9999: (5, 1, 3, 5)}
FIXED = {"9,000 periods": {"periods": 9_000, "warmup": 1_000}, "100,000 periods": {}}


def scenario_of(requirement, multiple, users, has_jobs):
    """A job has 10 units of time. With jobs, those are two periods."""
    chance = users * multiple * (1 - requirement)
    varying = Discrete(values=[4, 11 if users == 1 else 7], probabilities=[1 - chance, chance])
    laws = [varying, Constant(value=5)][:users]
    members = [User(name=str(user), workload=law, interval=10) for user, law in enumerate(laws)]
    return ldfenv.Scenario(ResourceSystem(5 if has_jobs else 10, members), [requirement] * users)


@cache
def true_deficit(requirement, multiple, users, collisions=4_000_000):
    """For one user it is the mean of a queue. For two it comes from a plain loop over their collisions."""
    if users == 1:
        return multiple * requirement / (2 * (1 - multiple))
    allowance = 1 - requirement
    steps, gaps = round(1 / allowance), np.random.default_rng(0).geometric(2 * multiple * allowance, collisions)
    deficits, total = [0, 0], 0  # in steps of the allowance, by which they fall with each job that finishes
    for gap in gaps.tolist():
        for deficit in deficits:
            falling = min(gap, deficit)
            total += falling * deficit - falling * (falling - 1) // 2
        behind, ahead = (max(deficit - gap + 1, 0) for deficit in sorted(deficits, reverse=True))
        deficits = [max(behind - 1, 0), ahead + steps - 1]
    return allowance * total / gaps.sum()


def count(counts, result, multiple, users):
    stability, deficit = result.stability, result.mean_total_deficit
    truth = "stable" if multiple < 1 else "unstable"
    counts.update(runs=1, right=stability.verdict == truth, wrong=stability.verdict not in (truth, "inconclusive"))
    if stability.long_run and multiple < 1:
        requirement = result.scenario.requirements[0]
        counts.update(given=1, held=int(deficit.low <= true_deficit(requirement, multiple, users) <= deficit.high))


def cell(counts):
    return f"{counts['right']}/{counts['runs'] - counts['right'] - counts['wrong']}/{counts['wrong']}"


def row(requirement, multiple, share):
    planned = REPETITIONS, DEFAULT_RUNS[requirement][MULTIPLES.index(multiple)]
    fixed, by_default = (max(round(share * repetitions), 1) for repetitions in planned)
    counts = {way: Counter() for way in (*FIXED, "default")}
    for users, has_jobs, repetition in itertools.product((1, 2), (False, True), range(fixed)):
        scenario = scenario_of(requirement, multiple, users, has_jobs)
        first = SEEDS * (4 * repetition + 2 * has_jobs + users)
        seeds = range(first, first + SEEDS)
        for way, plan in FIXED.items():
            count(counts[way], ldfenv.evaluate(scenario, "ldf", seeds=seeds, **plan), multiple, users)
        if repetition < by_default:
            found = ldfenv.compare(scenario, ["ldf"], seeds=seeds, stop_early=True, run_longer=True)
            count(counts["default"], found.results["ldf"], multiple, users)
    for way, each in counts.items():
        if each["given"]:
            print(f"In the next row, at {way}, {each['held']} of {each['given']} long-run intervals held the truth.")
    return [f"{requirement:g}", f"{multiple:g}", *map(cell, counts.values())]


if __name__ == "__main__":
    share = float(sys.argv[1]) if sys.argv[1:] else 1
    header = ["Requirement", "Failures over allowance", *FIXED, "The command's default"]
    rows = (row(*case, share) for case in itertools.product(DEFAULT_RUNS, MULTIPLES))
    store("allowances", header, rows, whole=share == 1)
