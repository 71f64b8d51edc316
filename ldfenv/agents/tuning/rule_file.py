"""Rule files: a few lines of JSON that name an order and give its terms.

`terms` holds the order, and each term with an entry for each of `users`. The terms of an index or a planner are one
number each. `tuning` holds the seed, the effort, and the tuned and untuned figures on seeds that had no part in the
choice. Those runs may be too short for a long-run mean. A figure that is undefined, as an unstable rule's deficit is,
is null. A rule for clustering also holds a `frontier`: the rules that were tuned for 1, 1.05, 1.2 and 2.5 times the
least deficit.
"""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.pairing import Origin, known_system, other_system, own_system, paired, stand_in, tell
from ldfenv.agents.rules.adjusted import AdjustedRule
from ldfenv.agents.rules.ldf import LDF, HierarchicalLDF
from ldfenv.agents.rules.max_weight import ApproxMaxWeight, MaxWeight
from ldfenv.agents.rules.planner import JobIndex, Planner, for_first_version
from ldfenv.agents.tuning.trials import Score
from ldfenv.analysis.jobs.outlook import ranks_next_jobs
from ldfenv.analysis.jobs.ranking import JobTerms
from ldfenv.metrics.stability import Stability
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.errors import InputError, LimitError, MisfitWarning, check_distinct
from ldfenv.support.storage.documents import Model, check_format, read_json, validate
from ldfenv.support.storage.files import PathLike, to_json, write_atomically

# Format 2 adds the orders for jobs. In format 3 they look past a job that cannot be preempted. A rule is written in
# the first format that holds it, so that more releases read the file.
FORMAT = 3
MAX_MEGABYTES = 16

Number = Annotated[float, Field(strict=True)]
Order = Literal["ldf", "hierarchical-ldf", "max-weight", "approx-max-weight", "index", "planner"]
JOB_ORDERS = {"index": JobIndex, "planner": Planner}


def format_for(scenario: Scenario) -> int:
    if ranks_next_jobs(scenario.system):
        return 3
    return 2 if scenario.system.jobs else 1


def oldest_jobs_note(name: str, remedy: str) -> str:
    """For a file from before rules looked past running jobs, on a system where that matters."""
    return (
        f"{name} ranks a user by its running job, as it did when it was made, though without preemption that rank "
        f"decides only when the user's next job starts. {remedy} it again for one that ranks the next job."
    )


def order_agent(order: Order, scenario: Scenario) -> CompiledAgent:
    if order in JOB_ORDERS:
        return JOB_ORDERS[order](scenario)
    if order == "ldf":
        return LDF()
    if order == "hierarchical-ldf":
        return HierarchicalLDF(scenario.system.classes)
    return MaxWeight(scenario) if order == "max-weight" else ApproxMaxWeight(scenario)


def max_weight_order(scenario: Scenario) -> Order:
    """Exact wherever it can be."""
    if scenario.system.jobs:
        return "planner"
    try:
        MaxWeight(scenario)
    except LimitError:
        return "approx-max-weight"
    return "max-weight"


def adjusted(order: CompiledAgent, n_users: int, terms: Mapping[str, Any], name: str = "adjusted") -> AdjustedRule:
    """The rule with these terms, of which some may be the order's own."""
    own = {key: value for key, value in terms.items() if key in JobTerms._fields}
    if isinstance(order, JobIndex):
        order = order.with_terms(**own)
    elif own:
        raise InputError(f'{next(iter(own))} is a term of the orders "index" and "planner", not of "{order.name}"')
    return AdjustedRule(order, n_users, name=name, **{key: value for key, value in terms.items() if key not in own})


class Terms(Model):
    """The arguments of `AdjustedRule`, and then those of `JobIndex` and `Planner`. Any may be left out."""

    order: Order
    weight: tuple[Number, ...] | None = None
    offset: tuple[Number, ...] | None = None
    failure_bonus: tuple[Number, ...] | None = None
    run_bonus: tuple[Number, ...] | None = None
    gap_bonus: tuple[Number, ...] | None = None
    gap: tuple[Number, ...] | None = None
    work_power: tuple[Number, ...] | None = None
    smoothing: Number | None = None
    chance_power: Number | None = None
    need_power: Number | None = None
    time_power: Number | None = None
    slack_power: Number | None = None
    speed_power: Number | None = None
    waiting_power: Number | None = None
    reversion: Number | None = None
    price: Number | None = None
    margin: Number | None = None
    plan_bonus: Number | None = None
    deadline_power: Number | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self if key != "order" and value is not None}

    def agent(self, scenario: Scenario, name: str = "adjusted") -> AdjustedRule:
        return adjusted(order_agent(self.order, scenario), scenario.n_users, self.given, name)


class Measured(Model):
    """A figure is None where it is undefined, as an unstable rule's mean deficit is. A file holds only the figures."""

    mean_total_deficit: Number | None
    repeat_failures: Number
    worst_sd_ratio: Number | None
    verdict: str | None = Field(default=None, exclude=True)
    reason: str = Field(default="", exclude=True)
    falls_short: bool = Field(default=False, exclude=True)
    drift: str = Field(default="", exclude=True)

    @classmethod
    def of(cls, score: Score, stability: Stability) -> Self:
        deficit, repeats, sd_ratio = (float(f"{figure:.6g}") for figure in score)
        return cls(
            mean_total_deficit=None if stability.verdict == "unstable" else deficit,
            repeat_failures=repeats,
            worst_sd_ratio=None if math.isnan(sd_ratio) else sd_ratio,
            verdict=stability.verdict,
            reason=stability.explanation,
            falls_short=stability.falls_short,
            drift=stability.drift,
        )


