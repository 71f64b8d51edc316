"""Running a result again, and saying where it differs and what could not be checked."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ldfenv.agents.base import DEFICITS, PAYOFFS
from ldfenv.agents.catalogue import shipped
from ldfenv.aliases import formerly
from ldfenv.benchmark.learner_requests import LearnerLike
from ldfenv.benchmark.learning_track import chosen_for_learning, run_learner
from ldfenv.benchmark.results import FORMAT, Entry, Result, read_result
from ldfenv.benchmark.runner import TIMEOUT, agent_name, chosen_scenarios, run_benchmark
from ldfenv.benchmark.suite import SUITES
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.support.display.notices import say
from ldfenv.support.display.text import listed
from ldfenv.support.errors import InputError, check_choice
from ldfenv.support.storage.files import PathLike

_TWICE_IN_0_1 = ("ppo", "ppo-clustering", "approx-max-weight", "time-sharing")


@dataclass
class Findings:
    differences: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)


@formerly(jobs="cpus")
def verify(
    result: PathLike,
    agent: PathLike | LearnerLike,
    *,
    scenarios: Sequence[str] = (),
    knows: Sequence[str] = (),
    training_steps: int | None = None,
    cpus: int | None = None,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
) -> list[str]:
    """Run a result again, and describe each difference. What cannot be checked is logged.

    It compares the figures, verdicts, fingerprints, errors, knowledge and training steps. Knowledge or steps beyond
    what the agent states are the entrant's word, unless you repeat them here. A scenario that fails again in the same
    words counts as not checked, and a result with no figures is never verified. A shipped agent that is named with no
    version runs in the one that the result records. A result of ldfenv 0.1.0 records none, so each version that could
    have made it is tried.

    Arguments:
        result: The path of its file.
        agent: The agent or learner that it claims to be of, as `run_benchmark` or `run_learner` takes it. A
            learner is given the settings that the result records.
        scenarios: Run only these again.
        knows, training_steps: As the entrant gave them, to hold the file to them.
        cpus: The cores of this machine to use; by default all. The figures do not depend on it.
        scheduler: The address of a Dask cluster to run on, in place of this machine.
        timeout: The seconds to wait for an agent that makes no progress, or for a cluster with no workers.

    Returns:
        A sentence for each difference, and so an empty list if all agrees.

    Raises:
        InputError: If the file holds no result, or the agent is unknown.
    """
    found = examine(result, agent, scenarios, knows, training_steps, cpus=cpus, scheduler=scheduler, timeout=timeout)
    for line in found.unchecked:
        say(f"Not checked: {line}")
    return found.differences


def examine(
    path: PathLike,
    agent: PathLike | LearnerLike,
    scenarios: Sequence[str],
    knows: Sequence[str],
    training_steps: int | None,
    *,
    learns: bool | None = None,
    **how: Any,
) -> Findings:
    """`learns` says whether the caller means `agent` as a learner. By default the result decides."""
    claimed = read_result(path)
    if learns not in (None, bool(claimed.learning)):
        whose, flag = ("a learner's", "--learner") if claimed.learning else ("an agent's", "--agent")
        raise InputError(f"{path} is {whose} result, so verify it with {flag}")
    if claimed.learning:
        if knows or training_steps is not None:
            raise InputError(f"{path} is a learner's result, which declares no knowledge or training steps")
        return _train_again(claimed, agent if callable(agent) else agent_name(agent), scenarios, how)
    names = chosen_scenarios(scenarios or list(claimed.entries), SUITES[claimed.suite])
    for name in names:
        check_choice("scenario of this result", name, claimed.entries)
    for version in _versions_to_try(agent_name(agent), claimed):
        found = _run_again(claimed, version, names, knows, training_steps, how)
        if not found.differences:
            break
    return found


def _versions_to_try(agent: str, claimed: Result) -> list[str]:
    """A shipped agent that is named with no version runs in the one that the result records."""
    if (asked := shipped(agent)) is None or asked.version is not None:
        return [agent]
    if (recorded := claimed.versions.get("agent")) is not None:
        return [recorded if recorded.partition("@")[0] == agent else agent]
    # ldfenv 0.1 recorded none. Some of its agents had two versions, and suite 1 could be run with either.
    if agent in SUITES[claimed.suite].frozen:
        return [agent]
    latest = 2 if agent in _TWICE_IN_0_1 else 1
    return [f"{agent}@{number}" for number in range(1 if claimed.suite == 1 else latest, latest + 1)]


def _run_again(
    claimed: Result,
    agent: str,
    names: list[str],
    knows: Sequence[str],
    training_steps: int | None,
    how: dict[str, Any],
) -> Findings:
    quick = not claimed.comparable
    again = run_benchmark(
        agent,
        name=claimed.name,
        scenarios=names,
        quick=quick,
        suite=claimed.suite,
        knows=knows,
        training_steps=training_steps,
        **how,
    )
    skipped = [name for name in claimed.entries if name not in names]
    found = _compare_figures(claimed, again, skipped)
    if any(entry.error is None for entry in again.entries.values()):
        declared = bool(knows) and not skipped
        if again.scenarios or again.unseen:
            now = _as_recorded_then(claimed, claimed.knows, again.knows, found)
            _compare_knowledge("knows", claimed.knows, now, declared, found)
        if again.deadlines:
            before, now = (each.knowledge(with_jobs=True) for each in (claimed, again))
            _compare_knowledge(
                "knows_with_jobs", before, _as_recorded_then(claimed, before, now, found), declared, found
            )
        _compare_steps(claimed, again, training_steps is not None, found)
    elif not found.differences:
        found.differences.append("every scenario fails, so there is no figure to verify")
    if timed := [name for name, entry in again.unseen.items() if entry.error is None]:
        then, today = (sum(each.unseen[name].build_seconds or 0 for name in timed) for each in (claimed, again))
        found.unchecked.append(
            f"build_seconds depend on the machine: the file has {then:.1f}; this run took {today:.1f}"
        )
    _compare_versions(claimed, again, found)
    return found


def _train_again(claimed: Result, learner: LearnerLike, scenarios: Sequence[str], how: dict[str, Any]) -> Findings:
    has = list(dict.fromkeys(run.scenario for run in claimed.learning))
    # A name in a result never makes us read a file, so a scenario of the entrant's own must be asked for.
    by_name = [name for name in has if built_in_name(name) or re.fullmatch(r"generated(-jobs)?:[\d,]+", name)]
    if not (scenarios or by_name):
        raise InputError(f"this result is of a scenario's file, so give that with --scenario, as {has[0]!r:.100}")
    names = list(chosen_for_learning(scenarios or by_name))
    for name in names:
        check_choice("scenario of this result", name, has)
    same: dict[str, Any] = {"name": claimed.name, "settings": claimed.settings, "fits_model": bool(claimed.fits_model)}
    again = run_learner(learner, scenarios=names, quick=not claimed.comparable, **same, **how)
    skipped = [name for name in has if name not in names]
    found = _compare_figures(claimed, again, skipped)
    for label, run in again.entries.items():
        before = claimed.entries[label]
        if before.error is None and run.error is None:
            found.differences += _differences(f"{label}, training_steps", before.training_steps, run.training_steps)
    if again.fits_model and claimed.fits_model is False:
        found.differences.append("fits_model: the file says that it fits none; this run fitted one")
    found.differences += [f"the file lacks the note that {note}" for note in again.notes if _lacks(claimed, note)]
    for name, reference in again.references.items():
        found.differences += _differences(
            f"{name}, reference", claimed.references[name].model_dump(), reference.model_dump()
        )
    if any(run.error is None for run in again.learning):
        _compare_knowledge("knows", claimed.knows, again.knows, not skipped, found)
        found.unchecked.append("that the learner learned from its envs alone is the entrant's word: read its source")
    elif not found.differences:
        found.differences.append("every run fails, so there is no figure to verify")
    _compare_versions(claimed, again, found)
    return found


def _lacks(claimed: Result, note: str) -> bool:
    """A file from before notes were kept lacks none."""
    return claimed.format >= FORMAT and note not in claimed.notes


def _compare_figures(claimed: Result, again: Result, skipped: list[str]) -> Findings:
    found = Findings()
    if skipped:
        found.unchecked.append(f"{', '.join(skipped)}: not run")
    for name, entry in again.entries.items():
        _compare_entries(name, claimed.entries[name], entry, found)
    return found


def _compare_versions(claimed: Result, again: Result, found: Findings) -> None:
    if other := [f"{key} {value}" for key, value in claimed.versions.items() if again.versions.get(key) != value]:
        found.unchecked.append(f"versions: the file has {', '.join(other)}, which this run did not use")


def _compare_entries(name: str, claimed: Entry, entry: Entry, found: Findings) -> None:
    found.differences += _differences(f"{name}, fingerprint", claimed.fingerprint, entry.fingerprint)
    if claimed.error != entry.error:
        before, now = (f"the failure {e.error!r}" if e.error is not None else "figures" for e in (claimed, entry))
        found.differences.append(f"{name}: the file has {before}; this run has {now}")
    elif entry.error is not None:
        found.unchecked.append(f"{name}: it has no figures, and fails again as the file says ({entry.error})")
    else:
        figures = (e.model_dump(exclude={"fingerprint", "training_steps", "build_seconds"}) for e in (claimed, entry))
        found.differences += _differences(name, *figures)


def _as_recorded_then(
    claimed: Result, before: tuple[str, ...], now: tuple[str, ...], found: Findings
) -> tuple[str, ...]:
    """Before 0.4.0, a user's compiled agent that set no `knows` was recorded as knowing only the deficits."""
    is_older = claimed.versions.get("ldfenv", "").startswith(("0.1.", "0.2.", "0.3."))
    observed = [item for item in now if item not in (DEFICITS, PAYOFFS)]
    if not (is_older and before == (DEFICITS,) and observed and "agent" not in claimed.versions):
        return now
    found.unchecked.append(
        f"knows: the agent also observes {listed(observed)}, which that release may not have recorded"
    )
    return tuple(item for item in now if item not in observed)


