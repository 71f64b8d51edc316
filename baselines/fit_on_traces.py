"""Fit the first half of each real log, and judge the fit on the second.

python baselines/fit_on_traces.py FOLDER

The folder has the traces that the files in on_traces/ name. The manual credits them, and the scripts in fitting/ give
their original names. Each group of logs shares its cores.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ldfenv
from baselines.stored import store
from ldfenv.systems import Arrivals, Resource, ResourceSystem, Samples, User

AGENTS = ("edf", "ldf")
TITLES = {
    "conv": "Conversations",
    "elephants_dream": "Elephants Dream",
    "big_buck_bunny": "Big Buck Bunny",
    "chat": "Video call",
}
WARNINGS = {"drifts": "Drift", "last quarter": "Last quarter", "same times": "Busy together", "too few": "Too few"}


def requests(folder):
    """Work is the tokens of a request's context, at 20,000 a second."""
    logs = []
    for user, deadline in (("conv", 0.5), ("code", 2)):
        table = pd.read_csv(folder / f"azure_llm_{user}.csv", parse_dates=["TIMESTAMP"])
        seconds = (table.TIMESTAMP - table.TIMESTAMP[0]).dt.total_seconds()
        logs.append(
            pd.DataFrame({"user": user, "release": seconds, "deadline": deadline, "work": table.ContextTokens / 2e4})
        )
    return logs, None, {"period": 0.01, "preemptive": False}


def periodic(user, work, interval, offset, deadline):
    return pd.DataFrame(
        {"user": user, "release": offset + interval * np.arange(len(work)), "deadline": deadline, "work": work}
    )


def controllers(folder):
    works = [1000 * np.loadtxt(folder / f"controller_{number}.csv", delimiter=",")[:, 1] for number in range(3)]
    logs = [periodic(f"controller {number}", work, 80, 25 * number, 480) for number, work in enumerate(works)]
    return logs, None, {"period": 20, "cores": 3}


def frames(folder):
    """Three videos on a link that they fill to 90%."""
    names = ("elephants_dream", "big_buck_bunny", "chat")
    sizes = [np.loadtxt(folder / f"{name}.txt", comments="%", usecols=4) for name in names]
    per_byte = 0.9 * 33 / sum(size.mean() for size in sizes)
    logs = [periodic(name, per_byte * size, 33, 11 * place, 50) for place, (name, size) in enumerate(zip(names, sizes))]
    return logs, None, {"period": 1}


def channels(folder):
    """A frame every 16 ms on each channel, which at its mean quality takes 4 ms. A line of a trace is 1 ms."""
    logs, speeds = [], []
    for place, name in enumerate(("car", "fast_car", "robot")):
        quality = np.loadtxt(folder / f"cqi_{name}.txt")
        logs.append(periodic(name, np.full(len(quality) // 16, round(4 * quality.mean(), 1)), 16, 5 * place, 8))
        speeds.append(pd.DataFrame({"user": name, "time": np.arange(len(quality)), "speed": quality}))
    return logs, speeds, {"period": 1}


def halves(table):
    return table[: len(table) // 2], table[len(table) // 2 :]


def replay(logs, speeds, period, cores=1, preemptive=True):
    users = []
    for place, log in enumerate(logs):
        keys = {"deadline": float(log.deadline.iloc[0]), "workload": Samples(values=log.work.values, order="recorded")}
        if np.ptp(gaps := np.diff(log.release)):
            keys["arrivals"] = Arrivals(instants=log.release.values)
        else:
            keys |= {"interval": float(gaps[0]), "offset": float(log.release.iloc[0] % gaps[0])}
        if speeds:
            keys["speed"] = Samples(values=speeds[place].speed.values, order="recorded")
        users.append(User(name=log.user.iloc[0], **keys))
    system = ResourceSystem(period, users, [Resource(cores=cores, preemptive=preemptive)])
    return ldfenv.Scenario(system, [0.9] * len(users))


def failure_rates(scenario, agent):
    return ldfenv.evaluate(scenario, agent, periods=400_000).failure_rate.value


def judge(logs, speeds, options):
    early, late = zip(*map(halves, logs))
    early_speeds, late_speeds = zip(*map(halves, speeds)) if speeds else (None, None)
    fit = ldfenv.fit(pd.concat(early), 0.9, speeds=pd.concat(early_speeds) if speeds else None, **options)
    systems = [fit, replay(early, early_speeds, **options), replay(late, late_speeds, **options)]
    rates = np.array([[failure_rates(system, agent) for agent in AGENTS] for system in systems])
    for user, name in enumerate(fit.system.names):
        errors = [f"{fitted - half:+.3f}" for fitted, *both in rates[..., user].T for half in both]
        own = " ".join(note for note in fit.notes if f'"{name}"' in note)
        warned = ", ".join(kind for words, kind in WARNINGS.items() if words in own).capitalize() or "None"
        yield [TITLES.get(name, name.replace("_", " ").capitalize()), *errors, warned]
    print(*fit.notes, sep="\n", file=sys.stderr)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    groups = (group(Path(sys.argv[1])) for group in (requests, controllers, frames, channels))
    header = ["Log", *(f"`{agent}`, {half} half" for agent in AGENTS for half in ("first", "second")), "Warnings"]
    store("fit-real", header, (row for group in groups for row in judge(*group)))
