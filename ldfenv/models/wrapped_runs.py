"""Playing a model through its wrappers, with a real env under them for each seed."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ldfenv.agents.pairing import listed_as, partners_of, places_in
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.spaces import Permutation
from ldfenv.envs.vector import SchedulingVectorEnv
from ldfenv.envs.wrapping import chain
from ldfenv.metrics.blocks import Block
from ldfenv.models.calls import checked_priorities
from ldfenv.models.replicas import batch_of
from ldfenv.models.setups import Setup
from ldfenv.models.unwrapping import VECTOR_TWINS
from ldfenv.scenarios import Scenario
from ldfenv.simulator.feed import Feed
from ldfenv.simulator.options import Options
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, Stream, to_ticks
from ldfenv.support.errors import InputError
from ldfenv.systems.jobs.endings import EndingList, joined, joined_by_run, renumbered, used_columns, used_part
from ldfenv.systems.priorities import as_priorities

_MAX_IDLE_STEPS = 10_000  # of the wrappers in a row, with no period played
RESET_IN_MID_RUN = "a wrapper reset the env in mid-run. A run is one long episode: leave that wrapper out."

Outcomes = tuple[FloatArray, BoolArray, EndingList]  # payoffs, failures and endings, as `Block.of` takes them
Log = list[IntArray] | None  # where a single run adds each priority, if it is being recorded


def as_trained(setup: Setup, scenario: Scenario) -> tuple[Scenario, list[int]]:
    """The scenario with its users listed as in the model's training, and each one's place in the original."""
    names = partners_of(setup.users or scenario.system.names, scenario.system.names)
    if (own := listed_as(scenario, names)) is None:
        raise InputError(f"list the users of {scenario.name} as {setup.name} was trained on them")
    return own, places_in(scenario, names)


class ModelRuns:
    """The runs of a group of seeds from the deficits `start`. The model sees them together if it can.

    Its envs list the users as its training did, matched by name, and meet the scenario's own workloads.
    """

    def __init__(
        self, setup: Setup, scenario: Scenario, start: FloatArray, seeds: Sequence[int], log: Log = None
    ) -> None:
        own, order = as_trained(setup, scenario)
        self._order = np.array(order)
        start = start[order] if setup.deficits == "signed" else np.maximum(start[order], 0)
        self._runs: _VectorRuns | _WrappedRuns
        if len(seeds) > 1 and setup.has_stateless_wrappers and own is scenario:
            self._runs = _VectorRuns(setup, scenario, start, seeds)
        else:
            feed_from = partial(Feed, scenario.system, order=None if own is scenario else order)
            envs = [_RunEnv(own, setup, feed_from, seed, start) for seed in seeds]
            if log is not None:
                envs[0].note_priority = lambda priority: log.append(self._order[priority])
            self._runs = _WrappedRuns(setup, envs, seeds)

    def play(self, periods: int) -> list[Block]:
        """Each run's next periods, with the users as the scenario lists them, and payoffs in ticks."""
        back = np.argsort(self._order)
        return [
            Block.of(
                to_ticks(payoffs.take(back, axis=1)), failures.take(back, axis=1), renumbered(endings, self._order)
            )
            for payoffs, failures, endings in self._runs.play(periods)
        ]


class _RunEnv(SchedulingEnv):
    """One run, whose seed, start and load no wrapper can change. It keeps each period's outcome."""

    note_priority: Callable[[IntArray], None] | None = None

    def __init__(
        self, scenario: Scenario, setup: Setup, feed_from: Callable[[Stream], Feed], seed: int, start: FloatArray
    ) -> None:
        super().__init__(scenario, **setup.env_options)
        self._run_feed_from = feed_from
        self._run_seed = seed
        self._run_start = start
        self._has_stepped = False
        self._load_asked_for: float | None = None
        self.kept_payoffs: list[FloatArray] = []
        self.kept_failures: list[BoolArray] = []
        self.kept_endings: list[bytes] = []

    def _feed_from(self, word: Stream) -> Feed:
        return self._run_feed_from(word)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self._has_stepped:
            raise InputError(RESET_IN_MID_RUN)
        return super().reset(seed=self._run_seed, options={"deficits": self._run_start})

    def set_load(self, load: float) -> None:
        self._load_asked_for = load

    @property
    def load(self) -> float | None:
        return self._load_asked_for

    @load.setter
    def load(self, load: float) -> None:
        self.set_load(load)

    def step(self, action: Any) -> Any:
        try:
            result = SchedulingEnv.step(self, action)
        except InputError:
            checked_priorities(action, (self.scenario.n_users,))  # raises with better advice, if the action is at fault
            raise
        if self.note_priority is not None:
            self.note_priority(as_priorities(action, self._shape))
        info = result[4]
        self.kept_payoffs.append(info["payoff"].copy())  # wrappers may edit theirs
        self.kept_failures.append(info["failure"].copy())
        if "jobs" in info:
            self.kept_endings.append(used_part(self._options.endings(self._state).data))
        self._has_stepped = True
        return result

    def take(self, periods: int) -> Outcomes:
        endings = joined(self.kept_endings[:periods])
        outcomes = np.array(self.kept_payoffs[:periods]), np.array(self.kept_failures[:periods]), endings
        del self.kept_payoffs[:periods], self.kept_failures[:periods], self.kept_endings[:periods]
        return outcomes


