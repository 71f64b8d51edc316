"""The native vector env, as Stable-Baselines3 expects one."""

from collections.abc import Container, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from ldfenv.envs.stray_options import FIXED_OPTIONS
from ldfenv.envs.sub_envs import INTERNALS, KEPT_BY_GYMNASIUM, WithSubEnvs
from ldfenv.envs.wrapping import chain
from ldfenv.support.errors import InputError
from ldfenv.support.seeds import spawn_seeds

__all__ = ["SB3VecEnv", "spawn_seeds"]


def _observation_of(batched: Any, i: Any) -> Any:
    """One sub-env's share of a batch of observations."""
    if isinstance(batched, dict):
        return {key: _observation_of(value, i) for key, value in batched.items()}
    if isinstance(batched, tuple):
        return tuple(_observation_of(value, i) for value in batched)
    return deepcopy(batched[i])


def _info_of(info: dict[str, Any], i: Any, skip: Container[str] = ()) -> dict[str, Any]:
    """One sub-env's share of a vector env's infos, in which `_key` says which sub-envs have `key`."""
    share = {}
    for key, value in info.items():
        is_mask = key.startswith("_") and key[1:] in info
        if key in skip or is_mask or (f"_{key}" in info and not info[f"_{key}"][i]):
            continue
        if isinstance(value, dict):
            share[key] = _info_of(value, i)
        else:
            share[key] = value[i] if np.ndim(value) else value
    return share


class _OptionsKeepingMask(dict[str, Any]):
    """Reset options. Gymnasium's envs and wrappers each take the mask out, which hides it from the next."""

    def pop(self, key: str, *default: Any) -> Any:
        return self[key] if key == "reset_mask" else super().pop(key, *default)


