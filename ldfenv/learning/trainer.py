"""A whole training run: rounds of learning, validation, checkpoints, logs and the choice of the final policy."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from ldfenv.agents.networks.policy_file import Policy, save_policy
from ldfenv.agents.networks.tensor_file import Tensors, read_tensors, write_tensors
from ldfenv.aliases import keep_old_names
from ldfenv.evaluation.summary import length_said_once
from ldfenv.learning.corrections.corrector import CorrectionsLearner
from ldfenv.learning.scores.scorer import ScoresLearner
from ldfenv.learning.settings import SCORES_STEPS, Settings
from ldfenv.learning.validation import Gain, ValidationScore, Validator
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.display.notices import say
from ldfenv.support.display.progress import shown_by, working
from ldfenv.support.display.shown import Shown
from ldfenv.support.errors import InputError, whole_number
from ldfenv.support.seeds import seeded_globals
from ldfenv.support.storage.destinations import beside, destination, working_folder
from ldfenv.support.storage.files import PathLike, check_writable, to_json, write_atomically
from ldfenv.support.storage.locks import claimed

MAX_TRAINED_USERS = 256
FORMAT = 1
_CURVE_POINTS = 15
_CHECKPOINT = "checkpoint.safetensors"
_CHECKPOINT_FORMAT = 5


class TrainingMethod(Protocol):
    """A way of learning, advanced a round at a time. `rivals` are the tuned rules from which it starts, if any."""

    scenario: Scenario
    settings: Settings
    rounds: int
    rivals: Sequence[Any]

    @property
    def steps(self) -> int: ...

    def begin(self, validator: Validator) -> None: ...

    def play_round(self, number: int) -> dict[str, float]:
        """Returns figures for the logs."""

    def policies(self) -> Sequence[Policy]:
        """The policy as it is now, and then any others that should be candidates at the end."""

    def revive(self, tensors: Tensors, about: dict[str, Any]) -> Policy: ...

    def state(self) -> tuple[Tensors, dict[str, Any]]: ...

    def restore(self, tensors: Tensors, about: dict[str, Any]) -> None: ...


@dataclass(repr=False)
class Training(Shown):
    """A finished run.

    Attributes:
        score: That of `policy`, and `baselines` theirs, on the same long validation runs.
        curve: The steps taken and the score, at points along the run, on shorter validation runs.
        folder: Holds the checkpoint, the TensorBoard logs and the learning curve.
        gain: Over the tuned rule from which it began, if any. Print it for a sentence.
    """

    policy: Policy
    score: ValidationScore
    baselines: dict[str, ValidationScore]
    curve: list[tuple[int, ValidationScore]]
    folder: Path
    gain: Gain | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "policy": self.policy.about.model_dump(),
            "validation": self.score.to_dict(),
            "baselines": {name: score.to_dict() for name, score in self.baselines.items()},
            "curve": [{"steps": steps} | score.to_dict() for steps, score in self.curve],
            "gain": self.gain and self.gain._asdict() | {"is_clear": self.gain.is_clear},
        }


@dataclass
class _Progress:
    """What a checkpoint holds beside the learner."""

    rounds: int = 0
    curve: list[tuple[int, ValidationScore]] = field(default_factory=list)
    best: Policy | None = None


def train(
    scenario: ScenarioLike, out: PathLike, settings: Settings | None = None, *, restart: bool = False
) -> Training:
    """Train a policy for a scenario.

    A run that was stopped resumes from its last checkpoint, and ends with the policy that it would have had.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        out: Where to write the policy. The run's other files go in a folder beside it, named `*.run`.
        settings: By default, `Settings()`.
        restart: Start afresh, in place of resuming from a checkpoint.

    Returns:
        The finished run, with its `policy`, that one's `score`, and the `curve`. It prints as a table.

    Raises:
        InputError: If another run is writing `out`, or its checkpoint is from a run with other settings.
    """
    loaded = load_scenario(scenario)
    settings = (settings or Settings()).settled()
    _check_suits(loaded, settings)
    path = Path(out)
    whole_number("for training, the number of users", loaded.n_users, 2, MAX_TRAINED_USERS)
    if settings.method == "scores":
        whole_number("envs times rollout times users", settings.envs * settings.rollout * loaded.n_users, 1, 10**8)
    target = destination(path)
    folder = beside((path.parent if target.has_folder else working_folder()) / path.stem, ".run")
    check_writable(folder / _CHECKPOINT)
    # Both are claimed, since outputs that differ only in their suffix share a folder.
    with claimed(target.path, path) if target.has_folder else nullcontext(), claimed(folder, folder):
        return _train(loaded, settings, path, folder, restart)


def _check_suits(scenario: Scenario, settings: Settings) -> None:
    if settings.method == "scores":
        scenario.system.refuse_jobs("the method of scores", 'Use method = "corrections", the default.')
    if settings.objective == "evenness":
        scenario.system.refuse_jobs("training for evenness", "Use `ldfenv tune --rule tuned-evenness`.")
    if not settings.slopes and scenario.system.jobs:
        raise InputError(f'{scenario.name} has jobs, whose critic always learns slopes, so leave "slopes" out')
    if settings.lookahead and not scenario.system.jobs:
        raise InputError(f'"lookahead" is for jobs, and no user of {scenario.name} has timing of its own')


def _train(scenario: Scenario, settings: Settings, path: Path, folder: Path, restart: bool) -> Training:
    checkpoint = folder / _CHECKPOINT
    stored = read_tensors(checkpoint, "checkpoint") if checkpoint.exists() and not restart else None
    if stored is not None:
        settings = _as_stored(scenario, settings, stored[1]["run"], checkpoint)
    # The learners seed the global generators as they go, and the program gets its own back afterwards.
    with seeded_globals(0), _one_thread(), length_said_once(scenario, settings.validation_periods):
        method = ScoresLearner if settings.method == "scores" else CorrectionsLearner
        learner: TrainingMethod = method(scenario, settings)
        state = _Progress() if stored is None else _resume(learner, *stored, checkpoint)
        validator = Validator(scenario, settings, learner.rivals)
        if not state.rounds:
            learner.begin(validator)
        logs = SummaryWriter(str(folder / "tensorboard"), purge_step=learner.steps + (state.rounds > 0))
        with closing(logs), working(f"Training on {scenario.name}", learner.rounds, main=True) as advance:
            advance(state.rounds)
            while state.rounds < learner.rounds:
                for name, value in _play_round(learner, validator, state).items():
                    logs.add_scalar(name, value, learner.steps)
                logs.flush()
                _save(learner, state, checkpoint)
                advance(1)
        policy, score = validator.choose([*learner.policies(), *([state.best] if state.best else [])])
        baselines, gain = validator.baselines, validator.gain(policy)
    policy.name = path.stem
    if score.stability and score.falls_short:
        why = score.stability.explanation
        warnings.warn(f"the trained policy is not stable on {scenario.name}: {why}.", stacklevel=3)
    save_policy(policy, path)
    training = Training(policy, score, baselines, state.curve, folder, gain)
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


def _play_round(learner: TrainingMethod, validator: Validator, state: _Progress) -> dict[str, float]:
    with shown_by(None):
        scalars = learner.play_round(state.rounds)
    state.rounds += 1
    if state.rounds % math.ceil(learner.rounds / _CURVE_POINTS) == 0 or state.rounds == learner.rounds:
        score = validator.quick(policy := learner.policies()[0])
        if all(validator.cost(score) < validator.cost(earlier) for _, earlier in state.curve):
            state.best = policy
        state.curve.append((learner.steps, score))
        scalars |= {"validation/mean_total_deficit": score.deficit, "validation/repeat_failures": score.repeats}
    return scalars


def _identity(scenario: Scenario, settings: Settings) -> dict[str, Any]:
    return {"scenario": scenario.fingerprint} | settings.model_dump(exclude={"format"})


def _save(learner: TrainingMethod, state: _Progress, path: Path) -> None:
    weights = state.best.weights._asdict() if state.best else {}
    best = {f"best.{name}": tensor for name, tensor in weights.items() if tensor.size}
    tensors, about = learner.state()
    curve = [(steps, [*score, score.sd_ratio]) for steps, score in state.curve]
    about |= {"run": _identity(learner.scenario, learner.settings), "rounds": state.rounds, "curve": curve}
    about["best"] = state.best and state.best.about.model_dump()
    write_tensors(path, "checkpoint", tensors | best, about, _CHECKPOINT_FORMAT)


def _as_stored(scenario: Scenario, settings: Settings, run: dict[str, Any], path: Path) -> Settings:
    """The settings with which to resume. Where a release has changed a default, the run keeps the one that it had."""
    run = {"method": "scores", "filter": False, "slopes": False} | run  # as before formats 2 and 4 named them
    given = settings.model_fields_set
    if run["method"] == "scores" != settings.method and "method" not in given and settings.objective != "evenness":
        say(f"{path} is from a run of the method of scores, which goes on with that method.")
        steps = settings.steps if "steps" in given else SCORES_STEPS
        settings = settings.model_copy(update={"method": "scores", "steps": steps})
    if settings.method == "scores":
        del run["filter"], run["slopes"]
    else:
        settings = settings.model_copy(update={key: run[key] for key in ("filter", "slopes") if key not in given})
    if changed := [key for key, value in _identity(scenario, settings).items() if run.get(key, value) != value]:
        raise InputError(
            f"{path} is from a run with another {' and '.join(changed)}. "
            "Choose another output file, or pass --restart to replace it."
        )
    return settings


def _resume(learner: TrainingMethod, tensors: Tensors, about: dict[str, Any], path: Path) -> _Progress:
    learner.restore(tensors, about)
    state = _Progress(about["rounds"], [(steps, ValidationScore(*score)) for steps, score in about["curve"]])
    if about["best"]:
        best = {key.removeprefix("best."): np.array(x) for key, x in tensors.items() if key.startswith("best.")}
        state.best = learner.revive(best, about["best"])
    say(f"Resuming from {path}: keeping {state.rounds} of {learner.rounds} rounds.")
    return state


def _write_curve(training: Training) -> None:
    from ldfenv.drawing.curves import learning_curve
    from ldfenv.drawing.style import save

    record = training.to_dict()
    write_atomically(training.folder / "curve.json", to_json(record))
    save(learning_curve(record), training.folder / "curve.png")


keep_old_names(__name__)
