"""Playing a model through its wrappers, with a real env under them for each seed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ldfenv.envs.single import SchedulingEnv
from ldfenv.evaluation.models.calls import checked_priorities
from ldfenv.evaluation.models.replicas import batch_of
from ldfenv.evaluation.models.setups import Setup
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import BoolArray, FloatArray, to_ticks
from ldfenv.support.errors import InputError

_MAX_IDLE_STEPS = 10_000  # of the wrappers in a row, with no period played


class _Stage(SchedulingEnv):
    """One run, whose seed, start and load no wrapper can change. It keeps each period's outcome."""

    def begin(self, seed: int, start: FloatArray) -> None:
        self._seed, self._start = seed, np.maximum(start, self._options.ledger.floor)
        self.outcomes: list[tuple[FloatArray, BoolArray]] = []
        self.periods = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self.periods:
            raise InputError("a wrapper reset the env in mid-run. A run is one long episode: leave that wrapper out.")
        return super().reset(seed=self._seed, options={"deficits": self._start})

    def set_load(self, load: float) -> None:
        pass

    def step(self, action: Any) -> Any:
        try:
            result = SchedulingEnv.step(self, action)
        except InputError:
            checked_priorities(action, self._shape)
            raise
        self.outcomes.append((result[4]["payoff"].copy(), result[4]["failure"].copy()))  # wrappers may edit theirs
        self.periods += 1
        return result


class Stages:
    """The runs of a group of seeds. Their wrappers are apart, and the model sees them together if it can."""

    def __init__(self, setup: Setup, scenario: Scenario, start: FloatArray, seeds: Sequence[int]) -> None:
        self._stages = [setup.make_env(scenario, _Stage) for _ in seeds]
        for stage, seed in zip(self._stages, seeds):
            stage.begin(seed, start)
        self._envs = [setup.wrap(stage) for stage in self._stages]
        self._seen = [env.reset(seed=seed)[0] for env, seed in zip(self._envs, seeds)]
        self._ask, self._batched = setup.call.start(seeds), setup.call.batched
        self._space = self._envs[0].observation_space
        self._masked = setup.call.takes("action_masks") and self._envs[0].has_wrapper_attr("action_masks")

    def play(self, periods: int) -> list[tuple[FloatArray, BoolArray]]:
        """Each run's payoffs, in ticks, and failures in its next periods. A wrapper may play several in a step."""
        for stage in self._stages:
            idle = 0
            while (before := len(stage.outcomes)) < periods:
                self._step()
                idle = idle + 1 if len(stage.outcomes) == before else 0
                if idle == _MAX_IDLE_STEPS:
                    raise InputError("the wrappers never step the env that they are given")
        played = []
        for stage in self._stages:
            payoffs, failures = zip(*stage.outcomes[:periods])
            played.append((to_ticks(np.array(payoffs)), np.array(failures)))
            del stage.outcomes[:periods]
        return played

    def _step(self) -> None:
        keywords = {}
        if self._masked:
            masks = [env.get_wrapper_attr("action_masks")() for env in self._envs]
            keywords["action_masks"] = np.array(masks if self._batched else masks[0])
        if self._batched:
            actions = self._ask(batch_of(self._space, self._seen), **keywords)
        else:
            actions = [self._ask(self._seen[0], **keywords)]
        if not hasattr(actions, "__len__") or getattr(actions, "ndim", 1) == 0 or len(actions) != len(self._envs):
            raise InputError(f"a batched model must return an action for each of {len(self._envs)} observations")
        self._seen = [env.step(action)[0] for env, action in zip(self._envs, actions)]
