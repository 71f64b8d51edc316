"""Measure agents on Serving and on the logs behind it, and draw the picture of response times.

python baselines/requests_on_logs.py scenario
python baselines/requests_on_logs.py alone|classics|shipped|channels FOLDER

FOLDER holds the two logs that on_traces/requests.toml names. docs/reference/scenarios.md says where they are from.
"""

import argparse
import shutil
import tempfile
import warnings
from pathlib import Path

import ldfenv
from baselines.stored import deficit_cell, store
from ldfenv.agents import make
from ldfenv.agents.shipped import policy_path, rule_path
from ldfenv.agents.tuning.rule_file import read_rule
from ldfenv.analysis.jobs.outlook import outlook_of
from ldfenv.drawing.style import save, titled
from ldfenv.reports.comparison.tails import draw_tails
from ldfenv.support.display.text import number
from ldfenv.systems import Exponential, ResourceSystem, User

HERE = Path(__file__).parent
KINDS = ("drop", "finish", "keep", "shed")
CLASSICS = ("fifo", "ldf", "static", "shortest-first", "edf")  # the users are listed from the strictest
ON_SERVING = {"periods": 4_000_000, "warmup": 400_000}
ON_LOGS = {"periods": 700_000, "warmup": 350_000}  # two passes of the logs, after one


def on_logs(folder):
    with tempfile.TemporaryDirectory() as copy:
        for path in (HERE / "on_traces" / "requests.toml", *folder.glob("azure_llm_*.csv")):
            shutil.copy(path, copy)
        return ldfenv.load_scenario(Path(copy, "requests.toml"))


def changed(scenario, *, period=None, work=1, **keys):
    users = [user.model_copy(update=keys) for user in scenario.system.users]
    system = ResourceSystem(period or scenario.system.period, users, scenario.system.resources)
    return ldfenv.Scenario(system.with_work_times(work), scenario.requirements, scenario.name)


