"""What `analyze` returns: the facts about a scenario, and the verdict that follows from them."""

from dataclasses import asdict
from typing import Any

from ldfenv.analysis.theory.facts import SystemFacts
from ldfenv.analysis.theory.verdicts import sentences
from ldfenv.support.files import plain
from ldfenv.support.shown import Shown


class Analysis(SystemFacts, Shown):
    """What theory says of a scenario. docs/analysis.md lists every attribute, and each is computed when first read."""

    name = "The system"  # `analyze` sets the scenario's

    @property
    def verdict(self) -> str:
        """What can be promised, in plain words, and the theorem behind each promise."""
        return " ".join(sentences(self))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain(
            {
                "has_memory": self.has_memory,
                "informed_load": self.informed_load,
                "informed": asdict(self.informed) if self.has_memory and self.informed else None,
                "exchangeable_groups": self.exchangeable_groups,
                "exchangeable_classes": self.exchangeable_classes,
                "classes": self.classes and self.classes.to_dict(),
                "verdict": self.verdict,
            }
        )
