"""An analysis in plain words. A theorem is named only when its conditions are known to hold."""

from collections.abc import Iterable, Iterator

import numpy as np

from ldfenv.analysis.theory.ceilings import obstacles
from ldfenv.analysis.theory.facts import Facts, SystemFacts
from ldfenv.support.display.text import apart_from, percent_below


def sentences(facts: SystemFacts) -> Iterator[str]:
    yield from obstacles(facts.system, facts.requirements)
    if facts.has_memory:
        yield from _with_memory(facts)
        return
    yield from _feasibility(facts)
    if facts.feasible is not False:
        yield from _inner_bound(facts)
    yield from _efficiency(facts)
    if facts.classes is not None and len(facts.classes.names) > 1:
        yield _hierarchy(facts, facts.classes)


def _named(facts: Facts, users: Iterable[int]) -> str:
    names = [facts.names[user] for user in users]
    return "(" + ", ".join(names[:16]) + (f", and {len(names) - 16} more)" if len(names) > 16 else ")")


def bounds_in_words(low: float, high: float) -> str:
    return f"{apart_from(low, 1)} to {apart_from(high, 1)}" if np.isfinite(high) else f"{apart_from(low, 1)} or more"


def _load(value: float) -> str:
    return apart_from(value, 1, 4)


def _load_in_words(facts: Facts) -> tuple[str, str]:
    low, high = facts.load_bounds
    bounds = bounds_in_words(low, high)
    return "infinite" if np.isinf(low) else bounds if facts.load is None else _load(facts.load), bounds


def _with_memory(facts: SystemFacts) -> Iterator[str]:
    yield (
        "The workloads have memory, so the paper's theorems do not apply: LDF and max-weight can be unstable below "
        "a load of 1, and a scheduler that watches workloads can be stable above it."
    )
    load, informed = _load_in_words(facts)[0], facts.informed
    if facts.time_sharing_suffices and facts.capacity.high < 1 - 1e-9:
        yield f"The requirements can be met: at load {load}, time-sharing meets them in the long run."
    elif facts.capacity.feasible:
        yield (
            f"The load is {load}, so time-sharing meets the requirements on average over seeds. That is no promise "
            "for one run, in which traces or cycles of related lengths keep in step."
        )
    else:
        yield f"The load, for a scheduler that ignores memory, is {load}."
    if informed is None:
        yield "The informed load is out of reach" + (
            ", but a user requires more than it can ever gain, so no policy can meet the requirements."
            if facts.feasible is False
            else ", so no higher load can be ruled out."
        )
    elif informed.feasible is False:
        yield f"No policy can meet the requirements: the informed load is {_load(informed.reached)}."
    elif informed.high < 1 - 1e-9:
        yield (
            f"A scheduler that knew each chain's last state would meet them, at an informed load of "
            f"{_load(informed.reached)}; an agent sees only workloads, which may tell it less."
        )
    else:
        yield f"The informed load is {_load(informed.reached)}, too near 1 to promise or rule out anything."
    yield "Use `ldfenv compare --sweep` to measure what each agent withstands."


def _feasibility(facts: SystemFacts) -> Iterator[str]:
    (load, bounds), high = _load_in_words(facts), facts.capacity.high
    if facts.feasible and high < 1 - 1e-9:
        yield f"The requirements can be met: at load {load}, exact max-weight is stable (the max-weight theorem)."
    elif facts.feasible is False:
        yield f"No policy can meet the requirements: the load is {load}, so they lie outside C (the feasibility lemma)."
        weights = facts.capacity.weights
        who = "some users" if weights is None else _named(facts, np.flatnonzero(weights > 1e-9))
        if np.isfinite(high):
            yield f"Scale them all below {percent_below(1 / high)} of what they are, or give {who} more resources."
        else:
            yield f"Lower what {who} ask for, or give them more resources."
    elif facts.feasible:
        yield "The load is 1: the requirements lie on the boundary of C, where the theory promises nothing."
    else:
        yield f"Whether the requirements can be met is undecided: the load is {bounds}."


def _inner_bound(facts: SystemFacts) -> Iterator[str]:
    if (bound := facts.inner_bound) is None:
        yield "The system is too large for the inner bound to be computed."
    elif bound.inside:
        yield f"Every w-LDF meets them: the inner-bound load is {_load(bound.load)} (the inner-bound theorem)."
    elif bound.inside is None:
        yield f"Whether they lie in R_IB is undecided: the inner-bound load is {_load(bound.load)}, too near 1 to tell."
    else:
        yield f"LDF is not sure to meet them: the inner-bound load is {_load(bound.load)}, so they lie outside R_IB."
        if np.isfinite(bound.high):
            share = percent_below(1 / bound.high)
            yield f"For a guarantee, use max-weight or scale them below {share} of what they are."


def _efficiency(facts: SystemFacts) -> Iterator[str]:
    if (example := facts.counter_example) is not None:
        yield (
            f"The system is not monotone, so the optimality and efficiency theorems do not apply: "
            f"{facts.names[example.user]} gains {example.favoured_payoff:.3f} under {_named(facts, example.favoured)}, "
            f"but {example.crowded_payoff:.3f} under {_named(facts, example.crowded)}, behind all the same users."
        )
    elif facts.hopeless:
        yield f"The optimality and efficiency theorems do not apply: {_named(facts, facts.hopeless)} can gain nothing."
    elif not facts.monotone:
        yield "Monotonicity is undecided, so the optimality and efficiency theorems are not invoked."
    elif facts.subset_payoff_equivalence:
        yield (
            "The system is monotone and has subset payoff equivalence, so every w-LDF is stable at any load "
            "below 1 (the optimality theorem)."
        )
    elif (bottleneck := facts.bottleneck) is not None:
        about = (
            "" if facts.payoffs.method.exact else f" (an estimate, with a standard error up to {bottleneck.error:.3f})"
        )
        yield (
            f"The system is monotone, so every w-LDF is stable at any load below {_load(bottleneck.sigma)}{about}, "
            f"whatever the requirements (the efficiency theorem). The bottleneck is the subset "
            f"{_named(facts, bottleneck.subset)}: to raise the bound, make {_named(facts, bottleneck.worst)} "
            f"serve it as well as {_named(facts, bottleneck.best)} does."
        )


def _hierarchy(facts: SystemFacts, classes: Facts) -> str:
    conditions = {
        "exchangeable classes": all(facts.exchangeable_classes.values()),
        "monotonicity": facts.monotone,
        "users who can all gain something": not facts.hopeless,
        "subset payoff equivalence between classes": len(classes.names) == 2 or classes.subset_payoff_equivalence,
    }
    if missing := [name for name, holds in conditions.items() if not holds]:
        return f"The hierarchical-LDF theorem is not invoked: it needs {', and '.join(missing)}."
    return (
        "Hierarchical-LDF is feasibility optimal among policies that serve class by class (the hierarchical-LDF "
        f"theorem); for such policies the load is {_load_in_words(classes)[0]}."
    )
