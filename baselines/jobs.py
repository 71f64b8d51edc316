"""Measure the rules for jobs: in other readings of the classic ones, on three more systems, and on real traces.

python baselines/jobs.py readings
python baselines/jobs.py trials
python baselines/jobs.py traces FOLDER

FOLDER holds the traces that the files in on_traces/ name. docs/results/real-data.md says where each is from.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import ldfenv
from baselines.stored import deficit_cell, store
from ldfenv.agents.base import CompiledAgent
from ldfenv.support.display.text import markdown_table
from ldfenv.systems import Constant, Gamma, Markov, ResourceSystem, User

ON_TRACES = Path(__file__).with_name("on_traces")
TUNED = ["tuned-ldf", "tuned-max-weight"]
PLAN = {"periods": 240_000, "warmup": 10_000, "seeds": 64}


def print_comparison(scenario, agents, **plan):
    rows = []
    for name, found in ldfenv.compare(scenario, agents, **plan).results.items():
        longest = f"{found.longest_run.value.max():,.0f}"
        rows.append([name, found.stability.verdict, deficit_cell(found), f"{found.repeat_failures.value:.5f}", longest])
    print(markdown_table(["Agent", "Verdict", "Mean total deficit", "Repeat failures", "Mean longest run"], rows), "\n")


class Reading(CompiledAgent):
    """A classic rule on XR, with some of what it is told left out."""

    def __init__(self, name, *, sees_lost_jobs=True, sees_mean_work=True):
        self._agent = ldfenv.agents.make(name, "XR")
        self._sees_lost_jobs, self._sees_mean_work = sees_lost_jobs, sees_mean_work
        self.observation, self.initial_memory = self._agent.observation, self._agent.initial_memory
        super().__init__(name, self._agent.n_users)

    def rule(self, n_users):
        rule = self._agent.rule(n_users)
        users = rule.outlook.users.copy()
        users["known"] *= self._sees_lost_jobs
        factors = rule.factors if self._sees_mean_work else np.ones(n_users)
        return rule._replace(outlook=rule.outlook._replace(users=users), factors=factors)


def readings():
    agents = {"l-ldf": "l-ldf", "l-ldf without mean work": Reading("l-ldf", sees_mean_work=False)}
    for name in ("l-ldf", "edf", "proportional-fair", "m-lwdf"):
        agents[f"{name}, lost jobs in their turn"] = Reading(name, sees_lost_jobs=False)
    print_comparison("XR", agents, **PLAN)


def trial(requirements, means, shapes, **timing):
    """Gamma workloads on one core. Each of the arguments has an entry for each user, or one for all."""
    columns = dict(zip(timing, np.broadcast_arrays(means, *timing.values())[1:]))
    users = [
        User(
            name=str(user),
            workload=Gamma(shape=shape, scale=mean / shape),
            **{key: column.item(user) for key, column in columns.items()},
        )
        for user, (mean, shape) in enumerate(zip(means, shapes))
    ]
    return ldfenv.Scenario(ResourceSystem(1, users), requirements)


def fading_speed(states=32, correlation=0.8):
    """Equally likely states for exp(0.45 z - 0.1), where z is standard normal with this lag-1 correlation."""
    points = stats.norm.ppf((np.arange(100 * states) + 0.5) / (100 * states)).reshape(states, -1)
    edges = stats.norm.ppf(np.linspace(0, 1, states + 1))
    below = stats.norm.cdf(edges, correlation * points[..., None], np.sqrt(1 - correlation**2))
    speeds = np.exp(0.45 * points - 0.1).mean(axis=1)
    return Markov(transitions=np.diff(below).mean(axis=1), states=[Constant(value=speed) for speed in speeds.tolist()])


def trials():
    systems = {
        "Unknown work, five rates": trial(
            requirements=[0.918, 0.867, 0.867, 0.816, 0.816],
            means=[0.4, 0.65, 0.9, 1.4, 2.6],
            shapes=[4, 2, 6, 3, 8],
            interval=[2, 3, 4, 6, 12],
            offset=[0, 1, 2, 3, 5],
        ),
        "Known sizes": trial(
            requirements=[0.935, 0.88, 0.88, 0.825, 0.825, 0.825],
            means=[0.7, 0.8, 1.2, 1.1, 1.8, 1.3],
            shapes=[3, 2, 4, 2, 3, 2],
            interval=[4, 4, 6, 6, 8, 8],
            offset=[0, 2, 1, 4, 3, 7],
            deadline=[4, 3, 6, 4, 8, 5],
            known_work=True,
        ),
        "Known sizes, fading speeds": trial(
            requirements=[0.832] * 6,
            means=[1.1, 1.2, 1.3, 1.4, 1.5, 1.6],
            shapes=[30] * 6,
            interval=8,
            offset=[0, 1, 3, 4, 5, 7],
            deadline=5,
            known_work=True,
            speed=np.array(fading_speed(), object),
        ),
    }
    untuned, rows, longest = ["ldf", "edf", "l-ldf", "max-weight"], [], 0
    for name, scenario in systems.items():
        agents = list(untuned)
        for rule in TUNED:
            start = time.perf_counter()
            agents.append(ldfenv.tune(scenario, rule))
            longest = max(longest, time.perf_counter() - start)
        rows.append([name, *(deficit_cell(ldfenv.evaluate(scenario, agent, **PLAN)) for agent in agents)])
    print(markdown_table(["System", *untuned, *TUNED], rows))
    print(f"The longest tuning took {longest:.0f} s.")


def traces(folder):
    warnings.filterwarnings("ignore", ".*wraps round")  # the docs say so
    with tempfile.TemporaryDirectory() as together:
        for file in (*ON_TRACES.iterdir(), *folder.glob("*.csv"), *folder.glob("*.txt")):
            shutil.copyfile(file, Path(together, file.name))
        controllers, streams = (ldfenv.load_scenario(Path(together, f"{n}.toml")) for n in ("controllers", "streams"))
    for deadline in (480, 80):
        user = User(name="alone", interval=80, deadline=deadline, workload=controllers.system.users[0].workload)
        alone = ldfenv.Scenario(ResourceSystem(80, [user]), [0])
        found = ldfenv.evaluate(alone, "static", warmup=5_000, periods=5_000, seeds=1)  # once round the trace
        print(f"The first controller, alone and due in {deadline} ms, fails {found.failure_rate.value[0]:.4f}")
    agents = ["ldf", "edf", "l-ldf", "max-weight", *TUNED]
    columns = [ldfenv.compare(controllers, agents, periods=200_000), ldfenv.compare(streams, agents, periods=2_500_000)]
    rows = ([f"`{agent}`", *(deficit_cell(column.results[agent]) for column in columns)] for agent in agents)
    store("jobs-on-traces", ["Agent", "Controllers", "Video over radio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    sections = parser.add_subparsers(required=True)
    sections.add_parser("readings").set_defaults(section=readings)
    sections.add_parser("trials").set_defaults(section=trials)
    on_traces = sections.add_parser("traces")
    on_traces.add_argument("folder", type=Path)
    on_traces.set_defaults(section=traces)
    arguments = vars(parser.parse_args())
    arguments.pop("section")(**arguments)
