"""The parts of training that are for systems without jobs. `corrector.Form` says what each is for."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ldfenv.agents import AdjustedRule
from ldfenv.agents.networks.corrections import HIDDEN, JUST_FAILED, OFFSET, CorrectedRule, Network
from ldfenv.agents.networks.filters import NO_FILTERS, filters_of
from ldfenv.agents.networks.policy_file import CorrectedAbout, CorrectedPolicy
from ldfenv.agents.networks.tensor_file import Tensors
from ldfenv.agents.tuning.prices import period_nanoseconds, quick_order
from ldfenv.agents.tuning.space import directions
from ldfenv.agents.tuning.trials import Score
from ldfenv.learning.corrections.actor_critic import Actor, Critic, discounted_sums, network_like
from ldfenv.learning.corrections.costs import PeriodCosts
from ldfenv.learning.corrections.mirrored import DEFICIT, Experience, MirroredRun
from ldfenv.learning.corrections.polish import Polish
from ldfenv.learning.corrections.slopes import Slopes
from ldfenv.learning.corrections.updates import MINIBATCH, Pairs
from ldfenv.learning.settings import Settings
from ldfenv.scenarios import Scenario
from ldfenv.simulator.channels import DEFICITS, LAST_WORK, SINCE_FAILURE, observation_with

_LAMBDA = 0.9
_NETWORK_NANOSECONDS = 35  # for each user in a period
_STEP_NANOSECONDS = 3_000  # what torch adds to one of PPO's steps


class WithoutJobs:
    """Its critic learns the cost to come, beyond a running mean of each kind of cost."""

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
        self.first = first = network_like(rule, scenario, self._observation, rng, filters)

        self._costs = PeriodCosts(settings.objective, first.unit, usual)
        self._mean_costs = np.zeros(self._costs.kinds)
        self._discount = 1 - 1 / settings.horizon
        self._run = MirroredRun(scenario, self.agent(first), seed)
        self.actor = Actor(first, directions(scenario))
        self.critic = self._new_critic(settings, usual)
        self.polish: Polish | None = Polish(first, directions(scenario))
        period = period_nanoseconds(scenario, self._order) + _NETWORK_NANOSECONDS * scenario.n_users
        self.periods_a_step = 2 + _STEP_NANOSECONDS / period

    def _new_critic(self, settings: Settings, usual: Score) -> Any:
        unit, inputs = self.first.unit, self.first.hidden.shape[1]
        return Critic(len(unit), inputs, self._costs.kinds, float(usual.deficit / unit.sum()))

    def agent(self, network: Network) -> CorrectedRule:
        return CorrectedRule(self._order, network, self._observation)

    def with_bonus(self, network: Network, factor: float) -> Network:
        output = network.output.copy()
        output[:, OFFSET, HIDDEN + JUST_FAILED] *= factor
        return network._replace(output=output)

    def gather(self, agent: CorrectedRule, periods: int, exploration: float, seed: int) -> Experience:
        return self._run.play(agent, periods, exploration, seed)

    def critic_losses(self, experience: Experience, freshness: float) -> Iterator[Tensor]:
        self._costs.watch(experience.seen, freshness)
        seen = torch.from_numpy(experience.seen)
        with torch.no_grad():
            values = torch.cat([self.critic(part) for part in seen.split(MINIBATCH)])
            costs = self._costs.between(seen[:-1], seen[1:])
            self._mean_costs += freshness * (costs.mean(dim=0).numpy() - self._mean_costs)
            errors = (costs + self._discount * values[1:] - values[:-1]).numpy() - self._mean_costs
            targets = values[:-1] + torch.from_numpy(discounted_sums(errors, self._discount * _LAMBDA))
            sizes = 1 + costs[:, :1].roll(1, 0)  # errors grow with the deficits from which a period starts
        for rows in torch.randperm(len(targets)).split(MINIBATCH):
            yield ((self.critic(seen[rows]) - targets[rows]) / sizes[rows]).square().mean()

    @torch.no_grad()
    def pairs(self, experience: Experience) -> Pairs:
        rows = np.flatnonzero(experience.differs)
        before = torch.from_numpy(experience.seen[rows])
        taken, mirrored = torch.from_numpy(experience.seen[rows + 1]), torch.from_numpy(experience.instead[rows])
        return Pairs(
            before=before,
            actions=torch.from_numpy(experience.keys[rows]),
            spreads=torch.from_numpy(experience.spreads[rows]),
            noises=torch.from_numpy(experience.noises[rows]),
            savings=self._savings(before, taken, mirrored),
        )

    def _savings(self, before: Tensor, taken: Tensor, mirrored: Tensor) -> Tensor:
        return self._cost_to_go(before, mirrored) - self._cost_to_go(before, taken)

    def _cost_to_go(self, before: Tensor, after: Tensor) -> Tensor:
        return self._costs.between(before, after) + self.critic(after)

    def policy(self, tensors: Tensors, about: dict[str, Any]) -> CorrectedPolicy:
        order = self._rule.order
        record = CorrectedAbout.model_validate(about | {"observation": self._observation, "order": order.name})
        return CorrectedPolicy(order, Network(**tensors), record, self._scenario)

    def stored(self) -> Tensors:
        return {"costs": self._mean_costs, "gaps": self._costs.gaps} | self._run.stored()

    def restore(self, stored: Tensors) -> None:
        self._mean_costs[:] = stored["costs"]
        self._costs.gaps[:] = stored["gaps"]
        self._run.restore(stored)


class WithSlopes(WithoutJobs):
    """For the least deficit under bursts. An action changes only the deficits, so their slopes are enough."""

    def _new_critic(self, settings: Settings, usual: Score) -> Slopes:
        return Slopes(len(self.first.unit), self.first.hidden.shape[1], settings.horizon)

    def critic_losses(self, experience: Experience, freshness: float) -> Iterator[Tensor]:
        return self.critic.losses(torch.from_numpy(experience.seen), experience.seen[1:, :, DEFICIT] == 0)

    def _savings(self, before: Tensor, taken: Tensor, mirrored: Tensor) -> Tensor:
        at_once = mirrored[..., DEFICIT] - taken[..., DEFICIT]
        return self._costs.of_deficits(at_once + self.critic.gaps(taken, mirrored))[:, None]
