"""One period: workloads and a priority in, payoffs out. Nothing here knows of deficits."""

from ldfenv.aliases import keep_old_names
from ldfenv.systems.base import System
from ldfenv.systems.links import LinkSystem
from ldfenv.systems.outcomes import FunctionSystem, TableSystem
from ldfenv.systems.parts import Resource, Task, Timing, User
from ldfenv.systems.resources import ResourceSystem
from ldfenv.systems.schedules import Schedule
from ldfenv.systems.workloads.arrivals import Arrivals
from ldfenv.systems.workloads.laws import (
    Constant,
    Discrete,
    Exponential,
    Gamma,
    Geometric,
    Lognormal,
    Pareto,
    Samples,
    Uniform,
)
from ldfenv.systems.workloads.markov import Markov

__all__ = [
    "Arrivals",
    "Constant",
    "Discrete",
    "Exponential",
    "FunctionSystem",
    "Gamma",
    "Geometric",
    "LinkSystem",
    "Lognormal",
    "Markov",
    "Pareto",
    "Resource",
    "ResourceSystem",
    "Samples",
    "Schedule",
    "System",
    "TableSystem",
    "Task",
    "Timing",
    "Uniform",
    "User",
]

keep_old_names(__name__)
