"""Evolution strategies on a network of corrections, which starts as the best tuned rule for the objective."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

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
from ldfenv.agents.tuning.evolution import Evolution, unflatten
from ldfenv.agents.tuning.search import MARGIN
from ldfenv.agents.tuning.space import directions
from ldfenv.agents.tuning.trials import BUDGET, Score, Trials, period_nanoseconds, quick_order
from ldfenv.learning.settings import Settings
from ldfenv.scenarios import Scenario
from ldfenv.scenarios.traits import describe
from ldfenv.support.arrays import FloatArray
from ldfenv.systems.streams import EVOLVING, spawn_seeds

_NANOSECONDS = 45e9  # at an effort of 1, as `period_nanoseconds` prices them
_ROUNDS, _PAIRS, _FEWEST_PERIODS = 15, 16, 500
_BESIDE = 2  # the lengths of a trial for which the centre and the reference run, to keep to the budget
_STARTS = {"clustering": "tuned-clustering", "evenness": "tuned-evenness"}
_MEASURES = {"deficit": "deficit", "clustering": "repeats", "evenness": "sd_ratio"}


class Evolver:
    """Each generation takes its randomness from the seed and its own number, so a stopped run resumes exactly.

    Attributes:
        reference: The tuned rule with the least deficit, which sets the budget of the other objectives.
    """

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.settings, self._trials = scenario, settings, Trials(scenario)
        self._measure, self._constrained = _MEASURES[settings.objective], settings.objective != "deficit"
        rules = [make(name, scenario) for name in ("tuned-max-weight", "tuned-ldf")]
        rules += [make(_STARTS[settings.objective], scenario)] if self._constrained else []
        price = sum(period_nanoseconds(scenario, rule.order) for rule in rules)
        scores = self._trials.scores(rules, self._seed(0), int(np.clip(1.5e9 / price, 2_000, 1_000_000)))
        best = int(scores[1].deficit < scores[0].deficit)
        self.reference, self._start = rules[best], rules[-1 if self._constrained else best]
        self._usual = Score(*np.maximum(scores[-1 if self._constrained else best], 1e-6))
        self._order = quick_order(scenario, self._start.order)
        self.observation = "workloads" if scenario.system.has_memory else "history" if self._constrained else "deficits"
        self._base, self._directions = self._as_network(self._start), directions(scenario)
        count, shapes = self._directions.shape[1], Network.shapes(scenario.n_users, self.observation)
        self._shapes = {name: (count, *shapes[name][1:]) for name in ("weight", "gap", "bias", "output")}
        self._shapes |= {name: shapes[name] for name in ("smoothing", "hidden")}
        self._search, self._price = (
            Evolution.at(np.zeros(sum(map(math.prod, self._shapes.values())))),
            np.array([0.3, 1.0]),
        )
        self._plan()
        self.steps = 0
        self.rivals: Sequence[Any] = (self.reference, self._start)

    def _seed(self, *purpose: int) -> int:
        return spawn_seeds(self.settings.seed, 1, EVOLVING, 3, *purpose)[0]

    def _plan(self) -> None:
        settings, runs = self.settings, 2 * _PAIRS + 2 * _BESIDE * self._constrained
        price = period_nanoseconds(self.scenario, self._order) + 35 * self.scenario.n_users
        periods = (settings.steps if settings.effort is None else settings.effort * _NANOSECONDS / price) / runs
        generations = int(np.clip(periods / _FEWEST_PERIODS, 1, settings.generations))
        self.rounds = min(_ROUNDS, generations)
        self._generations = generations // self.rounds
        self._periods = max(int(periods / (self.rounds * self._generations)), 10)
        self._round_steps = self._generations * runs * self._periods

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

    def _network(self, point: FloatArray) -> Network:
        base, moves = self._base, unflatten(point, self._shapes)
        for name in ("weight", "gap", "bias", "output"):
            moves[name] = np.einsum("ug,g...->u...", self._directions, moves[name])
        return base._replace(
            weight=base.weight * np.exp(moves["weight"]),
            gap=base.gap * np.exp(moves["gap"]),
            smoothing=np.minimum(base.smoothing * np.exp(2 * moves["smoothing"]), 1),
            hidden=base.hidden + 2 * moves["hidden"],
            bias=base.bias + 2 * moves["bias"],
            output=base.output + moves["output"] * (0.5 + np.abs(base.output)),
        )

    def _agent(self, point: FloatArray) -> CorrectedRule:
        return CorrectedRule(self._order, self._network(point), self.observation)

    def begin(self, validator: object) -> None:
        """Its start needs no learning."""

    def play_round(self, number: int) -> dict[str, float]:
        settings, search = self.settings, self._search
        for generation in range(number * self._generations, (number + 1) * self._generations):
            seed, done = self._seed(2, generation), generation / (self.rounds * self._generations)
            noises = np.random.default_rng(seed).standard_normal((_PAIRS, len(search.point)))
            noises *= settings.noise * (1 - 0.5 * done)
            agents = [self._agent(search.point + sign * noise) for noise in noises for sign in (1, -1)]
            scores = Score(*np.array(self._trials.scores(agents, seed, self._periods)).T)
            costs = np.asarray(getattr(scores, self._measure) / getattr(self._usual, self._measure))
            if self._constrained:
                costs = costs + self._price_of_deficit(seed) * scores.deficit / self._usual.deficit
            search.step(generation, noises, costs[::2] - costs[1::2], settings.step_size * (1 - 0.9 * done))
        self.steps = (number + 1) * self._round_steps
        return {"train/cost": float(costs.mean())}

    def _price_of_deficit(self, seed: int) -> float:
        """It rises while the policy spends more than its budget, and falls while it spends less."""
        agents = [self._agent(self._search.point), self.reference]
        ours, theirs = self._trials.scores(agents, seed, _BESIDE * self._periods)
        price, spent = self._price
        spent += 0.15 * (min(ours.deficit / (MARGIN * BUDGET * theirs.deficit + 1e-9), 2) - spent)
        self._price = np.array([np.clip(price * math.exp(0.4 * (spent - 1)), 0.003, 20), spent])
        return float(self._price[0] * math.exp(8 * (spent - 1)))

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
        return self.revive((self._base if start else self._network(self._search.average))._asdict(), about.model_dump())

    def revive(self, tensors: Tensors, about: dict[str, Any]) -> CorrectedPolicy:
        network = Network(
            **{name: np.array(tensor, np.float32) for name, tensor in tensors.items()}
        )  # as a file holds it
        return CorrectedPolicy(self._start.order, network, CorrectedAbout(**about), self.scenario)

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        return asdict(self._search) | {"price": self._price}, {}

    def restore(self, tensors: Tensors, about: dict[str, Any]) -> None:
        self._search = Evolution(**{name: np.array(tensors[name]) for name in asdict(self._search)})
        self._price, self.steps = np.array(tensors["price"]), about["rounds"] * self._round_steps