class SB3VecEnv(VecEnv):
    """Adapts `gym.make_vec("ldfenv/...", n)`, wrapped or not. It steps as a `DummyVecEnv` of single envs does.

    As with that, SB3 logs episode returns only under a `VecMonitor`.

    Arguments:
        envs: A Gymnasium vector env, in any mode of reset but same-step.
        spawn: By default `seed(s)` gives sub-env `i` the seed `s + i`, as SB3 does, so runs 0 and 1 share
            nearly all their workloads with each other and with `evaluate`. With `spawn=True` they share
            none: use it to train.
        period_infos: False leaves "payoff", "failure" and "jobs" out of the infos, which is faster.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], *, spawn: bool = False, period_infos: bool = True) -> None:
        if not isinstance(envs, VectorEnv) or envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            raise InputError("SB3VecEnv resets sub-envs itself: give it gym.make_vec(...) in any mode but same-step")
        self.envs = envs
        self._spawn = spawn
        self._period_infos = period_infos
        self._bare: Any = envs.unwrapped
        self._native = not isinstance(self._bare, SyncVectorEnv | AsyncVectorEnv)
        self._left_out = () if period_infos else ("payoff", "failure", "jobs")
        self._actions = np.zeros(0)
        self._started = False
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = dict(envs.metadata)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        if not self._spawn:
            return super().seed(seed)
        self._seeds = list(spawn_seeds(seed, self.num_envs, 0))
        return self._seeds

    def reset(self) -> VecEnvObs:
        first = self._options[0]
        everyone = np.arange(self.num_envs)
        if self._native and all(options.keys() <= {"deficits"} for options in self._options):
            given = next((options["deficits"] for options in self._options if options), None)
            rows = [options.get("deficits", np.zeros(np.shape(given))) for options in self._options]  # type: ignore[arg-type]
            observations = self._reset(everyone, self._seeds, {} if given is None else {"deficits": rows})
        else:  # a vector env gives all its sub-envs the same options, so those with others are reset alone
            alone = [i for i in everyone if not data_equivalence(self._options[i], first, exact=True)]
            observations = self._reset(np.setdiff1d(everyone, alone) if self._started else everyone, self._seeds, first)
            for i in alone:
                observations = self._reset(everyone[i : i + 1], self._seeds, self._options[i])
        self._started = True
        self._reset_seeds()
        self._reset_options()
        return observations

    def _reset(self, chosen: np.ndarray, seeds: Any, options: dict[str, Any]) -> VecEnvObs:
        if len(chosen) < self.num_envs:
            options = _OptionsKeepingMask(options, reset_mask=np.isin(np.arange(self.num_envs), chosen))
        observations, info = self.envs.reset(seed=seeds, options=options or None)
        if not self._is_plain(info) or self._period_infos:
            for i in chosen:
                self.reset_infos[i] = _info_of(info, i, self._left_out)
        return observations

    def _is_plain(self, info: Any) -> bool:
        """Whether no wrapper has added to the infos, or taken from them."""
        if not isinstance(info, dict):
            raise InputError("SB3VecEnv makes the list of infos itself; leave out DictInfoToList")
        return info.keys() == {"payoff", "_payoff", "failure", "_failure"}

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones = terminated | truncated
        cuts = (truncated & ~terminated).tolist()
        infos: list[dict[str, Any]]
        if not self._is_plain(info):
            infos = [_info_of(info, i, self._left_out) | {"TimeLimit.truncated": cut} for i, cut in enumerate(cuts)]
        elif self._period_infos:
            rows = zip(info["payoff"], info["failure"], cuts)
            infos = [{"payoff": paid, "failure": failed, "TimeLimit.truncated": cut} for paid, failed, cut in rows]
        else:
            infos = [{"TimeLimit.truncated": cut} for cut in cuts]
        if len(ended := np.flatnonzero(dones)):
            for i in ended:
                infos[i]["terminal_observation"] = _observation_of(observations, i)
            stepped = deepcopy(observations)
            observations = self._reset(ended, None, {})
            _restore_rows(observations, stepped, ~dones)
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [frame if isinstance(frame, np.ndarray) else None for frame in self.envs.render() or ()]

    def _owner(self, name: str) -> Any:
        """The vector env or wrapper whose attribute this is. None if it is for each sub-env to have."""
        *wrappers, bare = chain(self.envs)
        if self._native:
            return next((env for env in wrappers if hasattr(env, name)), bare)
        if not hasattr(VectorWrapper, name):
            return next((env for env in wrappers if hasattr(env, name)), None)
        return self.envs if name == "num_envs" else None

    def _differs_by_sub_env(self, name: str) -> bool:
        """Whether the native env has a value for each sub-env, where its attribute of this name is the batch's."""
        if not isinstance(self._bare, WithSubEnvs):
            return False
        if name in ("load", "requirements", "scenario", "current_deficits", "current_states"):
            return self._owner(name) is self._bare
        return name in KEPT_BY_GYMNASIUM

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            values = [getattr(self.envs, f"single_{attr_name}")] * self.num_envs
        elif self._differs_by_sub_env(attr_name):
            values = list(self._bare.get_attr(attr_name))
        elif (owner := self._owner(attr_name)) is not None:
            values = [getattr(owner, attr_name)] * self.num_envs
        elif all(self._call_each("has_wrapper_attr", attr_name)):  # asked first, since an error would end the workers
            values = self._call_each("get_wrapper_attr", attr_name)
        else:
            values = [getattr(self._bare, attr_name)] * self.num_envs
        return [values[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Sets it where it is kept, under any wrappers. Of the env's options, only "load" can change."""
        owner = self._owner(attr_name)
        if attr_name == "load" and not self.has_attr(attr_name):
            raise InputError("this env has no load to set: each of its systems is generated with its own")
        is_the_envs = attr_name == "requirements" and owner in (None, self._bare)
        if is_the_envs or (attr_name in FIXED_OPTIONS and not self.has_attr(attr_name)):
            raise InputError(f'an env keeps its "{attr_name}": make another env. Only the load can change.')
        if owner is None or (isinstance(self._bare, WithSubEnvs) and attr_name in (*KEPT_BY_GYMNASIUM, *INTERNALS)):
            self._call_each("set_wrapper_attr", attr_name, value, indices=indices)
        else:
            self._require_all(indices)
            setattr(self._bare if hasattr(VectorWrapper, attr_name) else owner, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        owner = self._owner(method_name)
        if owner is None or (owner is self._bare and method_name.endswith("_wrapper_attr")):
            return self._call_each(method_name, *args, indices=indices, **kwargs)
        if method_name == "render":
            frames = owner.render()
            return [frames[i] for i in self._get_indices(indices)]
        self._require_all(indices)
        return [getattr(owner, method_name)(*args, **kwargs)] * self.num_envs

    def _call_each(self, method: str, /, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if isinstance(self._bare, SyncVectorEnv):
            return [self._bare.envs[i].get_wrapper_attr(method)(*args, **kwargs) for i in self._get_indices(indices)]
        self._require_all(indices)
        return list(self._bare.call(method, *args, **kwargs))

    def _require_all(self, indices: VecEnvIndices) -> None:
        if sorted(self._get_indices(indices)) != list(range(self.num_envs)):
            raise InputError('only with vectorization_mode="sync" are sub-envs apart, so this applies to all or none')

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        subs = self._bare.envs if isinstance(self._bare, SyncVectorEnv) else [None] * self.num_envs
        stacks = ([*chain(self.envs), *chain(subs[i])] for i in self._get_indices(indices))
        return [any(isinstance(env, wrapper_class) for env in stack) for stack in stacks]


def _restore_rows(observations: Any, stepped: Any, kept: np.ndarray) -> None:
    """Put back the rows of sub-envs that were not reset, which a wrapper has by now seen twice."""
    if isinstance(observations, dict | tuple):
        for key in observations if isinstance(observations, dict) else range(len(observations)):
            _restore_rows(observations[key], stepped[key], kept)
    else:
        observations[kept] = stepped[kept]
