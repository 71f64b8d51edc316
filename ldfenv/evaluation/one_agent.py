"""Evaluating one agent."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from ldfenv.agents import make
from ldfenv.envs.options import Options
from ldfenv.evaluation.adapters import observation_wanted
from ldfenv.evaluation.rollouts import is_compiled, roll_out
from ldfenv.evaluation.summary import Evaluation
from ldfenv.scenarios import ScenarioLike, load_scenario
from ldfenv.support.errors import InputError, check_distinct, whole_number
from ldfenv.support.progress import working

PERIODS, SEEDS = 100_000, 16
MAX_PERIODS, MAX_SEEDS = 10**10, 10_000


def checked_plan(periods: int, seeds: int | Iterable[int], warmup: int) -> tuple[int, list[int], int]:
    if not isinstance(seeds, Iterable):
        seeds = range(whole_number("the number of seeds", seeds, 1, MAX_SEEDS))
    listed = [whole_number("a seed", seed, 0) for seed in itertools.islice(seeds, MAX_SEEDS + 1)]
    whole_number("the number of seeds", len(listed), 1, MAX_SEEDS)
    check_distinct("the seed", listed)
    return (whole_number("periods", periods, 1, MAX_PERIODS), listed, whole_number("warmup", warmup, 0, MAX_PERIODS))


def name_of(agent: Any) -> str:
    return str(getattr(agent, "name", None) or getattr(agent, "__name__", type(agent).__name__))


def evaluate(
    scenario: ScenarioLike,
    agent: Any,
    *,
    periods: int = PERIODS,
    seeds: int | Iterable[int] = SEEDS,
    deficits: str = "truncated",
    warmup: int = 0,
    start: Sequence[float] | None = None,
    observation: str | None = None,
) -> Evaluation:
    """Run an agent once for each seed, on the workloads that an env with that seed would give.

    Arguments:
        agent: An object with `act`, a function, a model with SB3's `predict`, or a name for `agents.make`.
        seeds: The seeds, or how many, counted from 0.
        deficits: "truncated" or "signed".
        warmup: Periods that run first and do not count.
        start: The starting deficits.
        observation: "deficits" or "history". By default, what the agent asks for.
    """
    periods, seeds, warmup = checked_plan(periods, seeds, warmup)
    loaded = load_scenario(scenario)
    if isinstance(agent, str) or hasattr(agent, "__fspath__"):
        agent = make(agent, loaded)
    name = name_of(agent)
    if is_compiled(agent) and agent.n_users not in (None, loaded.n_users):
        raise InputError(f"{name} is for {agent.n_users} users, but {loaded.name} has {loaded.n_users}")
    options = Options(loaded, deficits=deficits, observation=observation or observation_wanted(agent, loaded.n_users))
    state = options.start({"deficits": start})
    with working(f"{name} on {loaded.name}", (warmup + periods) * len(seeds)) as advance:
        runs = roll_out(options, agent, state, seeds, warmup, periods, advance)
        return Evaluation(loaded, name, runs, seeds, periods, warmup, deficits)
