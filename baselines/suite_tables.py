"""The manual's tables that follow from the benchmark's results in `results/`. Each is its header and then its rows."""

from functools import cache
from pathlib import Path

import numpy as np

from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.benchmark import build_leaderboard, read_result
from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS
from ldfenv.benchmark.suite import SUITE, SUITES, reference
from ldfenv.metrics.statistics import estimate
from ldfenv.reports.leaderboard.learning_tables import interval_cell
from ldfenv.scenarios.generator import FIRST_FAMILIES, family_of
from ldfenv.support.display.text import number, with_margin

RESULTS = Path(__file__).with_name("results")
ONE_TASK, WITH_JOBS, UNSEEN = tuple(SUITES[SUITE].loads), ("Control", "XR", "Offsets"), SUITES[SUITE].unseen
DEFICIT = "mean_total_deficit"
TRAINED_FOR = {"ppo": DEFICIT, "ppo-clustering": "repeat_failures", "ppo-evenness": "worst_sd_ratio"}


@cache
def entries_of(agent):
    return read_result(RESULTS / f"{agent}.json").entries


def deficit(agent, scenario, digits=4, *, interval=False):
    if not (entry := entries_of(agent).get(scenario)) or not entry.main:
        return ""
    if entry.verdict != "stable":
        return entry.verdict
    mean = estimate(entry.main.mean_total_deficit)
    return with_margin(mean.value, mean.high if interval else None, digits)


def best_rule(scenario):
    return reference(scenario).mean_total_deficit.rule


def change(agent, scenario, figure=DEFICIT):
    """From the best tuned rule's figure, as a share of it, paired seed by seed."""
    ours, rule = getattr(entries_of(agent)[scenario].main, figure), getattr(reference(scenario), figure)
    return estimate(np.subtract(ours, rule.per_seed) / rule.value)


def headline():
    kinds = {
        "Control": "Control loops at six rates",
        "XR": "Frames on a fading radio link",
        "Video": "Work in bursts",
        "Packing": "Tasks that fit together unevenly",
        "SingleResource": "The paper's system",
    }
    yield ["Scenario", "LDF", "Best tuned rule", "`ppo`", "`ppo` against that rule"]
    for scenario, kind in kinds.items():
        deficits = [deficit(agent, scenario, 3) for agent in ("ldf", best_rule(scenario), "ppo")]
        found = change("ppo", scenario)
        words = "level" if found.low <= 0 <= found.high else f"**{found.value:+.0%}**"
        yield [f"{kind} ({scenario})", *deficits, words]


def deadlines():
    yield ["Agent", *WITH_JOBS]
    for agent in ("ldf", "edf", "l-ldf", "max-weight", "tuned-ldf", "tuned-max-weight", "ppo"):
        yield [f"`{agent}`", *(deficit(agent, scenario, 3, interval=True) for scenario in WITH_JOBS)]


def one_task():
    agents = ("ldf", "hierarchical-ldf", "max-weight", "generalist")
    yield ["Scenario", *(f"`{agent}`" for agent in agents), "Best tuned rule"]
    for scenario in ONE_TASK:
        yield [scenario, *(deficit(agent, scenario, 3) for agent in (*agents, best_rule(scenario)))]


def gain(agent, scenario):
    figure, rule = TRAINED_FOR[agent], reference(scenario)
    if not (entry := entries_of(agent).get(scenario)):
        return ""
    if entry.verdict != "stable":
        return entry.verdict
    if figure != DEFICIT and np.mean(entry.main.mean_total_deficit) > DEFICIT_LIMIT * rule.mean_total_deficit.value:
        return "over limit"
    if getattr(entry.main, figure) == getattr(rule, figure).per_seed:
        return "same"
    found = change(agent, scenario, figure)
    return f"{found.value:+.1%} ± {100 * (found.high - found.value):.1f}"


def learned():
    yield ["Scenario", "Deficit under `ppo`", "Repeats under `ppo-clustering`", "SD ratio under `ppo-evenness`"]
    for scenario in (*WITH_JOBS, *ONE_TASK):
        yield [scenario, *(gain(agent, scenario) for agent in TRAINED_FOR)]


def unseen():
    def geometric_mean(agent, family):
        names = [name for name in UNSEEN if family_of(int(name.partition(":")[2])) == family]
        if any(entries_of(agent)[name].verdict == "unstable" for name in names):
            return "unstable"
        own = [np.mean(entries_of(agent)[name].main.mean_total_deficit) for name in names]
        ratios = np.divide(own, [reference(name).mean_total_deficit.value for name in names])
        return number(np.exp(np.log(ratios).mean()), 3)

    yield ["Agent", *(family.capitalize() for family in FIRST_FAMILIES)]
    for agent in ("max-weight", "online-max-weight", "generalist"):
        yield [f"`{agent}`", *(geometric_mean(agent, family) for family in FIRST_FAMILIES)]


def learners(table):
    budgets = LEARNING_PROTOCOLS[True].budgets
    means = [{row.name: row.mean for row in table.ranked(budget)} for budget in budgets]
    yield ["Learner", *(f"After {budget:,} periods" for budget in budgets)]
    for name in means[-1]:
        yield [f"`{name}`", *(interval_cell(at_budget[name]) for at_budget in means)]
    for title, scores in (("The floor", table.lines.floor), ("Our best, told the system", table.lines.told)):
        yield [title, *(f"{scores.mean():.2f}" for _ in budgets)]


def suite_tables():
    """By name."""
    tables = {make.__name__.replace("_", "-"): make() for make in (headline, deadlines, one_task, learned, unseen)}
    board = build_leaderboard(sorted(RESULTS.glob("learner-*.json"))).learning
    tables |= {f"learners-{key}": learners(table) for key, table in board.tables.items()}
    return {name: list(rows) for name, rows in tables.items()}
