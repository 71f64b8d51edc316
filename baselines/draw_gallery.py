"""Draw the manual's gallery of scenarios and the README's picture, and store the scenarios' loads.

python baselines/draw_gallery.py [gallery] [gains] [loads]
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import ldfenv
from baselines.stored import store
from baselines.suite_tables import ONE_TASK, WITH_JOBS, best_rule, change
from ldfenv.drawing.style import colour, name_rows, save

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PERIODS_DRAWN = {"Offsets": 24, "Control": 24, "XR": 50, "Serving": 150, "Cloud": 2, "Conference": 3, "Network": 4}
RUN = {"Serving": 200_000}  # the periods over which deficits are drawn, where 3,000 would show too little
WARMUP = 200


def schedules(name, agent, periods):
    """Those of some periods in a row, and who failed in each."""
    env = gym.make(f"ldfenv/{name}-v0", observation=agent.observation, render_mode="ansi").unwrapped
    observation, _ = env.reset(seed=0)
    for period in range(WARMUP + periods):
        observation, *_, info = env.step(agent.act(observation))
        if period >= WARMUP:
            yield env._viewer._schedule(*env._viewer._latest[:2]), info["failure"]


def draw_schedule(axes, scenario, agent):
    periods = PERIODS_DRAWN.get(scenario.name, 6)
    for period, (schedule, failures) in enumerate(schedules(scenario.name, agent, periods)):
        for piece in schedule.slices:
            start, length = period + piece.working / schedule.period, (piece.end - piece.working) / schedule.period
            axes.barh(piece.user, length, 0.7, left=start, color=colour(piece.user), lw=0)
        failed = np.flatnonzero(failures)
        axes.plot(np.full(len(failed), period + 1), failed, "x", color="k", ms=5, mew=1.5, clip_on=False)
    name_rows(axes, scenario.system.names, most=8)
    axes.set(xlim=(0, periods), ylim=(scenario.n_users - 0.5, -0.5), xlabel="period")
    axes.locator_params(axis="x", integer=True, nbins=7)
    axes.grid(axis="x", color="0.85")
    axes.set_axisbelow(True)
    axes.set_title("Who is served under the tuned rule; crosses are failures", loc="left", fontsize=9)


def draw_deficits(axes, scenario, rule):
    for label, agent, shade in (("LDF", "ldf", "#e6781e"), ("tuned rule", rule, "#2171b5")):
        found = ldfenv.evaluate(scenario, agent, periods=RUN.get(scenario.name, 3_000))
        axes.plot(found.times, found.deficits_over_time.sum(axis=1), color=shade, lw=1.2, label=label)
    axes.set(xlabel="period", ylim=(0, 1.25 * axes.get_ylim()[1]))  # with room for the legend
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(nbins=4)
    axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper left")
    axes.set_title("Total deficit, as a mean of 16 runs", loc="left", fontsize=9)


def gallery():
    for name in ldfenv.BUILT_IN:
        scenario = ldfenv.load_scenario(name)
        rule = ldfenv.agents.make("tuned-ldf" if name == "Serving" else best_rule(name), scenario)
        figure = Figure((8.4, 2.2))
        figure.subplots_adjust(left=0.1, right=0.96, bottom=0.2, top=0.88, wspace=0.17)
        schedule, deficits = figure.subplots(1, 2, width_ratios=(5, 3))
        draw_schedule(schedule, scenario, rule)
        draw_deficits(deficits, scenario, rule)
        for axes in (schedule, deficits):
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=8)
        save(figure, IMAGES / "scenarios" / f"{name}.png")


def gains():
    kinds = {"Jobs with their own deadlines": "#2171b5", "Work in bursts": "#6baed6", "Neither": "#b4c3d3"}
    jobs, bursts, neither = kinds.values()
    changes = {name: change("ppo", name) for name in (*WITH_JOBS, *ONE_TASK)}
    names = sorted(changes, key=lambda name: changes[name].value)
    figure = Figure((8.4, 2.9), layout="constrained")
    axes = figure.subplots()
    for place, name in enumerate(names):
        system, found = ldfenv.load_scenario(name).system, changes[name]
        shade = jobs if system.jobs else bursts if system.has_memory else neither
        axes.bar(place, -100 * found.value, yerr=100 * (found.high - found.value), color=shade, ecolor="0.2")
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")
    axes.yaxis.set_major_formatter("{x:.0f}%")
    axes.axhline(0, color="k", lw=0.8)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    axes.set_title("How much less deficit our learned policy has than the best tuned rule", loc="left", fontsize=11)
    axes.legend([Patch(color=shade) for shade in kinds.values()], kinds, frameon=False)
    save(figure, IMAGES / "gains.png")


def loads():
    def row(name):
        scenario = ldfenv.load_scenario(name)
        low, high = ldfenv.analyze(scenario).load_bounds
        load = f"{low:.3f}" if high - low < 5e-4 else f"{low:.3f} to {high:.3f}"
        kind = "Jobs" if scenario.system.jobs else "Bursts" if scenario.system.has_memory else ""
        return [f"[{name}](#{name.lower()})", str(scenario.n_users), kind, load]

    store("scenarios", ["Scenario", "Users", "Has", "Load"], map(row, ldfenv.BUILT_IN))


if __name__ == "__main__":
    for section in (gallery, gains, loads):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
