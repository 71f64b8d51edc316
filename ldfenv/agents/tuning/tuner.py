"""The search for each tuned rule: CMA-ES on common random numbers, and then a choice on other workloads."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.tuning.descent import FEWEST_PERIODS, MARGIN, MOST_PERIODS, Effort, Goal, descend
from ldfenv.agents.tuning.prices import period_nanoseconds, quick_order
from ldfenv.agents.tuning.rule_file import (
    JOB_ORDERS,
    Measured,
    Order,
    Terms,
    TunedRule,
    Tuning,
    adjusted,
    format_for,
    max_weight_order,
    order_agent,
)
from ldfenv.agents.tuning.space import Space, job_terms_at_start, payoff_unit, with_terms
from ldfenv.agents.tuning.trials import DEFICIT_LIMIT, Trials, cost
from ldfenv.analysis.jobs.ranking import JobTerms
from ldfenv.metrics.lengths import periods_to_allow
from ldfenv.scenarios import Scenario
from ldfenv.support.display.progress import Advance, working
from ldfenv.support.seeds import TUNING, spawn_seeds

MEASURES = {"tuned-clustering": "repeats", "tuned-evenness": "sd_ratio"}

# At an effort of 1, as `period_nanoseconds` prices them
_SEARCH_NANOSECONDS = 3e9
_JUDGEMENT_NANOSECONDS = 0.6e9
_GENERATIONS = 40
# Where failures are rare, the trials that choose a rule and judge it are long enough to allow each user this many,
# at any effort, as far as that costs no more than this.
_RARE_FAILURES, _RARE_NANOSECONDS = 200, 2e10
_VERDICT_SEEDS = 8
# An order for jobs has up to eleven terms of its own, so its search takes this many times the effort and generations
_JOB_EFFORT, _JOB_GENERATIONS = 10, 3

# The deficit limits for clustering, in the order of their search, and each one's share of the effort
_SHARES = {DEFICIT_LIMIT: 0.55, 1.2: 0.15, 1.05: 0.15, 2.5: 0.15}
_BONUS_SIZES = (0.5, 2, 8)  # to start from, in units of payoff
# With jobs, repeats can be too rare for a search's short trials to see. So these multiples of the bonus are tried too,
# and the trials that choose among them are this many times as long.
_BONUS_FACTORS, _RARE_JUDGEMENT = (0.3, 0.5, 0.7, 1.4, 2, 2.5, 3, 4), 5

# What workloads are drawn for. Each search has a purpose of its own, from `_SEARCHING` up.
_CHOOSING, _REPORTING, _FAILURE_RATES, _SEARCHING = 1, 2, 3, 4


class Aim(NamedTuple):
    """The least `measure`, a field of `Score`, at no more than `limit` times the deficit of `base`, if any."""

    measure: str = "deficit"
    base: Terms | None = None
    limit: float = 0


class Tuned(NamedTuple):
    best: Terms
    untuned: Terms
    frontier: tuple[Terms, ...] = ()


class Tuner:
    """It remembers its rules, since those for clustering start from those for deficit."""

    def __init__(self, scenario: Scenario, seed: int, effort: float) -> None:
        self._scenario = scenario
        self._seed = seed
        self._effort = effort
        self._trials = Trials(scenario)
        self._order = cache(lambda order: order_agent(order, scenario))
        self._rules: dict[str, TunedRule] = {}
        self._advance: Advance = lambda _: None

    def tuned(self, rule: str, scenario_name: str) -> TunedRule:
        if rule not in self._rules:
            self._rules[rule] = self._tune(rule, scenario_name)
        return self._rules[rule].model_copy(update={"scenario": scenario_name})

    def _tune(self, rule: str, scenario_name: str) -> TunedRule:
        bases = [self.tuned(base, scenario_name).terms for base in self._base_rules()] if rule in MEASURES else []
        with working(f"Tuning {rule} for {scenario_name}", 1.0, main=True) as self._advance:
            found = self._for_clustering(MEASURES[rule], bases) if bases else self._for_deficit(rule)
            tuned, untuned = self._measured([found.best, found.untuned])
        return TunedRule(
            format=format_for(self._scenario),
            rule=rule,
            scenario=scenario_name,
            system=self._scenario.system.fingerprint,
            users=self._scenario.system.names,
            terms=found.best,
            tuning=Tuning(seed=self._seed, effort=self._effort, tuned=tuned, untuned=untuned),
            frontier=found.frontier,
        )

    def _base_rules(self) -> list[str]:
        from ldfenv.analysis.solvers.insertion import MAX_SEARCH_USERS

        return ["tuned-ldf", "tuned-max-weight"] if self._scenario.n_users <= MAX_SEARCH_USERS else ["tuned-ldf"]

    def _for_deficit(self, rule: str) -> Tuned:
        system = self._scenario.system
        orders: list[Order] = [max_weight_order(self._scenario) if rule == "tuned-max-weight" else "ldf"]
        if rule == "tuned-ldf" and system.jobs:
            orders = ["index"]
        elif rule == "tuned-ldf" and 1 < len(system.class_names) < system.n_users:
            orders.append("hierarchical-ldf")
        start: dict[str, Any] = {} if rule == "w-ldf" else {"offset": self._scenario.requirements / 2}
        if rule == "tuned-ldf" and system.work_is_telling:
            start |= {"work_power": np.ones(system.n_users), "smoothing": np.array(0.5)}
        if orders[0] in JOB_ORDERS:
            start["offset"] = self._scenario.requirements
            start |= job_terms_at_start(self._scenario, plans=orders[0] == "planner")
        untuned = [Terms(order=order) for order in orders]
        candidates = list(untuned)
        for plain in untuned:
            centre = with_terms(plain, start)
            candidates += [centre, *self._search(centre, ["weight", *start], Aim(), 1 / len(orders))]
        return Tuned(best=self._best(candidates, Aim()), untuned=untuned[0])

    def _for_clustering(self, measure: str, bases: list[Terms]) -> Tuned:
        """`bases` are the rules tuned for deficit. The better sets the limits."""
        base = self._best(bases, Aim())
        untuned = [Terms(order=order) for order in dict.fromkeys([bases[-1].order, "ldf"])]
        varied = ["weight", "offset", "failure_bonus"] + (["gap_bonus", "gap"] if measure == "sd_ratio" else [])
        centre = self._best(self._starts(measure, bases, base), Aim(measure, base, DEFICIT_LIMIT))
        by_limit: dict[float, Terms] = {}
        for limit, share in _SHARES.items():
            aim = Aim(measure, base, limit)
            if limit > DEFICIT_LIMIT:  # each tighter limit starts from the last, and a looser one from the usual
                centre = by_limit[DEFICIT_LIMIT]
            watches_work = ["work_power", "smoothing"] if centre.work_power is not None else []
            of_order = [key for key in centre.given if key in JobTerms._fields]
            searched = self._search(centre, varied + watches_work + of_order, aim, share)
            rivals = [base, *untuned] if limit == DEFICIT_LIMIT else [base]
            if self._seeks_rare_repeats(aim) and centre.failure_bonus is not None:
                bonus = np.array(centre.failure_bonus)
                rivals += [with_terms(centre, {"failure_bonus": factor * bonus}) for factor in _BONUS_FACTORS]
            centre = by_limit[limit] = self._best([*rivals, centre, *searched], aim)
        others = [by_limit[limit] for limit in sorted(by_limit) if limit != DEFICIT_LIMIT]
        return Tuned(best=by_limit[DEFICIT_LIMIT], untuned=untuned[0], frontier=(base, *others))

    def _seeks_rare_repeats(self, aim: Aim) -> bool:
        return self._scenario.system.jobs is not None and aim.measure == "repeats"

    def _starts(self, measure: str, bases: list[Terms], base: Terms) -> list[Terms]:
        """A rough scan of these finds which order and what size of bonus to start from."""
        unit = np.full(self._scenario.n_users, payoff_unit(self._scenario))
        half_offset = with_terms(Terms(order=bases[-1].order), {"offset": self._scenario.requirements / 2})
        if measure == "repeats":
            bonuses = [{"failure_bonus": size * unit} for size in _BONUS_SIZES]
        else:
            periods = self._periods([base], _JUDGEMENT_NANOSECONDS / 8)
            rates = self._trials.failure_rates(self._agent(base), self._seeds(_FAILURE_RATES, 1)[0], periods)
            usual_gap = np.maximum(1 / np.maximum(rates, 1e-3), 2)
            bonuses = [{"gap_bonus": size * unit, "gap": usual_gap} for size in _BONUS_SIZES]
        return [with_terms(terms, bonus) for terms in [*bases, half_offset] for bonus in bonuses]

    def _seeds(self, purpose: int, count: int) -> list[int]:
        return spawn_seeds(self._seed, count, TUNING, purpose)

    def _agent(self, terms: Terms) -> CompiledAgent:
        return adjusted(self._order(terms.order), self._scenario.n_users, terms.given)

    def _periods(self, rules: Sequence[Terms], nanoseconds: float) -> int:
        price = sum(period_nanoseconds(self._scenario, self._order(terms.order)) for terms in rules)
        return int(np.clip(self._effort * nanoseconds / price, FEWEST_PERIODS, MOST_PERIODS))

    def _judging_periods(self, rules: Sequence[Terms], seeds: int = 1) -> int:
        """Of a trial on workloads that no search has seen."""
        price = seeds * sum(period_nanoseconds(self._scenario, self._order(terms.order)) for terms in rules)
        for_rare = min(periods_to_allow(self._scenario, _RARE_FAILURES), int(_RARE_NANOSECONDS / price))
        usual = self._periods(rules, _JUDGEMENT_NANOSECONDS / math.sqrt(seeds))
        return max(usual, for_rare, 3 * FEWEST_PERIODS)

    def _measured(self, rules: Sequence[Terms]) -> list[Measured]:
        agents, seeds = list(map(self._agent, rules)), self._seeds(_REPORTING, _VERDICT_SEEDS)
        judged = self._trials.verdicts(agents, seeds, self._judging_periods(rules, len(seeds)))
        return [Measured.of(score, stability) for score, stability in judged]

    def _best(self, rules: Sequence[Terms], aim: Aim) -> Terms:
        """Any rule within the deficit limit beats all that are over it."""
        tried = list(dict.fromkeys([*rules, aim.base] if aim.base else rules))
        agents, [seed] = list(map(self._agent, tried)), self._seeds(_CHOOSING, 1)
        periods = self._judging_periods(tried) * (_RARE_JUDGEMENT if self._seeks_rare_repeats(aim) else 1)
        with working(f"Choosing among {len(tried)} rules on {periods:,} periods"):
            scores = dict(zip(tried, self._trials.scores(agents, seed, periods)))
        allowed = (1 + MARGIN) / 2 * aim.limit * scores[aim.base].deficit if aim.base else math.inf

        def standing(terms: Terms) -> tuple[bool, float]:
            return scores[terms].deficit > allowed, cost(scores[terms], aim.measure, allowed)

        return min(rules, key=standing)

    def _search(self, centre: Terms, varied: list[str], aim: Aim, share: float) -> list[Terms]:
        """The candidates that a search around `centre` ends with. It takes this `share` of the effort."""
        n = self._scenario.n_users
        space = Space(self._scenario, centre, varied)
        order = quick_order(self._scenario, self._order(centre.order))
        reference: CompiledAgent | None
        if aim.base is None:
            reference = None
        elif aim.base.order == centre.order:  # on the same rough order, so that the deficit limit is fair
            reference = adjusted(order, n, aim.base.given)
        else:
            reference = self._agent(aim.base)
        periods = self._effort * share * _SEARCH_NANOSECONDS / period_nanoseconds(self._scenario, order)
        generations = _GENERATIONS * (self._effort * share) ** 0.4
        if centre.order in JOB_ORDERS:
            periods, generations = _JOB_EFFORT * periods, _JOB_GENERATIONS * generations
        endpoints = descend(
            self._trials,
            agent_at=lambda point: adjusted(order, n, space.arguments(point)),
            size=space.size,
            goal=Goal(aim.measure, reference, aim.limit),
            effort=Effort(periods, generations),
            seeds=partial(self._seeds, _SEARCHING + round(100 * aim.limit)),
            advance=lambda part: self._advance(share * part),
        )
        return [space.terms(point) for point in endpoints]
