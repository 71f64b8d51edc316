"""Tuning a rule: CMA-ES on common random numbers, and then a judgement on other workloads."""

import math
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.family import AdjustedRule
from ldfenv.agents.tuning.descent import FEWEST_PERIODS, MARGIN, MOST_PERIODS, Effort, Goal, descend
from ldfenv.agents.tuning.rule_file import Measured, Order, Terms, TunedRule, Tuning, max_weight_order, order_agent
from ldfenv.agents.tuning.space import Space, with_terms
from ldfenv.agents.tuning.trials import BUDGET, Score, Trials, cost, payoff_unit, period_nanoseconds, quick_order
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.cores import using_cores
from ldfenv.support.errors import InputError, check_choice, finite_array, whole_number
from ldfenv.support.files import PathLike, check_writable
from ldfenv.support.names import TUNED
from ldfenv.support.progress import Advance, working
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.streams import TUNING, spawn_seeds

MEASURES = {"tuned-clustering": "repeats", "tuned-evenness": "sd_ratio"}

_SEARCH, _JUDGEMENT = 3e9, 0.6e9  # nanoseconds, as `period_nanoseconds` prices them, at an effort of 1
_GENERATIONS = 40
_OTHER_BUDGETS = (1.2, 1.05, 2.5)  # for the frontier, each with a part of the effort


def tune(
    scenario: ScenarioLike,
    rule: str = "tuned-max-weight",
    out: PathLike | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
) -> AdjustedRule:
    """Tune a rule for a scenario, write its file to `out` if that is given, and return it as an agent.

    The same seed gives the same rule, on any number of cores. `effort` multiplies the periods that are simulated.
    """
    found = tune_rule(scenario, rule, out, seed=seed, effort=effort, jobs=jobs)
    return found.agent(scenario)


def tune_rule(
    scenario: ScenarioLike,
    rule: str,
    out: PathLike | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
) -> TunedRule:
    check_choice("rule", rule, TUNED)
    if (times := finite_array("the effort", effort)).ndim or not 0.01 <= times <= 1000:
        raise InputError(f"the effort must be a number from 0.01 to 1,000, not {effort!r}")
    if out is not None:
        check_writable(Path(out))
    loaded, seed = load_scenario(scenario), whole_number("the seed", seed, 0)
    with using_cores(jobs):
        found = _tuner(loaded.system, tuple(loaded.requirements.tolist()), seed, float(times)).tuned(rule, loaded.name)
    if out is not None:
        found.write(out)
    return found


@once_per_system
def _tuner(system: System, requirements: tuple[float, ...], seed: int, effort: float) -> "_Tuner":
    return _Tuner(Scenario(system, requirements), seed, effort)


