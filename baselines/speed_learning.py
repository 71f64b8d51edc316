"""What a fresh process for each run adds to an entry of PPO.

python baselines/speed_learning.py [SCENARIO ...]

Run it from the project's root. It enters `weights-ppo` on these scenarios, by default the table with one task a period:
as the benchmark does, and then with a worker that keeps its process. It compares the time of all their processes.
"""

import resource
import sys

from ldfenv.benchmark import run_learner
from ldfenv.benchmark.running import processes

LEARNER = "training.learn_weights_ppo:train"
KEEPING_ITS_PROCESS = "sys.modules[serve.__module__]._needs_fresh_process = lambda _: False; serve()"


def processor_seconds(scenarios, quick=False):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    result = run_learner(LEARNER, scenarios=scenarios, quick=quick, cpus=1)
    if errors := [run.error for run in result.learning if run.error]:
        sys.exit(errors[0])
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    scenarios = sys.argv[1:] or ["one-task"]
    processor_seconds(scenarios, quick=True)  # so that compiling is not timed
    fresh = processor_seconds(scenarios)
    processes._START = processes._START.replace("serve()", KEEPING_ITS_PROCESS)
    shared = processor_seconds(scenarios)
    print(f"{fresh:.0f} s of the processor with fresh processes, over {shared:.0f} s in one, is {fresh / shared:.2f}")
