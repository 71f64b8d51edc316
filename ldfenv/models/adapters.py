"""One way to ask any agent that is written in Python for its priorities."""

from collections.abc import Sequence
from typing import Any

from ldfenv.models.calls import checked_priorities, start_run, uses_predict
from ldfenv.models.torch_modules import acting_function, is_module
from ldfenv.models.trained import Trained
from ldfenv.simulator.channels import ObservationLike, canonical, stated_observation
from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError


def prepared(
    agent: Any, n_users: int, observation: ObservationLike | None = None, deficits: str = "truncated"
) -> tuple[Any, ObservationLike, Sequence[str]]:
    """An agent as `roll_out` takes it, what it observes, and warnings of anything that had to be assumed."""
    shape = getattr(getattr(agent, "observation_space", None), "shape", None)
    if not isinstance(agent, type) and uses_predict(agent):
        written = not hasattr(agent, "observation_space")  # so it sees what a plain function would
        agent = Trained(agent, observation=observation, deficits=deficits if written else None)
    elif is_module(agent) and acting_function(agent) is agent and shape is None and not hasattr(agent, "action_space"):
        agent = Trained(agent, observation=observation, deficits=deficits)
    if isinstance(agent, Trained):
        setup = agent.setup(n_users)
        if observation is not None and canonical(observation) != setup.observation:
            raise InputError(f'{agent.name} was trained on observation="{setup.observation}", not "{observation}"')
        return setup, setup.observation, setup.doubts
    if stated := observation or stated_observation(agent):
        return agent, stated, ()
    if shape != (2 * n_users,):
        return agent, "deficits", ()
    doubt = (
        f'{type(agent).__name__} is given observation="history" only because its observation_space has that shape, '
        'as two stacked frames do too. Give it the attribute observation = "history", or use ldfenv.Trained.'
    )
    return agent, "history", [doubt]


def observation_wanted(agent: Any, n_users: int) -> ObservationLike:
    """The env's `observation` option that `evaluate` uses for an agent."""
    return prepared(agent, n_users)[1]


class Adapter:
    """Wraps an object with `act`, or a plain function.

    Attributes:
        batched: Whether the agent may see several seeds at once. Otherwise it sees one run from start to
            end, one observation at a time, and is told of each new run through its `reset`.
    """

    def __init__(self, agent: Any) -> None:
        self._agent = agent
        self.choose = getattr(agent, "act", agent)
        if isinstance(agent, type) or not callable(self.choose):
            raise InputError(f"an agent must be a function, or an object with act or predict; got {agent!r:.60}")
        self.batched = bool(getattr(agent, "batched", False))

    def reset(self, seeds: Sequence[int]) -> None:
        start_run(self._agent, seeds[0])

    def checked(self, action: Any, shape: tuple[int, ...]) -> IntArray:
        return checked_priorities(action, shape)
