"""Evaluating one agent."""

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

from ldfenv.agents import make
from ldfenv.agents.base import CompiledAgent, is_compiled
from ldfenv.agents.catalogue import Builder, builder
from ldfenv.agents.pairing import paired, pairing_note, partners_of
from ldfenv.agents.rules.firm import checked_constraint
from ldfenv.aliases import formerly, keep_old_names
from ldfenv.evaluation.rollouts import RunPlan, roll_out
from ldfenv.evaluation.summary import Evaluation, length_notes
from ldfenv.evaluation.trainings import is_trainings, over_trainings
from ldfenv.models.adapters import prepared
from ldfenv.models.calls import models_turn
from ldfenv.models.setups import Setup
from ldfenv.models.torch_modules import training_mode_noticed
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.simulator.channels import ObservationLike, channels_of, observation_with
from ldfenv.simulator.options import Options
from ldfenv.support.cores import using_cores
from ldfenv.support.display.progress import working
from ldfenv.support.errors import InputError, RunLengthWarning, check_distinct, warn_of, whole_number
from ldfenv.support.names import MAX_PERIODS, MAX_SEEDS, PERIODS, SEEDS


def checked_plan(periods: int, seeds: int | Iterable[int], warmup: int) -> tuple[int, list[int], int]:
    if not isinstance(seeds, Iterable):
        seeds = range(whole_number("the number of seeds", seeds, 1, MAX_SEEDS))
    listed = [whole_number("a seed", seed, 0) for seed in itertools.islice(seeds, MAX_SEEDS + 1)]
    whole_number("the number of seeds", len(listed), 1, MAX_SEEDS)
    check_distinct("the seed", listed)
    return (whole_number("periods", periods, 1, MAX_PERIODS), listed, whole_number("warmup", warmup, 0, MAX_PERIODS))


def checked_mk(mk: Any) -> tuple[int, int] | None:
    if mk is not None and (not isinstance(mk, Sequence) or len(mk) != 2):
        raise InputError(f"mk must be a pair, m successes in every k periods, as in (3, 5); got {mk!r:.60}")
    return None if mk is None else checked_constraint(*mk)


def checked_trainings(agents: Sequence[Any]) -> Sequence[Any]:
    if len(agents) < 2 or any(map(is_trainings, agents)):
        raise InputError("an interval over training seeds needs two or more agents under one name, and no lists within")
    return agents


def name_of(agent: Any) -> str:
    if is_trainings(agent):
        first = checked_trainings(agent)[0]
        return str(first) if isinstance(first, str | os.PathLike) else name_of(first)
    return str(getattr(agent, "name", None) or getattr(agent, "__name__", type(agent).__name__))


def builder_of(agent: Any, transfer: bool) -> Builder:
    """What makes an agent for a scenario, from anything that `evaluate` takes."""
    if is_trainings(agent):
        builders = [builder_of(each, transfer) for each in checked_trainings(agent)]
        return lambda scenario: [build(scenario) for build in builders]
    if isinstance(agent, str | os.PathLike):
        return builder(os.fspath(agent), transfer=transfer)
    return lambda _: agent


class ReadyAgent(NamedTuple):
    """An agent that is ready for a scenario. `roll_out` takes `playable`, and `doubts` say what had to be assumed."""

    agent: Any
    name: str
    playable: Any
    observation: ObservationLike
    doubts: Sequence[str]

    @property
    def model(self) -> Any:
        """The agent, or the model that a `Trained` plays."""
        return self.playable.call.model if isinstance(self.playable, Setup) else self.agent

    @contextmanager
    def checked_as_it_runs(self) -> Iterator[list[str]]:
        """A block in which its torch modules are watched for training mode. It yields the warnings that were given."""
        if is_compiled(self.agent):
            yield []
            return
        is_trained = isinstance(self.playable, Setup)
        with (
            models_turn() if is_trained else nullcontext(),  # or another thread would keep statistics that ours changed
            training_mode_noticed(self.name, self.model, keep_statistics=is_trained) as notes,
        ):
            yield notes


