"""A model from any library, with what it takes to play it as it was trained."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gymnasium.spaces import Box, Discrete

from ldfenv.agents.base import CompiledAgent
from ldfenv.envs.wrappers.actions import IndexActions, ScoreActions
from ldfenv.envs.wrapping import is_wrapper
from ldfenv.models.calls import ModelCaller, uses_predict
from ldfenv.models.exploration import noise_warnings
from ldfenv.models.loaded_models import (
    assumed_options,
    is_maskable,
    normalisation_warnings,
    trained_without_masks,
)
from ldfenv.models.replicas import Replica, Wrap, name_of_wrapper, replica_of
from ldfenv.models.setups import ACTIONS, KEEP_STATISTICS, Setup, missing_masks
from ldfenv.models.torch_modules import acting_function
from ldfenv.models.unwrapping import TrainingEnv, read_env
from ldfenv.models.watching import Watch
from ldfenv.simulator.channels import ObservationLike, canonical, stated_observation
from ldfenv.simulator.options import RewardFunction
from ldfenv.support.errors import InputError, check_choice


class Trained:
    """A model and how it was trained. `evaluate`, `compare` and the benchmark take it as an agent.

    What is not given is read from `env`, or from the env that an SB3 model holds. With neither, it is the env's
    default. A run is one long episode, with wrappers and recurrent state of its own.

    Of the env's wrappers:

    - `VecNormalize` and `NormalizeObservation` are copied with their statistics frozen. If each sub-env has its own,
      the first's are used. One that has seen no observations is refused.
    - `VecFrameStack`, Gymnasium's observation and action wrappers, and ours are copied, in their order.
    - Monitors, time limits and reward wrappers are left out, as is one of yours with no `step` or `reset` of its own.
    - One of yours that has either is copied, and plays on the evaluation's steps with a warning, so it may write to
      your log. The run stops if it changes an observation or an action. A vector wrapper is checked for the first
      100,000 steps of its sub-envs.
    - One that cannot be copied, as when it holds an open file, is left out unchecked, with a warning. The figures are
      then wrong if it changes observations or actions.
    - Until they are listed in `wrappers`, these are refused: one of yours that changes a space or is an
      `ObservationWrapper` or `ActionWrapper`; `TimeAwareObservation`; `AddRenderObservation`; and `ActionMasker`, which
      a `MaskablePPO` needs.

    A subclass of the env is replaced by the env itself, with a warning if its own `step` or `reset` may matter. If the
    env can be read, a scenario's users are matched by name to those of the training.

    An SB3 model that was loaded, or whose workers are closed, has no env to read. Without `env`, it is refused if its
    saved spaces or last observation show a wrapper. Otherwise it runs on the observation that has its shape, with a
    warning that `observation` ends. A history has the shape of two stacked frames, so say which it was.

    A torch module that does not take NumPy arrays gets tensors of its own dtype and device. A network may round
    differently on a batch, and so break a near-tie the other way; `batched=False` rules that out. With `use_sde`, a
    model that samples gets new noise as often as it did in training. Evaluations in several threads take turns with the
    global generators, and any other thread that draws from those changes the samples.

    Arguments:
        model: A function or a torch module from an observation to an action, or an object with `act` or SB3's
            `predict`.
        env: The env that it was trained on, single or vector, with its wrappers. It is read, and never stepped.
        observation, deficits, reward: The env's options. The reward matters only to wrappers that show it.
        wrappers: All those that change observations or actions, innermost first, in place of the env's. Each is
            a function from an env to a wrapped env, or a trained wrapper, which is copied and frozen.
        action: "priority", "scores" as for `ScoreActions`, or "index" as for `IndexActions`.
        recurrent: The function takes and returns a state too, as in `action, state = model(observation, state)`.
            A run starts with None. The state of `predict` is always kept.
        sample: Sample from `predict`, in place of its most likely action, or say that the function samples.
            Python's, NumPy's and torch's global generators get the run's seed, and are put back after it.
        batched: The model takes the observations of several runs at once, which is much faster. SB3's do by
            default, unless they sample: a seed's figures would then depend on the other seeds.
        name: For reports.
    """

    _last_read: TrainingEnv | None = None  # on the class, since pickles of ldfenv 0.1 lack it

    def __init__(
        self,
        model: Any,
        *,
        env: Any = None,
        observation: ObservationLike | None = None,
        deficits: str | None = None,
        reward: str | RewardFunction | None = None,
        wrappers: Sequence[Any] | None = None,
        action: str | None = None,
        recurrent: bool = False,
        sample: bool = False,
        batched: bool | None = None,
        name: str | None = None,
    ) -> None:
        if isinstance(model, type) or not (callable(acting_function(model)) or hasattr(model, "predict")):
            raise InputError(f"a model must be a function, or an object with act or predict; got {model!r:.60}")
        if observation is None and env is None:
            observation = stated_observation(model)
        if observation is not None:
            observation = canonical(observation)
        if deficits is not None:
            check_choice("kind of deficits", deficits, ("truncated", "signed"))
        if action is not None:
            check_choice("kind of action", action, ACTIONS)
        if wrappers is not None and (isinstance(wrappers, str) or not isinstance(wrappers, Sequence)):
            raise InputError(f"wrappers must be a list, innermost first; got {wrappers!r:.60}")
        if batched is None:
            from_sb3 = uses_predict(model) and hasattr(model, "action_space")
            batched = getattr(model, "batched", from_sb3 and not sample)
        self.model = model
        self.name = str(name or getattr(model, "name", None) or getattr(model, "__name__", type(model).__name__))
        self._call = ModelCaller(model, bool(batched), recurrent, sample)
        stated = {"observation": observation, "deficits": deficits, "reward": reward}
        self._stated: dict[str, Any] = {key: value for key, value in stated.items() if value is not None}
        self._env = env
        self._wrappers = wrappers
        self._action = action
        self._read_env()  # now, since the env's workers may be gone by the time that it is needed

    def __getattr__(self, name: str) -> Any:
        """What the model says of itself for the leaderboard."""
        if name in ("knows", "training_steps", "num_timesteps"):
            return getattr(self.model, name)
        raise AttributeError(f"'Trained' object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<Trained {self.name}>"

    def _read_env(self) -> TrainingEnv:
        """Afresh each time, since training may have gone on."""
        env = self._env
        if env is None and callable(get_env := getattr(self.model, "get_env", None)):
            env = get_env()
        if env is not None:
            found = read_env(env)
            if found.options is not None or self._last_read is None:
                self._last_read = found
        return self._last_read or TrainingEnv(None, getattr(self.model, "observation_space", None))

    def setup(self, n_users: int) -> Setup:
        """How the model is played on a scenario with this many users."""
        training = self._read_env()
        wrappers = self._wrappers_to_apply(training)
        options, doubts = self._options(training, wrappers, n_users)
        if self._wrappers is None:
            doubts += self._wrapper_warnings(training)
        else:  # the user has said what there was
            doubts = ()
        if self._call.sample:
            doubts += noise_warnings(self.model, self.name)
        needs_masks = self._needs_masks(training)
        if needs_masks and not self._wrappers:
            raise missing_masks(self.name)
        action, action_known = self._kind_of_action([*training.wrappers, *wrappers])
        if wrappers[:1] == ACTIONS[action]:
            wrappers = wrappers[1:]
        users = training.users
        if isinstance(self.model, CompiledAgent):
            users = self.model.made_for_users or users
            doubts += self.model.result_notes
        reward_is_seen = bool(self._wrappers) or any(isinstance(wrap, Watch) for wrap in wrappers)
        return Setup(
            name=self.name,
            call=self._call,
            observation=options["observation"],
            deficits=options["deficits"],
            reward=options.get("reward", "deficit") if reward_is_seen else "deficit",
            action=action,
            action_known=action_known,
            needs_masks=needs_masks,
            wrappers=tuple(wrappers),
            doubts=doubts,
            users=users if len(users or ()) == n_users else None,
        )

    def _options(
        self, training: TrainingEnv, wrappers: list[Wrap], n_users: int
    ) -> tuple[dict[str, Any], tuple[str, ...]]:
        """The env's options, and a warning if they had to be assumed."""
        if (options := training.options) is None:
            space = None if self._wrappers else training.space
            wrapped = not all(isinstance(wrap, Watch) for wrap in wrappers)
            return assumed_options(self.model, self.name, space, n_users, self._stated, wrapped)
        has_size = hasattr(self.model, "observation_space") or any(isinstance(w, Replica) for w in training.wrappers)
        if has_size and options["scenario"].n_users != n_users:
            raise InputError(f"{self.name} is for {options['scenario'].n_users} users, but the scenario has {n_users}")
        for key in self._stated.keys() - {"reward"}:
            if self._stated[key] != options[key]:
                raise InputError(f'{self.name} was trained on {key}="{options[key]}", not "{self._stated[key]}"')
        return options | self._stated, ()

    def _wrapper_warnings(self, training: TrainingEnv) -> tuple[str, ...]:
        doubts = [] if training.normalised else list(normalisation_warnings(self.model, self.name))
        others = [wrap for wrap in training.wrappers if not isinstance(wrap, Watch)]
        remedy = f"ldfenv.Trained(model, wrappers={_listed(others)})"
        if any(not isinstance(wrap, type) for wrap in others):
            remedy += ", each as a function of an env or as the trained wrapper itself"
        for watch in (wrap for wrap in training.wrappers if isinstance(wrap, Watch)):
            if watch.wrapper is None:
                treatment = (
                    "It cannot be copied, so it is left out unchecked, and the figures are wrong if it changes "
                    "observations or actions. If it does, list it in wrappers=. If it never does, say so"
                )
            else:
                limit = "" if watch.num_envs is None else f"after a run's first {watch.steps_checked:,} steps, or "
                treatment = (
                    "So a copy is played too, which is slower and may write to the same logs; the run stops if it is "
                    f"seen to change an observation or an action. Nothing is seen {limit}once the copy has failed. "
                    "If it never changes them, leave it out"
                )
            doubts.append(
                f"{self.name} was trained under {watch.name}, which has a step or a reset of its own. {treatment}: "
                f"{remedy}."
            )
        if training.subclass is not None:
            doubts.append(
                f"{self.name} was trained on {training.subclass}, which has a step or a reset of its own, but is "
                "played on ldfenv's env. If those change observations or actions, do the same in a wrapper, and list "
                f"it in wrappers=. If not, say so: {remedy}."
            )
        return tuple(doubts)

    def _needs_masks(self, training: TrainingEnv) -> bool:
        if not is_maskable(self.model):
            return False
        return training.masked or training.options is None or not trained_without_masks(self.model)

    def _kind_of_action(self, wrappers: list[Wrap | str]) -> tuple[str, bool]:
        """The kind, and whether more than the model's action space says so."""
        found = next((kind for kind, wraps in ACTIONS.items() if wraps and wraps[0] in wrappers), None)
        if found and self._action not in (None, found):
            raise InputError(f'{self.name} was trained with action="{found}", not "{self._action}"')
        if known := found or self._action:
            return known, True
        space = getattr(self.model, "action_space", None)
        if isinstance(space, Box):
            return "scores", False
        return "index" if isinstance(space, Discrete) else "priority", False

    def _wrappers_to_apply(self, training: TrainingEnv) -> list[Wrap]:
        if self._wrappers is None:
            wrappers = [self._copied(wrap, training) for wrap in training.wrappers]
        else:
            wrappers = [_given(wrapper) for wrapper in self._wrappers]
        normalisers = [wrap for wrap in wrappers if isinstance(wrap, Replica) and wrap.normalises]
        for found in training.wrappers:
            if isinstance(found, Replica) and found.normalises and not normalisers:
                raise InputError(f"{self.name} was trained under {found.name}: list that trained wrapper in wrappers=")
        for wrap in normalisers:
            if wrap.blank and getattr(self.model, "num_timesteps", None) != 0:
                raise InputError(f"this {wrap.name} has seen no observations. {KEEP_STATISTICS}")
        return wrappers

    def _copied(self, wrap: Wrap | str, training: TrainingEnv) -> Wrap:
        refusal = (
            f"{self.name} was trained under {name_of_wrapper(wrap)}, which may change observations or actions in a way "
            "that cannot be copied. List all such wrappers yourself: "
            f"ldfenv.Trained(model, wrappers={_listed(training.wrappers)}), each as a function of an env, or as the "
            "trained wrapper itself if it has statistics. Leave out any that changes neither."
        )
        if isinstance(wrap, str):
            raise InputError(refusal)
        return replace(wrap, refusal=refusal) if isinstance(wrap, Watch) else wrap


def _listed(wrappers: Sequence[Wrap | str]) -> str:
    return f"[{', '.join(map(name_of_wrapper, wrappers))}]"


def _given(wrapper: Any) -> Wrap:
    if isinstance(wrapper, ScoreActions | IndexActions):
        return type(wrapper)
    wrap = replica_of(wrapper) if is_wrapper(wrapper) else wrapper
    if wrap is None or not callable(wrap):
        raise InputError(f"a wrapper must be a function from a Gymnasium env to a wrapped one; got {wrapper!r:.60}")
    return wrap
