"""Runs that are killed, edited, doubled and hung, for real."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from ldfenv import InputError
from ldfenv.benchmark import read_result, run_benchmark, verify
from ldfenv.benchmark.running import guard
from ldfenv.benchmark.running.provenance import BUILD
from tests.benchmark.scripts import TWO, gone, journalled, lay_out, lines, set_weight, start, wait_for
from tests.builders import ROOT, python


def run(agent="agent:make", out="result.json", **options):
    return run_benchmark(agent, out, **{"scenarios": TWO, "quick": True, "cpus": 1} | options).scenarios


def built_in(agent, scenario="Wireless"):
    return run(agent, None, scenarios=[scenario])[scenario]


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out()


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A folder in which a run was killed after three of its eight cases, and what a second run was told meanwhile."""
    folder = tmp_path_factory.mktemp("stopped")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        lay_out()
        Path("hold").touch()
        Path("link.json").symlink_to("result.json")
        with start("agent:make", "--cpus", "1") as process:
            try:
                wait_for(lambda: len(journalled()) == 3)
                with pytest.raises(InputError) as refusal:
                    run("ldf", "link.json")
            finally:
                process.kill()
        wait_for(lambda: gone(lines("imports")[0][0]))
        for name in ("hold", "link.json", "calls", "imports"):
            os.unlink(name)
    return shutil.move(folder, tmp_path_factory.mktemp("copy")), folder, str(refusal.value)


@pytest.fixture
def killed(stopped, monkeypatch):
    copy, folder, _ = stopped
    shutil.copytree(copy, folder)
    monkeypatch.chdir(folder)
    yield
    shutil.rmtree(folder)


@pytest.mark.slow
def test_a_second_run_on_a_busy_output_is_refused(stopped):
    assert stopped[2].startswith("link.json is busy")


@pytest.mark.slow
def test_a_killed_run_repeats_nothing_that_had_finished(killed, caplog):
    assert run() == run("ldf", None)
    assert "Resuming: keeping 3 finished cases" in caplog.text
    assert len(lines("calls")) == 3 + 2 * 5 + 8  # a probe of each kept case, five cases with probes, and a last check
    assert len(lines("imports")) == 1
    assert not [name for name in os.listdir() if "result" in name and name != "result.json"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "reason"),
    [("helper.py", "helper.py has changed"), ("weight.txt", "weight.txt has changed"), ("weight.db", "behaves differ")],
)
def test_a_resume_uses_nothing_from_an_agent_that_has_changed(killed, caplog, place, reason):
    set_weight(place, 9)
    assert run() == {"SingleResource": built_in("w-ldf:9,1,1", TWO[0]), "Wireless": built_in("w-ldf:9,1,1,1")}
    assert "discarding 3 finished cases" in caplog.text
    assert reason in caplog.text


@pytest.mark.slow
def test_a_damaged_case_runs_again(killed, caplog):
    record = json.loads((path := journalled()[0]).read_text())
    record["outcome"]["figures"]["mean_total_deficit"][0] += 1
    path.write_text(json.dumps(record))
    assert run() == run("ldf", None)
    assert "keeping 2 finished cases" in caplog.text


@pytest.mark.slow
def test_other_runs_leave_a_killed_runs_progress_alone(killed, caplog):
    before = journalled()
    run(scenarios=["Wireless"])
    run("ldf", scenarios=["Wireless"], quick=False)
    assert journalled() == before
    assert "also holds 3 finished cases of other runs" in caplog.text


@pytest.mark.slow
def test_ldfenvs_own_data_counts_as_part_of_the_build(tmp_path):
    shutil.copytree(ROOT / "ldfenv", tmp_path / "ldfenv", ignore=shutil.ignore_patterns("__pycache__"))
    code = """
from ldfenv.benchmark.running.provenance import package_digest
print(package_digest())
open("ldfenv/agents/builtin/Wireless/Wireless-ppo@1.safetensors", "ab").write(b" ")
print(package_digest())"""
    assert [found in BUILD for found in python("-c", code, cwd=tmp_path).split()] == [True, False]


