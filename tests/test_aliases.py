"""Programs, pickles and saved models that name the modules and arguments of an earlier release."""

import importlib
import inspect
import json
import pkgutil

import numpy as np
import pytest
from stable_baselines3 import PPO
from typer.main import get_command

import ldfenv
from ldfenv import InputError
from ldfenv.aliases import ALIASES
from ldfenv.benchmark import run_benchmark, run_learner, verify
from ldfenv.cli import app
from ldfenv.envs.wrappers.weights import Weights
from ldfenv.learning import PlackettLucePolicy
from tests.builders import ROOT, python

RELEASE = ROOT / "tests" / "format_4"
# Helpers that no package exported, that no page named and that no pickle holds. Their mechanisms are gone.
REMOVED = {
    "ldfenv.agents.classics": "Classic",
    "ldfenv.envs.pass_through": "_Method",
    "ldfenv.evaluation.models.torch_modules": "training_mode_warnings statistics_kept",
    "ldfenv.evaluation.models.watching": "_Recorder",
    "ldfenv.metrics.stability": "judge_system",
    "ldfenv.reports.figures": "sweep_figure",
    "ldfenv.systems.jobs.queues": "ending_of end_job",
}
REMOVED_MODULES = {"ldfenv.analysis.jobs.drift", "ldfenv.reports.strips"}


def test_every_module_from_before_the_folders_were_split_imports_and_has_its_classes_and_functions():
    missing = {}
    for name, names in json.loads((RELEASE / "modules.json").read_text()).items():
        if name not in REMOVED_MODULES:
            module = importlib.import_module(name)
            missing[name] = " ".join(each for each in names.split() if not hasattr(module, each))
    assert {name: names for name, names in missing.items() if names} == REMOVED


def test_an_old_place_gives_the_very_thing_that_the_new_one_has():
    for old, new in ALIASES.items():
        if not old.endswith(":*"):
            assert pkgutil.resolve_name(f"ldfenv.{old}") is pkgutil.resolve_name(f"ldfenv.{new}"), old


def test_no_old_module_hides_one_that_exists():
    paths = (ROOT / "ldfenv" / old.replace(".", "/") for old in ALIASES)
    assert [path for path in paths if path.with_suffix(".py").exists() or (path / "__init__.py").exists()] == []


def test_every_way_to_reach_an_old_module_works_as_the_first():
    code = """
import ldfenv.agents
print(ldfenv.agents.ldf.LDF is ldfenv.agents.LDF)
from ldfenv.envs import state
from ldfenv.evaluation.models.trained import Trained
import ldfenv.systems.workloads as laws
print(state.__name__, Trained is ldfenv.Trained, laws.Gamma is ldfenv.systems.Gamma, hasattr(laws, "Gama"))"""
    assert python("-c", code) == "True\nldfenv.simulator.state True True False\n"


def test_a_star_import_of_an_old_module_gives_the_names_that_have_moved():
    names = {}
    for module in ("envs.wrappers", "systems.workloads", "agents.max_weight"):
        exec(f"from ldfenv.{module} import *", names)
    assert {"ScoreActions", "Gamma", "from_scipy", "Heaviest", "MaxWeight"} <= names.keys()


@pytest.mark.slow
def test_threads_can_import_an_old_module_at_once():
    code = """
import time, ldfenv
from concurrent.futures import ThreadPoolExecutor
def load(delay):
    time.sleep(delay)
    from ldfenv.reports.conclusion import headlines
    return headlines
print(len(set(ThreadPoolExecutor(2).map(load, [0, 0.02]))))"""
    assert python("-c", code) == "1\n"


def test_sb3_models_that_the_last_release_saved_act_as_they_did():
    permuting, weighing = (PPO.load(RELEASE / f"{name}_ppo.zip") for name in ("permutation", "weights"))
    seen = np.array([0.3, 2, 0, 1])
    assert (type(permuting.policy), type(weighing.action_space)) == (PlackettLucePolicy, Weights)
    assert permuting.predict(seen, deterministic=True)[0].tolist() == [1, 3, 0, 2]
    assert weighing.predict(seen, deterministic=True)[0][0] == pytest.approx(-0.01953958, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (ldfenv.evaluate, ("Packing", "ldf")),
        (ldfenv.compare, ("Packing", ["ldf"])),
        (ldfenv.headroom, ("Packing", "ldf")),
        (ldfenv.tune, ("Packing",)),
        (run_benchmark, ("ldf",)),
        (run_learner, ("mine:train",)),
        (verify, (ROOT / "tests" / "format_1" / "result.json", "ldf")),
    ],
)
def test_cpus_may_still_be_called_jobs(function, arguments):
    assert "jobs" not in inspect.signature(function).parameters
    with pytest.raises(InputError, match="cpus must be a whole number of at least 1, not 0"):
        function(*arguments, jobs=0)
    with pytest.raises(TypeError, match="give only one"):
        function(*arguments, jobs=1, cpus=1)


@pytest.mark.parametrize("command", ["overview", "compare", "tune", "train", "benchmark"])
def test_the_commands_still_take_jobs(command):
    assert ["--cpus", "--jobs"] in [option.opts for option in get_command(app).commands[command].params]
