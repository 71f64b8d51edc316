"""Draw the schedule in docs/reference/scenario-files.md: a few periods of three users on one core, under `edf`.

python baselines/draw_jobs.py
"""

from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import ldfenv
from ldfenv.drawing.style import colour, save
from ldfenv.systems import Constant, ResourceSystem, User

OUT = Path(__file__).parents[1] / "docs" / "images" / "jobs.png"
PERIOD, PERIODS = 4, 6
USERS = [
    User(name="audio", interval=5, deadline=3, workload=Constant(value=1.5)),
    User(name="video", interval=12, offset=1, deadline=9.5, workload=Constant(value=5.5)),
    User(name="control", interval=6, offset=2.5, deadline=8.5, workload=Constant(value=2.5)),
]


def play():
    """Each period's priority, and each stretch of work as (user, start, end)."""
    scenario = ldfenv.Scenario(ResourceSystem(PERIOD, USERS), [0.5] * len(USERS))
    jobs, agent = scenario.system.jobs, ldfenv.agents.make("edf", scenario)
    env = gym.make("ldfenv/Custom-v0", scenario=scenario, observation="jobs")
    observation, _ = env.reset(seed=0)
    priorities, stretches = [], []
    for start in PERIOD * np.arange(PERIODS):
        priorities.append(priority := agent.act(observation))
        carried = env.unwrapped.current_states[0, -jobs.carried_size :]
        schedule = jobs.schedule(np.zeros(1), priority, carried)  # constant work needs no draws
        stretches += [(part.user, start + part.start, start + part.end) for part in schedule.slices]
        observation, *_ = env.step(priority)
    return priorities, stretches


def deadlines_met(user, stretches, releases):
    """Its jobs run oldest first, so each takes the user's stretches until it is finished or due."""
    lengths = [(end, end - start) for start, end in stretches]
    for release in releases:
        done = 0
        while lengths and done < user.workload.value - 1e-9 and lengths[0][0] <= release + user.deadline:
            done += lengths.pop(0)[1]
        yield done > user.workload.value - 1e-9


def draw(priorities, stretches):
    figure, end_of_time = Figure(figsize=(9, 3.3), layout="constrained"), PERIOD * PERIODS
    axes = figure.subplots()
    for row, user in enumerate(USERS):
        own = [(start, end) for number, start, end in stretches if number == row]
        axes.broken_barh([(start, end - start) for start, end in own], (row - 0.18, 0.36), color=colour(row), lw=0)
        releases = np.arange(user.offset or 0, end_of_time, user.interval)
        axes.plot(releases, [row + 0.31] * len(releases), "k^", clip_on=False, label="release")
        for due, met in zip(releases + user.deadline, deadlines_met(user, own, releases)):
            if due <= end_of_time:
                style = {"marker": "v", "color": "black"} if met else {"marker": "X", "color": "#c0392b", "ms": 9}
                axes.plot(due, row - 0.31, ls="", label="deadline, met" if met else "dropped", **style)
    for number, priority in enumerate(priorities):
        axes.text((number + 0.5) * PERIOD, -0.62, "\n".join(USERS[user].name for user in priority), ha="center", size=8)
    axes.text(-0.3, -0.8, "priority", ha="right")
    axes.set(xlim=(0, end_of_time), ylim=(len(USERS) - 0.45, -0.55), xlabel=f"time; a period is {PERIOD}")
    axes.set_xticks(range(0, end_of_time + 1, PERIOD))
    axes.set_yticks(range(len(USERS)), [user.name for user in USERS])
    axes.grid(axis="x", color="#999999", ls=":")
    handles = {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
    figure.legend(handles.values(), handles, loc="outside lower right", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    save(draw(*play()), OUT)
