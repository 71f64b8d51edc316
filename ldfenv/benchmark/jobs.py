"""The unit of work: one agent on one scenario at one load. How jobs are spread changes no result."""

import hashlib
import importlib
import sys
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ldfenv.agents.base import DEFICITS, HISTORY, KNOWLEDGE
from ldfenv.agents.catalogue import import_factory, import_module
from ldfenv.benchmark.suite import Plan, scenario_at
from ldfenv.evaluation import evaluate
from ldfenv.evaluation.adapters import observation_wanted
from ldfenv.support.errors import check_choice, whole_number
from ldfenv.support.files import plain
from ldfenv.support.progress import shown_by

Outcome = dict[str, Any]


def source_digest(module: ModuleType) -> str:
    path = Path(getattr(module, "__file__", None) or "")
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


@dataclass(frozen=True)
class Factory:
    """A `module:factory`, in a form that other processes can follow."""

    name: str
    folder: Path
    digest: str

    def build(self, scenario: Any) -> Any:
        known = self.name.partition(":")[0] in sys.modules
        module = import_module(self.name, self.folder)
        if known and getattr(module, "__ldfenv_digest__", None) != self.digest:  # a worker that outlived an edit
            importlib.reload(module)
        vars(module)["__ldfenv_digest__"] = self.digest
        return import_factory(self.name, self.folder)(scenario)


@dataclass(frozen=True)
class Job:
    """`load` is None for the main run. `agent` is a `Factory`, or a compiled agent that is ready to run."""

    scenario: str
    load: float | None
    plan: Plan
    agent: Any = None

    @property
    def key(self) -> str:
        return f"{self.scenario}-{self.load or 'main'}"


def failure(error: BaseException) -> Outcome:
    return {"error": f"{type(error).__name__}: {error}"[:1000].encode(errors="replace").decode()}


def _about(agent: Any, n_users: int) -> dict[str, Any]:
    """What an agent says of itself, or else what can be seen."""
    observed = (DEFICITS, HISTORY) if observation_wanted(agent, n_users) == "history" else (DEFICITS,)
    knows = getattr(agent, "knows", observed)
    knows = [knows] if isinstance(knows, str) else list(knows)
    for item in knows:
        check_choice("kind of knowledge", item, KNOWLEDGE)
    steps = getattr(agent, "training_steps", getattr(agent, "num_timesteps", None))
    return {"knows": knows, "training_steps": steps and whole_number("training_steps", int(steps), 0, 10**18)}


def run_job(job: Job) -> tuple[str, Outcome]:
    foreign = isinstance(job.agent, Factory)
    try:
        with shown_by(None), redirect_stdout(sys.stderr) if foreign else nullcontext():
            scenario = scenario_at(job.scenario, job.load)
            agent = job.agent.build(scenario) if foreign else job.agent
            about = _about(agent, scenario.n_users)
            result = evaluate(scenario, agent, **job.plan.model_dump())
    except (Exception, SystemExit) as error:
        return job.key, failure(error)
    worst_user = np.argmax(np.nan_to_num(result.sd_ratio.value, nan=-1))
    figures = {
        "mean_total_deficit": result.mean_total_deficit.per_seed,
        "repeat_failures": result.repeat_failures.per_seed,
        "worst_sd_ratio": result.sd_ratio.per_seed[:, worst_user],
        "longest_run": result.longest_run.per_seed.max(axis=1),
    }
    rounded = {name: [float(f"{value:.9g}") for value in values] for name, values in figures.items()}
    return job.key, plain(about | {"figures": {"verdict": result.stability.verdict} | rounded})