def _compare_knowledge(key: str, claimed: Sequence[str], again: Sequence[str], declared: bool, found: Findings) -> None:
    """`--knows` can only add to what the agent says and is seen to observe."""
    for item in again:
        if item not in claimed:
            found.differences.append(f'{key}: the file lacks "{item}", which this run has')
    for item in claimed:
        if item not in again and declared:
            found.differences.append(f'{key}: the file has "{item}", which this run lacks')
        elif item not in again:
            found.unchecked.append(f'{key}: "{item}" is the entrant\'s word')


def _compare_steps(claimed: Result, again: Result, declared: bool, found: Findings) -> None:
    """`--training-steps` gives every scenario one count. It is believed unless the agent says that it took more."""
    counts = {entry.training_steps for entry in claimed.entries.values() if entry.error is None}
    by_flag = not declared and len(counts) == 1 and None not in counts
    for name, entry in again.entries.items():
        before, now = claimed.entries[name].training_steps, entry.training_steps
        if before == now or entry.error is not None or claimed.entries[name].error is not None:
            continue
        if by_flag and (before or 0) >= (now or 0):
            line = f"training_steps: {before} is the entrant's word; the agent gives {now or 'none'}"
            if line not in found.unchecked:
                found.unchecked.append(line)
        else:
            hint = ". If the entrant gave --training-steps, give it too" if by_flag else ""
            found.differences.append(f"{name}, training_steps: the file has {before}; this run has {now}{hint}")


def _differences(place: str, claimed: Any, found: Any) -> Iterator[str]:
    if isinstance(claimed, dict):
        place += f" at load {claimed['load']}" if "load" in claimed else ""
        found = found or {}
        for key in claimed | found:
            inner = place if key in ("main", "sweep") else f"{place}, {key}"
            yield from _differences(inner, claimed.get(key), found.get(key))
    elif isinstance(claimed, tuple):
        found = found or ()
        if len(claimed) != len(found):
            yield f"{place}: the file has {len(claimed)} entries; this run has {len(found)}"
        lines = [line for pair in zip(claimed, found) for line in _differences(place, *pair)]
        per_seed = lines and not isinstance(claimed[0], dict)
        yield from ([f"{lines[0]} ({len(lines)} of {len(claimed)} seeds differ)"] if per_seed else lines)
    elif claimed != found and not (isinstance(claimed, float) and found and math.isclose(claimed, found, rel_tol=1e-7)):
        yield f"{place}: the file has {claimed}; this run has {found}"
