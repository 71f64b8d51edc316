"""Gymnasium environments, baselines and a benchmark for scheduling soft real-time users."""

import sys
from typing import TYPE_CHECKING, Any

import gymnasium

from ldfenv.aliases import OldModules
from ldfenv.support.display.progress import show_progress
from ldfenv.support.display.shown import presented_by
from ldfenv.support.errors import InputError, LimitError
from ldfenv.support.lazy import lazy_exports
from ldfenv.support.names import BUILT_IN
from ldfenv.support.version import __version__

if TYPE_CHECKING:
    from ldfenv import agents, envs, systems
    from ldfenv import analysis as analysis
    from ldfenv import benchmark as benchmark
    from ldfenv import cli as cli
    from ldfenv import drawing as drawing
    from ldfenv import fitting as fitting
    from ldfenv import learning as learning
    from ldfenv import metrics as metrics
    from ldfenv import models as models
    from ldfenv import reports as reports
    from ldfenv import simulator as simulator
    from ldfenv import traces as traces
    from ldfenv.agents import tune
    from ldfenv.evaluation import Trained, compare, evaluate, headroom, optimal_bracket, record, sweep_loads
    from ldfenv.fitting import fit
    from ldfenv.live import Scheduler
    from ldfenv.scenarios import Scenario, analyze, generate_scenario, load_scenario, save_scenario

__all__ = [
    "BUILT_IN",
    "InputError",
    "LimitError",
    "Scenario",
    "Scheduler",
    "Trained",
    "__version__",
    "agents",
    "analyze",
    "compare",
    "envs",
    "evaluate",
    "fit",
    "generate_scenario",
    "headroom",
    "load_scenario",
    "optimal_bracket",
    "record",
    "save_scenario",
    "show_progress",
    "sweep_loads",
    "systems",
    "tune",
]

# These load when first used, so that registering the envs and `--help` need neither Numba nor SciPy.
_EXPORTED_BY = {
    "agents": ("tune",),
    "analysis": (),
    "benchmark": (),
    "cli": (),
    "drawing": (),
    "envs": (),
    "evaluation": ("Trained", "compare", "evaluate", "headroom", "optimal_bracket", "record", "sweep_loads"),
    "fitting": ("fit",),
    "live": ("Scheduler",),
    "learning": (),
    "metrics": (),
    "models": (),
    "reports": (),
    "scenarios": ("Scenario", "analyze", "generate_scenario", "load_scenario", "save_scenario"),
    "simulator": (),
    "systems": (),
    "traces": (),
}
__getattr__, __dir__ = lazy_exports(globals(), _EXPORTED_BY)
presented_by("ldfenv.reports.views")
sys.meta_path.insert(0, OldModules())


def _register(name: str, single: str, vector: str, **kwargs: Any) -> None:
    gymnasium.register(
        f"ldfenv/{name}-v0",
        entry_point=f"ldfenv.envs:{single}",
        vector_entry_point=f"ldfenv.envs:{vector}",
        kwargs=kwargs,
        max_episode_steps=1000,
        # The env makes both checks itself, and each wrapper would add a tenth to the cost of a step.
        order_enforce=False,
        disable_env_checker=True,
    )


for _name in BUILT_IN:
    _register(_name, "SchedulingEnv", "SchedulingVectorEnv", scenario=_name)
_register("Custom", "SchedulingEnv", "SchedulingVectorEnv")
_register("Generated", "GeneratedEnv", "GeneratedVectorEnv")
