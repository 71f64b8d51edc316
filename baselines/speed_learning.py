"""What a fresh process for each run adds to an entry of PPO: the ratio in docs/learning-results.md.

python baselines/speed_learning.py [SCENARIO]

Run it from the project's root. It trains and scores `weights-ppo` on one scenario, for every budget and seed: as the
benchmark does, and then all in one process. It compares their processor time, with that of all their processes.
"""

import itertools
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LEARNER = "training.learn_weights_ppo:train"


def in_one_process(scenario):
    from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS
    from ldfenv.benchmark.running.cases import Case, LearnerFactory, perform
    from ldfenv.benchmark.running.learners import TrainingPlan

    protocol, learner = LEARNING_PROTOCOLS[True], LearnerFactory(LEARNER, Path.cwd())
    for training in itertools.product(protocol.budgets, protocol.training_seeds):
        case = Case(scenario, None, protocol.plan_for(scenario), learner, training=TrainingPlan(*training))
        if error := perform(lambda case=case: case).get("error"):
            sys.exit(error)


def timed(*arguments):
    """Seconds by the clock, and of the processor."""
    before, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, *arguments], check=True, env=one_thread, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    if sys.argv[1:2] == ["--in-one-process"]:
        in_one_process(sys.argv[2])
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        scenario = sys.argv[1] if sys.argv[1:] else "Network"
        command = ["-m", "ldfenv", "benchmark", "--learner", LEARNER, "--scenario", scenario, "--cpus", "1"]
        timed(*command, "--quick", "--out", f"{folder}/quick.json")  # so that compiling is not timed
        fresh = timed(*command, "--out", f"{folder}/full.json")
        shared = timed(__file__, "--in-one-process", scenario)
    for what, one, other in zip(("By the clock", "Processor time"), fresh, shared):
        print(f"{what}: {one:.0f} s with fresh processes, over {other:.0f} s in one, is {one / other:.2f}")
