"""The runs of our trained policies that go beyond the benchmark's. docs/results/agents.md sums them up.

python training/report.py specialists         # in longer runs, beside the optimum and on Fading
python training/report.py jobs [FOLDER ...]   # beside the policies of other training seeds, in these folders
python training/report.py generalist          # at other sizes and loads, and on other systems

Changes are paired, with 95% intervals.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import ldfenv
from ldfenv.agents.shipped import FOLDER
from ldfenv.agents.tuning.rule_file import max_weight_order
from ldfenv.benchmark.suite import OPTIMA, SUITE, SUITES
from ldfenv.metrics.statistics import estimate
from ldfenv.scenarios.generator import family_of
from ldfenv.support.display.text import markdown_table

JOBS_PLAN = {"periods": 240_000, "warmup": 10_000, "seeds": 64}  # as in baselines/jobs.py
REPEATS = "repeat_failures"


def change(ours, theirs):
    found = estimate(np.subtract(ours, theirs) / np.mean(theirs))
    return f"{found.value:+.1%} ± {100 * (found.high - found.value):.1f}"


def specialists():
    plan = {"periods": 2_000_000, "seeds": range(5000, 5016), "warmup": 1_000}
    optimal, *others = (ldfenv.evaluate("SingleResource", a, **plan) for a in ("optimal", "ppo", "tuned-max-weight"))
    for found in others:
        gap = change(found.mean_total_deficit.per_seed, optimal.mean_total_deficit.per_seed)
        print(f"{found.agent} over the optimal policy on SingleResource: {gap}")
    plan = {"periods": 200_000, "seeds": range(7000, 7048), "warmup": 5_000}
    ppo, rule = (ldfenv.evaluate("Fading", agent, **plan) for agent in ("ppo", "tuned-ldf"))
    print(f"ppo over tuned-ldf on Fading: {ratio_to(ppo, rule)}")


def ratio_to(ours, theirs, figure="mean_total_deficit"):
    """Of two evaluations' means. The margin is that of the paired residuals, which is the delta method."""
    ours, theirs = getattr(ours, figure).per_seed, getattr(theirs, figure).per_seed
    share = ours.mean() / theirs.mean()
    return f"{share:.3f} ± {estimate(ours - share * theirs).high / theirs.mean():.3f}"


def policies_of(agent, scenario, folders):
    """By training seed. The one that ships has seed 0."""
    files = (file for folder in (FOLDER / scenario, *folders) for file in Path(folder).glob(f"{scenario}-{agent}@*"))
    return {ldfenv.agents.load_policy(file).about.settings["seed"]: file for file in files}


def jobs(*folders):
    for name in SUITES[SUITE].deadlines:
        run = partial(ldfenv.evaluate, name, **JOBS_PLAN)
        index, planner, calm = map(run, ("tuned-ldf", "tuned-max-weight", "tuned-clustering"))
        best = min(index, planner, key=lambda found: found.mean_total_deficit.value)
        rows = []
        for agent, rule in (("ppo", planner), ("ppo-clustering", calm)):
            for seed, file in policies_of(agent, name, folders).items():
                found = run(file)
                deficits = [ratio_to(found, other) for other in (index, planner, best)]
                rows.append([agent, str(seed), found.stability.verdict, *deficits, ratio_to(found, rule, REPEATS)])
                print(found, "longest run:", found.longest_run.value.max(), file=sys.stderr, flush=True)
        over = [f"deficit over {rule}'s" for rule in ("the index", "the planner", "the best rule")]
        print(markdown_table([name, "training seed", "verdict", *over, "repeats over its rule's"], rows), flush=True)
        if name in OPTIMA:
            print(f"ppo over the optimal policy on {name}: {ratio_to(run('ppo'), run('optimal'))}")


def ratio(ours, theirs):
    """Their geometric mean over systems, with its interval over seeds; the worst system; and the wins."""
    found, each = (
        estimate(np.log(np.divide(ours, theirs)).mean(axis=0)),
        np.mean(ours, axis=1) / np.mean(theirs, axis=1),
    )
    mean, low, high = np.exp([found.value, found.low, found.high])
    return [f"{mean:.3f} ({low:.3f} to {high:.3f})", f"{each.max():.3f}", f"{(each < 1).sum()} of {len(each)}"]


def deficits(scenario, agent, **plan):
    return ldfenv.evaluate(scenario, agent, **plan).mean_total_deficit.per_seed


def against_max_weight(label, scenarios, **plan):
    pairs = [[deficits(each, agent, **plan) for agent in ("generalist", max_weight_order(each))] for each in scenarios]
    return [label, *ratio(*np.transpose(pairs, (1, 0, 2)))]


def generalist():
    short, long = (
        {"periods": periods, "warmup": periods // 10, "seeds": range(4000, 4008)} for periods in (2_000, 20_000)
    )
    rows = [
        against_max_weight(f"{n} users", [ldfenv.generate_scenario(s, n) for s in range(2000, 2005)], **short)
        for n in (64, 256)
    ]
    rows += [
        against_max_weight(f"Load {x}", [ldfenv.load_scenario(name).at_load(x) for name in SUITES[1].loads], **long)
        for x in (0.5, 0.98)
    ]
    others = [ldfenv.generate_scenario(seed) for seed in range(3000, 3025) if family_of(seed) != "bursty workloads"]
    rows.append(against_max_weight("20 other generated systems", others, **long))
    print(markdown_table(["over max-weight at", "geometric mean", "worst", "wins"], rows))


if __name__ == "__main__":
    if sys.argv[1:2] not in (["specialists"], ["jobs"], ["generalist"]):
        sys.exit(__doc__)
    globals()[sys.argv[1]](*sys.argv[2:])
