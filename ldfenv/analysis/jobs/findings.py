"""What `analyze` returns for a system with jobs."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from ldfenv.analysis.findings import Analysis
from ldfenv.analysis.jobs.load import job_capacity
from ldfenv.analysis.jobs.process import Process, process_of
from ldfenv.analysis.jobs.seen import run_length
from ldfenv.analysis.jobs.shorter import short_period_clause, with_shorter_periods
from ldfenv.analysis.proofs import proof_by_bounds
from ldfenv.analysis.theory.capacity import Capacity
from ldfenv.analysis.theory.ceilings import asking_too_much, obstacles
from ldfenv.analysis.theory.verdicts import bounds_in_words
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.text import apart_from, percent_below, sentence
from ldfenv.support.storage.files import plain
from ldfenv.systems import System

_NO_THEOREMS = "The users have jobs of their own, so the paper's theorems do not apply, and LDF has no guarantee."


class JobAnalysis(Analysis):
    """The load is against all that a scheduler of jobs can meet. What rests on the paper's theorems is None."""

    has_memory = True
    _complete = None
    monotone = counter_example = least_sigma = subset_payoff_equivalence = classes = informed = None
    time_sharing_suffices = False

    def __init__(self, system: System, requirements: FloatArray) -> None:
        self.system, self.requirements, self.names = system, requirements, system.names
        self.exchangeable_groups, self.exchangeable_classes = [], {}

    def __getattr__(self, name: str) -> Any:
        if name == "payoffs":
            self.system.refuse_jobs("the expected payoff of a priority")
        raise AttributeError(f"'JobAnalysis' object has no attribute {name!r}")

    @cached_property
    def capacity(self) -> Capacity:
        return job_capacity(self.system, tuple(self.requirements.tolist()))

    @property
    def feasible(self) -> bool | None:
        return False if asking_too_much(self.system, self.requirements) else self.capacity.feasible

    @property
    def greatest_stable_load(self) -> float | None:
        found = self.capacity
        return found.reached / found.low if 0 < found.low <= found.reached < math.inf else None

    @property
    def method(self) -> str:
        """How the load was found."""
        if math.isinf(self.capacity.low):
            return "a user that can gain nothing"
        if isinstance(process := process_of(self.system), Process):
            return f"a linear program over {len(process.keys):,} states of the jobs"
        return f"a bound and a simulated rule, since {process}"

    @property
    def verdict(self) -> str:
        impossible = obstacles(self.system, self.requirements)
        return " ".join([*impossible, *self._feasibility(), *self.load_caveats, _NO_THEOREMS])

    @cached_property
    def better_period(self) -> float | None:
        """A shorter period at which the requirements can be met, if they were not met at the system's own."""
        if self.capacity.reached <= 1 + 1e-9 or proof_by_bounds(self.system, self.requirements):
            return None
        q = tuple(self.requirements.tolist())
        return next((each.period for each in with_shorter_periods(self.system) if job_capacity(each, q).feasible), None)

    def _feasibility(self) -> Iterator[str]:
        load, (low, high), nothing = self.load, self.load_bounds, "No policy"
        if self.better_period:
            yield (
                f"The period of {self.system.period:g} is what holds this system back: at a period of "
                f"{self.better_period:g}, the requirements can be met. Shorten it, or leave it out."
            )
            nothing = "No policy that decides so seldom"
        if load is not None:
            if load < 1 - 1e-9:
                yield f"The requirements can be met: the load is {apart_from(load, 1, 4)}."
            elif self.feasible:
                yield "The load is 1: the requirements lie on the boundary of what can be met."
            else:
                yield f"{nothing} can meet the requirements: the load is {apart_from(load, 1, 4)}."
        elif self.feasible:
            yield f"The requirements can be met: a rule was seen to meet {apart_from(1 / high, 1)} times them."
            most, bounds = apart_from(1 / low, 1), bounds_in_words(low, high)
            yield f"No policy can meet more than {most} times them, so the load is {bounds}."
        elif self.feasible is False:
            yield f"No policy can meet the requirements: the load is at least {apart_from(low, 1)}."
        else:
            yield f"Whether the requirements can be met is undecided: the load is {bounds_in_words(low, high)}."
            if unseen := run_length(self.system, self.requirements)[1]:
                yield f"The runs that would bound it from above are too short: {unseen.cause}."
                if short_period := short_period_clause(self.system):
                    yield sentence(short_period)
            else:
                yield "No rule that was tried is sure to meet them, and no bound rules them out."
                yield "A tuned rule may do better."
            if self.system.jobs and self.system.jobs.are_queued and self.load_is_telling:  # or else a caveat says so
                yield "`ldfenv compare --headroom` measures how much work each agent can carry here."
        if not self.feasible and math.isfinite(high):
            yield f"They can be met if all are scaled below {percent_below(1 / high)} of what they are."

    def to_dict(self) -> dict[str, Any]:
        names = "requirements load load_bounds load_is_telling busy better_period feasible verdict".split()  # noqa: SIM905
        about = {"users": self.names, "has_jobs": True, "load_method": self.method, "load_seen": self.capacity.reached}
        return plain(about | {name: getattr(self, name) for name in names})
