"""`tune`, as users call it."""

import warnings
from pathlib import Path

from ldfenv.agents.rules.adjusted import AdjustedRule
from ldfenv.agents.tuning.rule_file import TunedRule
from ldfenv.agents.tuning.tuner import Tuner
from ldfenv.aliases import formerly
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.cores import using_cores
from ldfenv.support.errors import InputError, MisfitWarning, check_choice, finite_array, whole_number
from ldfenv.support.names import TUNED
from ldfenv.support.storage.files import PathLike, check_writable
from ldfenv.systems import System
from ldfenv.systems.base import once_per_system


@formerly(jobs="cpus")
def tune(
    scenario: ScenarioLike,
    rule: str = "tuned-max-weight",
    out: PathLike | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    cpus: int | None = None,
) -> AdjustedRule:
    """Tune a rule for a scenario. It warns if the best that it found misses a requirement, and says which.

    The search is CMA-ES, from the `cmaes` library, and all the rules of a generation meet the same workloads. Its last
    few candidates then meet the untuned rule on other workloads, so that one comes back if nothing beats it. Every seed
    that it uses is above 2^64, and so none is the benchmark's. Users who are alike share their terms. With more than 12
    kinds of user, the terms vary with requirement, work and class. Repeat failures can be too rare for a search to see,
    so with jobs "tuned-clustering" also tries multiples of its bonus in longer runs.

    The rule is then judged on eight more seeds. Where failures are rare, the trials that choose and judge it last until
    each user is allowed 200 failures, at any effort, as far as that takes about 20 s of a core.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        rule: For the least deficit, "w-ldf", "tuned-ldf" or "tuned-max-weight". For fewer repeat failures or more even
            ones, "tuned-clustering" or "tuned-evenness".
        out: Where to write the rule's file, if anywhere.
        seed: Of the search. The same seed gives the same rule.
        effort: Multiplies the periods that are simulated, from 0.01 to 1,000.
        cpus: The cores of this machine to use; by default all. The figures do not depend on it.

    Returns:
        The rule, as an agent.

    Raises:
        InputError: For an unknown scenario or rule, or if `out` cannot be written.

    Example:
        >>> rule = ldfenv.tune("SingleResource", "w-ldf", effort=0.01)
        >>> rule.act([0, 500, 20]).tolist()
        [1, 2, 0]
    """
    loaded = load_scenario(scenario)
    return tune_rule(loaded, rule, out, seed=seed, effort=effort, cpus=cpus).built_for(loaded, rule)


@formerly(jobs="cpus")
def tune_rule(
    scenario: ScenarioLike,
    rule: str,
    out: PathLike | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    cpus: int | None = None,
) -> TunedRule:
    check_choice("rule", rule, TUNED)
    if (times := finite_array("the effort", effort)).ndim or not 0.01 <= times <= 1000:
        raise InputError(f"the effort must be a number from 0.01 to 1,000, not {effort!r}")
    if out is not None:
        check_writable(Path(out))
    loaded = load_scenario(scenario)
    tuner = _tuner(loaded.system, tuple(loaded.requirements.tolist()), whole_number("the seed", seed, 0), float(times))
    with using_cores(cpus):
        found = tuner.tuned(rule, loaded.name)
    if found.tuning and (tuned := found.tuning.tuned).falls_short:
        warnings.warn(
            f"nothing that tuning tried for {rule} is stable on {loaded.name}, as far as its trials show: "
            f"{tuned.reason}. `ldfenv analyze` says whether any policy can meet these requirements.",
            MisfitWarning,
            stacklevel=1,
        )
    if out is not None:
        found.write(out)
    return found


@once_per_system
def _tuner(system: System, requirements: tuple[float, ...], seed: int, effort: float) -> Tuner:
    return Tuner(Scenario(system, requirements), seed, effort)
