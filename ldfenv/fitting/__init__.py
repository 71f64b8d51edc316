"""From a service's log of jobs to a scenario, with the evidence for it."""

from ldfenv.fitting.fitted import FittedScenario
from ldfenv.fitting.fitter import fit

__all__ = ["FittedScenario", "fit"]
