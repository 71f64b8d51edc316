"""What `analyze` returns: the facts about a scenario, and the verdict that follows from them."""

from dataclasses import asdict
from typing import Any

from ldfenv.analysis.busy import busy_shares, has_work, is_telling
from ldfenv.analysis.theory.facts import SystemFacts
from ldfenv.analysis.theory.verdicts import sentences
from ldfenv.support.display.shown import Shown
from ldfenv.support.storage.files import plain


class Analysis(SystemFacts, Shown):
    """What theory says of a scenario, as `ldfenv.analyze` returns it. Each attribute is computed when first read.

    The main ones are `verdict`, in plain words; `feasible`, whether any policy can meet the requirements; and `load`,
    which is 1 at the edge of what can be met. Each of those two is None where it is not known. `to_dict` has all.

    Arguments:
        system: One without jobs. `ldfenv.analyze` takes any.
        requirements: The mean payoff that each user needs.
    """

    name = "The system"  # `analyze` sets the scenario's

    @property
    def verdict(self) -> str:
        """What can be promised, in plain words, and the theorem behind each promise."""
        return " ".join([*sentences(self), *self.load_caveats])

    @property
    def busy(self) -> dict[str, float]:
        """For each resource, the work that it is brought over the work that it can do."""
        return busy_shares(self.system)

    @property
    def load_is_telling(self) -> bool:
        """False where the load would be much the same however idle the system was, as at a requirement of 0.999."""
        return is_telling(self.capacity.reached, self.system, self.requirements)

    @property
    def load_caveats(self) -> list[str]:
        """The sentences of the verdict that say so."""
        if self.load_is_telling:
            return []
        caveat = (
            "The load tells nothing here of how much more the system can carry: it scales the requirements, and no "
            "user can gain more than its greatest payoff."
        )
        advice = "The headroom scales the work: see `ldfenv compare --headroom`."
        return [caveat, advice] if has_work(self.system) else [caveat]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain(
            {
                "has_memory": self.has_memory,
                "load_is_telling": self.load_is_telling,
                "busy": self.busy,
                "informed_load": self.informed_load,
                "informed": asdict(self.informed) if self.has_memory and self.informed else None,
                "exchangeable_groups": self.exchangeable_groups,
                "exchangeable_classes": self.exchangeable_classes,
                "classes": self.classes and self.classes.to_dict(),
                "verdict": self.verdict,
            }
        )
