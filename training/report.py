"""Print the tables in docs/training.md: the shipped policies against the best baselines, and their recovery."""

from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import ldfenv
from ldfenv.benchmark import build_leaderboard
from ldfenv.reports.text import markdown_table, number, with_margin

NOT_BASELINES = ("ppo", "ppo-clustering", "optimal")
WARMUP, PERIODS = 100_000, 10_000


def against_best(standings, policy):
    ours = next(standing for standing in standings if standing.name == policy)
    best = next(standing for standing in standings if standing.rank and standing.name not in NOT_BASELINES)
    digits = 5 if best.figure.value < 1 else 4
    change, scale = ours.figure - best.figure, 100 / best.figure.value
    percent = with_margin(change.value * scale, change.high * scale, 3, sign=True)
    return [
        ours.verdict,
        number(ours.figure.value, digits),
        f"{best.name}, {number(best.figure.value, digits)}",
        f"{percent}%",
    ]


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


if __name__ == "__main__":
    board = build_leaderboard([Path(__file__).parents[1] / "baselines" / "results"])
    for track, policy, figure in (
        ("stability", "ppo", "mean total deficit"),
        ("clustering", "ppo-clustering", "repeat failures"),
    ):
        header = ["scenario", "steps", "verdict", figure, "best baseline", "paired change"]
        header += ["mean total deficit"] * (track == "clustering") + ["deficit after a setback"]
        rows = Parallel(-1, "threading")(delayed(row)(board, track, name, policy) for name in ldfenv.BUILT_IN)
        print(markdown_table(header, rows))
