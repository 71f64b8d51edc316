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

    Write p(d) for the expected payoffs under priority d, which `payoffs.of(d)` gives, and q for the requirements. The
    other attributes are these, and each is None where it is undecided or past a limit.

    - `load_bounds`: C holds the q that some mixture of the p(d) dominates, and the load is 1 over the greatest multiple
      of q in C. `capacity.mixture` gains q / load, and under `capacity.weights` no priority gains more.
    - `inner_bound_load`, `inner_bound`: the load against R_IB, with its `weights` and binding `subset`. In R_IB, one
      set of positive weights has every subset gain what it requires whenever it goes first. Those weights, each in
      units of its user's best payoff, may differ by a factor of a million at most.
    - `in_b`, `in_r`: B holds the q that dominate some mixture. R holds those in every subset's C and outside its B.
    - `monotone`, `counter_example`: whether no user ever loses by having fewer users ahead.
    - `sigmas`, `ratio(users)`: for a subset that goes first, the best ratio, over weights, of its least to its greatest
      weighted payoff. `least_sigma` is the least, `bottleneck` has its subset, and `subset_payoff_equivalence` says
      whether every one is 1. `efficiency_bound` is the least, if the system is monotone.
    - `exchangeable_groups`, `exchangeable_classes`: users whose payoffs swap when their places do. `classes` has all
      the same facts with each class as one user.
    - `has_memory`, `informed_load`: without memory, that load equals `load`.

    The load is said to tell nothing where it is set by a greatest payoff alone, or lies within 2% of 1 with a
    requirement of 98% or more. The verdict first names any user that asks the impossible even when alone, which is
    usually a slip in units.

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
