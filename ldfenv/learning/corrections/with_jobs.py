"""The parts of training that are for systems with jobs. `corrector.Form` says what each is for.

The network corrects the logarithm of each job's index, after the tuned index or planner has found it. It has two layers
of 32 units, which all users share but for their biases, and the second also reads the users' mean of the first. It
never sees the size of a job whose work is unknown.

An action and its mirror are played on until their jobs are in step again. They stop after 1.5 times the longest
deadline, or for clustering one longest interval later. Stopping biases the comparison, and playing on adds noise, so
where little is to be gained, raise `lookahead`. The polish has no search, which gained nothing in our trials.

No proof of stability applies. The corrections fade out where the mean deficit is about 20 to 40 times the usual one, so
from there a policy recovers as its rule does.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ldfenv.agents import AdjustedRule
from ldfenv.agents.networks.job_corrections import JobCorrectedRule, JobNetwork
from ldfenv.agents.networks.job_inputs import JOB_INPUTS
from ldfenv.agents.networks.policy_file import JobAbout, JobPolicy
from ldfenv.agents.networks.tensor_file import Tensors
from ldfenv.agents.rules.planner import JobIndex, Planner
from ldfenv.agents.tuning.space import directions
from ldfenv.agents.tuning.trials import Score
from ldfenv.learning.corrections.branches import BranchedRun, Branching, JobExperience
from ldfenv.learning.corrections.job_actor import JobActor, job_network_like
from ldfenv.learning.corrections.polish import Polish
from ldfenv.learning.corrections.slopes import Slopes
from ldfenv.learning.corrections.updates import Pairs
from ldfenv.learning.settings import MAX_LOOKAHEAD, Settings
from ldfenv.scenarios import Scenario

_DEADLINES_AHEAD = 1.5  # shorter branches miss what an action does to other jobs, and longer ones add noise
_MOST_A_STEP = 32  # periods of a branch for each of the run's, on average
_LOG_SPREAD = 6.0  # the noise in the logarithm of an index is this many times the setting `exploration`


class WithJobs:
    """Its unit of time is the beat: the periods from one of a typical user's jobs to its next."""

    periods_a_step = 2.0

    def __init__(
        self, scenario: Scenario, settings: Settings, rule: AdjustedRule, usual: Score, rng: Any, seed: int
    ) -> None:
        jobs, n = scenario.system.jobs, scenario.n_users
        assert jobs is not None
        assert isinstance(rule.order, JobIndex)
        self._order = rule.order
        self._beat = float(np.clip(n / jobs.rates.sum(), 1, 1_000))  # the periods between a typical user's jobs
        counts_repeats = settings.objective == "clustering"
        self._usual = torch.tensor(
            [usual.deficit, usual.repeats] if counts_repeats else [usual.deficit], dtype=torch.float32
        )
        self.first = job_network_like(rule, scenario, usual.deficit, rng)

        # A repeat takes the user's next job too.
        horizon = _DEADLINES_AHEAD * jobs.clock.deadlines.max() + counts_repeats * jobs.clock.intervals.max()
        lookahead = settings.lookahead or min(math.ceil(horizon / jobs.clock.period), MAX_LOOKAHEAD)
        share = _MOST_A_STEP / lookahead
        if jobs.are_queued:  # a priority then matters about once a job, and the other periods' branches end at once
            share /= min(jobs.rates.sum(), 1)
        self._run = BranchedRun(scenario, Branching(lookahead, counts_repeats, share), seed)
        self.actor = JobActor(self.first, directions(scenario))
        # A burst leaves a deficit that lasts thousands of jobs. A critic that looks less far lets that user starve.
        stretch = max(usual.deficit / self.first.unit.mean(), 1) if jobs.are_queued else 1
        self.critic = Slopes(n, len(JOB_INPUTS), settings.horizon * stretch, self._beat)
        self.polish: Polish | None = None  # a search of the users' weights and offsets gains nothing on PPO here

    def agent(self, network: JobNetwork) -> JobCorrectedRule:
        return JobCorrectedRule(self._order, network)

    def with_bonus(self, network: JobNetwork, factor: float) -> JobNetwork:
        return network._replace(failure_bonus=factor * network.failure_bonus)

    def gather(self, agent: JobCorrectedRule, periods: int, exploration: float, seed: int) -> JobExperience:
        return self._run.play(agent, periods, _LOG_SPREAD * exploration, seed)

    def critic_losses(self, experience: JobExperience, freshness: float) -> Iterator[Tensor]:
        return self.critic.losses(torch.from_numpy(experience.seen), experience.cleared)

    @torch.no_grad()
    def pairs(self, experience: JobExperience) -> Pairs:
        forks = experience.forks
        after, units = torch.from_numpy(forks.after), torch.tensor(self.first.unit, dtype=torch.float32)
        savings = torch.tensor((forks.costs[:, 1] - forks.costs[:, 0]) / self._beat, dtype=torch.float32)
        savings[:, 0] += self.critic.gaps(after[:, 0], after[:, 1]) @ units
        return Pairs(
            before=torch.from_numpy(experience.seen[forks.periods]),
            actions=torch.from_numpy(forks.corrections),
            spreads=torch.full(forks.noises.shape, experience.spread),
            noises=torch.from_numpy(forks.noises),
            savings=savings[:, : len(self._usual)] / self._usual,
        )

    def policy(self, tensors: Tensors, about: dict[str, Any]) -> JobPolicy:
        order = self._order
        terms = {name: getattr(order.terms, name) for name in order.term_names}
        kind = "planner" if isinstance(order, Planner) else "index"
        own: dict[str, Any] = {"observation": "jobs", "order": kind, "terms": terms}
        own["ranks_next_jobs"] = order.ranks_next_jobs
        return JobPolicy(order, JobNetwork(**tensors), JobAbout.model_validate(about | own))

    def stored(self) -> Tensors:
        return self._run.stored()

    def restore(self, stored: Tensors) -> None:
        self._run.restore(stored)
