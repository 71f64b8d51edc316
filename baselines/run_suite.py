"""Score every baseline and shipped policy, or just those named, and make the leaderboard again."""

import sys
from pathlib import Path

from ldfenv.agents.catalogue import NAMED
from ldfenv.benchmark import build_leaderboard, run_benchmark
from ldfenv.reports.page import write_site

HERE = Path(__file__).parent
ONLY_ON = {"w-ldf:10,1,1": ["SingleResource"], "optimal": ["SingleResource"]}

if __name__ == "__main__":
    for agent in sys.argv[1:] or {**NAMED, **ONLY_ON}:
        print(agent, flush=True)
        run_benchmark(agent, HERE / "results" / f"{agent.partition(':')[0]}.json", scenarios=ONLY_ON.get(agent, ()))
    write_site(build_leaderboard([HERE / "results"]), HERE / "leaderboard")
