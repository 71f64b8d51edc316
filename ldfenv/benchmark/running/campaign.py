"""The cases of one run, in any number of waves, kept in a journal as they finish."""

from collections.abc import Sequence

from ldfenv.benchmark.running.audit import Audit, Finished
from ldfenv.benchmark.running.cases import Case, Errand, Outcome, Workers, failure
from ldfenv.benchmark.running.entrant import Entrant
from ldfenv.benchmark.running.journal import Journal
from ldfenv.benchmark.suite import scenario_at
from ldfenv.support.display.notices import say
from ldfenv.support.display.progress import working
from ldfenv.support.display.text import counted
from ldfenv.support.errors import InputError


class Campaign:
    """Call `begin`, then `run` for each wave of cases, then `confirm` before the outcomes are used.

    Attributes:
        outcomes: By the case's key. Each has "figures" or an "error".
    """

    def __init__(self, entrant: Entrant, workers: Workers, journal: Journal) -> None:
        self.outcomes: dict[str, Outcome] = {}
        self._entrant = entrant
        self._workers = workers
        self._journal = journal
        self._audit = Audit(entrant, workers)
        self._finished: list[Finished] = []
        self._has_run_a_case = False
        self._with_errors: set[str] = set()  # scenarios
        self._places_shown: set[str] = set()  # of a learner's errors, each of which is told once
        self._given_up: dict[str, Outcome] = {}  # by scenario: the refusal, hang or death that ended it

    def begin(self) -> None:
        """Check that the agent imports, and take up the journal's cases if they are this agent's."""
        progress, folder = self._journal.read(), self._journal.folder
        earlier = [Finished(case, outcome) for case, outcome in progress.cases]
        if self._entrant.learns:  # a user's own scenario may be edited or gone, which is nothing to the others' runs
            earlier = [each for each in earlier if _is_of_todays_scenario(each)]
        reason = self._audit.reason_to_discard(earlier)
        if progress.others:
            say(f"{folder} also holds {_counted(progress.others)} of other runs, which this one leaves alone.")
        if progress.damaged:
            say(f"{_counted(progress.damaged)} in {folder} cannot be read, and will run again.")
        if reason and self._entrant.learns:
            aside = self._journal.set_aside()
            say(f"Starting afresh, since {reason}. Moved {_counted(len(earlier))} to {aside}.")
        elif reason:
            say(f"Starting afresh, and discarding {_counted(len(earlier))} in {folder}: {reason}.")
            self._journal.clear()
        elif earlier:
            say(f"Resuming: keeping {_counted(len(earlier))} from {folder}.")
            for case, outcome in earlier:
                self._audit.admit(case, outcome)
                self._keep(case, outcome)

    def run(self, cases: Sequence[Case]) -> None:
        """Give each case an outcome. The cases need no `agent`, and those that have an outcome do not run again."""
        # The longest go first, so that no core is left alone with one at the end.
        pending = sorted((case for case in cases if case.key not in self.outcomes), key=_length, reverse=True)
        with working(f"Benchmark of {self._entrant.name}", len(cases)) as advance:
            if unbuilt := [case.scenario for case in pending if not self._entrant.is_built_for(case.scenario)]:
                self._given_up |= self._entrant.build(unbuilt)
                self._audit.check_file()
            ready = [self._entrant.equipped(case) for case in pending if self._is_wanted(case)]
            advance(len(cases) - len(ready))
            for case, outcome in self._workers(ready, self._is_wanted):
                assert isinstance(case, Case)
                self._finish(case, outcome)
                advance(1)
        for case in pending:
            if case.key not in self.outcomes:
                self.outcomes[case.key] = self._given_up[case.scenario]

    def confirm(self) -> None:
        """Refuse the outcomes unless they are all one agent's. Those that were only resumed have been checked."""
        used = [each for each in self._finished if each.case.scenario not in self._with_errors]
        self._audit.confirm(used if self._has_run_a_case else [])

    def _is_wanted(self, errand: Errand) -> bool:
        return not isinstance(errand, Case) or errand.scenario not in self._given_up

    def _finish(self, case: Case, outcome: Outcome) -> None:
        self._audit.admit(case, outcome)
        self._has_run_a_case = True
        if "retried" in outcome:
            say(f"A worker process died ({outcome['retried']}), so its case on {case.scenario} ran again.")
        if "error" in outcome:
            self._fail(case, outcome)
        else:
            self._journal.add(case, self._audit.stamped(outcome))
            self._keep(case, outcome)

    def _keep(self, case: Case, outcome: Outcome) -> None:
        self.outcomes[case.key] = outcome
        self._finished.append(Finished(case, outcome))

    def _fail(self, case: Case, outcome: Outcome) -> None:
        """It is not journalled, since its cause may be mended before the run resumes."""
        where = f"at load {case.load}: " if case.load else ""
        self.outcomes[case.key] = failed = outcome | failure(where + outcome["error"])
        self._with_errors.add(case.scenario)
        if case.training:  # the scenario's other runs are trainings of their own, and may well finish
            if outcome.get("lost"):
                say(f"Giving up on one run on {case.scenario}: {failed['error']}.")
            elif (traceback := outcome.get("traceback")) and (place := _place_of(traceback)) not in self._places_shown:
                self._places_shown.add(place)
                say(f"A run on {case.scenario} failed, and the others go on.\n{traceback}")
        elif outcome.get("lost") and case.scenario not in self._given_up:
            self._given_up[case.scenario] = failed
            say(f"Giving up on {case.scenario}: {failed['error']}.")


def _is_of_todays_scenario(finished: Finished) -> bool:
    try:
        return bool(scenario_at(finished.case.scenario, None).fingerprint == finished.outcome["fingerprint"])
    except InputError:
        return False


def _length(case: Case) -> int:
    if case.training:
        return case.training.budget
    return case.plan.periods * len(case.plan.seeds) * scenario_at(case.scenario, None).system.sampler.size


def _place_of(traceback: str) -> str:
    return "".join(line for line in traceback.splitlines() if line.startswith("  File "))


def _counted(cases: int) -> str:
    return counted(cases, "finished case")
