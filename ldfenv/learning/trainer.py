"""A whole training run: rounds of PPO, validation, checkpoints, logs and the choice of the final policy."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from ldfenv.agents.learned import LearnedPolicy, Weights
from ldfenv.agents.policy_file import About, read_tensors, save_policy, write_tensors
from ldfenv.learning.imitation import imitate
from ldfenv.learning.learner import Learner
from ldfenv.learning.settings import Settings
from ldfenv.learning.validation import Score, Validator
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.destinations import beside, destination, working_folder
from ldfenv.support.errors import InputError, whole_number
from ldfenv.support.files import PathLike, check_writable, to_json, write_atomically
from ldfenv.support.locks import claimed
from ldfenv.support.notices import say
from ldfenv.support.progress import working

MAX_TRAINED_USERS = 256
FORMAT = 1
_CURVE_POINTS = 15
_CHECKPOINT = "checkpoint.safetensors"


@dataclass
class Training:
    """A finished run.

    Attributes:
        score: That of `policy`, and `baselines` theirs, on the same long validation runs.
        curve: The steps taken and the score, at points along the run, on shorter validation runs.
        folder: Holds the checkpoint, the TensorBoard logs and the learning curve.
    """

    policy: LearnedPolicy
    score: Score
    baselines: dict[str, Score]
    curve: list[tuple[int, Score]]
    folder: Path

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "policy": self.policy.about.model_dump(),
            "validation": self.score._asdict(),
            "baselines": {name: score._asdict() for name, score in self.baselines.items()},
            "curve": [{"steps": steps} | score._asdict() for steps, score in self.curve],
        }


@dataclass
class _Progress:
    """What a checkpoint holds beside the learner."""

    rounds: int = 0
    curve: list[tuple[int, Score]] = field(default_factory=list)
    best: LearnedPolicy | None = None


def train(
    scenario: ScenarioLike, out: PathLike, settings: Settings | None = None, *, restart: bool = False
) -> Training:
    """Train a policy and write it to `out`. The run's other files go in a folder beside it, named `*.run`.

    A run that was stopped resumes from its last checkpoint, and ends with the policy that it would have had.
    `restart` sets that checkpoint aside. A second run on a busy `out` is refused.
    """
    loaded, settings, path = load_scenario(scenario), settings or Settings(), Path(out)
    whole_number("for training, the number of users", loaded.n_users, 2, MAX_TRAINED_USERS)
    whole_number("envs times rollout times users", settings.envs * settings.rollout * loaded.n_users, 1, 10**8)
    target = destination(path)
    folder = beside((path.parent if target.has_folder else working_folder()) / path.stem, ".run")
    check_writable(folder / _CHECKPOINT)
    # Both are claimed, since outputs that differ only in their suffix share a folder.
    with claimed(target.path, path) if target.has_folder else nullcontext(), claimed(folder, folder):
        return _train(loaded, settings, path, folder, restart)


def _train(loaded: Scenario, settings: Settings, path: Path, folder: Path, restart: bool) -> Training:
    checkpoint = folder / _CHECKPOINT
    with _one_thread():
        learner = Learner(loaded, settings)
        state = _resume(learner, checkpoint) if checkpoint.exists() and not restart else _Progress()
        validator = Validator(loaded, settings, learner.objective.unit)
        if not state.rounds and (teacher := validator.teacher()):
            with working(f"Imitating {teacher}"):
                imitate(learner, teacher)
        logs = SummaryWriter(str(folder / "tensorboard"), purge_step=learner.model.num_timesteps + (state.rounds > 0))
        with closing(logs), working(f"Training on {loaded.name}", settings.rounds) as advance:
            advance(state.rounds)
            while state.rounds < settings.rounds:
                _play_round(learner, validator, state, logs)
                _save(learner, state, checkpoint)
                advance(1)
        policy, score = validator.choose([learner.policy(), *([state.best] if state.best else [])])
    policy.name = path.stem
    save_policy(policy, path)
    training = Training(policy, score, validator.baselines, state.curve, folder)
    _write_curve(training)
    return training


@contextmanager
def _one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and one thread makes a seed reproduce its run."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _play_round(learner: Learner, validator: Validator, state: _Progress, logs: SummaryWriter) -> None:
    rounds = learner.settings.rounds
    learner.play_round(state.rounds)
    state.rounds += 1
    steps, scalars = learner.model.num_timesteps, dict(learner.model.logger.name_to_value)
    if state.rounds % math.ceil(rounds / _CURVE_POINTS) == 0 or state.rounds == rounds:
        score = validator.quick(policy := learner.policy())
        if all(validator.cost(score) < validator.cost(earlier) for _, earlier in state.curve):
            state.best = policy
        state.curve.append((steps, score))
        scalars |= {"validation/mean_total_deficit": score.deficit, "validation/repeat_failures": score.repeats}
    for name, value in scalars.items():
        logs.add_scalar(name, value, steps)
    logs.flush()


def _identity(learner: Learner) -> dict[str, Any]:
    return {"scenario": learner.scenario.fingerprint} | learner.settings.model_dump()


def _save(learner: Learner, state: _Progress, path: Path) -> None:
    best = {f"best.{name}": tensor for name, tensor in state.best.weights._asdict().items()} if state.best else {}
    about = {"run": _identity(learner), "rounds": state.rounds, "curve": state.curve}
    about |= {"teacher": learner.teacher, "imitated_steps": learner.imitated_steps}
    write_tensors(
        path, "checkpoint", learner.state() | best, about | {"best": state.best and state.best.about.model_dump()}
    )


def _resume(learner: Learner, path: Path) -> _Progress:
    tensors, about = read_tensors(path, "checkpoint")
    if changed := [key for key, value in _identity(learner).items() if about["run"].get(key, value) != value]:
        raise InputError(
            f"{path} is from a run with another {' and '.join(changed)}. "
            "Choose another output file, or pass --restart to replace it."
        )
    learner.teacher, learner.imitated_steps = about["teacher"], about["imitated_steps"]
    learner.restore(tensors, about["rounds"])
    state = _Progress(about["rounds"], [(steps, Score(*score)) for steps, score in about["curve"]])
    if about["best"]:
        state.best = LearnedPolicy(
            Weights(*(np.array(tensors[f"best.{name}"]) for name in Weights._fields)), About(**about["best"])
        )
    say(f"Resuming from {path}: keeping {state.rounds} of {learner.settings.rounds} rounds.")
    return state


def _write_curve(training: Training) -> None:
    from ldfenv.reports import figures

    record = training.to_dict()
    write_atomically(training.folder / "curve.json", to_json(record))
    figures.save(figures.learning_curve(record), training.folder / "curve.png")
