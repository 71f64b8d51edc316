"""Print the tables in docs/training.md: of the shipped policies, or of the policy files that are named."""

import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import ldfenv
from ldfenv.agents.catalogue import headline_baselines
from ldfenv.benchmark import build_leaderboard
from ldfenv.benchmark.suite import OPTIMA
from ldfenv.support.text import markdown_table, number, with_margin

NOT_BASELINES = ("ppo", "ppo-clustering", "optimal")
WARMUP, PERIODS = 100_000, 10_000


def percent(ours, theirs):
    change, scale = ours - theirs, 100 / theirs.value
    return with_margin(change.value * scale, change.high * scale, 3, sign=True) + "%"


def against_best(standings, policy):
    ours = next(standing for standing in standings if standing.name == policy)
    best = next(standing for standing in standings if standing.rank and standing.name not in NOT_BASELINES)
    digits = 5 if best.figure.value < 1 else 4
    figures = [number(ours.figure.value, digits), f"{best.name}, {number(best.figure.value, digits)}"]
    return [ours.verdict, *figures, percent(ours.figure, best.figure)]


def after_a_setback(scenario, policy):
    """The worst late deficit over starts of 1,000 on every user, 1,000 in all, and 1,000 on each user alone."""
    agent = ldfenv.agents.make(policy, scenario)
    n = agent.n_users
    starts = [np.full(n, 1000), np.full(n, 1000 / n), *(1000 * np.eye(n))]
    runs = (ldfenv.evaluate(scenario, agent, periods=PERIODS, warmup=WARMUP, seeds=[3000], start=x) for x in starts)
    return max(run.mean_total_deficit.value for run in runs)


def row(board, track, scenario, policy):
    entry = board.results[policy].scenarios[scenario]
    usual = [number(np.mean(entry.main.mean_total_deficit))] * (track == "clustering")
    compared = against_best(board.standings[track][scenario], policy)
    return [
        scenario,
        f"{entry.training_steps / 1e6:.1f} M",
        *compared,
        *usual,
        number(after_a_setback(scenario, policy), 3),
    ]


def shipped_tables():
    board = build_leaderboard([Path(__file__).parents[1] / "baselines" / "results"])
    for track, policy, figure in (
        ("stability", "ppo", "mean total deficit"),
        ("clustering", "ppo-clustering", "repeat failures"),
    ):
        header = ["scenario", "steps", "verdict", figure, "best baseline", "paired change"]
        header += ["mean total deficit"] * (track == "clustering") + ["deficit after a setback"]
        rows = Parallel(-1, "threading")(delayed(row)(board, track, name, policy) for name in ldfenv.BUILT_IN)
        print(markdown_table(header, rows))


def file_row(path):
    """A policy that you trained on a built-in scenario, against the optimum if known and max-weight if not."""
    policy = ldfenv.agents.load_policy(path)
    scenario = policy.about.scenario
    rival = "optimal" if scenario in OPTIMA else headline_baselines(ldfenv.load_scenario(scenario))[-1]
    ours, theirs = (ldfenv.evaluate(scenario, a, periods=1_000_000, seeds=range(5000, 5016)) for a in (policy, rival))
    figures = [
        number(ours.mean_total_deficit.value),
        rival,
        percent(ours.mean_total_deficit, theirs.mean_total_deficit),
    ]
    return [scenario, str(policy.about.settings.get("seed")), ours.stability.verdict, *figures]


if __name__ == "__main__":
    if sys.argv[1:]:
        header = ["scenario", "seed", "verdict", "mean total deficit", "against", "paired change"]
        print(markdown_table(header, map(file_row, sys.argv[1:])))
    else:
        shipped_tables()
