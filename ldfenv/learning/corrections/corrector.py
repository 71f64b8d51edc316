"""PPO on a network of corrections, which starts as the best tuned rule for the objective.

The action is the vector of keys that the rule's order is given, with Gaussian exploration.

1. The policy is a small network that corrects the deficits, and hands them to the tuned rule's order. At first it acts
   as the rule does. Where the order is exact max-weight and periods are independent, every policy along the way is
   stable, by the proof in envs/wrappers/safe.py. Where a user's one workload is a Markov chain of up to 32 states, the
   network also reads a Bayes filter: the work to expect next, given all the work so far.
2. PPO's advantage is the difference between an action and its mirror (mirrored.py). The noise falls to 30% of its first
   size. For clustering, deficit has a price that rises while the policy is over its deficit limit.
3. A critic prices where the two lead. With jobs, and for the least deficit under bursts, it learns a slope for each
   user (slopes.py). Otherwise it learns the whole cost to come.
4. CMA-ES then tunes a few dozen numbers on the true objective (polish.py): the share of PPO's change to keep, the
   users' weights and offsets, and the network's linear terms.
5. For clustering, one long trial finds the multiple of the bonus for failing that has the fewest repeats within the
   deficit limit.
6. The polished policy, the best on the learning curve and the tuned rule itself meet on longer runs, which are up to 20
   times as long where failures are rare. Stability and the deficit limit count first, then recovery from deficits of
   1,000, and then the objective.

The steps that a policy's file records count the polish's, but not the mirrors' or the tuning's. with_jobs.py says what
differs with jobs. The policies that ship are from training seed 0, with the settings in training/settings/.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch

from ldfenv.agents import AdjustedRule, make
from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.networks.policy_file import Policy
from ldfenv.agents.networks.tensor_file import Tensors
from ldfenv.agents.tuning.descent import Effort, Goal, descend
from ldfenv.agents.tuning.prices import period_nanoseconds
from ldfenv.agents.tuning.trials import DEFICIT_LIMIT, Score, Trials, cost
from ldfenv.learning.checkpoints import restore_module, stored_module
from ldfenv.learning.corrections.costs import MEASURES, DeficitPrice
from ldfenv.learning.corrections.polish import Polish, best_bonus
from ldfenv.learning.corrections.updates import Pairs, Updates
from ldfenv.learning.corrections.with_jobs import WithJobs
from ldfenv.learning.corrections.without_jobs import WithoutJobs, WithSlopes
from ldfenv.learning.settings import Settings
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import FloatArray
from ldfenv.support.seeds import CORRECTING, generator, spawn_seeds

_MOST_ROUNDS = 14
_LARGEST_BATCH = 32_768  # periods
_WARM_UP = 0.12  # the share of a run in which only the critic learns
_BONUS_FACTORS = (0.6, 0.85, 1.0, 1.2, 1.6, 2.5, 5.0)
_SPENDING = 0.3  # the periods for trying those, as a share of the polish's

# What seeds are spawned for
_RIVALS, _FIRST_NETWORK, _BATCHES, _WORKLOADS, _FIRST_CRITIC, _POLISH_START, _POLISH_SEARCH, _POLISH_END = range(8)
_BONUS_TRIAL = 8


class Form(Protocol):
    """What differs between training with jobs and without.

    Attributes:
        first: The network that acts as the tuned rule does.
        actor: It in torch. Its `network()` is what has been learned so far.
        polish: The networks near that one which the polish searches, if it searches any.
        periods_a_step: How many periods of the polish take about as long as one of PPO's steps.
    """

    first: Any
    actor: Any
    critic: Any
    polish: Polish | None
    periods_a_step: float

    def agent(self, network: Any) -> CompiledAgent:
        """To learn and search with. Its order may be a quicker one than the policy's."""

    def with_bonus(self, network: Any, factor: float) -> Any:
        """With this multiple of what it adds, directly, to the deficit of a user that has just failed."""

    def gather(self, agent: Any, periods: int, exploration: float, seed: int) -> Any:
        """Play the run on, and return its experience."""

    def critic_losses(self, experience: Any, freshness: float) -> Iterator[torch.Tensor]:
        """One for each minibatch. `freshness` is this experience's share in running means."""

    def pairs(self, experience: Any) -> Pairs: ...

    def policy(self, tensors: Tensors, about: dict[str, Any]) -> Policy:
        """`about` is what every policy records."""

    def stored(self) -> Tensors:
        """All that it needs to resume, but for the actor and the critic."""

    def restore(self, stored: Tensors) -> None: ...


def _kind_of_form(scenario: Scenario, settings: Settings) -> type[WithJobs | WithoutJobs]:
    if scenario.system.jobs:
        return WithJobs
    # Without bursts, values are easy to learn, and they see more: slopes did no better on any that we tried.
    suits_slopes = settings.objective == "deficit" and scenario.system.work_is_telling
    return WithSlopes if settings.slopes and suits_slopes else WithoutJobs


