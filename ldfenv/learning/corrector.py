"""PPO on a network of corrections, which starts as the best tuned rule for the objective.

The action is the vector of keys that the rule's order is given, with Gaussian exploration.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ldfenv.agents import AdjustedRule, make
from ldfenv.agents.corrections import (
    GAP,
    HIDDEN,
    INPUTS,
    JUST_FAILED,
    OFFSET,
    RECENT_WORK,
    SCALE,
    CorrectedRule,
    Network,
)
from ldfenv.agents.policy_file import CorrectedAbout, CorrectedPolicy
from ldfenv.agents.tensor_file import Tensors
from ldfenv.agents.tuning.descent import MARGIN, Effort, Goal, descend
from ldfenv.agents.tuning.space import directions
from ldfenv.agents.tuning.trials import BUDGET, Score, Trials, cost, period_nanoseconds, quick_order
from ldfenv.learning.actor_critic import Actor, Critic, discounted_sums
from ldfenv.learning.checkpoints import restore_module, stored_module
from ldfenv.learning.polish import Polish
from ldfenv.learning.settings import Settings
from ldfenv.learning.twins import DEFICIT, SINCE, Batch, Twins
from ldfenv.scenarios import Scenario
from ldfenv.scenarios.traits import describe
from ldfenv.support.arrays import FloatArray
from ldfenv.systems.streams import CORRECTING, spawn_seeds

_ROUNDS, _BATCH, _MINIBATCH = 14, 32_768, 2_048
_WARM_UP = 0.12  # the share of a run in which only the critic learns
_CLIP, _LAMBDA = 0.2, 0.9
_MEASURES = {"deficit": "deficit", "clustering": "repeats", "evenness": "sd_ratio"}
_STARTS = {"clustering": "tuned-clustering", "evenness": "tuned-evenness"}


class CorrectionsLearner:
    """Each batch takes its randomness from the seed and its own number, so a stopped run resumes exactly.

    Attributes:
        rivals: The tuned rule with the least deficit, which sets the budget, and then the one that it starts as.
    """

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.settings, self._trials = scenario, settings, Trials(scenario)
        self._constrained = settings.objective != "deficit"
        rules = [make(name, scenario) for name in ("tuned-max-weight", "tuned-ldf")]
        rules += [make(_STARTS[settings.objective], scenario)] if self._constrained else []
        price = sum(period_nanoseconds(scenario, rule.order) for rule in rules)
        scores = self._trials.scores(rules, self._seed(0), int(np.clip(1.5e9 / price, 2_000, 1_000_000)))
        best = int(scores[1].deficit < 0.99 * scores[0].deficit)  # when it is close, max-weight, for its proof
        self.rivals: Sequence[Any] = rules[best], rules[-1 if self._constrained else best]
        self._start, self._usual = self.rivals[1], Score(*np.maximum(scores[-1 if self._constrained else best], 1e-4))
        self._order = quick_order(scenario, self._start.order)
        self.observation = (
            "workloads" if scenario.system.work_is_telling else "history" if self._constrained else "deficits"
        )
        self._base, n = self._as_network(self._start), scenario.n_users
        torch.manual_seed(self._seed(4) % 2**63)
        self._actor, usual = Actor(self._base, directions(scenario)), self._usual.deficit / self._base.unit.sum()
        self._critic = Critic(n, INPUTS[self.observation], 1 + self._constrained, float(usual))
        self._adam = torch.optim.Adam(
            [{"params": part.parameters()} for part in (self._actor, self._critic)], fused=True
        )
        self._twins = Twins(scenario, self._agent(), self._seed(3))
        self._periods = int(np.clip(min(settings.steps / 30, 2**19 / n), min(settings.steps, 64), _BATCH))
        batches = max(settings.steps // self._periods, 1)
        self._ppo_rounds, self._polish = min(_ROUNDS, batches), Polish(self._base, directions(scenario))
        self.rounds, self._batches = self._ppo_rounds + (settings.polish > 0), batches // self._ppo_rounds
        # As many periods as take about the time that PPO's steps do
        price = period_nanoseconds(scenario, self._order) + 35 * n
        self._polish_periods, self.steps = int(settings.polish * settings.steps * (2 + 3_000 / price)), 0
        # What the run keeps between batches: the price of deficit, the share of the budget spent, the mean costs,
        # and for each user its failure rate and the mean of twice its periods since a failure, plus 1.
        self._kept = {"price": np.array([0.0, 1.0]), "costs": np.zeros(1 + self._constrained), "gaps": np.zeros((2, n))}
        self._kept["polish"] = np.zeros(self._polish.size)

    def _seed(self, *purpose: int) -> int:
        return spawn_seeds(self.settings.seed, 1, CORRECTING, *purpose)[0]

    def _as_network(self, rule: AdjustedRule) -> Network:
        """The network that acts as the rule does. Its hidden units are random, and as yet have no say."""
        n, rng, (traits, unit) = self.scenario.n_users, np.random.default_rng(self._seed(1)), describe(self.scenario)
        terms = {key: np.broadcast_to(values, n) for key, values in rule.terms.items()}
        shapes = Network.shapes(n, self.observation)
        output = np.zeros(shapes["output"])
        output[:, OFFSET, -1] = terms["offset"] / unit
        if INPUTS[self.observation] > GAP:
            output[:, OFFSET, HIDDEN + JUST_FAILED] = terms["failure_bonus"] / unit
            output[:, OFFSET, HIDDEN + GAP] = terms["gap_bonus"] / unit
        if INPUTS[self.observation] > RECENT_WORK:
            output[:, SCALE, HIDDEN + RECENT_WORK] = -terms["work_power"]
        gap = terms["gap"] if terms["gap_bonus"].any() else 1 / np.maximum(1 - traits.requirement, 0.02)
        hidden, bias = rng.normal(0, 0.5, shapes["hidden"]), np.tile(rng.normal(0, 0.3, HIDDEN), (n, 1))
        return Network(terms["weight"], unit, traits.requirement, gap, np.array([rule.smoothing]), hidden, bias, output)

    def _agent(self) -> CorrectedRule:
        return CorrectedRule(self._order, self._actor.network(), self.observation)

    def _steps_after(self, rounds: int) -> int:
        ppo = min(rounds, self._ppo_rounds) * self._batches * self._periods
        return ppo + self._polish_periods * (rounds > self._ppo_rounds)

    def begin(self, validator: object) -> None:
        """The first price of deficit is the slope of the tuned rules' frontier."""
        if self._constrained:
            periods = int(np.clip(0.5e9 / period_nanoseconds(self.scenario, self._start.order), 1_000, 500_000))
            scores = self._trials.scores([self._start.frontier[-2], self._start], self._seed(0), periods)
            cheap, dear = np.log(np.array(scores)[:, [0, 1 if self.settings.objective == "clustering" else 2]] + 1e-9)
            self._kept["price"][0] = np.clip(0.7 * (cheap[1] - dear[1]) / max(dear[0] - cheap[0], 0.1), 0.03, 5)

    def play_round(self, number: int) -> dict[str, float]:
        settings, self.steps = self.settings, self._steps_after(number + 1)
        if number == self._ppo_rounds:
            self._kept["polish"] = self._polished()
            return {}
        for count in range(number * self._batches, (number + 1) * self._batches):
            seed, done = self._seed(2, count), count / (self._ppo_rounds * self._batches)
            torch.manual_seed(seed % 2**63)
            for group, rate in zip(self._adam.param_groups, (settings.step_size, 3e-3)):
                group["lr"] = rate * (1.02 - done)
            batch = self._twins.play(self._agent(), self._periods, settings.exploration * (1 - 0.7 * done), seed)
            seen, fresh = torch.from_numpy(batch.seen), max(0.05, 1 / (count + 1))
            if settings.objective == "evenness":
                since = batch.seen[1:, :, SINCE]
                self._kept["gaps"] += fresh * (np.stack([since == 0, 2 * since + 1]).mean(axis=1) - self._kept["gaps"])
            loss = self._teach_critic(seen, fresh)
            if done >= _WARM_UP:
                self._teach_actor(batch, [self._price_of_deficit(seed), 1.0] if self._constrained else [1.0])
        return {"train/value_loss": loss}

    def _polished(self) -> FloatArray:
        learned, periods = self._actor.network(), self._polish_periods
        goal = Goal(_MEASURES[self.settings.objective], self.rivals[0] if self._constrained else None, BUDGET)

        def agent_at(point: FloatArray) -> CorrectedRule:
            return CorrectedRule(self._order, self._polish.network(learned, point), self.observation)

        def best(points: list[FloatArray], purpose: int) -> FloatArray:
            agents = [*map(agent_at, points), self.rivals[0]]
            *scores, usual = self._trials.scores(agents, self._seed(purpose), periods // 10 // len(agents) + 10)
            allowed = MARGIN * BUDGET * usual.deficit if self._constrained else math.inf
            return points[int(np.argmin([cost(score, goal.measure, allowed) for score in scores]))]

        centre = best([self._polish.keeping(share) for share in (0, 0.3, 0.6, 1)], 5)
        means = descend(
            self._trials,
            lambda step: agent_at(centre + step),
            self._polish.size,
            goal,
            Effort(0.8 * periods, 100),
            lambda count: spawn_seeds(self.settings.seed, count, CORRECTING, 6),
            lambda _: None,
        )
        return best([centre, *(centre + mean for mean in means[1:])], 7)

    def _costs(self, before: Tensor, after: Tensor) -> Tensor:
        """Of each period: its deficit and then any clustering, each as a share of what is usual."""
        costs = [after[..., DEFICIT] @ torch.tensor(self._base.unit / self._usual.deficit, dtype=torch.float32)]
        failed = after[..., SINCE] == 0
        if self.settings.objective == "clustering":
            costs.append((failed & (before[..., SINCE] == 0)).sum(dim=1) / self._usual.repeats)
        elif self.settings.objective == "evenness":
            per_failure, per_wait = torch.tensor(_sd_ratio_slopes(*self._kept["gaps"]), dtype=torch.float32)
            costs.append(failed.float() @ per_failure + 2 * after[..., SINCE] @ per_wait)
        return torch.stack(costs, dim=1)

    def _teach_critic(self, seen: Tensor, fresh: float) -> float:
        discount = 1 - 1 / self.settings.horizon
        with torch.no_grad():
            values = torch.cat([self._critic(part) for part in seen.split(_MINIBATCH)])
            costs = self._costs(seen[:-1], seen[1:])
            self._kept["costs"] += fresh * (costs.mean(dim=0).numpy() - self._kept["costs"])
            errors = (costs + discount * values[1:] - values[:-1]).numpy() - self._kept["costs"]
            targets = values[:-1] + torch.from_numpy(discounted_sums(errors, discount * _LAMBDA))
            sizes = 1 + costs[:, :1].roll(1, 0)  # errors grow with the deficits from which a period starts
        for rows in torch.randperm(len(targets)).split(_MINIBATCH):
            loss = ((self._critic(seen[rows]) - targets[rows]) / sizes[rows]).square().mean()
            self._descend(loss)
        return loss.item()

    def _teach_actor(self, batch: Batch, prices: list[float]) -> None:
        rows = np.flatnonzero(batch.differs)
        before, after, instead = map(torch.from_numpy, (batch.seen[rows], batch.seen[rows + 1], batch.instead[rows]))
        keys, spreads, noises = (torch.from_numpy(array[rows]) for array in batch[-3:])
        with torch.no_grad():
            ours, theirs = (self._costs(before, state) + self._critic(state) for state in (after, instead))
            advantages = (theirs - ours) @ torch.tensor(prices)
        for part in torch.randperm(len(rows)).chunk(4) if len(rows) else ():
            moved, gain = (self._actor(before[part]) - keys[part]) / spreads[part], 0.0
            for sign in (1, -1):  # the action, and its twin
                ratio = (moved * (sign * noises[part] - moved / 2)).sum(dim=1).clamp(max=5).exp()
                advantage = sign * advantages[part]
                gain += torch.minimum(ratio * advantage, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantage).mean()  # type: ignore[assignment]
            self._descend(-gain)

    def _descend(self, loss: Any) -> None:
        self._adam.zero_grad()
        loss.backward()
        self._adam.step()

    def _price_of_deficit(self, seed: int) -> float:
        """It rises while the policy spends more than its budget, and falls while it spends less."""
        ours, theirs = self._trials.scores([self._agent(), self.rivals[0]], seed, self._periods // 2 + 10)
        price, spent = self._kept["price"]
        spent += 0.2 * (min(ours.deficit / (MARGIN * BUDGET * theirs.deficit + 1e-9), 2) - spent)
        self._kept["price"] = np.array([np.clip(price * math.exp(0.15 * (spent - 1)), 0.003, 20), spent])
        return float(self._kept["price"][0] * math.exp(4 * (spent - 1)))

    def policies(self) -> list[CorrectedPolicy]:
        return [self._policy(start=False), self._policy(start=True)]

    def _policy(self, *, start: bool) -> CorrectedPolicy:
        about = CorrectedAbout(
            scenario=self.scenario.name,
            fingerprint=self.scenario.fingerprint,
            system=self.scenario.system.fingerprint,
            observation=self.observation,  # type: ignore[arg-type]
            classes=self.scenario.system.classes,
            order=self._start.order.name,
            steps=0 if start else self.steps,
            teacher=self._start.name,
            settings=self.settings.model_dump(),
        )
        return self.revive(
            (self._base if start else self._polish.network(self._actor.network(), self._kept["polish"]))._asdict(),
            about.model_dump(),
        )

    def revive(self, tensors: Tensors, about: dict[str, Any]) -> CorrectedPolicy:
        network = Network(
            **{name: tensor.astype(np.float32).astype(float) for name, tensor in tensors.items()}
        )  # as a file holds it
        return CorrectedPolicy(self._start.order, network, CorrectedAbout(**about), self.scenario)

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        tensors = stored_module(torch.nn.ModuleList([self._actor, self._critic]), self._adam)
        return tensors | self._kept | {"state": self._twins.state, "stream": self._twins.stream}, {}

    def restore(self, tensors: Tensors, about: dict[str, Any]) -> None:
        restore_module(torch.nn.ModuleList([self._actor, self._critic]), self._adam, tensors)
        for name, array in (*self._kept.items(), ("state", self._twins.state), ("stream", self._twins.stream)):
            array[:] = tensors[name]
        self.steps = self._steps_after(about["rounds"])


def _sd_ratio_slopes(rate: FloatArray, wait: FloatArray) -> FloatArray:
    """How the log of a soft maximum of the users' SD ratios moves with each one's failure `rate` and `wait`.

    A gap of g periods adds g squared to the sum of waits, so a squared SD ratio is (wait rate - 1) / (1 - rate).
    """
    rate = rate.clip(1e-3, 1 - 1e-3)
    excess = np.maximum(wait * rate - 1, 1e-3)
    logs = 0.5 * np.log(excess / (1 - rate))
    shares = np.exp(40 * (logs - logs.max()))
    return 0.5 * shares / shares.sum() * np.stack([wait / excess + 1 / (1 - rate), rate / excess])
