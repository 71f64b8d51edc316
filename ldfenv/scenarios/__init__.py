"""A system plus requirements: the file format, its checks, and the built-in catalogue."""

from typing import TYPE_CHECKING

from ldfenv.scenarios.generator import generate_scenario
from ldfenv.scenarios.loader import ScenarioLike, load_scenario
from ldfenv.scenarios.scenario import Scenario
from ldfenv.scenarios.writer import save_scenario
from ldfenv.support.names import BUILT_IN

if TYPE_CHECKING:
    from ldfenv.analysis import Analysis

__all__ = ["BUILT_IN", "Scenario", "ScenarioLike", "analyze", "generate_scenario", "load_scenario", "save_scenario"]


def analyze(scenario: ScenarioLike) -> "Analysis":
    """Whether the requirements can be met, whether LDF is sure to meet them, and what to fix if not.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.

    Returns:
        An `Analysis`. It prints its `verdict`, and has `load` and `feasible` among much else.

    Raises:
        InputError: For an unknown scenario, or a file that is not a valid one.

    Example:
        >>> ldfenv.analyze("SingleResource").feasible
        True
    """
    from ldfenv.analysis import Analysis
    from ldfenv.analysis.jobs.findings import JobAnalysis

    loaded = load_scenario(scenario)
    found = (JobAnalysis if loaded.system.jobs else Analysis)(loaded.system, loaded.requirements)
    found.name = loaded.name
    return found
