"""Making sure that all the outcomes of a run come from one agent, on one version of ldfenv.

Finished cases are dropped, with the reason, if any of these has changed:

- ldfenv's source or data, or the version of Python or a numerical library;
- a module that the agent imported, or a file that it read and does not write;
- a factory's behaviour, in a probe of 300 periods for each case. For the probes it is called three times a case.

The probe is there for what Python cannot see, such as a file that a C library opens. It misses a change that shows only
in states that it does not reach, and after such a change `OUT.partial/` must be deleted. An agent that does not act the
same way twice gets a warning, and cannot resume. A learner's runs are moved to a folder inside it, and not deleted.
Runs under another name, or with other settings, keep their progress apart.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ldfenv.benchmark.running.cases import Case, Errand, Outcome, Replay, Survey, Workers
from ldfenv.benchmark.running.entrant import Entrant
from ldfenv.benchmark.running.provenance import BUILD, Sources, differing, file_digest, package_digest, versions
from ldfenv.benchmark.suite import scenario_at
from ldfenv.support.display.notices import say
from ldfenv.support.display.progress import working
from ldfenv.support.errors import InputError

_MIXED = "One result cannot hold two agents, so none was written. Run the command again."
_ON_RESUMING = {"changed": "behaves differently", "failed": "now fails", "random": "acts at random"}


class Finished(NamedTuple):
    case: Case
    outcome: Outcome


class Audit:
    """A factory is known by the files that it reads, and by how it behaves in short runs that can be replayed.

    A learner is known by its files and the environment variables that it reads, since a replay would train it again.
    """

    def __init__(self, entrant: Entrant, workers: Workers) -> None:
        self._entrant = entrant
        self._workers = workers
        self._sources = entrant.file()
        self._setup = {"package": package_digest(), "client": versions()}
        self._warned: set[str] = set()
        self._read_back: set[str] = set()
        self._variables: dict[str, str] = {}

    def stamped(self, outcome: Outcome) -> Outcome:
        """With all that a later run needs in order to tell whether it may keep this."""
        return outcome | self._setup | {"sources": self._sources}

    def admit(self, errand: Errand, outcome: Outcome) -> None:
        """Refuse an outcome from another ldfenv, another scenario or another agent."""
        if outcome.get("lost"):
            return
        _check_worker(errand, outcome)
        if self._entrant.factory:
            sources = outcome.get("sources", {})
            if edited := differing(self._sources, sources) or outcome["edited"]:
                raise InputError(f"{edited[0]} changed during the run, or differs between workers. {_MIXED}")
            _merge(self._sources, sources)
        for path in self._read_back.intersection(read_back := outcome.get("read_back", ())):
            self._warn(
                f"several training runs write and then read {path}, so one may get another's model. "
                "Give the learner an argument called folder, for one of the run's own."
            )
        self._read_back.update(read_back)
        for name, found in outcome.get("variables", {}).items():
            if self._variables.setdefault(name, found) != found:
                self._warn(f"the learner reads the environment variable {name}, which differs between workers")
        for name, found in outcome["versions"].items():
            if found != versions()[name]:
                self._warn(f"a worker has {name} {found}, but the result records this machine's {versions()[name]}")
        for text in outcome.get("warnings", ()):
            self._warn(text)

    def check_file(self) -> None:
        """Refuse to go on if a rule or policy file is not as it was when the run began."""
        if not self._entrant.factory and self._entrant.file() != self._sources:
            raise InputError(f"{self._entrant.name} changed during the run. {_MIXED}")

    def reason_to_discard(self, earlier: Sequence[Finished]) -> str | None:
        """Why an earlier run's cases cannot be kept, if they cannot. It also checks that the agent imports."""
        recorded: Sources = {}
        for _, outcome in earlier:
            _merge(recorded, outcome["sources"])
        variables = {name: found for _, outcome in earlier for name, found in outcome.get("variables", {}).items()}
        now = self._survey(recorded, variables)
        if not earlier:
            return None
        if changed := [name for name, found in variables.items() if now["variables_now"][name] != found]:
            return f"the environment variable {changed[0]} has changed"
        return self._other_setup(earlier) or self._other_files(recorded, now["files"]) or self._other_behaviour(earlier)

    def confirm(self, finished: Sequence[Finished]) -> None:
        """Refuse these unless one agent behaves as each of them did. This finds edits to files unseen."""
        name, found = self._entrant.name, self._replay(finished)
        if "changed" in found:
            raise InputError(f"{name} changed its behaviour during the run, {found['changed']}. {_MIXED}")
        if "failed" in found:
            raise InputError(f"{name} worked earlier in the run, but now fails {found['failed']}. {_MIXED}")
        if "random" in found:
            self._warn(
                f"{name} does not act the same way twice, so its result can be neither resumed nor verified. "
                "Seed its random numbers in reset(seed)."
            )
        if edited := differing(self._sources, {path: file_digest(path) or None for path in self._sources}):
            say(f"{edited[0]} was edited during the run. The result is that of the agent as it was before.")

    def _survey(self, recorded: Sources, variables: Iterable[str]) -> Outcome:
        """The digests of these files and variables now, as a worker finds them if the agent is a factory."""
        name, factory = self._entrant.name, self._entrant.factory
        if factory is None:
            return {"files": {path: file_digest(path) for path in recorded}}
        with working(f"Importing {name}"):
            [(errand, outcome)] = self._workers([Survey(factory, tuple(recorded), tuple(variables))], lambda _: True)
        self.admit(errand, outcome)
        if error := outcome.get("error"):
            if self._entrant.learns and "traceback" in outcome:
                say(outcome["traceback"])
            is_whole = error.startswith(("agent", "a learner", "the learner", "the benchmark"))
            raise InputError(error if is_whole else f'agent "{name}" was not imported: {error}')
        return outcome

    def _other_setup(self, earlier: Sequence[Finished]) -> str | None:
        for case, outcome in earlier:
            if outcome["build"] != BUILD or outcome["package"] != self._setup["package"]:
                return "ldfenv has changed"
            if changed := [name for name, found in versions().items() if outcome["client"].get(name) != found]:
                return f"the version of {changed[0]} has changed"
            if outcome["fingerprint"] != scenario_at(case.scenario, case.load).fingerprint:
                return f"{case.scenario} has changed"
        return None

    def _other_files(self, recorded: Sources, now: Sources) -> str | None:
        if changed := differing(recorded, now):
            return f"{changed[0]} has changed"
        added = [path for path, digest in self._sources.items() if digest and path not in recorded]
        modules = [path for path in added if path.endswith(".py")]
        return f"the agent now imports {modules[0]}" if modules else None

    def _other_behaviour(self, earlier: Sequence[Finished]) -> str | None:
        found = self._replay(earlier)
        for behaviour, words in _ON_RESUMING.items():
            if behaviour in found:
                return f"the agent {words} {found[behaviour]}"
        return None

    def _replay(self, finished: Sequence[Finished]) -> dict[str, str]:
        """Each kind of behaviour that replays of a factory found, and where. They stop once they find another agent."""
        found: dict[str, str] = {}
        if self._entrant.factory is None or self._entrant.learns or not finished:
            return found
        replays = [Replay(replace(case, agent=self._entrant.factory), outcome["probe"]) for case, outcome in finished]
        with working(f"Checking that {self._entrant.name} has not changed", len(replays)) as advance:
            for replay, outcome in self._workers(replays, lambda _: not ("changed" in found or "failed" in found)):
                assert isinstance(replay, Replay)
                self.admit(replay, outcome)
                cause = f" ({outcome['error']})" if "error" in outcome else ""
                found[outcome.get("behaviour", "failed")] = f"on {replay.case.scenario}{cause}"
                advance(1)
        return found

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warnings.warn(text, stacklevel=2)


def _check_worker(errand: Errand, outcome: Outcome) -> None:
    worker = f"the worker {outcome['worker']}" if "worker" in outcome else "a worker process"
    if outcome.get("build") != BUILD:
        raise InputError(
            f"{worker} has ldfenv {outcome.get('build')}, but this run has {BUILD}. Their figures cannot be "
            "mixed: give both the same ldfenv, and start again."
        )
    if isinstance(errand, Case) and "fingerprint" in outcome:
        ours = scenario_at(errand.scenario, errand.load).fingerprint
        if outcome["fingerprint"] != ours:
            raise InputError(
                f"{worker} built {errand.scenario} with the fingerprint {outcome['fingerprint']}, but this run "
                f"has {ours}. Their figures cannot be mixed: give both the same ldfenv and libraries."
            )


def _merge(sources: Sources, more: Sources) -> None:
    """A file that any worker writes stays marked so."""
    sources |= {path: found for path, found in more.items() if sources.get(path, "") is not None}
