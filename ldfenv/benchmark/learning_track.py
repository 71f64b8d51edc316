"""Scoring a learner: one case for each scenario, budget and training seed, which trains an agent and then scores it."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from ldfenv.agents.catalogue import is_factory
from ldfenv.aliases import formerly
from ldfenv.benchmark.results import FORMAT, Result, TrainingRun
from ldfenv.benchmark.runner import TIMEOUT, check_workable, checked_title, known_in
from ldfenv.benchmark.running.campaign import Campaign
from ldfenv.benchmark.running.cases import Case, Outcome, TrainingPlan
from ldfenv.benchmark.running.entrant import Entrant
from ldfenv.benchmark.running.outputs import journal_for, store
from ldfenv.benchmark.running.provenance import versions
from ldfenv.benchmark.running.workers import workers
from ldfenv.benchmark.suite import LEARNING_PROTOCOLS, LEARNING_SCENARIOS, LEARNING_SUITE, SUITES
from ldfenv.scenarios import load_scenario
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.support.cores import using_cores
from ldfenv.support.display.notices import say
from ldfenv.support.errors import InputError, check_choice
from ldfenv.support.storage.files import PathLike
from ldfenv.systems.base import digest


@formerly(jobs="cpus")
def run_learner(
    learner: str,
    out: PathLike | None = None,
    *,
    name: str | None = None,
    scenarios: Sequence[str] = (),
    quick: bool = False,
    cpus: int | None = None,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
) -> Result:
    """Enter a learner on the Learning track, which trains it afresh for each scenario, budget and seed.

    Finished runs are kept in a folder beside `out` until they are all in one result with no failure, so the same call
    trains only what is missing or has failed.

    Arguments:
        learner: "module:train", where `train(make_env, steps, seed)` returns an agent.
        out: Where to write the result, if anywhere.
        name: The entry's name on a leaderboard; by default the learner's.
        scenarios: Run only these.
        quick: A short run, whose result is marked as not comparable.
        cpus: The cores of this machine to use; by default all. The figures do not depend on it.
        scheduler: The address of a Dask cluster to run on, in place of this machine.
        timeout: The seconds to wait for an agent that makes no progress, or for a cluster with no workers.

    Returns:
        A `Result`, with an entry for each training run in `learning`.

    Raises:
        InputError: For an unknown learner or scenario, or if `out` cannot be written.
    """
    if not isinstance(learner, str) or not is_factory(learner):
        raise InputError(
            f"a learner is given as module:function, as in my_learner:train, not {learner!r:.60}. Worker processes "
            "import it, so it must be in a module."
        )
    check_workable(learner, timeout)
    title = checked_title(learner if name is None else name)
    protocol = LEARNING_PROTOCOLS[not quick]
    runs = itertools.product(chosen_for_learning(scenarios), protocol.budgets, protocol.training_seeds)
    planned = [
        Case(scenario, None, protocol.plan_for(scenario), training=TrainingPlan(budget, seed))
        for scenario, budget, seed in runs
    ]
    path = None if out is None else Path(out)
    # The scenarios are no part of this, so that a run on some of them is of use to a run on more.
    asked = digest(["learner", learner, str(Path.cwd()), protocol.model_dump()])
    with using_cores(cpus), journal_for(path, asked) as journal:
        with workers(scheduler, float(timeout)) as run:
            campaign = Campaign(Entrant(learner, SUITES[LEARNING_SUITE], learns=True), run, journal)
            campaign.begin()
            campaign.run(planned)
            campaign.confirm()
        result = Result(
            format=FORMAT,
            suite=LEARNING_SUITE,
            comparable=not quick,
            name=title,
            knows=tuple(known_in((), planned, campaign.outcomes)),
            versions=versions(),
            protocol=protocol,
            scenarios={},
            learning=tuple(_run_of(case, campaign.outcomes[case.key]) for case in planned),
        )
        if path is not None:
            store(result, path)
            finished = {key for key, outcome in campaign.outcomes.items() if "error" not in outcome}
            if finished and finished != {case.key for case in planned}:
                say(f"The finished runs stay in {journal.folder}, and will not be trained again.")
            else:
                journal.clear()
    return result


def chosen_for_learning(scenarios: Sequence[str]) -> list[str]:
    names = [built_in_name(name) or name for name in scenarios]
    for name in names:
        check_choice("scenario of the Learning track", name, LEARNING_SCENARIOS)
    return [name for name in LEARNING_SCENARIOS if name in names or not names]


def _run_of(case: Case, outcome: Outcome) -> TrainingRun:
    assert case.training
    which = {
        "scenario": case.scenario,
        "fingerprint": load_scenario(case.scenario).fingerprint,
    } | case.training._asdict()
    if "error" in outcome:
        return TrainingRun.model_validate(which | {"error": outcome["error"]})
    spent = {"training_steps": outcome["periods"], "build_seconds": outcome["build_seconds"]}
    return TrainingRun.model_validate(which | spent | {"main": outcome["figures"]})