class Tuning(Model):
    """How a rule was found, and how it and the untuned rule did on seeds that had no part in it."""

    seed: int
    effort: Number
    tuned: Measured
    untuned: Measured


class TunedRule(Model):
    """A rule file. `frontier` holds rules that were tuned for the same measure at other deficit limits."""

    format: Annotated[int, Field(ge=1, strict=True)] = 1
    kind: Literal["ldfenv rule"] = "ldfenv rule"
    rule: str
    scenario: str
    system: str  # the fingerprint, without the requirements
    users: tuple[str, ...]
    terms: Terms
    tuning: Tuning | None = None
    frontier: tuple[Terms, ...] = Field(default=(), max_length=64)

    @field_validator("users")
    @classmethod
    def _each_once(cls, users: tuple[str, ...]) -> tuple[str, ...]:
        check_distinct("the user name", users)
        return users

    def built_for(self, scenario: Scenario, name: str) -> AdjustedRule:
        """The rule, with its order set up for a scenario that lists the users as the file does."""
        is_outdated = self.format < format_for(scenario) == 3 and self.terms.order in JOB_ORDERS
        if is_outdated:
            scenario = for_first_version(scenario)
        agent = self.terms.agent(scenario, name)
        if is_outdated:
            tell(agent, oldest_jobs_note(name, "Tune"))
        agent.frontier = [terms.agent(scenario) for terms in self.frontier]
        for rule in (agent, *agent.frontier):
            rule.made_for_users = self.users
        return agent

    def agent(self, scenario: ScenarioLike, name: str | None = None, *, transfer: bool = False) -> CompiledAgent:
        """The rule, ready to run on the system that it was tuned for, at any load, or with `transfer` on another."""
        loaded, name = load_scenario(scenario), name or self.rule
        origin = Origin(self.scenario, self.system, self.users)
        if len(self.users) != loaded.n_users:
            raise InputError(
                f"the rule was tuned for {other_system(origin, loaded)}: one of {len(self.users)} users, not "
                f"{loaded.n_users}. Tune one for this system with `ldfenv tune`."
            )
        if own := own_system(origin, loaded):
            return paired(self.built_for(own, name), loaded, own.system.names)
        note = f"was tuned for {other_system(origin, loaded)}."
        if not transfer:
            raise InputError(
                f"the rule {note} To try it here all the same, as on a second trace, pass --transfer to "
                "`ldfenv compare`, or transfer=True in Python. Or tune one for this system with `ldfenv tune`."
            )
        known = None if self.terms.order in JOB_ORDERS else known_system(origin)
        if self.terms.order in JOB_ORDERS:
            note += f" Its {self.terms.order} is told the timing and the laws of {loaded.name}."
        if known is None and "max-weight" in self.terms.order:
            note += f" A rule file holds no expected payoffs, so its max-weight is told those of {loaded.name}."
        if known is None and self.terms.order == "ldf":  # which needs no system
            known = loaded
        agent = self.built_for(known or stand_in(origin, loaded), name)
        tell(agent, f"{name} {note}", MisfitWarning)
        return paired(agent, loaded)

    def to_dict(self) -> dict[str, Any]:
        """Without what was left out. A figure that is undefined stays, as None."""
        record = self.model_dump(exclude_none=True)
        return record | ({"tuning": self.tuning.model_dump()} if self.tuning else {})

    def write(self, path: PathLike) -> None:
        text = to_json({key: value for key, value in self.to_dict().items() if value != ()})
        # A list of numbers on one line
        write_atomically(path, re.sub(r"\[\n[-+\d.e,\s]+\]", lambda found: json.dumps(json.loads(found[0])), text))


def read_rule(path: PathLike) -> TunedRule:
    what = "a rule file that `ldfenv tune` wrote"
    document = read_json(Path(path), MAX_MEGABYTES, what)
    if document.get("kind") != "ldfenv rule":
        raise InputError(f'{path}: not {what}: its "kind" must be "ldfenv rule"')
    check_format(path, document["format"], FORMAT)
    return validate(TunedRule, document, path)


def load_rule(path: PathLike, scenario: ScenarioLike, *, transfer: bool = False) -> Any:
    """Read a rule file, as `tune` writes them.

    On a changed system with jobs, a rule's index or planner is told the new timing and laws, and says so. A rule that
    orders by max-weight needs expected payoffs, and its file holds none. If it was tuned for a built-in or generated
    system, it keeps that system's. Otherwise it is told those of the new one, and says so. To keep your first system's,
    load the rule for that scenario, and evaluate it on the second.

    Arguments:
        path: Of the file.
        scenario: A name, a path or a `Scenario`. Its users are matched to the rule's by name.
        transfer: Lets the rule be tried on a system that has changed since it was tuned.

    Returns:
        An agent, named after the file.

    Raises:
        InputError: If the file is damaged, or is for another system and `transfer` is not set.
    """
    rule = read_rule(path)
    loaded = load_scenario(scenario)
    try:
        return rule.agent(loaded, Path(path).stem, transfer=transfer)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
