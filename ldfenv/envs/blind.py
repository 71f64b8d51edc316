"""Envs for learning with no model: they do not show their scenario, and they count every period that they play."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.vector import MAX_ENVS, SchedulingVectorEnv
from ldfenv.scenarios import ScenarioLike, load_scenario
from ldfenv.simulator.dynamics import Steps
from ldfenv.simulator.replays import replayed
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.errors import InputError, whole_number
from ldfenv.support.seeds import BLIND_ENVS, spawn_seeds
from ldfenv.support.storage.counts import count_at, new_count
from ldfenv.systems.priorities import as_priorities
from ldfenv.traces.job_logs import job_columns

_EPISODE = 1_000  # as under `gym.make`


class HiddenError(InputError, AttributeError):
    """Something that a blind env does not show. To `hasattr` it is simply not there."""


class OverBudgetError(InputError):
    """More periods were played than the budget allows."""


@dataclass(frozen=True)
class Meter:
    """Counts periods in a file, so that copies of an env share the count, in any process."""

    path: str
    budget: int

    @property
    def periods(self) -> int:
        return count_at(self.path).total

    def add(self, periods: int) -> None:
        try:
            count_at(self.path).add(periods)
        except FileNotFoundError:
            raise InputError("this env plays only while its training run lasts, and on that run's machine") from None
        self.check()

    def check(self) -> None:
        if self.periods > self.budget:
            raise OverBudgetError(
                f"the learner went past its budget of {self.budget:,} periods, counted over all its envs and their "
                "copies. Many libraries finish the rollout that they are in, so ask for a whole number of rollouts."
            )


class _Blind:
    """What the single and the vector env share."""

    _meter: Meter
    _first_seed: int  # what the learner's seed 0 stands for
    _unseeded: int | None  # the seed of a first reset that gives none
    _was_reset = False

    @property
    def scenario(self) -> NoReturn:
        raise HiddenError(
            "this env does not show its scenario, which SafeActions, expected payoffs and shipped rules all need. "
            "It has its spaces, requirements and classes."
        )

    @property
    def current_states(self) -> NoReturn:
        raise HiddenError("this env shows its observations and infos, and no more of its state")

    def _own_seed(self, seed: Any) -> Any:
        """The learner's seeds are moved to a range of the run's own, so that it never meets the suite's workloads."""
        if isinstance(seed, Sequence | np.ndarray):
            return [None if one is None else self._own_seed(one) for one in seed]
        if seed is not None:
            return self._first_seed + whole_number("a seed", seed, 0)
        if self._unseeded is None and not self._was_reset:
            warnings.warn(
                "an env that is made in another process needs a seed, or the run cannot be repeated", stacklevel=1
            )
        return None if self._was_reset else self._unseeded


class BlindEnv(_Blind, SchedulingEnv):  # type: ignore[misc]
    _keeps_jobs = False
    _episode: tuple[int, list[IntArray]] | None = None  # its seed and priorities, from which its jobs are replayed

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        seed = self._own_seed(seed)
        if self._keeps_jobs and seed is None:  # a replay starts from a seed
            seed = self._first_seed + int(self.np_random.integers(2**63))
        first = super().reset(seed=seed, options=options)
        self._was_reset = True
        if self._keeps_jobs and seed is not None:
            self._episode = seed, []
        return first

    def step(self, action: IntArray) -> tuple[FloatArray, float, bool, bool, dict[str, Any]]:
        played = super().step(action)
        self._meter.add(1)
        if self._episode is not None:
            self._episode[1].append(as_priorities(action, self._shape).copy())
        return played

    def job_log(self) -> dict[str, Any]:
        """What a service would have logged of this episode's jobs so far, as columns that `ldfenv.fit` takes.

        Its rows are those of the first user, then those of the second, and so on. It leaves out jobs that still wait.
        """
        system = self._options.scenario.system
        if not system.jobs:
            raise InputError("this system has one task a period, and no jobs to log")
        if not self._keeps_jobs:
            raise InputError("this env keeps no log: make it with make_env(keep_jobs=True)")
        if self._episode is None or not self._episode[1]:
            raise InputError("this episode has played no period, so its log is empty")
        seed, priorities = self._episode
        return job_columns(system.names, replayed(system, seed, np.array(priorities)).logged_jobs(), system.period)


