"""A model from any library, with what it takes to play it as it was trained."""

from collections.abc import Sequence
from typing import Any

from gymnasium.spaces import Box, Discrete

from ldfenv.envs.options import RewardFunction
from ldfenv.envs.state import PARTS_SEEN
from ldfenv.envs.wrappers import IndexActions, ScoreActions
from ldfenv.evaluation.models.calls import Call
from ldfenv.evaluation.models.clues import guess_options, normalisation_doubts
from ldfenv.evaluation.models.replicas import Replica, Wrap, is_wrapper, name_of_wrapper, replica_of
from ldfenv.evaluation.models.setups import ACTIONS, KEEP_STATISTICS, Setup
from ldfenv.evaluation.models.unwrapping import Reading, read_env
from ldfenv.support.errors import InputError, check_choice


class Trained:
    """A model and how it was trained. `evaluate`, `compare` and the benchmark take it as an agent.

    What is not given is read from `env`, or from the env that an SB3 model holds. With neither, it is the env's
    default. A run is one long episode, with wrappers and recurrent state of its own.

    Arguments:
        model: A function from an observation to an action, or an object with `act` or SB3's `predict`.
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

    def __init__(
        self,
        model: Any,
        *,
        env: Any = None,
        observation: str | None = None,
        deficits: str | None = None,
        reward: str | RewardFunction | None = None,
        wrappers: Sequence[Any] | None = None,
        action: str | None = None,
        recurrent: bool = False,
        sample: bool = False,
        batched: bool | None = None,
        name: str | None = None,
    ) -> None:
        if isinstance(model, type) or not (callable(getattr(model, "act", model)) or hasattr(model, "predict")):
            raise InputError(f"a model must be a function, or an object with act or predict; got {model!r:.60}")
        if observation is None and isinstance(own := getattr(model, "observation", None), str) and env is None:
            observation = own
        for what, value, known in (
            ("observation", observation, PARTS_SEEN),
            ("kind of deficits", deficits, ("truncated", "signed")),
            ("kind of action", action, ACTIONS),
        ):
            if value is not None:
                check_choice(what, value, known)
        if wrappers is not None and (isinstance(wrappers, str) or not isinstance(wrappers, Sequence)):
            raise InputError(f"wrappers must be a list, innermost first; got {wrappers!r:.60}")
        if batched is None:
            from_sb3 = hasattr(model, "predict") and not hasattr(model, "act") and hasattr(model, "action_space")
            batched = getattr(model, "batched", from_sb3 and not sample)
        self.model, self._call = model, Call(model, bool(batched), recurrent, sample)
        self.name = str(name or getattr(model, "name", None) or getattr(model, "__name__", type(model).__name__))
        stated = {"observation": observation, "deficits": deficits, "reward": reward}
        self._stated: dict[str, Any] = {key: value for key, value in stated.items() if value is not None}
        self._env, self._wrappers, self._action = env, wrappers, action
        self._reading: Reading | None = None
        self._read()  # now, since the env's workers may be gone by the time that it is needed

    def __getattr__(self, name: str) -> Any:
        """What the model says of itself for the leaderboard."""
        if name in ("knows", "training_steps", "num_timesteps"):
            return getattr(self.model, name)
        raise AttributeError(f"'Trained' object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<Trained {self.name}>"

    def _read(self) -> Reading | None:
        """Afresh each time, since training may have gone on."""
        get_env = getattr(self.model, "get_env", None)
        if (env := get_env() if self._env is None and callable(get_env) else self._env) is not None:
            reading = read_env(env)
            if reading.options is not None or self._reading is None:
                self._reading = reading
        return self._reading

    def setup(self, n_users: int) -> Setup:
        """How the model is played on a scenario with this many users."""
        reading = self._read() or Reading(None, getattr(self.model, "observation_space", None))
        wrappers = self._all_wrappers(reading)
        if reading.options is None:
            space = None if self._wrappers else reading.space
            options, doubts = guess_options(self.model, self.name, space, n_users, self._stated, bool(wrappers))
            doubts = () if self._wrappers is not None else doubts
        else:
            options, doubts = self._agreed(reading.options, n_users), ()
        if self._wrappers is None and not reading.normalised:
            doubts += normalisation_doubts(self.model, self.name)
        action, known = self._kind_of_action([*reading.wrappers, *wrappers])
        if wrappers[:1] == ACTIONS[action]:
            wrappers = wrappers[1:]
        reward = options.get("reward", "deficit") if self._wrappers else "deficit"
        seen = options["observation"], options["deficits"]
        return Setup(self.name, self._call, *seen, reward, action, known, tuple(wrappers), doubts)

    def _agreed(self, options: dict[str, Any], n_users: int) -> dict[str, Any]:
        if (trained := options["scenario"].n_users) != n_users and (
            hasattr(self.model, "observation_space") or any(isinstance(w, Replica) for w in self._found())
        ):
            raise InputError(f"{self.name} is for {trained} users, but the scenario has {n_users}")
        for key in self._stated.keys() - {"reward"}:
            if self._stated[key] != options[key]:
                raise InputError(f'{self.name} was trained on {key}="{options[key]}", not "{self._stated[key]}"')
        return options | self._stated

    def _found(self) -> tuple[Wrap | str, ...]:
        return self._reading.wrappers if self._reading else ()

    def _kind_of_action(self, wrappers: list[Wrap | str]) -> tuple[str, bool]:
        found = next((kind for kind, wraps in ACTIONS.items() if wraps and wraps[0] in wrappers), None)
        if found and self._action not in (None, found):
            raise InputError(f'{self.name} was trained with action="{found}", not "{self._action}"')
        if known := found or self._action:
            return known, True
        space = getattr(self.model, "action_space", None)
        return "scores" if isinstance(space, Box) else "index" if isinstance(space, Discrete) else "priority", False

    def _all_wrappers(self, reading: Reading) -> list[Wrap]:
        found = reading.wrappers
        wrappers: list[Any] = list(found) if self._wrappers is None else [_given(one) for one in self._wrappers]
        if unknown := [wrap for wrap in wrappers if isinstance(wrap, str)]:
            listed = ", ".join(wrap if isinstance(wrap, str) else name_of_wrapper(wrap) for wrap in found)
            raise InputError(
                f"{self.name} was trained under {unknown[0]}, which may change observations or actions in a way that "
                f"cannot be copied. List all such wrappers yourself: ldfenv.Trained(model, wrappers=[{listed}]), "
                "each as a function of an env, or as the trained wrapper itself if it has statistics."
            )
        copied = [wrap for wrap in wrappers if isinstance(wrap, Replica) and wrap.normalises]
        for wrap in found:
            if isinstance(wrap, Replica) and wrap.normalises and not copied:
                raise InputError(f"{self.name} was trained under {wrap.name}: list that trained wrapper in wrappers=")
        for wrap in copied:
            if wrap.blank and getattr(self.model, "num_timesteps", None) != 0:
                raise InputError(f"this {wrap.name} has seen no observations. {KEEP_STATISTICS}")
        return wrappers


def _given(wrapper: Any) -> Wrap:
    if isinstance(wrapper, ScoreActions | IndexActions):
        return type(wrapper)
    if (wrap := replica_of(wrapper) if is_wrapper(wrapper) else wrapper) is None or not callable(wrap):
        raise InputError(f"a wrapper must be a function from a Gymnasium env to a wrapped one; got {wrapper!r:.60}")
    return wrap