def run_with_an_edit(place):
    def edit():
        wait_for(lambda: len(lines("calls")) > 6)
        set_weight(place, 9)
        os.unlink("hold")

    Path("hold").touch()
    threading.Thread(target=edit, daemon=True).start()
    return run(scenarios=["Wireless"])["Wireless"]


@pytest.mark.slow
@pytest.mark.parametrize(("place", "message"), [("weight.txt", "weight.txt changed"), ("weight.db", "its behaviour")])
def test_an_edit_in_the_middle_of_a_run_does_not_mix_two_agents(fresh, place, message):
    with pytest.raises(InputError, match=f"{message} during the run"):
        run_with_an_edit(place)
    assert not os.path.exists("result.json")


@pytest.mark.slow
def test_an_edit_to_a_module_that_is_loaded_harms_no_run(fresh, caplog):
    assert run_with_an_edit("helper.py") == built_in("ldf")
    assert "helper.py was edited during the run" in caplog.text


@pytest.mark.slow
def test_a_random_agent_is_scored_with_a_warning(fresh, write):
    write("coins.py", "import numpy\nmake = lambda s: lambda seen, g=numpy.random.default_rng(): g.permutation(4)")
    with pytest.warns(UserWarning, match="does not act the same way twice"):
        assert run("coins:make", scenarios=["Wireless"])["Wireless"].error is None


@pytest.mark.slow
def test_a_hang_and_a_crash_fail_their_scenarios_but_a_slow_agent_goes_on(fresh):
    found = run("agent:trouble", scenarios=[*TWO, "Packing"], timeout=3)
    assert "no progress for 3 seconds" in found["SingleResource"].error
    assert "died, twice (exit status 7)" in found["Packing"].error
    assert found["Wireless"] == read_result("result.json").scenarios["Wireless"] == built_in("ldf")
    [processes] = lines("hung")
    wait_for(lambda: all(map(gone, processes)))


@pytest.mark.slow
def test_a_hang_on_import_ends_in_a_message(fresh, write):
    write("stuck.py", "import time; time.sleep(1000)")
    with pytest.raises(InputError, match="not imported: it made no progress for 1 seconds"):
        run("stuck:make", timeout=1)


@pytest.mark.slow
def test_a_hung_worker_and_its_own_child_end_with_a_killed_parent(fresh):
    with start("agent:hangs", "--cpus", "1") as process:
        try:
            wait_for(lambda: lines("hung"))
            assert not any(map(gone, lines("hung")[0]))
        finally:
            process.kill()
    wait_for(lambda: all(map(gone, lines("hung")[0])))


def test_where_there_are_no_process_groups_the_guard_still_ends_a_worker_and_its_child():
    """As on Windows."""
    spawning = "import subprocess as s, sys, time; print(s.Popen([sys.executable, '-c', sys.argv[1]]).pid, flush=True);"
    sleeping = "import time; time.sleep(100)"
    guarding = f"import os, runpy; del os.killpg; runpy.run_path({guard.__file__!r}, run_name='__main__')"
    with subprocess.Popen([sys.executable, "-c", spawning + sleeping, sleeping], stdout=subprocess.PIPE) as worker:
        try:
            child = int(worker.stdout.readline())
            python("-c", guarding, worker.pid, input="")
            wait_for(lambda: gone(child))
            assert worker.wait(10) != 0
        finally:
            worker.kill()


@pytest.mark.parametrize("call", [run_benchmark, lambda agent: verify(ROOT / "tests/format_1/result.json", agent)])
def test_an_agent_given_as_an_object_is_told_to_be_a_factory(call):
    with pytest.raises(InputError, match="module:factory"):
        call(lambda scenario: None)
