"""An analysis as tables."""

from collections.abc import Iterable, Iterator

from rich.text import Text

from ldfenv.analysis import Analysis
from ldfenv.analysis.jobs.findings import JobAnalysis
from ldfenv.analysis.theory.facts import Facts
from ldfenv.reports.tables import Table, paragraph
from ldfenv.support.display.text import apart_from, counted, number

_MOST_RESOURCES = 16


def _answer(value: bool | None) -> str:
    return "undecided" if value is None else "yes" if value else "no"


def _named(facts: Facts, users: Iterable[int]) -> str:
    return ", ".join(facts.names[user] for user in users)


def _load(facts: Facts) -> str:
    low, high = facts.load_bounds
    bounds = f"between {apart_from(low, 1, 4)} and {apart_from(high, 1, 4)}"
    if facts.load is None:
        return bounds
    load = apart_from(facts.load, 1, 5)
    return f"{load} ({bounds})" if high - low > 1e-4 else load


def _facts_rows(facts: Facts) -> Iterator[list[str]]:
    def listed(values: Iterable[float]) -> str:
        return ", ".join(f"{value:.3g}" for value in values)

    yield ["expected payoffs by", str(facts.payoffs.method)]
    yield ["load", _load(facts)]
    if facts.has_memory:
        return
    yield ["in C: can be met", _answer(facts.feasible)]
    if facts.feasible is False and facts.capacity.weights is not None:
        yield ["weights that prove it", listed(facts.capacity.weights)]
    if facts.inner_bound is not None:
        yield ["inner-bound load", apart_from(facts.inner_bound.load, 1, 5)]
        yield ["its weights", listed(facts.inner_bound.weights)]
        yield ["in R_IB, B, R", ", ".join(map(_answer, (facts.inner_bound.inside, facts.in_b, facts.in_r)))]
    yield ["monotone", _answer(facts.monotone)]
    yield ["subset payoff equivalence", _answer(facts.subset_payoff_equivalence)]
    if facts.least_sigma is not None:
        where = (
            f", at {_named(facts, facts.bottleneck.subset)}"
            if facts.bottleneck and facts.least_sigma < 1 - 1e-6
            else ""
        )
        yield ["least sigma", number(facts.least_sigma, 6) + where]
    yield [
        "efficiency bound",
        "does not apply" if facts.efficiency_bound is None else number(facts.efficiency_bound, 6),
    ]


def _busy_rows(facts: Analysis) -> list[list[str]]:
    """The busiest first."""
    ranked = sorted(facts.busy.items(), key=lambda item: -item[1])[:_MOST_RESOURCES]
    return [
        [f"{name} is busy", f"{number(100 * share, 3)}% of the time, if all its work is done"] for name, share in ranked
    ]


def analysis_tables(name: str, facts: Analysis, sigmas: bool) -> Iterator[Table | Text]:
    if isinstance(facts, JobAnalysis):
        rows = [["load", _load(facts)], ["found by", facts.method], ["can be met", _answer(facts.feasible)]]
        rows += [["period", f"{facts.system.period:.9g}"], *_busy_rows(facts)]
        yield Table(f"{name}: {counted(len(facts.names), 'user')} with jobs", ["", ""], rows, words=2)
        yield paragraph(facts.verdict)
        return
    rows = list(_facts_rows(facts))
    if facts.has_memory:
        rows[-1][0] = "load, ignoring memory"
        informed = "out of reach" if facts.informed_load is None else number(facts.informed_load, 6)
        rows += [["informed load", informed], ["can be met", _answer(facts.feasible)]]
    rows += _busy_rows(facts)
    groups = "; ".join(_named(facts, group) for group in facts.exchangeable_groups if len(group) > 1)
    rows.append(["exchangeable users", f"{groups:.400}" or "none known"])
    rows += [[f"class {label} exchangeable", _answer(holds)] for label, holds in facts.exchangeable_classes.items()]
    yield Table(f"{name}: {len(facts.names):,} users", ["", ""], rows, words=2)
    if facts.classes is not None:
        yield Table("With classes as super users", ["", ""], list(_facts_rows(facts.classes))[1:], words=2)
    if facts.time_sharing_suffices and (mixture := facts.capacity.mixture) is not None and len(facts.names) <= 16:
        shares = [
            [_named(facts, priority), f"{share:.4f}"]
            for priority, share in zip(mixture.priorities, mixture.probabilities)
        ]
        yield Table("A mixture of priorities that meets the requirements", ["priority", "share"], shares)
    if sigmas:
        yield Table(
            "Subset payoff ratios",
            ["subset", "sigma"],
            [[_named(facts, s), f"{x:.5f}"] for s, x in facts.sigmas.items()],
        )
    yield paragraph(facts.verdict)
