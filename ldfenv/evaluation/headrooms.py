"""Headroom: the greatest multiple of all work at which an agent still meets every requirement.

Short runs find the place, and runs of the usual length give the verdicts on each side. Those grow fourfold until the
interval is at most 2% wide, up to a fifth of the bound on a comparison. Each run has a warm-up of a tenth. The best
value is the geometric mean of the interval's ends.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldfenv.agents import make
from ldfenv.aliases import formerly
from ldfenv.analysis.busy import has_work, notes_on_sharing_cores
from ldfenv.analysis.jobs.shorter import with_shorter_periods
from ldfenv.evaluation.lengthening import most_periods
from ldfenv.evaluation.more_work import check_has_work, rebuilder, with_work_times, work_varies
from ldfenv.evaluation.one_agent import builder_of, checked_plan, evaluate, name_of
from ldfenv.evaluation.shorter_period import stable_at_shorter_period
from ldfenv.evaluation.summary import FORMAT, Evaluation, length_notes, without_length_notes
from ldfenv.evaluation.sweeps import stable_range
from ldfenv.metrics.lengths import periods_to_allow
from ldfenv.metrics.stability import FEWEST_PERIODS
from ldfenv.scenarios import Scenario, ScenarioLike, analyze, load_scenario
from ldfenv.support.cores import using_cores
from ldfenv.support.display.progress import shown_by, working
from ldfenv.support.display.shown import Plotted
from ldfenv.support.errors import InputError, warn_of
from ldfenv.support.names import PERIODS, SEEDS
from ldfenv.support.storage.files import plain

LEAST, GREATEST = 1e-6, 1e6  # the multiples that are tried
WIDTH = 0.02  # of the interval that is sought, as a share of the headroom
_FIRST_STEP = 0.0045  # either side of the best guess. Twice this, on both sides, is still within the width.
_SCOUTING = 10  # the first runs are this many times shorter than the usual length
_EACH_ROUND = 4  # times the length of the last
_ALLOWED_FAILURES = 300  # for each user, in a run of the usual length
_RUNS_A_ROUND = 5  # about, so that the last round is as costly as the longest comparison


@dataclass(frozen=True, repr=False)
class Headroom(Plotted):
    """The greatest multiple of all work at which an agent meets every requirement. `float()` gives its best value.

    At 1.25 the cores could be a fifth slower. Below 1 the agent falls short, and the figure says by how much.

    Attributes:
        scenario: With its work as it was given.
        agent: Its name.
        low: The greatest multiple at which the agent was found stable, or 0 if it never was.
        high: The least at which it was found unstable, or infinity if it never was.
        results: The longest run at each multiple that was tried.
        notes: What limits the meaning of these figures, if anything does.
    """

    scenario: Scenario
    agent: str
    low: float
    high: float
    results: dict[float, Evaluation]
    notes: tuple[str, ...] = ()

    def __float__(self) -> float:
        """The middle of the interval. It is NaN if one end is missing, unless the search ran to its limit there."""
        if self.low >= GREATEST or self.high <= LEAST:
            return math.inf if self.low >= GREATEST else 0.0
        return math.sqrt(self.low * self.high) if 0 < self.low <= self.high < math.inf else math.nan

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else repr(self)

    @property
    def is_narrow(self) -> bool:
        """Whether the interval is at most 2% wide, or the search ran to its limit."""
        return _is_narrow(self.low, self.high)

    @property
    def limiting_user(self) -> str | None:
        """The one who passes its allowance by most at `high`."""
        if self.high not in self.results:
            return None
        return self.scenario.system.names[int(self.results[self.high].allowance_used.argmax())]

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types, with None for what is undefined or infinite."""
        points = [
            {"multiple": multiple, "verdict": found.stability.verdict, "periods": found.periods}
            | {"allowance_used": found.allowance_used}
            for multiple, found in self.results.items()
        ]
        about = {"format": FORMAT, "scenario": self.scenario.name, "agent": self.agent}
        figures = {"value": float(self), "low": self.low, "high": self.high, "limiting_user": self.limiting_user}
        return plain(about | figures | {"notes": self.notes, "multiples": points})


