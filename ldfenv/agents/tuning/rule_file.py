"""Rule files: a few lines of JSON that name an order and give its terms."""

import json
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.family import AdjustedRule
from ldfenv.agents.ldf import LDF, HierarchicalLDF
from ldfenv.agents.max_weight import ApproxMaxWeight, MaxWeight
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.documents import Model, validate
from ldfenv.support.errors import InputError, LimitError
from ldfenv.support.files import PathLike, decode_unicode, read_bytes, to_json, write_atomically

FORMAT = 1
MAX_MEGABYTES = 16

Number = Annotated[float, Field(strict=True)]
Order = Literal["ldf", "hierarchical-ldf", "max-weight", "approx-max-weight"]


def order_agent(order: Order, scenario: Scenario) -> CompiledAgent:
    if order == "ldf":
        return LDF()
    if order == "hierarchical-ldf":
        return HierarchicalLDF(scenario.system.classes)
    return MaxWeight(scenario) if order == "max-weight" else ApproxMaxWeight(scenario)


def max_weight_order(scenario: Scenario) -> Order:
    """Exact wherever it can be."""
    try:
        MaxWeight(scenario)
    except LimitError:
        return "approx-max-weight"
    return "max-weight"


class Terms(Model):
    """The arguments of `AdjustedRule`. A term that is left out has no effect."""

    order: Order
    weight: tuple[Number, ...] | None = None
    offset: tuple[Number, ...] | None = None
    failure_bonus: tuple[Number, ...] | None = None
    run_bonus: tuple[Number, ...] | None = None
    gap_bonus: tuple[Number, ...] | None = None
    gap: tuple[Number, ...] | None = None
    work_power: tuple[Number, ...] | None = None
    smoothing: Number | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self if key != "order" and value is not None}

    def agent(self, scenario: Scenario, name: str = "adjusted") -> AdjustedRule:
        return AdjustedRule(order_agent(self.order, scenario), scenario.n_users, name=name, **self.given)


class Measured(Model):
    mean_total_deficit: Number
    repeat_failures: Number
    worst_sd_ratio: Number


class Tuning(Model):
    """How a rule was found, and how it and the untuned rule did on seeds that had no part in it."""

    seed: int
    effort: Number
    tuned: Measured
    untuned: Measured


class TunedRule(Model):
    """A rule file. `frontier` holds rules that were tuned for the same measure at other budgets of deficit."""

    format: Annotated[int, Field(ge=1, strict=True)] = FORMAT
    kind: Literal["ldfenv rule"] = "ldfenv rule"
    rule: str
    scenario: str
    system: str  # the fingerprint, without the requirements
    users: tuple[str, ...]
    terms: Terms
    tuning: Tuning | None = None
    frontier: tuple[Terms, ...] = Field(default=(), max_length=64)

    def agent(self, scenario: ScenarioLike, name: str | None = None) -> AdjustedRule:
        """The rule, ready to run on the system that it was tuned for, at any load."""
        loaded = load_scenario(scenario)
        if self.system != loaded.system.fingerprint:
            sizes = f" of {len(self.users)} users, not {loaded.n_users}" * (len(self.users) != loaded.n_users)
            raise InputError(
                f"the rule was tuned for another system ({self.scenario}{sizes}) than this {loaded.name}. "
                "Tune one for it with `ldfenv tune`."
            )
        agent = self.terms.agent(loaded, name or self.rule)
        agent.frontier = [terms.agent(loaded) for terms in self.frontier]
        return agent

    def write(self, path: PathLike) -> None:
        text = to_json(self.model_dump(exclude_none=True, exclude=set() if self.frontier else {"frontier"}))
        # A list of numbers on one line
        write_atomically(path, re.sub(r"\[\n[-+\d.e,\s]+\]", lambda found: json.dumps(json.loads(found[0])), text))


def read_rule(path: PathLike) -> TunedRule:
    path = Path(path)
    data = read_bytes(path, MAX_MEGABYTES)
    if (text := decode_unicode(path, data)) is None:
        raise InputError(f"{path}: not Unicode text. Save it as UTF-8.")
    try:
        raw = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not a rule file: not valid JSON ({error})") from None
    if not isinstance(raw, dict) or raw.get("kind") != "ldfenv rule" or "format" not in raw:
        raise InputError(f"{path}: not a rule file that `ldfenv tune` wrote")
    if type(raw["format"]) is int and raw["format"] > FORMAT:
        raise InputError(f"{path}: format {raw['format']} is newer than this ldfenv reads ({FORMAT}); upgrade ldfenv")
    return validate(TunedRule, raw, path)


def load_rule(path: PathLike, scenario: ScenarioLike) -> AdjustedRule:
    """The agent in a rule file, named after the file."""
    rule, loaded = read_rule(path), load_scenario(scenario)
    try:
        return rule.agent(loaded, Path(path).stem)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