def made_ready(scenario: Scenario, agent: Any, observation: ObservationLike | None, deficits: str) -> ReadyAgent:
    if isinstance(agent, str) or hasattr(agent, "__fspath__"):
        agent = make(agent, scenario)
    name = name_of(agent)
    if isinstance(agent, CompiledAgent) and (agent.made_for_users or is_compiled(agent)):
        if agent.n_users not in (None, scenario.n_users):
            raise InputError(f"{name} is for {agent.n_users} users, but {scenario.name} has {scenario.n_users}")
        agent = paired(agent, scenario)
    playable, seen, doubts = prepared(agent, scenario.n_users, observation, deficits)
    if isinstance(playable, Setup) and playable.users:
        partners = partners_of(playable.users, scenario.system.names)
        doubts = [*doubts, *filter(None, [pairing_note(name, playable.users, partners, scenario)])]
    if is_compiled(agent):
        seen = observation_with(*channels_of(seen), *channels_of(agent.observation))
    return ReadyAgent(agent, name, playable, seen, doubts)


@formerly(jobs="cpus")
def evaluate(
    scenario: ScenarioLike,
    agent: Any,
    *,
    periods: int = PERIODS,
    seeds: int | Iterable[int] = SEEDS,
    deficits: str = "truncated",
    warmup: int = 0,
    start: Sequence[float] | None = None,
    observation: ObservationLike | None = None,
    mk: tuple[int, int] | None = None,
    cpus: int | None = None,
    load: float | None = None,
) -> Evaluation:
    """Run an agent once for each seed, on the workloads that an env with that seed would give.

    An agent that was made for a scenario's users is matched to these by name.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        agent: An object with `act`, a function, an SB3 model, a `Trained`, or a name for `agents.make`.
            Or a list of these, one for each training seed: the intervals then cover the luck of training too.
        periods: Of each seed's run.
        seeds: The seeds, or how many, counted from 0.
        deficits: "truncated" or "signed", for the figures. A trained policy sees the kind that it was trained on.
        warmup: Periods that run first and do not count.
        start: The starting deficits.
        observation: The env's option: a preset or a list of channels. By default, what the agent asks for.
        mk: Also count the windows of k periods in which a user has fewer than m successes.
        cpus: The cores of this machine to use; by default all. The figures do not depend on it.
        load: Scales the requirements to this load.

    Returns:
        An `Evaluation`, with the verdict in `stability` and figures such as `mean_total_deficit`.

    Raises:
        InputError: For an unknown scenario or agent, or an action that is not a permutation of the users.

    Example:
        >>> ldfenv.evaluate("SingleResource", "ldf", periods=20_000).stability.verdict
        'stable'
    """
    periods, seeds, warmup = checked_plan(periods, seeds, warmup)
    with using_cores(cpus):
        loaded = load_scenario(scenario) if load is None else load_scenario(scenario).at_load(load)
    if is_trainings(agent):
        same: dict[str, Any] = {"periods": periods, "seeds": seeds, "deficits": deficits, "warmup": warmup}
        same |= {"start": start, "observation": observation, "mk": mk, "cpus": cpus}
        return over_trainings([evaluate(loaded, each, **same) for each in checked_trainings(agent)])
    ready = made_ready(loaded, agent, observation, deficits)
    options = Options(loaded, deficits=deficits, observation=ready.observation)
    plan = RunPlan(options, options.start({"deficits": start}), warmup, periods, checked_mk(mk))
    warn_of(ready.doubts)
    warn_of(length_notes(loaded, warmup + periods), RunLengthWarning)
    progress = working(f"{ready.name} on {loaded.name}", (warmup + periods) * len(seeds), main=True)
    with using_cores(cpus), progress as advance, ready.checked_as_it_runs() as noticed:
        runs = roll_out(plan, ready.playable, seeds, advance)
        result = Evaluation(loaded, ready.name, runs, seeds, periods, warmup, deficits, plan.mk)
    warn_of(result.queue_notes, RunLengthWarning)
    result.notes += [*ready.doubts, *noticed]
    if isinstance(ready.agent, CompiledAgent):
        result.notes += ready.agent.result_notes
        result.shipped_as = ready.agent.shipped_as
        result.learns = ready.agent.learns
    return result


keep_old_names(__name__)
