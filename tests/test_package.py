import ast
import collections
import graphlib
import importlib
import json
import os
import re
import subprocess
import sys

import pytest

import ldfenv
from tests.builders import PAGES, ROOT, python

LAYERS = [
    "support",
    "traces",
    "systems",
    "analysis",
    "scenarios",
    "fitting",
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


def test_the_architectures_picture_and_table_have_every_package_in_its_place():
    picture = (ROOT / "docs" / "images" / "architecture.svg").read_text()
    page = (ROOT / "docs" / "architecture.md").read_text()
    assert re.findall(r'<g id="(\w+)"', picture) == re.findall(r"^\| `(\w+)` \|", page, re.M) == LAYERS[::-1]


def test_every_file_and_folder_that_the_architecture_names_exists():
    named = re.findall(r"`([\w./]+(?:\.py|\.json|/))`", (ROOT / "docs" / "architecture.md").read_text())
    paths = [path for top in ("ldfenv", "tests", "baselines") for path in (ROOT / top).rglob("*")] + list(
        ROOT.iterdir()
    )
    assert len(named) > 50
    assert [name for name in named if not any(path.match(name) for path in paths)] == []


def test_no_folder_of_the_package_or_its_tests_has_more_than_16_files():
    files = (path for top in ("ldfenv", "tests") for path in (ROOT / top).rglob("[!.]*") if path.is_file())
    sizes = collections.Counter(path.parent for path in files if path.parent.name != "__pycache__")
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}


def test_every_package_has_its_folder_of_tests():
    assert [layer for layer in LAYERS if not any((ROOT / "tests" / layer).rglob("test_*.py"))] == []


def test_no_two_classes_share_a_name():
    modules = (ast.parse(path.read_text()) for path in ROOT.glob("ldfenv/**/*.py"))
    names = collections.Counter(node.name for module in modules for node in module.body if type(node) is ast.ClassDef)
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [[], ["--help"], ["compare", "--help"]])
def test_importing_and_asking_for_help_load_neither_numba_nor_scipy(arguments):
    run = f"import ldfenv.cli; ldfenv.cli.app({arguments}, standalone_mode=False);" * bool(arguments)
    assert python("-c", f"import sys, ldfenv; {run} print({{'numba', 'scipy'}} & set(sys.modules))").endswith("set()\n")


@pytest.mark.slow
def test_every_package_and_every_name_in_the_docs_is_there_after_importing_ldfenv():
    pages = [page for page in PAGES if page.name != "CHANGELOG.md"]
    named = {name for page in pages for name in re.findall(r"`(ldfenv(?:\.\w+)+)", page.read_text())}
    # The layers go in order: a later one imports earlier ones, which would hide that those are missing.
    python("-c", "; ".join(["import ldfenv", *(f"ldfenv.{layer}" for layer in LAYERS), *sorted(named)]))


@pytest.mark.parametrize("release", ["format_1", "format_2", "format_4"])
def test_every_name_that_a_release_exported_is_still_exported(release):
    for package, names in json.loads((ROOT / "tests" / release / "exports.json").read_text()).items():
        module = importlib.import_module(package)
        assert [name for name in names if name not in module.__all__ or not hasattr(module, name)] == []


def test_the_changelog_and_the_citation_have_this_version():
    assert re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[0] == ldfenv.__version__
    assert f"\nversion: {ldfenv.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
def test_other_programs_named_tuples_compile_as_they_do_without_ldfenv():
    code = """
import collections, numba, ldfenv.agents, ldfenv.analysis.solvers.exact
names = ("solve", "decide", "allocate", "release", "serve")
Theirs = collections.namedtuple("Theirs", names)
print(numba.njit(lambda x: x.solve + x.decide + x.allocate + x.release + x.serve)(Theirs(1, 2, 3, 4, 5.0)))"""
    assert python("-c", code) == "15.0\n"


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["scenarios"], ["scenarios", "--json"], ["--version"], ["--help"]])
def test_a_full_disk_under_the_output_is_one_line_of_error(arguments):
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-m", "ldfenv", *arguments], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1:] == [b"error: the output cannot be written: No space left on device"]
    assert b"Traceback" not in done.stderr


@pytest.mark.slow
def test_max_weight_runs_with_compilation_turned_off():
    code = (
        "import ldfenv; print(ldfenv.evaluate('Packing', 'max-weight', periods=50, seeds=2).mean_total_deficit.value)"
    )
    assert python("-c", code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == python("-c", code)


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_trained_policy_runs_with_neither_torch_nor_matplotlib():
    code = "import sys, ldfenv; ldfenv.evaluate('Packing', 'ppo', periods=9);"
    code += "print({'torch', 'matplotlib'} & set(sys.modules))"
    assert python("-c", code) == "set()\n"


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_second_start_compiles_nothing():
    code = f"""
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    {STEP} import ldfenv; ldfenv.evaluate("Wireless", "max-weight", periods=9)
print(len(compiled.buffer))"""
    python("-c", code)
    assert python("-c", code) == "0\n"


@pytest.mark.slow
def test_an_install_with_no_writable_folder_still_runs():
    refuse = "import tempfile\ndef no(*a, **k): raise PermissionError\ntempfile.TemporaryFile = no\n"  # Numba's probe
    report = "from ldfenv.simulator.dynamics import step_one; print(step_one.stats.cache_path)"
    assert python("-c", refuse + STEP + report) == "None\n"