class WrappedModel:
    """A model that steps these envs together, each under wrappers of its own."""

    def __init__(self, setup: Setup, bare_envs: Sequence[SchedulingEnv], seeds: Sequence[int]) -> None:
        self._envs = [setup.wrap(bare) for bare in bare_envs]
        self._observations = [env.reset(seed=seed)[0] for env, seed in zip(self._envs, seeds)]
        self._ask = setup.call.start(seeds)
        self._step = self._step_batch if setup.call.batched else self._step_one
        self._space = self._envs[0].observation_space
        masked = setup.call.takes("action_masks") and self._envs[0].has_wrapper_attr("action_masks")
        self._masks = [env.get_wrapper_attr("action_masks") for env in self._envs] if masked else []

    def step_until(self, count: Callable[[], int], periods: int) -> None:
        """Until an env's `count` of periods has reached these. A wrapper may play several in a step, or none."""
        idle_steps = 0
        while (played := count()) < periods:
            self._step()
            idle_steps = idle_steps + 1 if count() == played else 0
            if idle_steps == _MAX_IDLE_STEPS:
                raise InputError("the wrappers never step the env that they are given")

    def _step_one(self) -> None:
        keywords = {"action_masks": np.array(self._masks[0]())} if self._masks else {}
        action = self._ask(self._observations[0], **keywords)
        self._observations[0] = self._envs[0].step(action)[0]

    def _step_batch(self) -> None:
        keywords = {"action_masks": np.array([masks() for masks in self._masks])} if self._masks else {}
        actions = self._ask(batch_of(self._space, self._observations), **keywords)
        _check_count(actions, len(self._envs))
        self._observations = [env.step(action)[0] for env, action in zip(self._envs, actions)]


class _WrappedRuns:
    """Each seed has an env and wrappers of its own."""

    def __init__(self, setup: Setup, bare_envs: list[_RunEnv], seeds: Sequence[int]) -> None:
        self._bare_envs = bare_envs
        self._model = WrappedModel(setup, bare_envs, seeds)

    def play(self, periods: int) -> list[Outcomes]:
        for bare in self._bare_envs:
            self._model.step_until(bare.kept_payoffs.__len__, periods)
        return [bare.take(periods) for bare in self._bare_envs]


class _VectorRuns:
    """Where every wrapper has a vector twin, one vector env gives the same runs several times faster."""

    def __init__(self, setup: Setup, scenario: Scenario, start: FloatArray, seeds: Sequence[int]) -> None:
        single = setup.wrap(SchedulingEnv(scenario, **setup.env_options))  # refuses a model that does not fit
        *wrappers, _ = chain(single)
        self._envs: Any = SchedulingVectorEnv(len(seeds), scenario, max_episode_steps=None, **setup.env_options)
        self._shape = len(seeds), scenario.n_users
        self._bare, self._options = self._envs, Options(scenario)
        for wrapper in reversed(wrappers):
            twin = VECTOR_TWINS.get(type(wrapper)) or wrapper.on_vector_env
            self._envs = twin(self._envs)
        self._takes_priorities = isinstance(self._envs.single_action_space, Permutation)
        self._observations = self._envs.reset(seed=list(seeds), options={"deficits": start})[0]
        self._ask = setup.call.start(seeds)

    def play(self, periods: int) -> list[Outcomes]:
        payoffs = np.empty((periods, *self._shape))
        failures = np.empty(payoffs.shape, np.bool_)
        endings = []
        for period in range(periods):
            actions = self._ask(self._observations)
            _check_count(actions, self._shape[0])
            try:
                self._observations, *_, info = self._envs.step(actions)
            except InputError:
                if self._takes_priorities:
                    checked_priorities(actions, self._shape)  # raises with better advice, if the actions are at fault
                raise
            payoffs[period] = info["payoff"]
            failures[period] = info["failure"]
            if "jobs" in info:
                endings.append(used_columns(self._options.endings(self._bare.current_states)))
        return list(zip(payoffs.swapaxes(0, 1), failures.swapaxes(0, 1), joined_by_run(endings, self._shape[0])))


def _check_count(actions: Any, n_runs: int) -> None:
    if not hasattr(actions, "__len__") or getattr(actions, "ndim", 1) == 0 or len(actions) != n_runs:
        raise InputError(f"a batched model must return an action for each of {n_runs} observations")
