"""Are generated systems with jobs feasible, and near their limit? docs/results/calibration.md sums it up.

python baselines/generated_jobs.py [FIRST STOP]

Each system's planner is tuned at an effort of 0.1, and judged on other seeds.
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np

import ldfenv


def measured(seed):
    start = time.perf_counter()
    scenario = ldfenv.generate_scenario(seed, jobs=True)
    seconds = time.perf_counter() - start
    planner = ldfenv.evaluate(scenario, ldfenv.tune(scenario, effort=0.1), periods=100_000, warmup=20_000, seeds=8)
    room = ldfenv.headroom(scenario, "edf", periods=40_000, seeds=4)
    family, deficit = scenario.description.split()[-1], planner.mean_total_deficit.value
    print(f"| {seed} | {family} | {scenario.n_users} | {scenario.system.n_cores} ", end="")
    print(f"| {scenario.requirements.max()} | {seconds:.1f} | {planner.stability.verdict} | {deficit:.2f} ", end="")
    print(f"| {room.low:.3f} to {room.high:.3f} |", flush=True)
    return seconds, planner.stability.verdict, float(room), room.high


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ldfenv.generate_scenario(10**6, jobs=True)  # so that compiling is not timed
    print("| Seed | Family | Users | Cores | Strictest | Seconds | Tuned planner | Deficit | EDF's headroom |")
    seconds, verdicts, rooms, highs = zip(*map(measured, range(*map(int, sys.argv[1:] or [60]))))
    print(f"Made in {np.median(seconds):.1f} s at the median, and {max(seconds):.1f} s at most. {Counter(verdicts)}.")
    print(f"EDF's headroom is {min(rooms):.2f} to {max(rooms):.2f}, and no interval passes {max(highs):.2f}.")
