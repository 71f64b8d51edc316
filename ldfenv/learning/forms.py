"""What differs between training with jobs and without: the network, and how its experience is gathered."""

import math
from typing import Any, Protocol

import numpy as np
import torch

from ldfenv.agents import AdjustedRule
from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.corrections import CorrectedRule, Network
from ldfenv.agents.filters import NO_FILTERS, filters_of
from ldfenv.agents.job_corrections import JobCorrectedRule, JobNetwork
from ldfenv.agents.job_inputs import JOB_INPUTS
from ldfenv.agents.planner import JobIndex, Planner
from ldfenv.agents.policy_file import CorrectedAbout, CorrectedPolicy, JobAbout, JobPolicy, Policy
from ldfenv.agents.tensor_file import Tensors
from ldfenv.agents.tuning.prices import period_nanoseconds, quick_order
from ldfenv.agents.tuning.space import directions
from ldfenv.agents.tuning.trials import Score
from ldfenv.envs.channels import DEFICITS, LAST_WORK, SINCE_FAILURE, observation_with
from ldfenv.learning.actor_critic import Actor, network_like
from ldfenv.learning.branches import BranchedRun
from ldfenv.learning.costs import PeriodCosts
from ldfenv.learning.job_actor import JobActor, job_network_like
from ldfenv.learning.mirrored import MirroredRun
from ldfenv.learning.polish import JobPolish, Polish
from ldfenv.learning.settings import Settings
from ldfenv.learning.updates import Batch, Pairs
from ldfenv.scenarios import Scenario

_LONGEST_BRANCH = 32  # periods, unless the settings ask for more
_LOG_SPREAD = 4.0  # for jobs, the noise in the logarithm of an index is this many times the setting `exploration`
_NETWORK_NANOSECONDS, _JOB_NETWORK_NANOSECONDS = 35, 250  # for each user in a period


class Form(Protocol):
    """A kind of network, set up to start as a tuned rule.

    Attributes:
        first: The network that acts as that rule does.
        inputs: How many it reads of each user.
        beat: The periods from one of a typical user's jobs to its next.
        nanoseconds: A rough price of one of the policy's periods.
    """

    first: Any
    inputs: int
    beat: float
    nanoseconds: float
    actor: Actor | JobActor
    polish: Polish | JobPolish
    run: MirroredRun | BranchedRun
    costs: PeriodCosts

    def agent(self, network: Any) -> CompiledAgent:
        """To learn and search with. Its order may be a quicker one than the policy's."""

    def gather(self, agent: Any, periods: int, exploration: float, seed: int, freshness: float) -> Batch:
        """Play the run on. `freshness` is this batch's share in running means."""

    def policy(self, tensors: Tensors, about: dict[str, Any]) -> Policy:
        """`about` is what every policy records."""


class WithoutJobs:
    beat = 1.0

    def __init__(
        self, scenario: Scenario, settings: Settings, rule: AdjustedRule, usual: Score, rng: Any, seed: int
    ) -> None:
        self._scenario = scenario
        self._rule = rule
        self._order = quick_order(scenario, rule.order)
        counts_failures = settings.objective != "deficit"
        channel = LAST_WORK if scenario.system.work_is_telling else SINCE_FAILURE if counts_failures else DEFICITS
        self._observation = str(observation_with(channel))
        filters = filters_of(scenario.system) if settings.filter and channel == LAST_WORK else NO_FILTERS
        self.first = network_like(rule, scenario, self._observation, rng, filters)
        self.inputs = self.first.hidden.shape[1]
        self.nanoseconds = period_nanoseconds(scenario, self._order) + _NETWORK_NANOSECONDS * scenario.n_users
        self.actor = Actor(self.first, directions(scenario))
        self.polish = Polish(self.first, directions(scenario))
        self.run = MirroredRun(scenario, self.agent(self.first), seed)
        self.costs = PeriodCosts(settings.objective, self.first.unit, usual)

    def agent(self, network: Network) -> CorrectedRule:
        return CorrectedRule(self._order, network, self._observation)

    def gather(self, agent: CorrectedRule, periods: int, exploration: float, seed: int, freshness: float) -> Batch:
        experience = self.run.play(agent, periods, exploration, seed)
        self.costs.watch(experience.seen, freshness)
        rows = np.flatnonzero(experience.differs)
        seen, before = torch.from_numpy(experience.seen), torch.from_numpy(experience.seen[rows])
        after = torch.from_numpy(experience.seen[rows + 1]), torch.from_numpy(experience.instead[rows])
        pairs = Pairs(
            before=before,
            actions=torch.from_numpy(experience.keys[rows]),
            spreads=torch.from_numpy(experience.spreads[rows]),
            noises=torch.from_numpy(experience.noises[rows]),
            after=after,
            costs=(self.costs.between(before, after[0]), self.costs.between(before, after[1])),
        )
        return Batch(seen, self.costs.between(seen[:-1], seen[1:]), pairs)

    def policy(self, tensors: Tensors, about: dict[str, Any]) -> CorrectedPolicy:
        order = self._rule.order
        record = CorrectedAbout.model_validate(about | {"observation": self._observation, "order": order.name})
        return CorrectedPolicy(order, Network(**tensors), record, self._scenario)


class WithJobs:
    inputs = len(JOB_INPUTS)

    def __init__(
        self, scenario: Scenario, settings: Settings, rule: AdjustedRule, usual: Score, rng: Any, seed: int
    ) -> None:
        jobs, n = scenario.system.jobs, scenario.n_users
        assert jobs is not None
        assert isinstance(rule.order, JobIndex)
        self._order = rule.order
        self.first = job_network_like(rule, scenario, usual.deficit, rng)
        self.beat = float(np.clip(n / jobs.rates.sum(), 1, 1_000))
        self.nanoseconds = period_nanoseconds(scenario, rule.order) + _JOB_NETWORK_NANOSECONDS * n
        self.actor = JobActor(self.first, directions(scenario))
        self.polish = JobPolish(self.first, directions(scenario))
        longest_deadline = math.ceil(jobs.clock.deadlines.max() / jobs.clock.period)
        self.run = BranchedRun(scenario, settings.lookahead or min(longest_deadline, _LONGEST_BRANCH), seed)
        self.costs = PeriodCosts(settings.objective, self.first.unit, usual)

    def agent(self, network: JobNetwork) -> JobCorrectedRule:
        return JobCorrectedRule(self._order, network)

    def gather(self, agent: JobCorrectedRule, periods: int, exploration: float, seed: int, freshness: float) -> Batch:
        spread = _LOG_SPREAD * exploration
        seen, costs, forks = self.run.play(agent, periods, spread, seed)
        after = torch.from_numpy(forks.after)
        on_the_way = self.costs.as_shares(forks.costs) / self.beat
        pairs = Pairs(
            before=torch.from_numpy(seen[forks.periods]),
            actions=torch.from_numpy(forks.corrections),
            spreads=torch.full(forks.noises.shape, spread),
            noises=torch.from_numpy(forks.noises),
            after=(after[:, 0], after[:, 1]),
            costs=(on_the_way[:, 0], on_the_way[:, 1]),
        )
        return Batch(torch.from_numpy(seen), self.costs.as_shares(costs) / self.beat, pairs)

    def policy(self, tensors: Tensors, about: dict[str, Any]) -> JobPolicy:
        order = self._order
        terms = {name: getattr(order.terms, name) for name in order.term_names}
        own = {"observation": "jobs", "order": "planner" if isinstance(order, Planner) else "index", "terms": terms}
        return JobPolicy(order, JobNetwork(**tensors), JobAbout.model_validate(about | own))
