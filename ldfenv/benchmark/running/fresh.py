"""A fresh process for each of a learner's runs, so that none can leave anything for the next.

Starting Python, torch and our kernels takes seconds. So a worker loads those once, never imports the learner itself,
and forks a process for each run.
"""

import gc
import importlib
import json
import os
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import IO, Any, NoReturn

from ldfenv.benchmark.running.cases import Case, Errand, Outcome
from ldfenv.benchmark.running.processes import LEARNERS_EXIT_SECONDS
from ldfenv.benchmark.suite import scenario_at
from ldfenv.envs import SchedulingEnv, SchedulingVectorEnv
from ldfenv.evaluation import evaluate
from ldfenv.support.cores import using_cores

CAN_FORK = sys.platform == "linux"  # macOS's own libraries do not survive a fork, and Windows has none

# Importing these starts no thread and touches no GPU. Anything else is imported anew in each run.
_SAFE_TO_LOAD = ("ldfenv", "numpy", "scipy", "gymnasium", "torch", "stable_baselines3", "sb3_contrib", "cmaes")
_LOOK_SECONDS = 0.02


class Nursery:
    """`quiet` is held over each fork, so that no other thread is then half way through anything.

    `progress` is called while a run that has finished takes its time to exit.
    """

    def __init__(self, quiet: AbstractContextManager[Any], progress: Callable[[], None]) -> None:
        self._quiet = quiet
        self._progress = progress
        self._modules: list[str] = []  # that the last run imported
        self._warm: set[str] = set()  # scenarios

    def in_fresh_process(self, errand: Errand, work: Callable[[], Outcome]) -> Outcome:
        """What `work` gave, once its process has ended. If that dies before its work is done, so does this one."""
        self._prepare(errand)
        with tempfile.TemporaryFile("w+") as receipt:
            with self._quiet, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                child = os.fork()
            if child == 0:
                outcome = work()
                modules = [name for name in list(sys.modules) if name.partition(".")[0] in _SAFE_TO_LOAD]
                print(json.dumps([outcome, modules]), file=receipt, flush=True)
                sys.exit()  # in the usual way, so that the learner's files are closed
            status = self._wait_for(child, receipt)
            receipt.seek(0)
            try:
                outcome, self._modules = json.load(receipt)
            except ValueError:
                _die_as(status)
        return outcome

    def _wait_for(self, child: int, receipt: IO[str]) -> int:
        """Its status. One that has done its work, but is kept from ending by a thread of the learner's, is ended."""
        lingered = 0.0
        while not (found := os.waitpid(child, os.WNOHANG))[0]:
            time.sleep(_LOOK_SECONDS)
            if os.fstat(receipt.fileno()).st_size:
                self._progress()
                if (lingered := lingered + _LOOK_SECONDS) > LEARNERS_EXIT_SECONDS:
                    os.kill(child, signal.SIGKILL)
        return os.waitstatus_to_exitcode(found[1])

    def _prepare(self, errand: Errand) -> None:
        """All of this only saves time. What fails here will fail again in the run, and be reported there."""
        with warnings.catch_warnings(action="ignore"), using_cores(1):
            for name in self._modules:
                if name not in sys.modules:
                    with suppress(Exception):
                        importlib.import_module(name)
            if isinstance(errand, Case) and errand.scenario not in self._warm:
                self._warm.add(errand.scenario)
                with suppress(Exception):
                    _load_kernels(errand.scenario)
        gc.freeze()  # or the run's first collection would copy every page, and its last would visit them


def _load_kernels(name: str) -> None:
    scenario = scenario_at(name, None)
    order = list(range(scenario.n_users))
    evaluate(scenario, "ldf", periods=100, seeds=2)
    env, envs = SchedulingEnv(scenario), SchedulingVectorEnv(1, scenario)
    env.reset(seed=0)
    env.step(order)  # type: ignore[arg-type]
    envs.reset(seed=0)
    envs.step([order])  # type: ignore[arg-type]


def _die_as(status: int) -> NoReturn:
    if status < 0:
        with suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)
