"""Gymnasium environments, baselines and a benchmark for scheduling soft real-time users."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from ldfenv.support.errors import InputError, LimitError
from ldfenv.support.names import BUILT_IN
from ldfenv.support.version import __version__

if TYPE_CHECKING:
    from ldfenv import agents, envs, systems
    from ldfenv.evaluation import Trained, compare, evaluate, optimal_bracket, sweep_loads
    from ldfenv.scenarios import Scenario, analyze, load_scenario

__all__ = [
    "BUILT_IN",
    "InputError",
    "LimitError",
    "Scenario",
    "Trained",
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

# These load when first used, so that registering the envs and `--help` need neither Numba nor SciPy.
_EXPORTED_BY = {
    "agents": (),
    "analysis": (),
    "envs": (),
    "evaluation": ("Trained", "compare", "evaluate", "optimal_bracket", "sweep_loads"),
    "scenarios": ("Scenario", "analyze", "load_scenario"),
    "systems": (),
}


def __getattr__(name: str) -> Any:
    for package, names in _EXPORTED_BY.items():
        if name == package or name in names:
            module = importlib.import_module(f"ldfenv.{package}")
            return globals().setdefault(name, module if name == package else getattr(module, name))
    raise AttributeError(f"module 'ldfenv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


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
