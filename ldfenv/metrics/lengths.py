"""How long runs must be where failures are rare."""

import numpy as np

from ldfenv.analysis.theory.ceilings import allowed_failure_rates
from ldfenv.scenarios import Scenario

RARE = 0.0101  # failures that a user is allowed in a period, so that a requirement of 0.99 counts


def periods_to_allow(scenario: Scenario, failures: float) -> int:
    """Those in which every user is allowed this many failures. It is 0 unless some user's are rare.

    A user that is allowed none counts as if it were allowed one in a hundred.
    """
    allowed = allowed_failure_rates(scenario.system, scenario.requirements)
    rates = scenario.system.jobs.rates if scenario.system.jobs else 1
    a_period = (np.where(allowed > 0, allowed, 0.01) * rates)[scenario.requirements > 0].min(initial=1)
    return round(failures / a_period) if a_period < RARE else 0


def failures_are_rare(scenario: Scenario) -> bool:
    return periods_to_allow(scenario, 1) > 0
