"""What an evaluation found."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from ldfenv.analysis.slow.phases import slowest_phases
from ldfenv.analysis.theory.ceilings import allowances, allowed_failure_rates, full_payoffs
from ldfenv.evaluation.queue_notes import queue_notes
from ldfenv.metrics.failures import sd_ratio
from ldfenv.metrics.judging import Evidence, judge_runs
from ldfenv.metrics.responses import ResponsePool, Responses
from ldfenv.metrics.stability import FEWEST_PERIODS, suite_verdict
from ldfenv.metrics.statistics import Estimate, estimate
from ldfenv.metrics.tally import Run, window_edges
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.shown import Plotted
from ldfenv.support.display.text import printable
from ldfenv.support.errors import InputError, RunLengthWarning, warn_of
from ldfenv.support.storage.files import plain
from ldfenv.systems import Samples

FORMAT = 1
TOTALS = ("mean_total_deficit", "p99_total_deficit", "max_total_deficit", "growth", "repeat_failures")
PER_USER = ("achieved", "excess", "failure_rate", "gap_mean", "gap_sd", "sd_ratio", "longest_run", "repeat_rate")

_POOLED = ("deficits", "gap_counts", "run_counts")


def length_notes(scenario: Scenario, periods: int) -> list[str]:
    """What limits the meaning of any run of this length."""
    return _wrapping_notes(scenario, periods) + _phase_notes(scenario, periods)


def _phase_notes(scenario: Scenario, periods: int) -> list[str]:
    allowed = float(allowed_failure_rates(scenario.system, scenario.requirements).min())
    drift = slowest_phases(scenario.system, allowed)
    if drift.periods <= max(periods, FEWEST_PERIODS):
        return []
    return [
        f"{scenario.name}: {drift.cause}. Every seed sees the same {periods:,}. If the intervals are meant to keep in "
        "step, make their ratio exact. If not, run that long."
    ]


def _wrapping_notes(scenario: Scenario, periods: int) -> list[str]:
    traces = [(len(law.values), steps) for law, steps in scenario.system.sources() if isinstance(law, Samples)]
    passes, rows = max(((periods * steps / rows, rows) for rows, steps in traces), default=(0, 0))
    if passes < 2:
        return []
    return [
        f"{scenario.name}: a run of {periods:,} periods wraps round a trace of {rows:,} rows {int(passes):,} "
        "times. Every seed replays the same rows, so the intervals reflect only the starting offsets, not how other "
        "data would differ. Use a longer trace, or fit a Markov workload to it."
    ]


def without_length_notes() -> AbstractContextManager[None]:
    """`evaluate` does not warn of them inside this."""
    return warnings.catch_warnings(action="ignore", category=RunLengthWarning)


@contextmanager
def length_said_once(scenario: Scenario, periods: int) -> Iterator[None]:
    """For work that evaluates many times."""
    notes = length_notes(scenario, periods)
    warn_of(notes, RunLengthWarning)
    with without_length_notes() if notes else nullcontext():
        yield


class Evaluation(Plotted):
    """One agent on one scenario, as `evaluate` returns it. It prints, plots and gives a frame.

    A seed that meets a burst of requests has more jobs, and more of them fail. So where gaps vary, `failure_rate`,
    `achieved` and `repeat_rate` are of all seeds' jobs together, and not means of each seed's rate. In a frame, a
    figure `x` has the ends of its interval in `x_low` and `x_high`.

    Arguments:
        scenario, seeds, periods, warmup, deficits, mk: As `evaluate` took them. Each is also an attribute.
        agent: Its name, which is also an attribute.
        runs: What was counted in each seed's run.

    Attributes:
        stability: The verdict and its reason, each user's own, and whether the mean deficit is that of the long run.
        suite_verdict: The verdict by the test that the benchmark's suites keep to, which ignores allowances.
        greatest_payoffs: Each user's. For a system that is a function, they are the greatest that were seen.
        mean_total_deficit, p99_total_deficit, max_total_deficit, growth, repeat_failures: `Estimate`s.
        achieved, excess, failure_rate, gap_mean, gap_sd, sd_ratio, longest_run, repeat_rate: `Estimate`s
            with an entry for each user. With jobs, they count a user's own jobs in place of periods.
        p50_response, p99_response, p999_response: For each user, percentiles of the time from release to finish, over
            all seeds' jobs. One that never finishes counts as infinitely late. Without jobs they are NaN.
        never_finished: The share of each user's jobs that count so.
        responses: With jobs, each user's `tails` of response times.
        worst_sd_ratio: That of the user whose mean is greatest.
        broken_windows, broken_rate: With `mk`, the share of windows that break it, over all users and for each.
        notes: What limits the meaning of these figures, if anything does.
        gap_counts, run_counts: Histograms over all seeds, shape (users, 257). Entry `k` counts the gaps
            between failures, or runs of them, of length `k`; the last counts all of 256 and more.
        times, deficits_over_time: The middle of each window, and each user's mean deficit in it.
        recent_failures: The first seed's last periods, shape (periods, users).
        shipped_as: The name and version of an agent that ships, such as "ppo@2", if it was asked for by name.
        learns: Whether the agent learned as it ran, so that its figures depend on the length of the run.
        trainings: For a list of agents, the evaluation of each. The figures are then means over them.
    """

    shipped_as: str | None = None
    learns = False
    responses: Responses | None = None
    trainings: tuple["Evaluation", ...] = ()

    def __init__(
        self,
        scenario: Scenario,
        agent: str,
        runs: Iterable[Run],
        seeds: list[int],
        periods: int,
        warmup: int,
        deficits: str,
        mk: tuple[int, int] | None = None,
    ) -> None:
        self.scenario = scenario
        self.agent = agent
        self.seeds = seeds
        self.periods, self.warmup = periods, warmup
        self.deficits = deficits
        self.mk = mk
        self.notes = length_notes(scenario, warmup + periods)
        pooled: dict[str, Any] = dict.fromkeys(_POOLED, 0)
        kept: dict[str, list[Any]] = {}
        responses = ResponsePool()
        for run in runs:
            figures = dict(vars(run))
            if counts := figures.pop("responses"):
                responses.add(counts)
            for name, value in figures.items():
                if name in pooled:
                    pooled[name] = pooled[name] + value
                else:
                    kept.setdefault(name, []).append(value)
        seen = {name: np.array(values) for name, values in kept.items()}
        evidence = Evidence(*(seen[name] for name in Evidence._fields))
        self.stability = judge_runs(scenario, evidence, periods, warmup)
        self.suite_verdict = suite_verdict(evidence.positive_deficits, periods, scenario.system, scenario.requirements)
        self.greatest_payoffs = evidence.greatest_payoffs(scenario)
        self.growth = self.stability.growth
        self.mean_total_deficit = estimate(seen["mean_total_deficit"])
        self.p99_total_deficit = estimate(seen["p99_total_deficit"])
        self.max_total_deficit = estimate(seen["max_total_deficit"])
        self.repeat_failures = estimate(seen["repeats_a_period"].sum(axis=1))
        jobs = scenario.system.jobs
        turns = seen["turns"] if jobs and any(flow.timing.has_gaps for flow in jobs.flows) else None
        self.achieved = estimate(seen["achieved"], weights=turns)
        self.excess = estimate(seen["achieved"] - scenario.requirements, weights=turns)
        self.failure_rate = estimate(seen["failure_rate"], weights=turns)
        self.gap_mean = estimate(seen["gap_mean"])
        self.gap_sd = estimate(seen["gap_sd"])
        self.sd_ratio = estimate(sd_ratio(seen["gap_sd"], seen["failure_rate"]))
        self.longest_run = estimate(seen["longest_run"])
        self.repeat_rate = estimate(seen["repeat_rate"], weights=turns)
        self.worst_sd_ratio = self.sd_ratio[int(np.argmax(np.nan_to_num(self.sd_ratio.value, nan=-1)))]
        self.broken_rate = estimate(seen["broken_rate"])
        self.broken_windows = estimate(seen["broken_rate"].mean(axis=1))
        self.gap_counts, self.run_counts = pooled["gap_counts"], pooled["run_counts"]
        edges = window_edges(periods)
        self.times = warmup + (edges[1:] + edges[:-1]) / 2
        self.deficits_over_time = pooled["deficits"] / len(seeds)
        self.recent_failures = kept["recent_failures"][0]
        if jobs:
            self.responses = responses.finish()
        self.notes += self.queue_notes

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "suite_verdict" not in state:  # a pickle of an earlier release, which had no other test
            self.suite_verdict, self.greatest_payoffs = self.stability.verdict, full_payoffs(self.scenario.system)

    @property
    def queue_notes(self) -> list[str]:
        """Those of `notes` that come from how its queues fared."""
        return queue_notes(self.scenario, self.agent, self.responses) if self.responses else []

    def _response(self, name: str) -> Estimate:
        if self.responses is None:
            return estimate(np.full((len(self.seeds), self.scenario.n_users), np.nan))
        return self.responses.figures[name]

    @property
    def p50_response(self) -> Estimate:
        return self._response("p50_response")

    @property
    def p99_response(self) -> Estimate:
        return self._response("p99_response")

    @property
    def p999_response(self) -> Estimate:
        return self._response("p999_response")

    @property
    def never_finished(self) -> Estimate:
        return self._response("never_finished")

    @property
    def allowances(self) -> FloatArray:
        """What each user may lose on average: its greatest payoff less its requirement."""
        return allowances(self.greatest_payoffs, self.scenario.requirements)

    @property
    def lost(self) -> Estimate:
        """What each user did lose on average. Where a job gains 1 or nothing, that is its failure rate."""
        trainings = (self.greatest_payoffs - means for means in self.achieved.per_training)
        return estimate(self.greatest_payoffs - self.achieved.per_seed, *trainings, weights=self.achieved.weights)

    @property
    def allowance_used(self) -> FloatArray:
        """Each user's loss over its allowance. It is infinite for one that has none and lost something."""
        lost, allowed = np.nan_to_num(self.lost.value).round(12), self.allowances
        return np.divide(lost, allowed, out=np.where(lost > 0, np.inf, 0.0), where=allowed > 0)

    def figures(self) -> dict[str, Estimate]:
        """Every figure by name: totals first. Response times need jobs, and broken windows an (m,k) constraint."""
        totals, per_user = (["broken_windows"], ["broken_rate"]) if self.mk else ([], [])
        per_user += self.responses.figures if self.responses else ()
        return {name: getattr(self, name) for name in (*TOTALS, "worst_sd_ratio", *totals, *PER_USER, *per_user)}

    def minus(self, other: "Evaluation") -> dict[str, Estimate]:
        """Each figure less another agent's, paired seed by seed on the same workloads."""
        if self._conditions() != other._conditions():
            raise InputError(
                "a paired difference needs the same scenario, seeds, periods, warm-up, kind of deficits and (m,k)"
            )
        return {name: figure - getattr(other, name) for name, figure in self.figures().items()}

    def _conditions(self) -> dict[str, Any]:
        return {
            "fingerprint": self.scenario.fingerprint,
            "periods": self.periods,
            "warmup": self.warmup,
            "seeds": self.seeds,
            "deficits": self.deficits,
        } | ({"mk": self.mk} if self.mk else {})

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types, with None for what is undefined."""
        about = {"format": FORMAT, "scenario": self.scenario.name, "agent": self.agent, **self._conditions()}
        about["shipped_as"] = self.shipped_as
        if self.trainings:
            about["trainings"] = [{"agent": each.agent, "verdict": each.stability.verdict} for each in self.trainings]
        users: dict[str, Any] = {"users": self.scenario.system.names, "requirements": self.scenario.requirements}
        users["allowances"] = self.allowances
        told = ("verdict", "reason", "users", "drift", "long_run", "periods_needed")
        stability = {name: getattr(self.stability, name) for name in told}
        figures = {name: figure.to_dict() for name, figure in self.figures().items()}
        counts = {
            name: [np.trim_zeros(row, "b") for row in getattr(self, name)] for name in ("gap_counts", "run_counts")
        }
        return plain(about | users | {"stability": stability, "notes": self.notes} | figures | counts)

    def __repr__(self) -> str:
        drift = f"; the deficit is still {self.stability.drift}" if self.stability.drift else ""
        return printable(
            f"<{self.agent} on {self.scenario.name}: {self.stability.verdict}, mean total deficit "
            f"{self.mean_total_deficit.value:.4g}, repeat failures {self.repeat_failures.value:.4g}{drift}>"
        )