class Rivals(NamedTuple):
    """Two tuned rules."""

    least_deficit: AdjustedRule  # which sets the deficit limit
    start: AdjustedRule  # the best for the objective, which the network starts as


class Timetable(NamedTuple):
    """PPO's rounds come first, and then one of polishing, if that has any periods."""

    batch_periods: int
    batches_a_round: int
    ppo_rounds: int
    polish_periods: int

    @classmethod
    def of(cls, settings: Settings, n_users: int, periods_a_step: float) -> "Timetable":
        wanted = min(settings.steps / 30, 2**19 / n_users)
        batch_periods = int(np.clip(wanted, min(settings.steps, 64), _LARGEST_BATCH))
        batches = max(settings.steps // batch_periods, 1)
        rounds = min(_MOST_ROUNDS, batches)
        polish_periods = int(settings.polish * settings.steps * periods_a_step)
        return cls(batch_periods, batches // rounds, rounds, polish_periods)

    def steps_after(self, rounds: int) -> int:
        ppo_steps = min(rounds, self.ppo_rounds) * self.batches_a_round * self.batch_periods
        return ppo_steps + (self.polish_periods if rounds > self.ppo_rounds else 0)


class CorrectionsLearner:
    """Each batch takes its randomness from the seed and its own number, so a stopped run resumes exactly."""

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario = scenario
        self.settings = settings
        self._has_limit = settings.objective != "deficit"
        self._limit = (1 - settings.unspent) * DEFICIT_LIMIT
        self._trials = Trials(scenario)
        self._rivals, usual = self._choose_rivals()
        self.rivals: Sequence[Any] = self._rivals

        rng = generator(self._seed(_FIRST_NETWORK))
        torch.manual_seed(self._seed(_FIRST_CRITIC) % 2**63)
        kind = _kind_of_form(scenario, settings)
        self._form: Form = kind(scenario, settings, self._rivals.start, usual, rng, self._seed(_WORKLOADS))
        self._updates = Updates(self._form.actor, self._form.critic)
        self._price = DeficitPrice()
        self._polish_point = np.zeros(self._form.polish.size if self._form.polish else 0)
        self._bonus = 1.0  # the multiple of its bonus for failing that takes the polished policy to the deficit limit
        self._timetable = Timetable.of(settings, scenario.n_users, self._form.periods_a_step)
        polishes = self._form.polish is not None or settings.objective == "clustering"
        self.rounds = self._timetable.ppo_rounds + (settings.polish > 0 and polishes)
        self.steps = 0

    def _seed(self, *purpose: int) -> int:
        return spawn_seeds(self.settings.seed, 1, CORRECTING, *purpose)[0]

    def _choose_rivals(self) -> tuple[Rivals, Score]:
        """Also the figures of the one to start from, kept above 0 so that costs can be shares of them."""
        for_objective = [f"tuned-{self.settings.objective}"] if self._has_limit else []
        rules = {name: make(name, self.scenario) for name in ["tuned-max-weight", "tuned-ldf", *for_objective]}
        price = sum(period_nanoseconds(self.scenario, rule.order) for rule in rules.values())
        periods = int(np.clip(1.5e9 / price, 2_000, 1_000_000))
        scores = dict(zip(rules, self._trials.scores(list(rules.values()), self._seed(_RIVALS), periods)))
        lead = 1.0 if self.scenario.system.jobs else 0.99  # when it is close, max-weight, where that has a proof
        ldf_is_better = scores["tuned-ldf"].deficit < lead * scores["tuned-max-weight"].deficit
        best = "tuned-ldf" if ldf_is_better else "tuned-max-weight"
        [start] = for_objective or [best]
        return Rivals(rules[best], rules[start]), Score(*np.fmax(scores[start], 1e-4))

    def begin(self, validator: object) -> None:
        if self._has_limit:
            start = self._rivals.start
            periods = int(np.clip(0.5e9 / period_nanoseconds(self.scenario, start.order), 1_000, 500_000))
            next_cheaper = start.frontier[-2]
            cheap, dear = self._trials.scores([next_cheaper, start], self._seed(_RIVALS), periods)
            self._price.start_between(cheap, dear, MEASURES[self.settings.objective])

    def play_round(self, number: int) -> dict[str, float]:
        timetable = self._timetable
        self.steps = timetable.steps_after(number + 1)
        if number == timetable.ppo_rounds:
            self._polish()
            return {}
        for batch in range(number * timetable.batches_a_round, (number + 1) * timetable.batches_a_round):
            loss = self._learn_from_batch(batch)
        return {"train/value_loss": loss}

    def _learn_from_batch(self, number: int) -> float:
        """Returns the critic's loss."""
        timetable = self._timetable
        seed = self._seed(_BATCHES, number)
        done = number / (timetable.ppo_rounds * timetable.batches_a_round)
        freshness = max(0.05, 1 / (number + 1))
        torch.manual_seed(seed % 2**63)
        self._updates.set_step_sizes(self.settings.step_size, share=1.02 - done)
        agent = self._form.agent(self._form.actor.network())
        exploration = self.settings.exploration * (1 - 0.7 * done)
        experience = self._form.gather(agent, timetable.batch_periods, exploration, seed)
        loss = self._updates.teach_critic(self._form.critic_losses(experience, freshness))
        if done >= _WARM_UP:
            prices = [self._price_of_deficit(agent, seed), 1.0] if self._has_limit else [1.0]
            self._updates.teach_actor(self._form.pairs(experience), prices)
        return loss

    def _price_of_deficit(self, agent: CompiledAgent, seed: int) -> float:
        periods = self._timetable.batch_periods // 2 + 10
        ours, reference = self._trials.scores([agent, self._rivals.least_deficit], seed, periods)
        return self._price.updated(ours.deficit, self._limit * reference.deficit)

    def _polish(self) -> None:
        periods = self._timetable.polish_periods
        if self._form.polish:
            self._polish_point = self._searched(self._form.polish)
            periods = int(_SPENDING * periods)
        if self.settings.objective == "clustering":
            self._bonus = self._bonus_at_the_limit(periods)

    def _searched(self, polish: Polish) -> FloatArray:
        learned = self._form.actor.network()
        periods = self._timetable.polish_periods
        reference = self._rivals.least_deficit
        measure = MEASURES[self.settings.objective]

        def agent_at(point: FloatArray) -> CompiledAgent:
            return self._form.agent(polish.network(learned, point))

        def best(points: list[FloatArray], purpose: int) -> FloatArray:
            agents = [*map(agent_at, points), reference]
            *scores, of_reference = self._trials.scores(agents, self._seed(purpose), periods // 10 // len(agents) + 10)
            allowed = self._limit * of_reference.deficit if self._has_limit else math.inf
            return points[int(np.argmin([cost(score, measure, allowed) for score in scores]))]

        centre = best([polish.keeping(share) for share in (0, 0.3, 0.6, 1)], _POLISH_START)
        steps = descend(
            self._trials,
            agent_at=lambda step: agent_at(centre + step),
            size=polish.size,
            goal=Goal(measure, reference if self._has_limit else None, DEFICIT_LIMIT, 1 - self.settings.unspent),
            effort=Effort(0.8 * periods, generations=100),
            seeds=lambda count: spawn_seeds(self.settings.seed, count, CORRECTING, _POLISH_SEARCH),
            advance=lambda _: None,
        )
        return best([centre, centre + steps.last_eighth, centre + steps.last_third], _POLISH_END)

    def _bonus_at_the_limit(self, periods: int) -> float:
        """The multiple of its bonus at which the policy has the fewest repeats that the deficit limit allows.

        PPO and the search keep well inside the deficit limit, since their trials are noisy. A long one finds its edge.
        """
        polished = self._polished()
        agents = [self._form.agent(self._form.with_bonus(polished, factor)) for factor in _BONUS_FACTORS]
        periods = periods // (len(agents) + 1) + 10
        *scores, reference = self._trials.scores(
            [*agents, self._rivals.least_deficit], self._seed(_BONUS_TRIAL), periods
        )
        return best_bonus(_BONUS_FACTORS, scores, self._limit * reference.deficit)

    def _polished(self) -> Any:
        learned = self._form.actor.network()
        return self._form.polish.network(learned, self._polish_point) if self._form.polish else learned

    def policies(self) -> list[Policy]:
        now = self._polished() if self._bonus == 1 else self._form.with_bonus(self._polished(), self._bonus)
        return [self._policy(now, self.steps), self._policy(self._form.first, 0)]

    def _policy(self, network: Any, steps: int) -> Policy:
        about = {
            "scenario": self.scenario.name,
            "fingerprint": self.scenario.fingerprint,
            "system": self.scenario.system.fingerprint,
            "classes": self.scenario.system.classes,
            "steps": steps,
            "teacher": self._rivals.start.name,
            "settings": self.settings.model_dump(),
        }
        return self.revive(network._asdict(), about)

    def revive(self, tensors: Tensors, about: dict[str, Any]) -> Policy:
        as_in_a_file = {name: tensor.astype(np.float32).astype(float) for name, tensor in tensors.items()}
        return self._form.policy(as_in_a_file, about | {"users": self.scenario.system.names})

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        kept = {
            "price": np.array([self._price.level, self._price.spent]),
            "polish": self._polish_point,
            "bonus": np.array([self._bonus]),
        }
        return stored_module(self._updates.networks, self._updates.optimiser) | kept | self._form.stored(), {}

    def restore(self, tensors: Tensors, about: dict[str, Any]) -> None:
        restore_module(self._updates.networks, self._updates.optimiser, tensors)
        self._price.level, self._price.spent = tensors["price"].tolist()
        self._polish_point[:] = tensors["polish"]
        [self._bonus] = tensors.get("bonus", [1.0])
        self._form.restore(tensors)
        self.steps = self._timetable.steps_after(about["rounds"])
