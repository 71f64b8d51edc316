import ast
import graphlib
import importlib
import json
import os
import re
import shlex
import subprocess
import sys

import pytest

import ldfenv
from tests.builders import ROOT, python

LAYERS = [
    "support",
    "traces",
    "systems",
    "analysis",
    "scenarios",
    "simulator",
    "drawing",
    "envs",
    "metrics",
    "agents",
    "models",
    "evaluation",
    "live",
    "learning",
    "benchmark",
    "reports",
    "cli",
]
STEP = (
    "import gymnasium as gym; env = gym.make('ldfenv:ldfenv/Wireless-v0'); env.reset(seed=0); env.step([0, 1, 2, 3]);"
)
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md")), *ROOT.glob("*/README.md")]


def imports():
    """Each module's imports of ours, wherever they stand: in functions and for type checking too."""
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p
        for p in ROOT.glob("ldfenv/*/**/*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                found[name] |= {module if module in paths else node.module for module in inner} & paths.keys() - {name}
    return found


def test_each_layer_imports_only_those_before_it():
    for name, imported in imports().items():
        assert all(LAYERS.index(other.split(".")[1]) <= LAYERS.index(name.split(".")[1]) for other in imported), name


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("arguments", [[], ["--help"], ["compare", "--help"]])
def test_importing_and_asking_for_help_load_neither_numba_nor_scipy(arguments):
    run = f"import ldfenv.cli; ldfenv.cli.app({arguments}, standalone_mode=False);" * bool(arguments)
    assert python("-c", f"import sys, ldfenv; {run} print({{'numba', 'scipy'}} & set(sys.modules))").endswith("set()\n")


def test_every_package_and_every_name_in_the_docs_is_there_after_importing_ldfenv():
    pages = [page for page in PAGES if page.name != "CHANGELOG.md"]
    named = {name for page in pages for name in re.findall(r"`(ldfenv(?:\.\w+)+)", page.read_text())}
    # The layers go in order: a later one imports earlier ones, which would hide that those are missing.
    python("-c", "; ".join(["import ldfenv", *(f"ldfenv.{layer}" for layer in LAYERS), *sorted(named)]))


@pytest.mark.parametrize("release", ["format_1", "format_2"])
def test_every_name_that_a_release_exported_is_still_exported(release):
    for package, names in json.loads((ROOT / "tests" / release / "exports.json").read_text()).items():
        module = importlib.import_module(package)
        assert [name for name in names if name not in module.__all__ or not hasattr(module, name)] == []


def test_the_changelog_and_the_citation_have_this_version():
    assert re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[0] == ldfenv.__version__
    assert f"\nversion: {ldfenv.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_other_programs_named_tuples_compile_as_they_do_without_ldfenv():
    code = """
import collections, numba, ldfenv.agents, ldfenv.analysis.solvers.exact
names = ("solve", "decide", "allocate", "release", "serve")
Theirs = collections.namedtuple("Theirs", names)
print(numba.njit(lambda x: x.solve + x.decide + x.allocate + x.release + x.serve)(Theirs(1, 2, 3, 4, 5.0)))"""
    assert python("-c", code) == "15.0\n"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["scenarios"], ["scenarios", "--json"], ["--version"], ["--help"]])
def test_a_full_disk_under_the_output_is_one_line_of_error(arguments):
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-m", "ldfenv", *arguments], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1:] == [b"error: the output cannot be written: No space left on device"]
    assert b"Traceback" not in done.stderr


def test_max_weight_runs_with_compilation_turned_off():
    code = (
        "import ldfenv; print(ldfenv.evaluate('Packing', 'max-weight', periods=50, seeds=2).mean_total_deficit.value)"
    )
    assert python("-c", code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == python("-c", code)


def test_random_draws_are_the_same_and_do_not_warn_with_compilation_turned_off():
    code = """
import gymnasium as gym, ldfenv, numpy as np
from ldfenv.systems import ResourceSystem, Samples, User
users = [User(name=name, workload=Samples(values=[1, 4, 9, 2], rows="run")) for name in "abc"]
for scenario in ("Offsets", ldfenv.Scenario(ResourceSystem(9, users), [0.5] * 3)):
    env = gym.make("ldfenv/Custom-v0", scenario=scenario)
    env.reset(seed=0)
    print([float(env.step(np.arange(env.action_space.shape[0]))[1]) for _ in range(40)])"""
    interpreted = python("-W", "error::RuntimeWarning", "-c", code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert interpreted == python("-c", code)


def test_a_trained_policy_runs_with_neither_torch_nor_matplotlib():
    code = "import sys, ldfenv; ldfenv.evaluate('Packing', 'ppo', periods=9);"
    code += "print({'torch', 'matplotlib'} & set(sys.modules))"
    assert python("-c", code) == "set()\n"


def test_two_threads_can_be_the_first_to_need_the_analysis():
    code = """
from concurrent.futures import ThreadPoolExecutor
from ldfenv import evaluate, load_scenario
scenario, agents = load_scenario("Packing"), ["max-weight", "approx-max-weight"]
def deficit(agent): return evaluate(scenario, agent, periods=50, seeds=2).mean_total_deficit.value
with ThreadPoolExecutor(2) as pool:
    in_threads = list(pool.map(deficit, agents))
print(in_threads == list(map(deficit, agents)))"""
    assert python("-c", code) == "True\n"


def test_without_the_extra_training_says_what_to_install():
    code = "import sys; sys.modules['torch'] = None; from ldfenv.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "train", "Packing"], capture_output=True, text=True)
    assert done.returncode == 2
    assert 'pip install ".[train]"' in done.stderr


def test_a_second_start_compiles_nothing():
    code = f"""
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    {STEP} import ldfenv; ldfenv.evaluate("Wireless", "max-weight", periods=9)
print(len(compiled.buffer))"""
    python("-c", code)
    assert python("-c", code) == "0\n"


def test_an_install_with_no_writable_folder_still_runs():
    refuse = "import tempfile\ndef no(*a, **k): raise PermissionError\ntempfile.TemporaryFile = no\n"  # Numba's probe
    report = "from ldfenv.simulator.dynamics import step_one; print(step_one.stats.cache_path)"
    assert python("-c", refuse + STEP + report) == "None\n"


def test_the_paper_reproduces_but_for_its_one_known_figure():
    rows = python(ROOT / "baselines" / "reproduce_paper.py").splitlines()
    [disagreement] = [row for row in rows if "| NO |" in row]
    assert "| SD ratio | 1 | 0.88 | 0.76" in disagreement
    assert {row for row in rows if row.startswith("|")} <= set((ROOT / "docs" / "paper.md").read_text().splitlines())


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|console)", page.read_text())], ids=lambda page: page.name
)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    """A block with a file name on the line before it is written out. Python and `ldfenv` commands then run."""
    from typer.testing import CliRunner

    from ldfenv.cli import app

    monkeypatch.chdir(tmp_path)
    for folder in ("baselines", "docs"):
        os.symlink(ROOT / folder, folder)
    names = {}
    for file, language, code in re.findall(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", page.read_text(), re.S):
        if file:
            (tmp_path / file).write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "console":
            for line in re.findall(r"^\$ ldfenv (.*)", code, re.M):
                done = CliRunner().invoke(app, shlex.split(line, comments=True), catch_exceptions=False)
                assert done.exit_code == 0, (line, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_in_the_docs_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
