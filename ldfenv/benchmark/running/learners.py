"""One training run: calling a learner, and scoring each agent that it gives."""

import importlib.util
import inspect
import itertools
import pickle
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from ldfenv.agents.base import is_compiled
from ldfenv.benchmark.running.fair_play import Referee
from ldfenv.envs import blind_envs
from ldfenv.envs.blind import EnvMaker
from ldfenv.scenarios import Scenario
from ldfenv.support.display.progress import working
from ldfenv.support.errors import InputError, LimitError, suggest
from ldfenv.support.seeds import seeded_globals

MAX_POINTS = 1_000  # of a run's learning curve
FOLDER = "folder"  # the argument by which a learner asks for one
_LOOK_SECONDS = 0.2

Learner = Callable[..., Any]
Scored = dict[str, Any]  # the part of an outcome that has an agent's "figures"


class TrainingPlan(NamedTuple):
    budget: int  # in periods
    seed: int


class Trainee(NamedTuple):
    """A learner, ready to call. `folder` is the run's own, if the learner asks for one and it is to be kept."""

    train: Learner
    settings: Mapping[str, Any]
    folder: Path | None = None


class TrainedAgent(NamedTuple):
    agent: Any
    periods: int
    seconds: float


def check_signature(train: Learner, settings: Mapping[str, Any]) -> None:
    signature = inspect.signature(train)
    try:
        taken = signature.bind_partial(None, 0, 0).arguments
    except TypeError:
        raise InputError("a learner must take three arguments, as in train(make_env, steps, seed)") from None
    rest = [each for each in signature.parameters.values() if each.name not in taken]
    known = [each.name for each in rest if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in rest)
    for name in settings:
        if name in taken:
            raise InputError(f'the benchmark gives the learner its "{name}", so that is no setting')
        if name not in known and not takes_any:
            raise InputError(f'the learner has no setting "{name}". {suggest(name, known)}'.strip())
    try:
        signature.bind(None, 0, 0, **settings, **({FOLDER: None} if _wants_folder(train, settings) else {}))
    except TypeError as error:
        raise InputError(f"the learner is {error}. Give it a default, or a value with --set.") from None


def run_training(
    trainee: Trainee, scenario: Scenario, plan: TrainingPlan, referee: Referee, score: Callable[[Any], Scored]
) -> Scored:
    """The last agent's figures, with the "periods" played, the "build_seconds" spent training, and any "curve"."""
    check_signature(trainee.train, trainee.settings)
    curve: list[dict[str, float]] = []
    scoring_seconds, scored = 0.0, None

    def judged(agent: Any) -> Scored:
        with referee.scoring(), seeded_globals(plan.seed):  # so that scoring takes no draws from the training
            return score(referee.checked(agent))

    begun = time.perf_counter()
    with _arguments(trainee) as arguments, referee.training(), _torch_seeded_on_import(plan.seed):
        with blind_envs(scenario, *plan) as make_env, _reported(make_env, plan.budget), seeded_globals(plan.seed):
            returned = trainee.train(make_env, *plan, **arguments)
            for agent in _yielded(returned) if isinstance(returned, Generator) else ():
                paused, periods = time.perf_counter(), make_env.periods
                scored = judged(_spare_copy(agent, referee))
                deficit = statistics.fmean(scored["figures"]["mean_total_deficit"])
                curve.append({"periods": periods, "mean_total_deficit": float(f"{deficit:.9g}")})
                scoring_seconds += time.perf_counter() - paused
            periods = make_env.periods
        seconds = round(time.perf_counter() - begun - scoring_seconds, 3)
        if isinstance(returned, Generator) and scored is None:
            raise InputError("the learner ended without yielding an agent")
        scored = scored or judged(returned)
    return scored | {"periods": periods, "build_seconds": seconds, "curve": curve}


def trained_agent(train: Learner, scenario: Scenario, budget: int, seed: int) -> TrainedAgent:
    """A run in this process, whose last agent is checked but not scored."""

    def keep(agent: Any) -> Scored:
        return {"agent": agent, "figures": {"mean_total_deficit": [0.0]}}

    found = run_training(Trainee(train, {}), scenario, TrainingPlan(budget, seed), Referee(scenario), keep)
    return TrainedAgent(found["agent"], found["periods"], found["build_seconds"])


def _yielded(agents: Generator[Any, None, Any]) -> Iterator[Any]:
    """Each that it yields, and then one that it returns."""
    with closing(agents):
        for _ in range(MAX_POINTS + 1):
            try:
                agent = next(agents)
            except StopIteration as end:
                if end.value is not None:
                    yield end.value
                return
            yield agent
    raise LimitError(f"a learner may yield at most {MAX_POINTS:,} agents in a run, since each is scored in full")


def _spare_copy(agent: Any, referee: Referee) -> Any:
    """To score while training goes on, so that an agent which remembers takes nothing back from the scoring runs."""
    if is_compiled(agent) or hasattr(getattr(agent, "model", agent), "get_env"):  # ours and SB3's keep nothing
        return agent
    try:
        return pickle.loads(cloudpickle.dumps(agent))
    except Exception:  # from whatever it holds
        referee.notes.append("an agent that it yielded could not be copied, and so may have learned as it was scored")
        return agent


def _wants_folder(train: Learner, settings: Mapping[str, Any]) -> bool:
    """An argument of that name with a default of its own is the learner's business."""
    asked = inspect.signature(train).parameters.get(FOLDER)
    is_named = asked is not None and asked.kind in (asked.POSITIONAL_OR_KEYWORD, asked.KEYWORD_ONLY)
    return asked is not None and is_named and FOLDER not in settings and asked.default in (asked.empty, None)


@contextmanager
def _arguments(trainee: Trainee) -> Iterator[dict[str, Any]]:
    if not _wants_folder(trainee.train, trainee.settings):
        yield dict(trainee.settings)
        return
    kept = trainee.folder
    with nullcontext(_emptied(kept)) if kept else tempfile.TemporaryDirectory(prefix="ldfenv-") as folder:
        yield {**trainee.settings, FOLDER: Path(folder)}


def _emptied(folder: Path) -> Path:
    """What an earlier run left there is moved aside, so that this one can neither build on it nor harm it."""
    if folder.exists() and any(folder.iterdir()):
        names = (folder.with_name(f"{folder.name}.previous-{count}") for count in itertools.count(1))
        folder.rename(next(name for name in names if not name.exists()))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def _reported(make_env: EnvMaker, budget: int) -> Iterator[None]:
    """Periods count as progress, in whichever process they are played, so a long training does not time out."""
    over = threading.Event()

    def watch(advance: Callable[[float], None]) -> None:
        seen = 0
        while not over.wait(_LOOK_SECONDS):
            if (played := make_env.periods) > seen:
                advance(played - seen)
                seen = played

    with working("Training", budget) as advance:
        thread = threading.Thread(target=watch, args=(advance,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()


@contextmanager
def _torch_seeded_on_import(seed: int) -> Iterator[None]:
    """For a learner that imports torch as it runs, whether or not its process had loaded that for an earlier run."""

    class Finder:
        def find_spec(self, name: str, *_: Any) -> Any:
            if name != "torch":
                return None
            place = sys.meta_path.index(self)
            del sys.meta_path[place]  # or the search below would come back here
            spec: Any = importlib.util.find_spec(name)
            sys.meta_path.insert(place, self)
            if spec is not None:
                execute = spec.loader.exec_module
                spec.loader.exec_module = lambda torch: (execute(torch), torch.manual_seed(seed))
            return spec

    sys.meta_path.insert(0, finder := Finder())
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
