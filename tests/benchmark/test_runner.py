import json
import signal
import subprocess
import sys
import time

import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.benchmark import read_result, run_benchmark, verify

AGENTS = """
import os, pathlib, time
import ldfenv
here = pathlib.Path(__file__).parent

def ldf(scenario):
    print("chatter")
    return lambda deficits: (-deficits).argsort(kind="stable")

def slow(scenario):
    with open(here / "calls", "a") as calls:
        print(os.getpid(), scenario.fingerprint, file=calls)
    time.sleep(0.3)
    return ldfenv.agents.LDF()

def faulty(scenario):
    if scenario.name == "Packing":
        raise KeyError("no such luck")
    return (lambda deficits: [0, 0, 0]) if scenario.name == "SingleResource" else ldfenv.agents.LDF()

def dies_once(scenario):
    if not (here / "died").exists():
        (here / "died").touch()
        os._exit(1)
    return ldfenv.agents.LDF()
"""
THREE = ["SingleResource", "Wireless", "Packing"]


@pytest.fixture
def module(tmp_path, write, monkeypatch):
    name = f"agents_{abs(hash(tmp_path))}"
    write(f"{name}.py", AGENTS)
    monkeypatch.chdir(tmp_path)
    return name


@pytest.fixture(scope="module")
def ldf():
    return run_benchmark("ldf", scenarios=THREE, quick=True, jobs=1).scenarios


def calls(folder):
    return [line.split() for line in (folder / "calls").read_text().splitlines()] if (folder / "calls").exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_result_holds_what_evaluate_finds_for_each_seed(tmp_path):
    run_benchmark("max-weight", tmp_path / "r.json", scenarios=["wireless"], quick=True, name="mine")
    result = read_result(tmp_path / "r.json")
    expected = ldfenv.evaluate("Wireless", "max-weight", periods=10_000, seeds=range(1000, 1008), warmup=500)
    assert result.scenarios["Wireless"].main.mean_total_deficit == pytest.approx(expected.mean_total_deficit.per_seed)
    assert result.scenarios["Wireless"].stable_loads == (0.8, 1.1)
    assert (result.name, result.comparable, result.knows) == ("mine", False, ("deficits", "expected payoffs"))
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


def test_results_are_the_same_however_the_work_is_split(module, ldf):
    assert run_benchmark("ldf", scenarios=THREE, quick=True, jobs=2).scenarios == ldf
    assert (
        run_benchmark(f"{module}:ldf", scenarios=["Packing"], quick=True, jobs=2).scenarios["Packing"] == ldf["Packing"]
    )


def test_a_faulty_agent_fails_only_its_own_entries(module, ldf):
    found = run_benchmark(f"{module}:faulty", scenarios=THREE, quick=True, jobs=1).scenarios
    assert "no such luck" in found["Packing"].error
    assert "not a permutation" in found["SingleResource"].error
    assert found["Wireless"] == ldf["Wireless"]


def test_a_lost_worker_loses_no_result(module, ldf, tmp_path):
    assert run_benchmark(f"{module}:dies_once", scenarios=THREE, quick=True, jobs=2).scenarios == ldf
    assert (tmp_path / "died").exists()


def test_a_killed_run_repeats_nothing_that_had_finished(module, ldf, tmp_path):
    command = [
        sys.executable,
        "-m",
        "ldfenv",
        "benchmark",
        "--agent",
        f"{module}:slow",
        "--quick",
        "--jobs",
        "1",
        "--out",
        "r.json",
    ]
    process = subprocess.Popen([*command, *(word for name in THREE for word in ("--scenario", name))])
    wait_for(lambda: len(list(tmp_path.glob("r.json.partial/*.job"))) >= 3)
    process.kill()
    process.wait()
    finished = len(list(tmp_path.glob("r.json.partial/*.job")))
    (tmp_path / "calls").unlink()
    assert run_benchmark(f"{module}:slow", "r.json", scenarios=THREE, quick=True, jobs=1).scenarios == ldf
    assert 0 < len(calls(tmp_path)) == 12 - finished


def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(module, ldf, tmp_path):
    from distributed import Client

    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    file = tmp_path / "scheduler.json"
    processes = [subprocess.Popen([*dask, "scheduler", *local, "--port", "0", "--scheduler-file", file])]
    try:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        processes += [
            subprocess.Popen([*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]) for _ in range(2)
        ]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        command = [
            sys.executable,
            "-m",
            "ldfenv",
            "benchmark",
            "--agent",
            f"{module}:slow",
            "--quick",
            "--scheduler",
            address,
        ]
        processes.append(subprocess.Popen([*command, *(word for name in THREE for word in ("--scenario", name))]))
        wait_for(lambda: {int(pid) for pid, _ in calls(tmp_path)} == {processes[1].pid, processes[2].pid})
        processes[1].send_signal(signal.SIGKILL)
        assert processes[3].wait(120) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert read_result("result.json").scenarios == ldf


def test_verify_reports_an_edit_and_another_agent(tmp_path):
    run_benchmark("ldf", path := tmp_path / "r.json", scenarios=["Wireless"], quick=True)
    assert verify(path, "ldf") == []
    assert any("mean_total_deficit" in line for line in verify(path, "random"))
    record = json.loads(path.read_text())
    record["scenarios"]["Wireless"]["main"]["repeat_failures"][3] = 0.0
    path.write_text(json.dumps(record))
    [difference] = verify(path, "ldf")
    assert difference.startswith("Wireless, repeat_failures: the file has 0.0")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": ["Clod"]}, '"Cloud"'),
        ({"knows": ["all"]}, "knowledge"),
        ({"name": " "}, "name"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message):
    with pytest.raises(InputError, match=message):
        run_benchmark("ldf", **options)
