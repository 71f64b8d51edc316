"""Each test has a package of its own: ldfenv's `support`, and a few small kernels two folders down."""

import os
import shutil
import subprocess
import sys

import pytest

from ldfenv.support.compiling import kernel_cache
from tests.builders import ROOT, python

KERNELS = """
from typing import NamedTuple
from ldfenv.support.compiling.jit import inlined, kernel, kernel_method

kernel_method("apply")

class Double(NamedTuple):
    unused: int
    @inlined
    def apply(self, x):
        return 2 * x

class Twice(NamedTuple):
    inner: object
    @inlined
    def apply(self, x):
        return self.inner.apply(self.inner.apply(x))

@kernel
def run(rule, x):
    return rule.apply(x)

@kernel
def call(function, x):
    return function(x)
"""
MINE = """
from typing import NamedTuple
from ldfenv.support.compiling.jit import inlined, kernel

class Double(NamedTuple):
    unused: int
    @inlined
    def apply(self, x):
        return FACTOR * x

@kernel
def scale(x):
    return FACTOR * x
"""
START = "from ldfenv.deep.er.kernels import *; "
OURS = START + "print(run(Double(0), 3), run(Double(0), 0.25), sum(run.stats.cache_hits.values()))"


@pytest.fixture(autouse=True)
def package(tmp_path, write, monkeypatch):
    shutil.copytree(ROOT / "ldfenv/support", tmp_path / "ldfenv/support", ignore=shutil.ignore_patterns("__pycache__"))
    write("ldfenv/__init__.py", "")
    write("ldfenv/support/__init__.py", "")
    write("ldfenv/deep/er/kernels.py", KERNELS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


def stored(folder):
    return sorted(path for path in (folder / "cache").rglob("*") if path.is_file() and path.suffix != ".lock")


@pytest.mark.slow
def test_users_code_stays_out_of_the_cache_so_edits_count(write, tmp_path):
    code = START + "import mine; rule = mine.Double(0);"
    code += "print(run(rule, 1), run(Twice(rule), 1), call(mine.scale, 1), mine.scale(1.0))"
    for factor in (3, 5):
        write("mine.py", f"FACTOR = {factor}" + MINE)
        assert python("-c", code) == f"{factor} {factor**2} {factor} {factor}.0\n"
    assert stored(tmp_path) == []


@pytest.mark.slow
def test_a_class_with_the_name_of_another_runs_its_own_code(write):
    write("three.py", "FACTOR = 3" + MINE)
    write("five.py", "FACTOR = 5" + MINE)
    code = START + "import three, five; from ldfenv.support.compiling.jit import with_unique_types;"
    code += "print([run(with_unique_types(Twice(kind(0))), 1) for kind in (Double, three.Double, five.Double)]);"
    code += "print(three.Double(0))"
    assert python("-c", code) == "[4, 9, 25]\nDouble(unused=0)\n"


@pytest.mark.slow
def test_a_damaged_cache_mends_itself_and_an_edit_retires_it(write, tmp_path):
    assert python("-c", OURS) == "6 0.5 0\n"
    before = stored(tmp_path)
    first, second = (path for path in before if path.name.startswith("run-"))
    content = first.read_bytes()
    first.write_bytes(content[:500] + bytes(200) + content[700:])
    second.write_bytes(content)  # whole, but the code for other types
    for other in set(before) - {first, second}:
        other.write_bytes(b"")
    assert python("-c", OURS) == "6 0.5 0\n"
    assert python("-c", OURS) == "6 0.5 2\n"
    write("ldfenv/deep/er/kernels.py", KERNELS.replace("2 * x", "4 * x"))
    assert python("-c", OURS) == "12 1.0 0\n"
    assert len(stored(tmp_path)) == len(before)
    assert not set(stored(tmp_path)) & set(before)


@pytest.mark.slow
def test_code_made_under_other_settings_of_numba_is_kept_apart():
    assert python("-c", OURS, env=os.environ | {"NUMBA_OPT": "1"}) == "6 0.5 0\n"
    assert python("-c", OURS) == "6 0.5 0\n"
    assert python("-c", OURS, env=os.environ | {"NUMBA_OPT": "1"}) == "6 0.5 2\n"


def test_each_setting_that_changes_the_code_changes_the_file_and_others_do_not():
    changing = ["OPT=1", "OPT=max", "LOOP_VECTORIZE=0", "SLP_VECTORIZE=1", "DEBUGINFO=1", "BOUNDSCHECK=1"]
    changing += ["EXTEND_VARIABLE_LIFETIMES=1", "DISABLE_INTEL_SVML=1", "LLVM_REFPRUNE_PASS=0", "DEBUG_JIT=1"]
    code = f"""
import os, numba
def file_under(setting):
    name, value = f"NUMBA_{{setting}}".split("=")
    os.environ[name] = value
    numba.config.reload_config()
    del os.environ[name]
    return run._cache.path_of((numba.int64,), run.targetctx.codegen())
print(len(set(map(file_under, {[*changing, "OPT=3", "FULL_TRACEBACKS=1"]}))))"""
    assert python("-c", START + code) == f"{len(changing) + 1}\n"


@pytest.mark.slow
def test_simultaneous_first_uses_keep_every_kernel():
    meet = """
import os, pathlib, sys, time
def pause(event, arguments):  # between writing a file and putting it in place, until the other has come as far
    if event == "os.rename" and "run" in os.path.basename(arguments[1]):
        pathlib.Path(f"{os.getpid()}.here").touch()
        deadline = time.monotonic() + 1.5
        while len(list(pathlib.Path().glob("*.here"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.001)
sys.addaudithook(pause)
"""
    racers = [subprocess.Popen([sys.executable, "-c", f"{meet}{START}run(Double(0), {x})"]) for x in (3, 0.25)]
    assert [racer.wait() for racer in racers] == [0, 0]
    assert python("-c", OURS) == "6 0.5 2\n"


def test_kernels_run_interpreted_when_numba_is_switched_off(tmp_path):
    code = START + "from ldfenv.support.compiling.jit import specialised; rule = Twice(Double(0));"
    code += "print(specialised(run, rule, 1)(rule, 3), type(run).__name__)"
    assert python("-c", code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == "12 function\n"
    assert stored(tmp_path) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "figures"),
    [
        ("ldfenv/support/compiling/jit.py", '"error_model": "numpy"', '"error_model": "python"', "6 0.5"),
        ("ldfenv/deep/constants.py", "2", "4", "12 1.0"),
    ],
)
def test_an_edit_to_the_compilers_options_or_to_a_constant_retires_the_cache(write, tmp_path, file, old, new, figures):
    write("ldfenv/deep/constants.py", "FACTOR = 2")
    write(
        "ldfenv/deep/er/kernels.py", "\nfrom ldfenv.deep.constants import FACTOR" + KERNELS.replace("2 *", "FACTOR *")
    )
    assert [python("-c", OURS) for _ in range(2)] == ["6 0.5 0\n", "6 0.5 2\n"]
    write(file, (tmp_path / file).read_text().replace(old, new))
    assert python("-c", OURS) == f"{figures} 0\n"


def test_an_edit_to_an_agent_that_is_written_as_users_write_theirs_retires_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_PACKAGE", tmp_path)
    digests = set()
    for bonus in (1, 2):
        (tmp_path / "rule.py").write_text(f"from ldfenv.agents.compiled import kernel\nBONUS = {bonus}")
        digests.add(kernel_cache._read_digest())
    assert len(digests) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "removal",
    [
        "from numba.core.caching import CompileResultCacheImpl as c, CacheImpl as b;"
        "c.__abstractmethods__ = frozenset(); del c.check_cachable, b.check_cachable;",
        "from numba.core.cpu import CPUTargetOptions as c;"
        "delattr(next(b for b in c.__mro__ if '_nrt' in vars(b)), '_nrt');",
    ],
    ids=["cache", "option"],
)
def test_kernels_run_on_a_numba_that_lacks_a_private_part(removal):
    assert python("-c", removal + OURS) == "6 0.5 0\n"
