"""Train for jobs with each part left out in turn, and print the table in docs/training.md.

python training/ablate.py [--steps N] [--part WORD]

Each figure is the mean total deficit over the tuned planner's, before any selection, on seeds that training never saw.
"""

import argparse
import sys
from contextlib import nullcontext
from unittest.mock import patch

import torch
from report import ratio_to

import ldfenv
from ldfenv.agents import make
from ldfenv.agents.job_inputs import JOB_INPUTS
from ldfenv.learning import Settings, corrector
from ldfenv.learning.job_actor import JobActor
from ldfenv.learning.slopes import Slopes
from ldfenv.support.text import markdown_table

SCENARIOS = ("Control", "XR")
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
    "The critic": (with_equal_slopes(), {}),
    "The planner: it corrects the index": (from_the_index(), {}),
    "The inputs about rival jobs": (masking(first=~OF_RIVALS[:, None], linear=~OF_RIVALS), {}),
    "The pooled layer": (masking(pooled=0), {}),
    "Both hidden layers": (masking(output=0), {}),
}


def trained(scenario, change, settings):
    with change:
        learner = corrector.CorrectionsLearner(scenario, Settings(**settings))
        for number in range(learner.rounds):
            learner.play_round(number)
        return learner.policies()[0]


def column(name, parts, steps):
    scenario, planner = ldfenv.load_scenario(name), ldfenv.evaluate(name, "tuned-max-weight", **PLAN)
    for part, (change, settings) in parts.items():
        found = ldfenv.evaluate(scenario, trained(scenario, change, settings | {"steps": steps}), **PLAN)
        cell = "unstable" if found.stability.verdict == "unstable" else ratio_to(found, planner)
        print(f"{name}: {part}: {cell}", file=sys.stderr, flush=True)
        yield cell


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--part", default="", help="run only the rows with this word")
    args = parser.parse_args()
    torch.set_num_threads(1)
    chosen = {part: how for part, how in PARTS.items() if args.part in part}
    columns = [column(name, chosen, args.steps) for name in SCENARIOS]
    print(markdown_table(["Left out", *SCENARIOS], zip(chosen, *columns)))
