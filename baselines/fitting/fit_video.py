"""Fit the Video scenario to three traces of frame sizes, and compare it with them.

python baselines/fitting/fit_video.py FOLDER [--write]

FOLDER holds these files from Cisco's syncodecs (github.com/cisco/syncodecs, Apache-2.0), under either name:
elephants_dream.txt (ed_offset3900_1080p24fps_720p_1000.txt), big_buck_bunny.txt
(bbb_offset1900_1080p24fps_720p_1000.txt) and chat.txt (chat_720p_1000.txt).
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
from toml_lines import chain_lines

import ldfenv
from baselines.stored import store
from ldfenv.fitting.plain import chain_of_levels
from ldfenv.scenarios.catalogue import built_in_path
from ldfenv.support.display.text import number, with_margin
from ldfenv.systems import ResourceSystem, Samples, User

FILES = {
    "dream": ("elephants_dream.txt", "ed_offset3900_1080p24fps_720p_1000.txt"),
    "bunny": ("big_buck_bunny.txt", "bbb_offset1900_1080p24fps_720p_1000.txt"),
    "chat": ("chat.txt", "chat_720p_1000.txt"),
}
PERIOD, REQUIREMENT = 6, 0.8
STATES, WINDOW = 6, 25  # a state is a sixth of the range of a second's moving average
AGENTS = ("ldf", "predictive-ldf", "ppo")
PLAN = {"periods": 60_000, "seeds": 256}


def read(folder):
    """Each trace's frame sizes, scaled to a mean of 1."""
    traces = {}
    for name, files in FILES.items():
        path = next((folder / file for file in files if (folder / file).is_file()), None)
        if path is None:
            raise SystemExit(f"{folder} has neither {' nor '.join(files)}")
        sizes = np.loadtxt(path, comments="%", usecols=4)
        traces[name] = sizes / sizes.mean()
    return traces


def streams(laws):
    users = [User(name=f"{name} {copy}", workload=law) for name, law in laws.items() for copy in (0, 1)]
    return ldfenv.Scenario(ResourceSystem(PERIOD, users), [REQUIREMENT] * len(users), "Video")


def as_toml(scenario):
    lines = [
        "# Written by baselines/fitting/fit_video.py, from frame sizes in Cisco's syncodecs (Apache-2.0).",
        "format = 1",
        'name = "Video"',
        'description = "Six bursty video streams on one link, fitted to real traces"',
        f"period = {PERIOD}",
        '\n[[resources]]\nname = "link"',
    ]
    for user in scenario.system.users:
        lines += [f'\n[[users]]\nname = "{user.name}"\nrequirement = {REQUIREMENT}']
        lines += ["\n[users.workload]", *chain_lines(user.workload)]
    return "\n".join(lines) + "\n"


def row(name, on_traces, on_model):
    deficit = on_traces.mean_total_deficit
    ratio = deficit.value / on_model.mean_total_deficit.value
    longest = (number(each.longest_run.per_seed.max(axis=1).mean(), 2) for each in (on_traces, on_model))
    return [f"`{name}`", with_margin(deficit.value, deficit.high), f"{ratio:.2f}", *longest]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the built-in scenario's file")
    parser.add_argument("--agent", action="append", help="built for Video, and run on both, in place of the usual ones")
    args = parser.parse_args()
    traces = read(args.folder)
    model = streams({name: chain_of_levels(sizes, states=STATES, window=WINDOW) for name, sizes in traces.items()})
    if args.write:
        built_in_path("Video").write_text(as_toml(model))
    resampled, recorded = (
        streams({name: Samples(values=sizes, order=order) for name, sizes in traces.items()})
        for order in ("random", "recorded")
    )
    warnings.filterwarnings("ignore", ".*wraps round")  # said below the table
    print("With the traces resampled:", ldfenv.evaluate(resampled, "ldf", **PLAN))
    agents = {name: ldfenv.agents.make(name, model) for name in args.agent or AGENTS}
    on_traces = {name: ldfenv.evaluate(recorded, agent, **PLAN) for name, agent in agents.items()}
    rows = (row(name, on_traces[name], ldfenv.evaluate(model, agent, **PLAN)) for name, agent in agents.items())
    header = [
        "Agent",
        "Mean total deficit on the traces",
        "Over that on Video",
        "Longest run of failures on the traces",
    ]
    store("video-traces", [*header, "On Video"], rows, whole=not args.agent)
    for before, found in itertools.pairwise(on_traces.values()):
        print(f"On the traces, {found.agent} less {before.agent}: {found.minus(before)['mean_total_deficit']}")
    print("The runs in order wrap round their traces, so their intervals reflect only the starting offsets.")
