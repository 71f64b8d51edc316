"""Quick scores of compiled agents on shared workloads, for searches that try thousands of them."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.runs import CompiledRun, block_length
from ldfenv.aliases import keep_old_names
from ldfenv.metrics.blocks import Block
from ldfenv.metrics.failures import Failures, FailureTally, sd_ratio
from ldfenv.metrics.judging import Evidence, judge_runs
from ldfenv.metrics.stability import Stability
from ldfenv.metrics.statistics import estimate
from ldfenv.metrics.tally import Run, Tally
from ldfenv.scenarios import Scenario
from ldfenv.simulator.channels import LAST_WORK, SINCE_FAILURE, observation_with
from ldfenv.simulator.feed import Feed
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import channel_in
from ldfenv.support.arrays import FloatArray
from ldfenv.support.cores import spread
from ldfenv.support.display.progress import working
from ldfenv.systems.streams import workload_stream

DEFICIT_LIMIT = 1.5  # times the best tuned rule's mean total deficit: what fewer repeats or more even failures may cost
_MOST_CELLS = 1 << 22  # workloads held at a time
_OVERSPENDING = 8  # the price of deficit above the limit, in logarithms


class Score(NamedTuple):
    """Mean total deficit, repeat failures and the worst SD ratio, which is NaN if no user has one."""

    deficit: float
    repeats: float
    sd_ratio: float

    def measure(self, name: str) -> float:
        """One of the three, as a search wants it: with no failures to space, there is nothing left to gain."""
        value = getattr(self, name)
        return 0.0 if math.isnan(value) else value


def cost(score: Score, measure: str, allowed: float) -> float:
    """Lower is better: the logarithm of a field of `score`, and a steep price on deficit above what is `allowed`."""
    value = math.log(score.measure(measure) + 1e-5)
    if allowed == math.inf:
        return value
    return value + _OVERSPENDING * max(math.log((score.deficit + 1e-9) / (allowed + 1e-9)), 0.0)


def warmup_of(periods: int) -> int:
    return periods // 10


class _Trial:
    """One agent's run, of which the periods after `warmup` count. A `tally` gets those periods too."""

    def __init__(self, run: CompiledRun, scenario: Scenario, warmup: int, tally: Tally | None) -> None:
        self._run = run
        self._scenario = scenario
        self._warmup = warmup
        self._failures: FailureTally | None = None
        self._summed_deficit = 0.0
        self.tally = tally

    def play(self, workloads: FloatArray) -> None:
        """`workloads` are as `Feed.take` gives them."""
        run, n = self._run, self._scenario.n_users
        warming = min(max(self._warmup - run.period, 0), len(workloads) - 1)
        for _ in self._blocks(workloads[: warming + 1]):
            pass
        if run.period < self._warmup:
            return
        self._failures = self._failures or FailureTally(n, channel_in(run.state, SINCE_FAILURE, n))
        run.reward = 0.0
        for block in self._blocks(workloads[warming:]):
            self._failures.add(block.turns())
            if self.tally:
                self.tally.add(block)
        self._summed_deficit -= run.reward

    def _blocks(self, workloads: FloatArray) -> Iterator[Block]:
        periods, length = len(workloads) - 1, block_length(self._scenario.system)
        space = Block.empty(min(periods, length), self._scenario.n_users)
        for first in range(0, periods, length):
            yield self._run.play(workloads[first:], space.head(periods - first))

    def failures(self) -> Failures:
        assert self._failures is not None
        return self._failures.finish()

    def score(self) -> Score:
        periods, failures = self._run.period - self._warmup, self.failures()
        ratios = sd_ratio(failures.gap_sd, failures.rate)[(failures.total > 2) & (failures.rate < 1)]
        worst = float(ratios.max()) if len(ratios) else math.nan
        return Score(self._summed_deficit / periods, float(failures.repeats.sum()) / periods, worst)


class Trials:
    """Runs from deficits of 0, of which the first tenth does not count. All of one call meet the same workloads."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        channel = LAST_WORK if scenario.system.work_is_telling else SINCE_FAILURE
        self._options = Options(scenario, observation=observation_with(channel))
        self._start = self._options.start(None)

    def scores(self, agents: Sequence[CompiledAgent], seed: int, periods: int) -> list[Score]:
        return [trial.score() for trial in self._played(agents, seed, periods, judged=False)]

    def failure_rates(self, agent: CompiledAgent, seed: int, periods: int) -> FloatArray:
        [trial] = self._played([agent], seed, periods, judged=False)
        return trial.failures().rate

    def runs(self, agents: Sequence[CompiledAgent], seed: int, periods: int) -> list[tuple[Score, Run]]:
        """Each agent's score, and all that a verdict needs."""
        trials = self._played(agents, seed, periods, judged=True)
        return [(trial.score(), trial.tally.finish()) for trial in trials if trial.tally]

    def verdicts(
        self, agents: Sequence[CompiledAgent], seeds: Sequence[int], periods: int
    ) -> list[tuple[Score, Stability]]:
        """Each agent's mean score over these seeds, and its stability."""
        by_seed, found, warmup = [], [], warmup_of(periods)
        with working(f"Judging on {len(seeds)} seeds of {periods:,} periods", len(seeds)) as advance:
            for seed in seeds:
                by_seed.append(self.runs(agents, seed, periods))
                advance(1)
        for own in zip(*by_seed):
            scores, runs = zip(*own)
            stability = judge_runs(self.scenario, Evidence.of(runs), periods - warmup, warmup)
            found.append((Score(*estimate(scores).value.tolist()), stability))
        return found

    def _played(self, agents: Sequence[CompiledAgent], seed: int, periods: int, *, judged: bool) -> list[_Trial]:
        system, warmup = self.scenario.system, warmup_of(periods)
        feed = Feed(system, workload_stream(seed), varied=True)
        first_workloads = feed.peek()

        @cache  # so that each is made by the thread that first plays it
        def trial_of(index: int) -> _Trial:
            run = CompiledRun(agents[index], self._options, self._start, first_workloads, seed)
            return _Trial(run, self.scenario, warmup, Tally(system.n_users, periods - warmup) if judged else None)

        def play(workloads: FloatArray, index: int) -> None:
            trial_of(index).play(workloads)

        length = max(_MOST_CELLS // system.sampler.size, 1)
        for done in range(0, periods, length):
            workloads = feed.take(min(length, periods - done))
            list(spread(partial(play, workloads), range(len(agents)), parallel=system.is_compiled))
        return [trial_of(index) for index in range(len(agents))]


keep_old_names(__name__)
