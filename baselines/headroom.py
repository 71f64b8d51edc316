"""Measure the headrooms that the manual gives, and draw their picture.

python baselines/headroom.py [known] [cost] [agents] [tuning] [picture]
"""

import sys
import tempfile
import time
from pathlib import Path

from matplotlib.figure import Figure
from scipy import stats

import ldfenv
from baselines.stored import store
from ldfenv.reports.comparison.headroom_plots import draw_headrooms
from ldfenv.reports.comparison.headroom_tables import headroom_interval
from ldfenv.systems import Constant, Gamma, ResourceSystem, User

RULES = ["rate-monotonic", "ldf", "edf", "max-weight"]
STRICTER = {"Control, all at 0.99": [0.99] * 6, "Control, 0.999 to 0.9": [0.999, 0.999, 0.99, 0.99, 0.9, 0.9]}


def cell(room):
    return f"{room:.3f} ({headroom_interval(room)})"


def known():
    alone = ResourceSystem(10, [User(name="alone", workload=Gamma(shape=4, scale=1))])
    loops = [User(name=f"every {t}", interval=t, workload=Constant(value=work)) for work, t in ((2, 5), (4, 7))]
    cases = [(f"One user, {q}", ldfenv.Scenario(alone, [q]), 10 / stats.gamma(4).ppf(q)) for q in (0.99, 0.999, 0.9999)]
    cases.append(("Two loops", ldfenv.Scenario(ResourceSystem(1, loops), [1, 1]), 35 / 34))
    rows = [[name, f"{truth:.4f}", cell(ldfenv.headroom(scenario, "edf"))] for name, scenario, truth in cases]
    store("headroom-known", ["System", "Truth", "Found"], rows)


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def cost():
    for agent in ("edf", "max-weight", "tuned-max-weight", "ppo"):
        evaluation = min(seconds(ldfenv.evaluate, "Control", agent) for _ in range(3))
        print(f"{agent} on Control: {seconds(ldfenv.headroom, 'Control', agent) / evaluation:.1f} default evaluations")


def agents():
    names = [*RULES[:3], "l-ldf", "max-weight", "tuned-ldf", "tuned-max-weight", "ppo"]
    columns = {name: {agent: ldfenv.headroom(name, agent) for agent in names} for name in ("Control", "XR")}
    for name, requirements in STRICTER.items():
        scenario = ldfenv.load_scenario("Control").with_requirements(requirements)
        rooms = columns[name] = {agent: ldfenv.headroom(scenario, agent) for agent in [*RULES, "ppo"]}
        # Tuning needs a system that can be met, so it is done once, at the work that the untuned planner carries.
        lighter = ldfenv.Scenario(scenario.system.with_work_times(rooms["max-weight"].low), requirements)
        with tempfile.TemporaryDirectory() as folder:
            for rule in ("tuned-ldf", "tuned-max-weight"):
                ldfenv.tune(lighter, rule, path := Path(folder, "rule.json"))
                rooms[rule] = ldfenv.headroom(scenario, path, transfer=True)
    cells = {agent: [f"{rooms[agent]:.3f}" if agent in rooms else "" for rooms in columns.values()] for agent in names}
    store("headroom", ["Agent", *columns], ([f"`{agent}`", *row] for agent, row in cells.items()))
    widest = max(room.high - room.low for rooms in columns.values() for room in rooms.values())
    print(f"The widest interval reaches {widest / 2:.3f} to either side.")


def tuning():
    for name in ("Control", "XR"):
        entrants = {"ppo": "ppo", "shipped": "tuned-max-weight", "effort 4": ldfenv.tune(name, effort=4)}
        found = ldfenv.compare(name, entrants, periods=240_000, warmup=10_000, seeds=32).results
        deficits = {agent: result.mean_total_deficit.value for agent, result in found.items()}
        for rule in ("shipped", "effort 4"):
            lead = 1 - deficits["ppo"] / deficits[rule]
            print(
                f"{name}: the planner, {rule}, has {deficits[rule]:.3f}; ppo has {deficits['ppo']:.3f}, {lead:.1%} less"
            )


def picture():
    rooms = {agent: ldfenv.headroom("Control", agent) for agent in ("ldf", "edf", "max-weight", "ppo")}
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    draw_headrooms(figure, rooms)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "headroom.png", dpi=100)


if __name__ == "__main__":
    for section in (known, cost, agents, tuning, picture):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
