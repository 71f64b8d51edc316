"""Gymnasium environments, baselines and a benchmark for scheduling soft real-time users."""

import gymnasium

from ldfenv import agents, envs, systems
from ldfenv.evaluation import compare, evaluate, optimal_bracket, sweep_loads
from ldfenv.scenarios import BUILT_IN, Scenario, analyze, load_scenario
from ldfenv.support.errors import InputError, LimitError
from ldfenv.support.version import __version__

__all__ = [
    "BUILT_IN",
    "InputError",
    "LimitError",
    "Scenario",
    "__version__",
    "agents",
    "analyze",
    "compare",
    "envs",
    "evaluate",
    "load_scenario",
    "optimal_bracket",
    "sweep_loads",
    "systems",
]

for _name in (*BUILT_IN, "Custom"):
    gymnasium.register(
        f"ldfenv/{_name}-v0",
        entry_point="ldfenv.envs:SchedulingEnv",
        vector_entry_point="ldfenv.envs:SchedulingVectorEnv",
        kwargs={} if _name == "Custom" else {"scenario": _name},
        max_episode_steps=1000,
        # The env makes both checks itself, and each wrapper would add a tenth to the cost of a step.
        order_enforce=False,
        disable_env_checker=True,
    )