def headroom(scenario, agent, seconds, between=(0.25, 0.85), steps=5):
    """The multiple of all work at which the worst user fails just what it may, by bisection and then a straight line.

    `ldfenv.headroom` waits for verdicts on both sides, which in bursts leaves an interval about a tenth wide.
    """
    periods, (low, high), used = round(seconds / scenario.system.period), between, {}

    def use(multiple):
        if multiple not in used:
            more = changed(scenario, work=multiple)
            found = ldfenv.evaluate(more, make(agent, more, transfer=True), periods=periods, warmup=periods // 10)
            used[multiple] = found.allowance_used.max()
        return used[multiple]

    for _ in range(steps):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if use(middle) <= 1 else (low, middle)
    assert use(low) <= 1 < use(high), "it is not between those multiples"
    return f"{low + (high - low) * (1 - use(low)) / (use(high) - use(low)):.3f}"


def alone(folder):
    """Each log by itself on one core, and a Poisson stream."""
    logs = on_logs(folder).system
    chat, _, code = logs.users
    poisson = User(name="u", interval=Exponential(rate=0.8), deadline=10, known_work=True, workload=Exponential(mean=1))
    systems = {
        "Poisson": ResourceSystem(100, [poisson]),
        "Code": ResourceSystem(10, [code.model_copy(update={"deadline": 2})], logs.resources),
        "Conversations": ResourceSystem(10, [chat], logs.resources),
    }
    rows = []
    for name, system in systems.items():
        found = {
            late: ldfenv.evaluate(changed(ldfenv.Scenario(system, [0]), late=late), "fifo", periods=50_000)
            for late in KINDS
        }
        times = (number(figure.value[0]) for figure in (found["keep"].p50_response, found["keep"].p99_response))
        rows.append([name, *(f"{each.failure_rate.value[0]:.4f}" for each in found.values()), " and ".join(times)])
    header = ["Arrivals", *(f'`"{late}"`' for late in KINDS), 'Median and 99th percentile under `"keep"`']
    store("queues-known", header, rows)


def classics(folder):
    logs = on_logs(folder)

    def row(late):
        rooms = [headroom(changed(logs, late=late), agent, 7_000) for agent in CLASSICS]
        sooner = headroom(changed(logs, late=late, period=0.002), "shortest-first", 3_500, (0.44, 0.68), 3)
        return [f'`"{late}"`', *rooms[:-1], sooner, rooms[-1]]

    names = [f"`{agent}`" for agent in CLASSICS]
    header = ["`late`", *names[:-1], "The same, deciding every 2 ms", names[-1]]
    store("logs-classics", header, map(row, ("keep", "drop", "shed")))


def shipped(folder):
    """What was tuned and trained on Serving, on it and on the logs. Work is in multiples of that of the logs' file."""
    serving, logs = ldfenv.load_scenario("Serving"), on_logs(folder)
    work = logs.system.resources[0].speed / serving.system.resources[0].speed
    files = {name: rule_path(name, "Serving") for name in ("tuned-ldf", "tuned-max-weight")}
    agents = {"edf": "edf", **files, "ppo": policy_path("ppo", "Serving")}
    found = ldfenv.compare(changed(logs, work=work), agents, transfer=True, **ON_LOGS).results

    def row(name, agent):
        on_serving = "not measured"
        if name != "ppo":  # which is several times slower
            on_serving = headroom(changed(serving, work=1 / work), agent, 20_000, (0.64, 0.8), 3)
        return [f"`{name}`", headroom(logs, agent, 7_000, (0.66, 0.82), 3), on_serving, deficit_cell(found[name])]

    header = ["Agent", "Headroom on the logs", "Headroom on Serving", "Mean total deficit on the logs"]
    store("logs-shipped", header, map(row, agents, agents.values()))
    print("ppo less the planner:", found["ppo"].minus(found["tuned-max-weight"])["mean_total_deficit"])


def channels(folder):
    """What the job behind the oldest is worth to the tuned index. Without it, the index guesses that job."""
    logs = changed(on_logs(folder), work=0.702)
    blind = changed(logs)
    blind.system._memo[outlook_of.__wrapped__, ()] = outlook_of(blind.system)._replace(sees_queues=False)
    terms = read_rule(rule_path("tuned-ldf", "Serving")).terms
    seeing, guessing = (ldfenv.evaluate(logs, terms.agent(each), **ON_LOGS) for each in (logs, blind))
    print(
        deficit_cell(seeing),
        deficit_cell(guessing),
        guessing.minus(seeing)["mean_total_deficit"],
        guessing.failure_rate,
    )


def scenario():
    agents = ["fifo", "ldf", "edf", "l-ldf", "tuned-ldf", "tuned-max-weight", "ppo"]
    found = ldfenv.compare("Serving", agents, **ON_SERVING).results
    rows = [
        [f"`{name}`", deficit_cell(each), *(f"{rate:.4f}" for rate in each.failure_rate.value)]
        for name, each in found.items()
    ]
    store("serving", ["Agent", "Mean total deficit", "`chat` fails", "`assistant` fails", "`code` fails"], rows)
    for name in ("tuned-ldf", "tuned-max-weight"):
        print(f"ppo less {name}:", found["ppo"].minus(found[name])["mean_total_deficit"])
    figure = titled("Serving", 10, 2.8)
    draw_tails(figure, [found[name] for name in ("fifo", "edf", "tuned-ldf")])
    save(figure, HERE.parent / "docs" / "images" / "responses.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=["scenario", "alone", "classics", "shipped", "channels"])
    parser.add_argument("folder", type=Path, nargs="?")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*(wraps round|another system|still waiting)")  # the pages say so
    if args.table == "scenario":
        scenario()
    elif args.folder is None:
        parser.error("this table needs the folder of the logs")
    else:
        {"alone": alone, "classics": classics, "shipped": shipped, "channels": channels}[args.table](args.folder)