@formerly(jobs="cpus")
def headroom(
    scenario: ScenarioLike,
    agent: Any,
    *,
    periods: int | None = None,
    seeds: int | Iterable[int] = SEEDS,
    deficits: str = "truncated",
    cpus: int | None = None,
    transfer: bool = False,
) -> Headroom:
    """Find how much more work a system can carry under an agent, by running it with all workloads multiplied.

    The search assumes that more work never helps.

    Arguments:
        scenario: A system of resources, with jobs or without.
        agent: As `evaluate` takes it. At each multiple, one that is given by name is built anew. A rule or policy
            that ships or is a file keeps its numbers, and an object is run as it is.
        periods: Of the longest runs. By default they grow until the interval is 2% wide, within a bound.
        seeds: The seeds, or how many, counted from 0.
        deficits: "truncated" or "signed".
        cpus: The cores of this machine to use; by default all. The figures do not depend on it.
        transfer: Lets a rule file or a shipped policy be tried on a system that has changed since it was made.

    Returns:
        A `Headroom`, with `low` and `high`. It prints, plots and gives a frame.

    Raises:
        InputError: If the system has no work to multiply, as links, tables and functions have none.

    Example:
        >>> room = ldfenv.headroom("Control", "edf")
        >>> room.low < float(room) < room.high < 1
        True
    """
    _, seeds, _ = checked_plan(PERIODS if periods is None else periods, seeds, 0)
    loaded = load_scenario(scenario)
    check_has_work(loaded)
    with using_cores(cpus):
        built = builder_of(agent, transfer)(loaded)
        found = search_headroom(loaded, name_of(built), agent, built, periods, {"seeds": seeds, "deficits": deficits})
    warn_of(found.notes)
    return found


def first_headroom(scenario: Scenario) -> Headroom | None:
    """Where the load tells nothing, the commands give that of a plain rule, from runs of the usual length."""
    if analyze(scenario).load_is_telling or not has_work(scenario.system):
        return None
    rule = "edf" if scenario.system.jobs else "ldf"
    return search_headroom(scenario, rule, rule, make(rule, scenario), PERIODS, {"seeds": range(SEEDS)})


