"""The jobs of one run, in any number of waves, kept in a journal as they finish."""

from collections.abc import Sequence

from ldfenv.benchmark.running.audit import Audit, Finished
from ldfenv.benchmark.running.cases import Job, Outcome, Task, Workers, failure
from ldfenv.benchmark.running.entrant import Entrant
from ldfenv.benchmark.running.journal import Journal
from ldfenv.benchmark.suite import scenario_at
from ldfenv.support.display.notices import say
from ldfenv.support.display.progress import working


class Campaign:
    """Call `begin`, then `run` for each wave of jobs, then `confirm` before the outcomes are used.

    Attributes:
        outcomes: By the job's key. Each has "figures" or an "error".
    """

    def __init__(self, entrant: Entrant, workers: Workers, journal: Journal) -> None:
        self.outcomes: dict[str, Outcome] = {}
        self._entrant = entrant
        self._workers = workers
        self._journal = journal
        self._audit = Audit(entrant, workers)
        self._finished: list[Finished] = []
        self._has_run_a_job = False
        self._with_errors: set[str] = set()  # scenarios
        self._given_up: dict[str, Outcome] = {}  # by scenario: the refusal, hang or death that ended it

    def begin(self) -> None:
        """Check that the agent imports, and take up the journal's jobs if they are this agent's."""
        progress, folder = self._journal.read(), self._journal.folder
        earlier = [Finished(job, outcome) for job, outcome in progress.jobs]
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
            for job, outcome in earlier:
                self._audit.admit(job, outcome)
                self._keep(job, outcome)

    def run(self, jobs: Sequence[Job]) -> None:
        """Give each job an outcome. The jobs need no `agent`, and those that have an outcome do not run again."""
        # The longest go first, so that no core is left alone with one at the end.
        pending = sorted((job for job in jobs if job.key not in self.outcomes), key=_length, reverse=True)
        with working(f"Benchmark of {self._entrant.name}", len(jobs)) as advance:
            if unbuilt := [job.scenario for job in pending if not self._entrant.is_built_for(job.scenario)]:
                self._given_up |= self._entrant.build(unbuilt)
                self._audit.check_file()
            ready = [self._entrant.equipped(job) for job in pending if self._is_wanted(job)]
            advance(len(jobs) - len(ready))
            for job, outcome in self._workers(ready, self._is_wanted):
                assert isinstance(job, Job)
                self._finish(job, outcome)
                advance(1)
        for job in pending:
            if job.key not in self.outcomes:
                self.outcomes[job.key] = self._given_up[job.scenario]

    def confirm(self) -> None:
        """Refuse the outcomes unless they are all one agent's. Those that were only resumed have been checked."""
        used = [each for each in self._finished if each.job.scenario not in self._with_errors]
        self._audit.confirm(used if self._has_run_a_job else [])

    def _is_wanted(self, task: Task) -> bool:
        return not isinstance(task, Job) or task.scenario not in self._given_up

    def _finish(self, job: Job, outcome: Outcome) -> None:
        self._audit.admit(job, outcome)
        self._has_run_a_job = True
        if "retried" in outcome:
            say(f"A worker process died ({outcome['retried']}), so its job on {job.scenario} ran again.")
        if "error" in outcome:
            self._fail(job, outcome)
        else:
            self._journal.add(job, self._audit.stamped(outcome))
            self._keep(job, outcome)

    def _keep(self, job: Job, outcome: Outcome) -> None:
        self.outcomes[job.key] = outcome
        self._finished.append(Finished(job, outcome))

    def _fail(self, job: Job, outcome: Outcome) -> None:
        """It is not journalled, since its cause may be mended before the run resumes."""
        where = f"at load {job.load}: " if job.load else ""
        self.outcomes[job.key] = failed = failure(where + outcome["error"])
        self._with_errors.add(job.scenario)
        if job.training:  # the scenario's other runs are trainings of their own, and may well finish
            if outcome.get("lost"):
                say(f"Giving up on one run on {job.scenario}: {failed['error']}.")
        elif outcome.get("lost") and job.scenario not in self._given_up:
            self._given_up[job.scenario] = failed
            say(f"Giving up on {job.scenario}: {failed['error']}.")


def _length(job: Job) -> int:
    if job.training:
        return job.training.budget
    return job.plan.periods * len(job.plan.seeds) * scenario_at(job.scenario, None).system.sampler.size


def _counted(jobs: int) -> str:
    return "1 finished job" if jobs == 1 else f"{jobs} finished jobs"
