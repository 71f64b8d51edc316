"""The agent that a run scores, built for each scenario."""

import copy
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ldfenv.agents.catalogue import builder, is_factory, shipped
from ldfenv.agents.tuning.rule_file import max_weight_order
from ldfenv.benchmark.running.cases import Case, Factory, LearnerFactory, Outcome, failure
from ldfenv.benchmark.running.provenance import Sources, file_digest
from ldfenv.benchmark.suite import Suite, scenario_at
from ldfenv.scenarios import Scenario
from ldfenv.support.cores import spread, using_cores
from ldfenv.support.display.progress import shown_by
from ldfenv.support.errors import InputError


class _Built(NamedTuple):
    agent: Any
    seconds: float


class Entrant:
    """Our own agents are built here, once for a scenario, and serve at every load. A `factory` is left to workers.

    A `learner` is a function that trains. It is called once for each case, and never to be probed.
    """

    def __init__(self, name: str, suite: Suite, learner: LearnerFactory | None = None) -> None:
        self.name = name
        self.learns = learner is not None
        self.factory = learner or (Factory(name, Path.cwd()) if is_factory(name) else None)
        self._suite = suite
        self._built: dict[str, _Built] = {}

    def file(self) -> Sources:
        """The rule or policy file that it is read from, if any, as that is now."""
        digest = "" if self.factory or shipped(self.name) else file_digest(self.name)
        return {str(Path(self.name).absolute()): digest} if digest else {}

    def is_built_for(self, scenario: str) -> bool:
        return scenario in self._built

    def build(self, scenarios: Iterable[str]) -> dict[str, Outcome]:
        """Returns the failure of each scenario that refuses it."""
        needed = list(dict.fromkeys(scenarios))
        refusals = {}
        for name, found in zip(needed, list(spread(self._build_one, needed))):
            if isinstance(found, InputError):
                refusals[name] = failure(found)
            else:
                self._built[name] = found
        return refusals

    def equipped(self, case: Case) -> Case:
        """The case, with the agent that was built for its scenario."""
        built = self._built[case.scenario]
        return replace(case, agent=built.agent, build_seconds=built.seconds)

    def _build_one(self, name: str) -> _Built | InputError:
        scenario = scenario_at(name, None)
        if name in self._suite.unseen:  # it is timed, so it must not reuse this process's analyses
            scenario = Scenario(copy.copy(scenario.system), scenario.requirements, scenario.name)
        start = time.perf_counter()
        try:
            with shown_by(None), using_cores(1):
                agent = self.factory or builder(self._name_on(scenario))(scenario)
        except InputError as error:
            return error
        return _Built(agent, time.perf_counter() - start)

    def _name_on(self, scenario: Scenario) -> str:
        """From suite 2 on, max-weight runs its approximation where it must."""
        if self.name == "max-weight@1" and self._suite.number > 1 and max_weight_order(scenario) == "approx-max-weight":
            return "approx-max-weight@2"
        return self.name