class BlindVectorEnv(_Blind, SchedulingVectorEnv):  # type: ignore[misc]
    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[FloatArray, dict[str, Any]]:
        if isinstance(seed, list) and all(one is None for one in seed) and len(seed) == self.num_envs:
            seed = None
        first = super().reset(seed=self._own_seed(seed), options=options)
        self._was_reset = True
        return first

    def _play(self, priorities: IntArray, active: BoolArray) -> Steps:
        played = super()._play(priorities, active)
        self._meter.add(int(np.count_nonzero(active)))
        return played


class EnvMaker:
    """The `make_env` that a learner is given. It takes an env's options, and `num_envs` for a vector env.

    With `keep_jobs=True`, a single env has a `job_log()`.
    """

    def __init__(self, scenario: ScenarioLike, meter: Meter, seed: int) -> None:
        self._scenario = load_scenario(scenario)
        self._meter = meter
        # Each is far from any other run's, whatever seeds a learner adds to it.
        self._first_seed, self._next_unseeded = (word << 128 for word in spawn_seeds(seed, 2, BLIND_ENVS))
        self._process = os.getpid()

    @property
    def periods(self) -> int:
        """How many all its envs have played."""
        return self._meter.periods

    def __call__(
        self,
        *,
        num_envs: int | None = None,
        max_episode_steps: int | None = _EPISODE,
        keep_jobs: bool = False,
        **options: Any,
    ) -> Any:
        if keep_jobs and num_envs is not None:
            raise InputError("only a single env keeps a log of its jobs, so leave out num_envs")
        for name in ("scenario", "render_mode"):
            if options.pop(name, None) is not None:
                raise InputError(f"make_env takes no {name}: the scenario is chosen for you, and is not shown")
        env: Any
        if num_envs is None:
            env = BlindEnv(self._scenario, **options)
            env._keeps_jobs = bool(keep_jobs)
        else:
            env = BlindVectorEnv(num_envs, self._scenario, max_episode_steps=max_episode_steps, **options)
        env._meter = self._meter
        env._first_seed = self._first_seed
        # Copies of this maker in other processes would all give the same seeds.
        env._unseeded = self._next_unseeded if os.getpid() == self._process else None
        self._next_unseeded += MAX_ENVS
        if num_envs is None and max_episode_steps not in (None, -1):
            return gym.wrappers.TimeLimit(env, whole_number("max_episode_steps", max_episode_steps, 1))
        return env


@contextmanager
def blind_envs(scenario: ScenarioLike, steps: int, seed: int = 0) -> Iterator[EnvMaker]:
    """The `make_env` of one training run, as the benchmark gives it. Its envs play only within the `with` block.

    Its envs show their spaces, and on `env.unwrapped` their `requirements`, `classes` and `observation_names`. They
    show no scenario and draw no picture. A system has jobs if `info` has the key "jobs". The count of periods is kept
    in a temporary file, so the envs must stay on this machine. An env that you do not seed starts from the training
    seed, unless it was made in another process.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        steps: The budget: the periods that all its envs may play together.
        seed: The training seed, from which the envs' own seeds follow.

    Returns:
        A context manager that yields `make_env`. That takes an env's options, and `num_envs` for a vector env.
        With `keep_jobs=True`, `env.unwrapped.job_log()` gives the episode's jobs, for `ldfenv.fit`.

    Raises:
        InputError: On leaving, if the envs played more than `steps` periods, even if the learner caught that error.
    """
    steps, seed = whole_number("steps", steps, 1), whole_number("the seed", seed, 0)
    with new_count() as path:
        meter = Meter(path, steps)
        try:
            yield EnvMaker(scenario, meter, seed)
        except Exception:
            meter.check()  # in a worker process, that error shows only as a broken pipe
            raise
        meter.check()