def search_headroom(
    scenario: Scenario, name: str, given: Any, built: Any, periods: int | None, plan: dict[str, Any]
) -> Headroom:
    """`built` is the agent that was `given`, as it was built for `scenario`. `plan` has more options for `evaluate`."""
    if not scenario.requirements.any():
        return Headroom(scenario, name, math.inf, math.inf, {})
    if periods is not None and periods < FEWEST_PERIODS:
        raise InputError(f"the headroom rests on verdicts, which need at least {FEWEST_PERIODS:,} periods")
    search = _Search(scenario, rebuilder(given, scenario), plan)
    longest = periods or max(most_periods(scenario, [built], len(plan["seeds"])) // _RUNS_A_ROUND, PERIODS)
    length = periods or min(max(periods_to_allow(scenario, _ALLOWED_FAILURES), PERIODS), longest)
    with working(f"The headroom of {name} on {scenario.name}", main=True), without_length_notes():
        search.locate(max(length // _SCOUTING, FEWEST_PERIODS))
        search.close_in(length)
        while not search.is_done and 2 * length <= longest:
            length = min(_EACH_ROUND * length, longest)
            search.close_in(length)
        search.trim(length)
        notes = [*length_notes(scenario, length), *search.notes(length), *notes_on_sharing_cores(scenario.system)]
    return Headroom(scenario, name, search.low, search.high, dict(sorted(search.results.items())), tuple(notes))


class _Search:
    """Only verdicts set the interval. But near the limit they are slow to come, so the failures seen lead the way."""

    def __init__(self, scenario: Scenario, rebuild: Callable[[Scenario], Any], plan: dict[str, Any]) -> None:
        self._scenario, self._rebuild, self._plan = scenario, rebuild, plan
        self._built: dict[float, tuple[Scenario, Any]] = {}
        self._guess = 1.0
        self.results: dict[float, Evaluation] = {}
        self.low, self.high = 0.0, math.inf

    @property
    def is_done(self) -> bool:
        return _is_narrow(self.low, self.high)

    def locate(self, periods: int) -> None:
        """Guess the headroom from short runs: stride out from 1 until the answer changes, and then bisect."""
        is_below, multiple, stride = self._seems_met(1.0, periods), 1.0, 1.25
        while LEAST < multiple < GREATEST:
            last, multiple = multiple, _within_limits(multiple * stride if is_below else multiple / stride)
            if self._seems_met(multiple, periods) != is_below:
                self._bisect(min(last, multiple), max(last, multiple), periods)
                return
            stride *= stride
        self._guess = multiple

    def close_in(self, periods: int) -> None:
        """Step away from the guess on each side until a verdict comes. If that moves the guess, bisect again."""
        for side in (1, -1):
            step = _FIRST_STEP
            while self.low < (multiple := _within_limits(self._guess * math.exp(side * step))) < self.high:
                self._run(multiple, periods)
                if self.is_done or multiple in (LEAST, GREATEST):
                    break
                step *= 2
        if not self.low <= self._guess <= self.high and not self.is_done and 0 < self.low < self.high < math.inf:
            self._bisect(self.low, self.high, periods)
            self.close_in(periods)

    def trim(self, periods: int) -> None:
        """Try once more just inside each end, where the steps have left the widest gaps."""
        if not 0 < self.low < self.high < math.inf:
            return
        for is_low in (True, False):
            tried = (at for at, found in self.results.items() if found.periods == periods)
            inside = sorted({self.low, self.high, *(at for at in tried if self.low < at < self.high)})
            below, above = inside[:2] if is_low else inside[-2:]
            if above > (1 + _FIRST_STEP) * below:
                self._run(math.sqrt(below * above), periods)

    def _bisect(self, met: float, missed: float, periods: int) -> None:
        while missed > (1 + _FIRST_STEP) * met:
            middle = math.sqrt(met * missed)
            met, missed = (middle, missed) if self._seems_met(middle, periods) else (met, middle)
        self._guess = math.sqrt(met * missed)

    def _seems_met(self, multiple: float, periods: int) -> bool:
        result = self._run(multiple, periods)
        if result.stability.verdict != "inconclusive":
            return result.stability.verdict == "stable"
        # The user who is furthest over its allowance is so partly by luck.
        lost = result.lost
        luck = np.nan_to_num(lost.high - lost.value) / 2
        return not (lost.value - luck > 1.01 * result.allowances + 1e-12).any()

    def _run(self, multiple: float, periods: int) -> Evaluation:
        multiple = float(f"{multiple:.5g}")
        if multiple not in self._built:
            changed = with_work_times(self._scenario, multiple)
            self._built[multiple] = changed, self._rebuild(changed)
        if multiple not in self.results or self.results[multiple].periods < periods:
            # Deficits that climb to their level from 0 would count as failures beyond the allowance.
            warmup = periods // 10
            doing = f"{periods:,} periods at {multiple:g} times the work"
            if 0 < self.low < self.high < math.inf:
                doing += f" (so far it is {self.low:.3f} to {self.high:.3f})"
            with working(doing), shown_by(None):
                self.results[multiple] = evaluate(*self._built[multiple], periods=periods, warmup=warmup, **self._plan)
            low, high = stable_range((tried, found.stability.verdict) for tried, found in self.results.items())
            self.low, self.high = low or 0.0, high or math.inf
        return self.results[multiple]

    def notes(self, periods: int) -> list[str]:
        notes = []
        undecided = [found for multiple, found in self.results.items() if self.low < multiple < self.high]
        if not self.is_done and undecided:
            longest = max(undecided, key=lambda found: found.periods)
            notes.append(
                f"The interval of {longest.agent}'s headroom is over {WIDTH:.0%} wide, since runs of "
                f"{longest.periods:,} periods gave no verdict inside it: {longest.stability.explanation}."
            )
        if self.low in self.results and _luck_may_hide_failures(stable := self.results[self.low]):
            notes.append(
                f"A requirement of 1 counts as met where no job failed in runs of {stable.periods:,} periods. Longer "
                "runs may meet greater workloads or bursts, and find less headroom."
            )
        if self.low in self.results:
            notes += self.results[self.low].queue_notes
        if self.high <= 1 and with_shorter_periods(self._scenario.system):
            beyond = self._run((1 + WIDTH) * self.high, periods)
            if shorter := stable_at_shorter_period([beyond]):
                agent, period = shorter
                notes.append(f"The period holds {agent} back: at a period of {period:g} it carries more.")
        return notes


def _luck_may_hide_failures(result: Evaluation) -> bool:
    asks_all = (result.scenario.requirements > 0) & (result.allowances == 0)
    return bool(asks_all.any()) and work_varies(result.scenario)


def _is_narrow(low: float, high: float) -> bool:
    return high <= (1 + WIDTH) * low or low >= GREATEST or high <= LEAST


def _within_limits(multiple: float) -> float:
    return min(max(float(f"{multiple:.5g}"), LEAST), GREATEST)
