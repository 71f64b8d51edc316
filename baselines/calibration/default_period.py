"""How far `edf` at the default period is from EDF that decides at every event.

python baselines/calibration/default_period.py

The plain loop and the task sets are those of the tests.
"""

import warnings
from multiprocessing import Pool

import numpy as np

from baselines.stored import store
from tests.jobs.plain_edf import KINDS, our_failure_rates, plain_failure_rates, random_task_set


def greatest_difference(seed, kind):
    """Where work varies, the two draw it apart, so they run until that noise is small."""
    warnings.filterwarnings("ignore", ".*every phase")  # both see the same phases
    task_set = random_task_set(seed, kind)
    horizon = 1_000_000 if task_set.varies else 6_000
    return np.abs(our_failure_rates(task_set, horizon) - plain_failure_rates(task_set, horizon)).max()


if __name__ == "__main__":
    rows = []
    with Pool() as pool:
        for kind in KINDS:
            sets = 20 if kind == "work varies" else 100
            found = np.array(pool.starmap(greatest_difference, [(1000 + seed, kind) for seed in range(sets)]))
            rows.append(
                [
                    kind.capitalize(),
                    f"{(found <= 0.01).sum()} of {sets}",
                    f"{found[1::2].max():.4f}",
                    f"{found[::2].max():.4f}",
                ]
            )
    store("default-period", ["Task sets", "Within 0.01", "Greatest difference, preemptive", "Not preemptive"], rows)
