"""The native vector env, as Stable-Baselines3 expects one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from ldfenv.support.errors import InputError, check_choice


def spawn_seeds(seed: int | None, count: int, *purpose: int) -> list[int]:
    """Seeds whose streams are apart from those of other run seeds, other purposes and small seeds."""
    words = np.random.SeedSequence(seed, spawn_key=purpose).generate_state(count, np.uint64)
    return [word + (1 << 64) for word in words.tolist()]


def _entry(batched: Any, i: np.integer) -> Any:
    if isinstance(batched, dict):
        return {key: _entry(value, i) for key, value in batched.items() if not key.startswith("_")}
    return batched[i]


class SB3VecEnv(VecEnv):
    """Adapts `gym.make_vec("ldfenv/...", n)`, wrapped or not. It steps as a `DummyVecEnv` of single envs does.

    Arguments:
        spawn: By default `seed(s)` gives sub-env `i` the seed `s + i`, as SB3 does, so runs 0 and 1 share
            nearly all their workloads with each other and with `evaluate`. With `spawn=True` they share
            none: use it to train.
        period_infos: False leaves "payoff" and "failure" out of the infos, which is faster.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], *, spawn: bool = False, period_infos: bool = True) -> None:
        if not isinstance(envs, VectorEnv) or envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            raise InputError("SB3VecEnv resets sub-envs itself: give it gym.make_vec(...) in any mode but same-step")
        self.envs, self._spawn, self._period_infos = envs, spawn, period_infos
        self._actions = np.zeros(0)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = dict(envs.metadata)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        if not self._spawn:
            return super().seed(seed)
        self._seeds = list(spawn_seeds(seed, self.num_envs, 0))
        return self._seeds

    def reset(self) -> np.ndarray:
        for key in {key for options in self._options for key in options}:
            check_choice("reset option", key, ["deficits"])
        given = next((options["deficits"] for options in self._options if options), None)
        starts = None if given is None else [options.get("deficits", np.zeros(len(given))) for options in self._options]
        observations, _ = self.envs.reset(seed=self._seeds, options={"deficits": starts})  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, _, truncated, info = self.envs.step(self._actions)
        if not isinstance(info, dict):
            raise InputError("SB3VecEnv makes the list of infos itself; leave out DictInfoToList")
        infos: list[dict[str, Any]]
        if self._period_infos:
            rows = zip(info["payoff"], info["failure"], truncated.tolist())
            infos = [{"payoff": p, "failure": f, "TimeLimit.truncated": cut} for p, f, cut in rows]
        else:
            infos = [{"TimeLimit.truncated": cut} for cut in truncated.tolist()]
        for key in info.keys() - {"payoff", "failure"}:  # what wrappers add, such as episode statistics
            for i in np.flatnonzero(info.get(f"_{key}", ())):
                infos[i][key] = _entry(info[key], i)
        if truncated.any():
            for i in np.flatnonzero(truncated):
                infos[i]["terminal_observation"] = observations[i].copy()
            observations, _ = self.envs.reset(options={"reset_mask": truncated.copy()})
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [frame if isinstance(frame, np.ndarray) else None for frame in self.envs.render() or ()]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self.envs if hasattr(self.envs, attr_name) else self.envs.unwrapped
        value = getattr(owner, f"single_{attr_name}" if attr_name.endswith("_space") else attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._all(indices)
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        self._all(indices)
        return [getattr(self.envs, method_name)(*args, **kwargs)] * self.num_envs

    def _all(self, indices: VecEnvIndices) -> None:
        if sorted(self._get_indices(indices)) != list(range(self.num_envs)):
            raise InputError("the sub-envs of a native vector env are one object, so this applies to all or none")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