class _Tuner:
    """It remembers its rules, since those for clustering start from those for deficit."""

    def __init__(self, scenario: Scenario, seed: int, effort: float) -> None:
        self._scenario, self._seed, self._effort, self._trials = scenario, seed, effort, Trials(scenario)
        self._order = cache(lambda order: order_agent(order, scenario))
        self._found: dict[str, TunedRule] = {}
        self._advance: Advance = lambda _: None

    def tuned(self, rule: str, name: str) -> TunedRule:
        if rule not in self._found:
            bases = [self.tuned(base, name).terms for base in self._base_rules()] if rule in MEASURES else []
            with working(f"Tuning {rule} for {name}", 1.0, main=True) as self._advance:
                terms, untuned, frontier = self._for_measure(rule, bases) if bases else self._for_deficit(rule)
                scores = self._judged([terms, untuned], 2)
            tuned, plain = (Measured(**dict(zip(Measured.model_fields, np.round(x, 5).tolist()))) for x in scores)
            self._found[rule] = TunedRule(
                rule=rule,
                scenario=name,
                system=self._scenario.system.fingerprint,
                users=self._scenario.system.names,
                terms=terms,
                tuning=Tuning(seed=self._seed, effort=self._effort, tuned=tuned, untuned=plain),
                frontier=frontier,
            )
        return self._found[rule].model_copy(update={"scenario": name})

    def _base_rules(self) -> list[str]:
        from ldfenv.analysis.solvers.search import MAX_SEARCH_USERS

        return ["tuned-ldf", "tuned-max-weight"][: 1 + (self._scenario.n_users <= MAX_SEARCH_USERS)]

    def _for_deficit(self, rule: str) -> tuple[Terms, Terms, tuple[Terms, ...]]:
        system, varied = self._scenario.system, ["weight"] if rule == "w-ldf" else ["weight", "offset"]
        orders: list[Order] = [max_weight_order(self._scenario) if rule == "tuned-max-weight" else "ldf"]
        start = {} if rule == "w-ldf" else {"offset": self._scenario.requirements / 2}
        if rule == "tuned-ldf" and 1 < len(system.class_names) < system.n_users:
            orders.append("hierarchical-ldf")
        if rule == "tuned-ldf" and system.work_is_telling:
            varied += ["work_power", "smoothing"]
            start |= {"work_power": np.ones(system.n_users), "smoothing": np.array(0.5)}
        candidates = [Terms(order=order) for order in orders]
        for centre in [with_terms(plain, start) for plain in candidates]:
            candidates += [centre, *self._search(centre, varied, "deficit", None, 0, 1 / len(orders))]
        return self._best(candidates, "deficit", None, 0), candidates[0], ()

    def _for_measure(self, rule: str, bases: list[Terms]) -> tuple[Terms, Terms, tuple[Terms, ...]]:
        measure, n = MEASURES[rule], self._scenario.n_users
        base = self._best(bases, "deficit", None, 0)
        rates = self._trials.failure_rates(self._agent(base), self._seeds(3)[0], self._periods([base], _JUDGEMENT / 8))
        unit, gap = np.full(n, payoff_unit(self._scenario)), np.maximum(1 / np.maximum(rates, 1e-3), 2)
        varied = ["weight", "offset", "failure_bonus", *["gap_bonus", "gap"] * (measure == "sd_ratio")]
        # A rough scan finds which order and what size of bonus to start from.
        starts = [
            with_terms(
                terms,
                {"failure_bonus": size * unit} if measure == "repeats" else {"gap_bonus": size * unit, "gap": gap},
            )
            for terms in [*bases, with_terms(Terms(order=bases[-1].order), {"offset": self._scenario.requirements / 2})]
            for size in (0.5, 2, 8)
        ]
        plain = [Terms(order=order) for order in dict.fromkeys([bases[-1].order, "ldf"])]
        found = [self._best(starts, measure, base, BUDGET)]
        for budget, share in ((BUDGET, 0.55), *((other, 0.15) for other in _OTHER_BUDGETS)):
            centre = found[1] if budget > BUDGET else found[-1]
            terms = [*varied, *["work_power", "smoothing"] * (centre.work_power is not None)]
            searched = self._search(centre, terms, measure, base, budget, share)
            rivals = [base, *plain] if budget == BUDGET else [base]
            found.append(self._best([*rivals, centre, *searched], measure, base, budget))
        return found[1], plain[0], (base, found[3], found[2], found[4])

    def _seeds(self, purpose: int, count: int = 1) -> list[int]:
        return spawn_seeds(self._seed, count, TUNING, purpose)

    def _agent(self, terms: Terms) -> CompiledAgent:
        return AdjustedRule(self._order(terms.order), self._scenario.n_users, **terms.given)

    def _periods(self, rules: Sequence[Terms], nanoseconds: float) -> int:
        price = sum(period_nanoseconds(self._scenario, self._order(terms.order)) for terms in rules)
        return int(np.clip(self._effort * nanoseconds / price, FEWEST_PERIODS, MOST_PERIODS))

    def _judged(self, rules: Sequence[Terms], purpose: int) -> list[Score]:
        periods = max(self._periods(rules, _JUDGEMENT), 3 * FEWEST_PERIODS)
        return self._trials.scores([self._agent(terms) for terms in rules], self._seeds(purpose)[0], periods)

    def _best(self, rules: Sequence[Terms], measure: str, base: Terms | None, budget: float) -> Terms:
        """On workloads that no search has seen. Any rule within the budget beats all that are over it."""
        distinct = list(dict.fromkeys([*rules, base] if base else rules))
        scores = dict(zip(distinct, self._judged(distinct, 1)))
        allowed = (1 + MARGIN) / 2 * budget * scores[base].deficit if base else math.inf
        return min(rules, key=lambda terms: (scores[terms].deficit > allowed, cost(scores[terms], measure, allowed)))

    def _search(
        self, centre: Terms, varied: list[str], measure: str, base: Terms | None, budget: float, share: float
    ) -> list[Terms]:
        space, n = Space(self._scenario, centre, varied), self._scenario.n_users
        order = quick_order(self._scenario, self._order(centre.order))
        beside = (
            []
            if base is None
            else [AdjustedRule(order, n, **base.given) if base.order == centre.order else self._agent(base)]
        )
        periods = self._effort * share * _SEARCH / period_nanoseconds(self._scenario, order)
        means = descend(
            self._trials,
            lambda point: AdjustedRule(order, n, **space.arguments(point)),
            space.size,
            Goal(measure, beside[0] if beside else None, budget),
            Effort(periods, _GENERATIONS * (self._effort * share) ** 0.4),
            partial(self._seeds, 4 + round(100 * budget)),
            lambda part: self._advance(share * part),
        )
        return [space.terms(mean) for mean in means]
