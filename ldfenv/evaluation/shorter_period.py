"""Whether a rule that is unstable would be stable if it decided more often."""

from collections.abc import Iterable

from ldfenv.analysis.jobs.shorter import with_shorter_periods
from ldfenv.analysis.proofs import proof_by_bounds
from ldfenv.evaluation.one_agent import evaluate
from ldfenv.evaluation.summary import Evaluation, without_length_notes
from ldfenv.metrics.stability import FEWEST_PERIODS
from ldfenv.scenarios import Scenario
from ldfenv.support.names import PERIODS
from ldfenv.systems import System

# In the order in which they are tried. None has numbers that were chosen for a period.
_PLAIN_RULES = ("edf", "max-weight", "l-ldf", "rate-monotonic", "ldf")


def stable_at_shorter_period(results: Iterable[Evaluation]) -> tuple[str, float] | None:
    """The first plain rule among these that is unstable, and a shorter period at which it is stable, if any."""
    unstable = {
        result.shipped_as.partition("@")[0]: result
        for result in results
        if result.shipped_as and result.stability.verdict == "unstable"
    }
    if (result := next((unstable[name] for name in _PLAIN_RULES if name in unstable), None)) is None:
        return None
    scenario = result.scenario
    if proof_by_bounds(scenario.system, scenario.requirements):
        return None

    def verdict(system: System, periods: int) -> str:
        changed = Scenario(system, scenario.requirements, scenario.name)
        with without_length_notes():
            return evaluate(changed, result.shipped_as, periods=periods, seeds=result.seeds).stability.verdict

    periods = max(result.periods, PERIODS)
    for system in with_shorter_periods(scenario.system):
        # Those periods span less time, so the failures must have had time to show at the system's own period.
        same_time = max(round(periods * system.period / scenario.system.period), FEWEST_PERIODS)
        if verdict(system, periods) == "stable" and verdict(scenario.system, same_time) != "stable":
            return result.agent, system.period
    return None
