"""Fit the XR scenario's channels to three traces of channel quality, and compare it with them.

python baselines/fitting/fit_xr.py FOLDER [--write]

FOLDER holds these files from EdgeRIC (github.com/ucsdwcsng/EdgeRIC-A-real-time-RIC), with a CQI from 0 to 15 on each
line: cqi_car.txt (its cqi_car_10mph_3min.txt), cqi_fast_car.txt (the same at 20 mph) and cqi_robot.txt
(cqi_jackal_1.txt).
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
from toml_lines import chain_lines

import ldfenv
from baselines.stored import store
from ldfenv.fitting.plain import chain_of_values
from ldfenv.scenarios.catalogue import built_in_path
from ldfenv.support.display.text import with_margin
from ldfenv.systems import Gamma, Resource, ResourceSystem, Samples, User

FILES = {"car": "cqi_car.txt", "fast car": "cqi_fast_car.txt", "robot": "cqi_robot.txt"}
SPEED_PER_CQI = 0.1
# 3GPP TR 38.838: 60 frames a second, due in 10 ms, whose sizes have a standard deviation of 10.5% of their mean
INTERVAL, DEADLINE, SHAPE = 16.667, 10, 90.7
# Each headset's channel, first release, mean milliseconds for a frame at a speed of 1, and requirement
HEADSETS = [
    ("car", 0, 0.5, 0.56),
    ("robot", 1, 5.5, 0.705),
    ("robot", 6, 5.0, 0.705),
    ("fast car", 8, 0.4, 0.52),
    ("robot", 9, 5.5, 0.705),
    ("robot", 13, 4.0, 0.705),
]
AGENTS = ("l-ldf", "tuned-ldf", "tuned-max-weight", "ppo")
PLAN = {"periods": 240_000, "seeds": 64}


def cell(speeds):
    users = [
        User(
            name=f"headset {number}",
            interval=INTERVAL,
            offset=offset,
            deadline=DEADLINE,
            known_work=True,
            workload=Gamma(shape=SHAPE, scale=float(f"{work / SHAPE:.4g}")),
            speed=speeds[channel],
        )
        for number, (channel, offset, work, _) in enumerate(HEADSETS)
    ]
    system = ResourceSystem(1, users, [Resource(name="cell")])
    return ldfenv.Scenario(system, [requirement for *_, requirement in HEADSETS], "XR")


def as_toml(scenario):
    lines = [
        "# Written by baselines/fitting/fit_xr.py. Frames follow 3GPP TR 38.838.",
        "# Channels are fitted to EdgeRIC's traces.",
        "format = 1",
        'name = "XR"',
        'description = "Six headsets in a radio cell, on channels fitted to real traces"',
        "period = 1  # times are in milliseconds",
        '\n[[resources]]\nname = "cell"',
    ]
    for user, (channel, offset, _, requirement) in zip(scenario.system.users, HEADSETS):
        lines += [f'\n[[users]]\nname = "{user.name}"\nrequirement = {requirement}']
        lines += [f"interval = {INTERVAL}\noffset = {offset}\ndeadline = {DEADLINE}\nknown_work = true"]
        lines += [f'workload = {{ distribution = "gamma", shape = {SHAPE}, scale = {user.workload.scale} }}']
        lines += [f"\n[users.speed]  # as from a {channel}", *chain_lines(user.speed)]
    return "\n".join(lines) + "\n"


def row(name, on_traces, on_model):
    deficit = on_traces.mean_total_deficit
    ratio = deficit.value / on_model.mean_total_deficit.value
    return [f"`{name}`", with_margin(deficit.value, deficit.high), f"{ratio:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the built-in scenario's file")
    parser.add_argument("--agent", action="append", help="built for XR, and run on both, in place of the usual ones")
    args = parser.parse_args()
    if missing := [file for file in FILES.values() if not (args.folder / file).is_file()]:
        raise SystemExit(f"{args.folder} has no {missing[0]}")
    traces = {channel: np.loadtxt(args.folder / file) for channel, file in FILES.items()}
    model = cell({channel: chain_of_values((SPEED_PER_CQI * trace).round(5)) for channel, trace in traces.items()})
    if args.write:
        built_in_path("XR").write_text(as_toml(model))
    real = cell({channel: Samples(values=SPEED_PER_CQI * trace, order="recorded") for channel, trace in traces.items()})
    warnings.filterwarnings("ignore", ".*wraps round")  # said below the table
    agents = {name: ldfenv.agents.make(name, model) for name in args.agent or AGENTS}
    on_traces = {name: ldfenv.evaluate(real, agent, **PLAN) for name, agent in agents.items()}
    rows = (row(name, on_traces[name], ldfenv.evaluate(model, agent, **PLAN)) for name, agent in agents.items())
    store("xr-traces", ["Agent", "Mean total deficit on the traces", "Over that on XR"], rows, whole=not args.agent)
    print("Verdicts on the traces:", *(found.stability.verdict for found in on_traces.values()))
    for before, found in itertools.pairwise(on_traces.values()):
        print(f"On the traces, {found.agent} less {before.agent}: {found.minus(before)['mean_total_deficit']}")
    print("The runs in order wrap round their traces, so their intervals reflect only the starting offsets.")
