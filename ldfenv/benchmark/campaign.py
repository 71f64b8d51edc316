"""The jobs of one run, in any number of waves, all by one agent on one version of ldfenv."""

import copy
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from ldfenv.agents.catalogue import builder, is_factory
from ldfenv.agents.shipped import suite_1_policy
from ldfenv.agents.tuning.rule_file import max_weight_order
from ldfenv.benchmark.jobs import Factory, Job, Outcome, Replay, Survey, Task, Workers, failure
from ldfenv.benchmark.journal import Journal
from ldfenv.benchmark.provenance import BUILD, Sources, differing, file_digest, package_digest, versions
from ldfenv.benchmark.suite import SUITE, SUITES, scenario_at
from ldfenv.scenarios import Scenario
from ldfenv.support.cores import using_cores
from ldfenv.support.errors import InputError
from ldfenv.support.notices import say
from ldfenv.support.progress import shown_by, working

_MIXED = "One result cannot hold two agents, so none was written. Run the command again."


class Campaign:
    """Call `begin`, then `run` for each wave of jobs, then `confirm` before the outcomes are used.

    Attributes:
        outcomes: By the job's key. Each has "figures" or an "error".
    """

    def __init__(self, agent: str, workers: Workers, journal: Journal, cores: int, suite: int = SUITE) -> None:
        self._suite, self._seconds = suite, dict[str, float]()
        self.outcomes: dict[str, Outcome] = {}
        self._agent, self._workers, self._journal, self._cores = agent, workers, journal, cores
        self._factory = Factory(agent, Path.cwd()) if is_factory(agent) else None
        self._agents: dict[str, Any] = {}
        self._sources = self._policy_file()
        self._setup = {"package": package_digest(), "client": versions()}
        self._replays: list[Replay] = []
        self._ran = False
        self._lost: dict[str, Outcome] = {}  # by scenario: the hang or death that ends it
        self._failed: set[str] = set()
        self._warned: set[str] = set()

    def begin(self) -> None:
        """Check that the agent imports, and take up the journal's jobs if they are this agent's."""
        kept, damaged, others = self._journal.read()
        recorded: Sources = {}
        for _, outcome in kept:
            _merge(recorded, outcome["sources"])
        files = self._survey(recorded)
        if others:
            say(f"{self._journal.folder} also holds {_jobs(others)} of other runs, which this one leaves alone.")
        if damaged:
            say(f"{_jobs(damaged)} in {self._journal.folder} cannot be read, and will run again.")
        if not kept:
            return
        kept = [(replace(job, agent=self._factory), outcome) for job, outcome in kept]
        if reason := self._other_setup(kept) or self._other_files(recorded, files) or self._other_behaviour(kept):
            say(f"Starting afresh, and discarding {_jobs(len(kept))} in {self._journal.folder}: {reason}.")
            self._journal.clear()
            return
        say(f"Resuming: keeping {_jobs(len(kept))} from {self._journal.folder}.")
        for job, outcome in kept:
            self._admit(job, outcome)
            self._keep(job, outcome)

    def run(self, jobs: Sequence[Job]) -> None:
        """Give each job an outcome. The jobs need no `agent`, and those that have an outcome do not run again."""
        # The longest go first, so that no core is left alone with one at the end.
        pending = sorted((job for job in jobs if job.key not in self.outcomes), key=_length, reverse=True)
        with working(f"Benchmark of {self._agent}", len(jobs)) as advance:
            self._build([job.scenario for job in pending])
            ready = [
                replace(job, agent=self._agents[job.scenario], build_seconds=self._seconds.get(job.scenario, 0.0))
                for job in pending
                if self._wanted(job)
            ]
            advance(len(jobs) - len(ready))
            for job, outcome in self._workers(ready, self._wanted):
                assert isinstance(job, Job)
                self._finish(job, outcome)
                advance(1)
        self.outcomes |= {job.key: self._lost[job.scenario] for job in pending if job.key not in self.outcomes}

    def confirm(self) -> None:
        """Refuse the outcomes unless one agent behaves as each of them did. This finds edits to files unseen."""
        used = [replay for replay in self._replays if replay.job.scenario not in self._failed]
        found = dict(self._replay(used)) if self._ran else {}
        if "changed" in found:
            raise InputError(f"{self._agent} changed its behaviour during the run, {found['changed']}. {_MIXED}")
        if "failed" in found:
            raise InputError(f"{self._agent} worked earlier in the run, but now fails {found['failed']}. {_MIXED}")
        if "random" in found:
            self._warn(
                f"{self._agent} does not act the same way twice, so its result can be neither resumed nor verified. "
                "Seed its random numbers in reset(seed)."
            )
        if edited := differing(self._sources, {path: file_digest(path) or None for path in self._sources}):
            say(f"{edited[0]} was edited during the run. The result is that of the agent as it was before.")

    def _policy_file(self) -> Sources:
        found = "" if self._factory else file_digest(self._agent)
        return {str(Path(self._agent).absolute()): found} if found else {}

    def _survey(self, recorded: Sources) -> Sources:
        if self._factory is None:
            return {path: file_digest(path) for path in recorded}
        with working(f"Importing {self._agent}"):
            [(task, outcome)] = self._workers([Survey(self._factory, tuple(recorded))], lambda _: True)
        self._admit(task, outcome)
        if error := outcome.get("error"):
            raise InputError(error if error.startswith("agent") else f'agent "{self._agent}" was not imported: {error}')
        return outcome["files"]

    def _other_setup(self, kept: list[tuple[Job, Outcome]]) -> str | None:
        for job, outcome in kept:
            if outcome["build"] != BUILD or outcome["package"] != self._setup["package"]:
                return "ldfenv has changed"
            if changed := [name for name, found in versions().items() if outcome["client"].get(name) != found]:
                return f"the version of {changed[0]} has changed"
            if outcome["fingerprint"] != scenario_at(job.scenario, job.load).fingerprint:
                return f"{job.scenario} has changed"
        return None

    def _other_files(self, recorded: Sources, files: Sources) -> str | None:
        if changed := differing(recorded, files):
            return f"{changed[0]} has changed"
        added = [path for path, found in self._sources.items() if found and path not in recorded]
        modules = [path for path in added if path.endswith(".py")]
        return f"the agent now imports {modules[0]}" if modules else None

    def _other_behaviour(self, kept: list[tuple[Job, Outcome]]) -> str | None:
        found = dict(self._replay([Replay(job, outcome["probe"]) for job, outcome in kept if self._factory]))
        for verdict, words in (
            ("changed", "behaves differently"),
            ("failed", "now fails"),
            ("random", "acts at random"),
        ):
            if verdict in found:
                return f"the agent {words} {found[verdict]}"
        return None

    def _replay(self, replays: list[Replay]) -> Iterator[tuple[str, str]]:
        """What each replay found, and where. They stop at the first that finds another agent."""
        if not replays:
            return
        verdicts: set[str] = set()
        with working(f"Checking that {self._agent} has not changed", len(replays)) as advance:
            for replay, outcome in self._workers(replays, lambda _: verdicts <= {"same", "random"}):
                assert isinstance(replay, Replay)
                self._admit(replay, outcome)
                verdicts.add(verdict := outcome.get("behaviour", "failed"))
                yield verdict, f"on {replay.job.scenario}" + (f" ({outcome['error']})" if "error" in outcome else "")
                advance(1)

    def _build(self, scenarios: list[str]) -> None:
        """Our own agents are built once for a scenario, and serve at every load. A refusal is that entry's error."""

        def build(scenario: str) -> Any:
            try:
                with shown_by(None), using_cores(1):
                    loaded = scenario_at(scenario, None)
                    if scenario in SUITES[self._suite].unseen:  # timed, so it must not reuse this process's analyses
                        loaded = Scenario(copy.copy(loaded.system), loaded.requirements, loaded.name)
                    start = time.perf_counter()
                    agent = self._factory or builder(self._in_this_suite(loaded))(loaded)
                    self._seconds[scenario] = time.perf_counter() - start
                    return agent
            except InputError as error:
                self._lost[scenario] = failure(error)

        needed = [name for name in dict.fromkeys(scenarios) if name not in self._agents]
        self._agents |= zip(needed, Parallel(self._cores, "threading")(delayed(build)(name) for name in needed))
        if needed and not self._factory and self._policy_file() != self._sources:
            raise InputError(f"{self._agent} changed during the run. {_MIXED}")

    def _in_this_suite(self, scenario: Scenario) -> str:
        """Suite 1 keeps the policies that it had. Later suites run max-weight's approximation where they must."""
        if self._suite > 1:
            return max_weight_order(scenario) if self._agent == "max-weight" else self._agent
        return (
            str(suite_1_policy(self._agent, scenario.name)) if self._agent in ("ppo", "ppo-clustering") else self._agent
        )

    def _wanted(self, task: Task) -> bool:
        return not isinstance(task, Job) or task.scenario not in self._lost

    def _finish(self, job: Job, outcome: Outcome) -> None:
        self._admit(job, outcome)
        self._ran = True
        if "retried" in outcome:
            say(f"A worker process died ({outcome['retried']}), so its job on {job.scenario} ran again.")
        if "error" in outcome:  # not journalled, since its cause may be mended before the run resumes
            self.outcomes[job.key] = failure((f"at load {job.load}: " if job.load else "") + outcome["error"])
            self._failed.add(job.scenario)
            if outcome.get("lost") and job.scenario not in self._lost:
                self._lost[job.scenario] = self.outcomes[job.key]
                say(f"Giving up on {job.scenario}: {self.outcomes[job.key]['error']}.")
        else:
            self._journal.add(job, outcome | self._setup | {"sources": self._sources})
            self._keep(job, outcome)

    def _keep(self, job: Job, outcome: Outcome) -> None:
        self.outcomes[job.key] = outcome
        if self._factory:
            self._replays.append(Replay(job, outcome["probe"]))

    def _admit(self, task: Task, outcome: Outcome) -> None:
        """Refuse an outcome from another ldfenv, another scenario or another agent."""
        if outcome.get("lost"):
            return
        worker = f"the worker {outcome['worker']}" if "worker" in outcome else "a worker process"
        if outcome.get("build") != BUILD:
            raise InputError(
                f"{worker} has ldfenv {outcome.get('build')}, but this run has {BUILD}. Their figures cannot be "
                "mixed: give both the same ldfenv, and start again."
            )
        if isinstance(task, Job) and "fingerprint" in outcome:
            ours = scenario_at(task.scenario, task.load).fingerprint
            if outcome["fingerprint"] != ours:
                raise InputError(
                    f"{worker} built {task.scenario} with the fingerprint {outcome['fingerprint']}, but this run "
                    f"has {ours}. Their figures cannot be mixed: give both the same ldfenv and libraries."
                )
        sources = outcome.get("sources", {}) if self._factory else {}
        if edited := differing(self._sources, sources) or (self._factory and outcome["edited"]):
            raise InputError(f"{edited[0]} changed during the run, or differs between workers. {_MIXED}")
        _merge(self._sources, sources)
        for name, found in outcome["versions"].items():
            if found != versions()[name]:
                self._warn(f"a worker has {name} {found}, but the result records this machine's {versions()[name]}")
        for text in outcome.get("warnings", ()):
            self._warn(text)

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warnings.warn(text, stacklevel=2)


def _merge(sources: Sources, more: Sources) -> None:
    """A file that any worker writes stays marked so."""
    sources |= {path: found for path, found in more.items() if sources.get(path, "") is not None}


def _length(job: Job) -> int:
    return job.plan.periods * len(job.plan.seeds) * scenario_at(job.scenario, None).system.sampler.size


def _jobs(count: int) -> str:
    return f"{count} finished job{'s' * (count != 1)}"
