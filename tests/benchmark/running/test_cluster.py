"""A real Dask cluster, on the loopback interface."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client

from ldfenv import InputError
from ldfenv.benchmark import run_benchmark, run_learner
from tests.benchmark.scripts import LEARNER, TWO, gone, journalled, lay_out, lines, set_weight, wait_for
from tests.builders import ROOT

pytestmark = pytest.mark.slow

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.processes, file = [], folder / "scheduler.json"
        self.scheduler = self._dask("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def _dask(self, *words, **options):
        self.processes.append(subprocess.Popen([sys.executable, "-m", "dask", *words, *LOCAL], **options))
        return self.processes[-1]

    def add(self, count, **options):
        added = [self._dask("worker", self.address, "--nthreads", "1", "--no-nanny", **options) for _ in range(count)]
        self.client.wait_for_workers(count, timeout=120)
        return added

    def run(self, agent, **options):
        options = {"scenarios": TWO, "quick": True, "scheduler": self.address} | options
        return run_benchmark(agent, "result.json", **options).scenarios

    def empty(self):
        while len(self.processes) > 1:
            (worker := self.processes.pop()).kill()
            worker.wait()


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out()
    made = Cluster(tmp_path)
    yield made
    made.client.close(timeout=2)
    made.empty()
    made.scheduler.kill()
    made.scheduler.wait()


def here(agent, scenarios=TWO):
    return run_benchmark(agent, scenarios=scenarios, quick=True).scenarios


def held(pool, cluster, calls, **options):
    Path("hold").touch()
    running = pool.submit(cluster.run, "agent:make", **options)
    wait_for(lambda: len(lines("calls")) >= calls or running.done())
    return running


def test_results_survive_a_killed_worker_and_follow_an_edit(cluster):
    first, _ = cluster.add(2)
    with ThreadPoolExecutor() as pool:
        running = held(pool, cluster, 8)
        wait_for(lambda: journalled() and not any(cluster.client.has_what().values()))  # so none can run again
        first.kill()
        os.unlink("hold")
        assert running.result() == here("ldf")
    assert len(lines("imports")) == 2
    wait_for(lambda: all(gone(pid) for [pid] in lines("imports")))
    set_weight("helper.py", 9)
    assert cluster.run("agent:make", scenarios=["Wireless"]) == here("w-ldf:9,1,1,1", ["Wireless"])
    assert cluster.run("max-weight") == here("max-weight")
    Path("learner.py").write_text(LEARNER)
    learned = run_learner("learner:train", scenarios=["Packing"], quick=True, scheduler=cluster.address)
    assert [(run.error, run.training_steps) for run in learned.learning] == [(None, 30), (None, 31)]


def test_a_cluster_that_is_empty_frozen_or_gone_ends_in_a_message(cluster):
    with pytest.raises(InputError, match="no workers for 1 seconds"):
        cluster.run("ldf", timeout=1)
    [worker] = cluster.add(1)
    here("w-ldf:1,1,1,1")  # compiled, so that the short timeouts have nothing else to wait for
    with ThreadPoolExecutor() as pool:
        running = held(pool, cluster, 7, timeout=3)
        wait_for(lambda: len(journalled()) == 3)
        worker.send_signal(signal.SIGSTOP)
        assert "has been silent" in str(running.exception())
        running = pool.submit(cluster.run, "ldf", timeout=2)
        cluster.empty()
        assert "no workers for 2 seconds" in str(running.exception())
        assert len(journalled()) == 3
        running = pool.submit(cluster.run, "ldf", timeout=30)
        wait_for(lambda: cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 8)
        cluster.scheduler.kill()
        assert isinstance(running.exception(), InputError)


def test_a_worker_with_another_ldfenv_is_refused(cluster, tmp_path):
    shutil.copytree(ROOT / "ldfenv", other := tmp_path / "other" / "ldfenv")
    (entry := other / "benchmark" / "running" / "cluster.py").unlink()
    cluster.add(1, cwd=other.parent)
    with pytest.raises(InputError, match="a Dask worker has no ldfenv, or another"):
        cluster.run("ldf")
    shutil.copy(ROOT / "ldfenv" / "benchmark" / "running" / "cluster.py", entry)
    with (other / "metrics" / "stability.py").open("a") as source:
        source.write("# edited\n")
    with pytest.raises(InputError, match=r"the worker tcp://127.0.0.1:\d+ has ldfenv .* but this run has"):
        cluster.run("agent:make")
    assert not os.path.exists("result.json")


def test_a_worker_that_builds_another_scenario_is_refused(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    patch = "import ldfenv.benchmark.suite as suite; suite.LOADS['Wireless'] = 0.5\n"
    write("meddling.py", patch + "import ldfenv; make = lambda scenario: ldfenv.agents.LDF()")
    with pytest.raises(InputError, match="built Wireless with the fingerprint"):
        run_benchmark("meddling:make", scenarios=["Wireless"], quick=True, cpus=1)
