"""Train with each part left out in turn, for the tables in docs/results/ablations.md.

python training/ablate.py [--steps N] [--part WORD] [--bursts]

Each figure is the mean total deficit over the best tuned rule's, before any polish or selection, on other seeds.
"""

import argparse
import sys
from contextlib import nullcontext
from unittest.mock import patch

import torch
from report import ratio_to

import ldfenv
from baselines.stored import store
from ldfenv.agents import make
from ldfenv.agents.networks.job_inputs import JOB_INPUTS
from ldfenv.benchmark.suite import reference
from ldfenv.learning import Settings
from ldfenv.learning.corrections import corrector
from ldfenv.learning.corrections.job_actor import JobActor
from ldfenv.learning.corrections.slopes import Slopes

WITH_JOBS, WITH_BURSTS = ("Control", "XR"), ("Fading", "Video")
PLAN = {"periods": 100_000, "warmup": 5_000, "seeds": range(6000, 6024)}
OF_RIVALS = torch.tensor([" behind " in name or "to come" in name for name in JOB_INPUTS])


def masking(**masks):
    """Multiply these layers of the network by their masks."""
    whole = JobActor._network

    def masked(actor):
        network = whole(actor)
        return network._replace(**{name: mask * getattr(network, name) for name, mask in masks.items()})

    return patch.object(JobActor, "_network", masked)


def with_equal_slopes():
    """Every unit of deficit is taken to last for about 12 of a user's jobs."""
    return patch.object(Slopes, "forward", lambda critic, seen: 0 * critic.own[0] + torch.full(seen.shape[:-1], 2.5))


def from_the_index():
    return patch.object(corrector, "make", lambda name, scenario: make("tuned-ldf", scenario))


PARTS = {
    "Nothing": (nullcontext(), {}),
    "Branches longer than a period": (nullcontext(), {"lookahead": 1}),
    "The critic: all slopes are equal": (with_equal_slopes(), {}),
    "Both hidden layers": (masking(output=0), {}),
    "The planner: it corrects the index": (from_the_index(), {}),
    "The inputs about rival jobs": (masking(first=~OF_RIVALS[:, None], linear=~OF_RIVALS), {}),
    "The pooled layer": (masking(pooled=0), {}),
}
PARTS_WITH_BURSTS = {
    "Nothing": (nullcontext(), {}),
    "The filters": (nullcontext(), {"filter": False}),
    "The slopes: the critic learns the whole cost": (nullcontext(), {"slopes": False}),
}


def trained(scenario, change, settings):
    with change:
        learner = corrector.CorrectionsLearner(scenario, Settings(**settings, polish=0))
        for number in range(learner.rounds):
            learner.play_round(number)
        return learner.policies()[0]


def column(name, parts, steps):
    scenario, rule = ldfenv.load_scenario(name), ldfenv.evaluate(name, reference(name).mean_total_deficit.rule, **PLAN)
    for part, (change, settings) in parts.items():
        found = ldfenv.evaluate(scenario, trained(scenario, change, settings | {"steps": steps}), **PLAN)
        cell = "unstable" if found.stability.verdict == "unstable" else ratio_to(found, rule)
        print(f"{name}: {part}: {cell}", file=sys.stderr, flush=True)
        yield cell


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--part", default="", help="run only the rows with this word")
    parser.add_argument("--bursts", action="store_true", help="the table for systems with bursts, in place of jobs")
    args = parser.parse_args()
    torch.set_num_threads(1)
    names, parts = (WITH_BURSTS, PARTS_WITH_BURSTS) if args.bursts else (WITH_JOBS, PARTS)
    chosen = {part: how for part, how in parts.items() if args.part in part}
    columns = [column(name, chosen, args.steps) for name in names]
    whole = not args.part and args.steps == parser.get_default("steps")
    table = "ablation-bursts" if args.bursts else "ablation-jobs"
    store(table, ["Left out", *names], zip(chosen, *columns), whole=whole)
