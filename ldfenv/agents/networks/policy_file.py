"""Policy files.

Format 1 holds a network that scores users, and format 2 one that corrects their deficits. Format 3 holds either,
with the users' names. Format 4 adds networks for jobs, and those that filter workloads. Format 5 adds
networks that look past a job that cannot be preempted.

A file has float32 weights, and metadata with the format, a checksum, the scenario's fingerprint, the users' names, the
steps and the settings. Files of formats 1 and 2 hold no names, so unless they are for a built-in or generated system,
their users are paired by position. A policy that uses exact max-weight on a user's own system holds that system's
expected payoffs. One that uses approximate max-weight there cannot, and nor can one for a user's own jobs, so loading
those needs the scenario.
"""

import math
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.networks.corrections import CorrectedRule, Network
from ldfenv.agents.networks.features import COUNTS
from ldfenv.agents.networks.job_corrections import JobCorrectedRule, JobNetwork
from ldfenv.agents.networks.scores import About, LearnedPolicy, Provenance, ScorerWeights
from ldfenv.agents.networks.tensor_file import USUAL_FORMAT, Tensors, check_tensors, read_tensors, write_tensors
from ldfenv.agents.pairing import Origin, known_system, other_system, own_system, paired, stand_in, tell
from ldfenv.agents.rules.ldf import LDF, HierarchicalLDF
from ldfenv.agents.rules.max_weight import MaxWeight, Solving
from ldfenv.agents.rules.planner import JobIndex, for_first_version
from ldfenv.agents.tuning.rule_file import JOB_ORDERS, Number, Order, oldest_jobs_note, order_agent
from ldfenv.analysis.jobs.outlook import ranks_next_jobs
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.support.errors import InputError, MisfitWarning, check_choice
from ldfenv.support.storage.documents import validate
from ldfenv.support.storage.files import PathLike

__all__ = ["About", "CorrectedAbout", "CorrectedPolicy", "Policy", "load_policy", "read_policy", "save_policy"]

_LARGEST_TERM = 1e18  # far above any that training gives, and too small to overflow


class CorrectedAbout(Provenance):
    observation: Literal["deficits", "history", "workloads"]
    order: Order


class CorrectedPolicy(CorrectedRule):
    """A network of corrections that was trained for one system, which is `scenario` if that is at hand."""

    def __init__(
        self,
        order: CompiledAgent,
        network: Network,
        about: CorrectedAbout,
        scenario: Scenario | None,
        name: str = "ppo",
    ) -> None:
        super().__init__(order, network, about.observation, name)
        self.about = about
        self.weights = network
        self.scenario = scenario
        self.made_for_users = about.users
        self.training_steps = about.steps


class JobAbout(Provenance):
    observation: Literal["jobs"]
    order: Literal["index", "planner"]
    terms: dict[str, Number]
    ranks_next_jobs: bool = False

    @model_serializer(mode="wrap")
    def _as_format_4_has_it(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Readers of that format would refuse the newer key, so it is written only where it is set."""
        return {key: value for key, value in dump(self).items() if key != "ranks_next_jobs" or value}


class JobPolicy(JobCorrectedRule):
    """A network of corrections that was trained for one system with jobs."""

    def __init__(self, order: JobIndex, network: JobNetwork, about: JobAbout, name: str = "ppo") -> None:
        super().__init__(order, network, name)
        self.about = about
        self.weights = network
        self.made_for_users = about.users
        self.training_steps = about.steps


Policy = LearnedPolicy | CorrectedPolicy | JobPolicy


def save_policy(policy: Policy, path: PathLike) -> None:
    tensors = {name: tensor.astype(np.float32) for name, tensor in policy.weights._asdict().items() if tensor.size}
    uses_payoffs = isinstance(getattr(policy, "order", None), MaxWeight)
    if uses_payoffs and (scenario := getattr(policy, "scenario", None)) and _known_system(policy.about) is None:
        tensors["payoffs"] = _payoffs_of(scenario)  # so that the file runs without its scenario
    write_tensors(path, "policy", tensors, policy.about.model_dump(), _format_of(policy, tensors))


def _format_of(policy: Policy, tensors: Tensors) -> int:
    """The first that holds it, so that more releases read the file."""
    if isinstance(policy, JobPolicy):
        return 5 if policy.about.ranks_next_jobs else 4
    return 4 if "transitions" in tensors else USUAL_FORMAT


def load_policy(path: PathLike, scenario: ScenarioLike | None = None) -> Any:
    """Read a policy file, as `train` and `export_policy` write them. No file can run code.

    Arguments:
        path: Of the file.
        scenario: If it is given, its users are matched to the policy's by name, with a warning if its system is
            another. A policy for a system with jobs of your own needs it.

    Returns:
        An agent, named after the file.

    Raises:
        InputError: If the file is damaged, or is for another number of users.
    """
    return read_policy(Path(path), None if scenario is None else load_scenario(scenario), Path(path).stem)


def read_policy(path: Path, scenario: Scenario | None, name: str) -> CompiledAgent:
    tensors, stored = read_tensors(path, "policy")
    keys = stored if isinstance(stored, dict) else ()
    about = validate(JobAbout if "terms" in keys else CorrectedAbout if "order" in keys else About, stored, path)
    known = _known_system(about)
    origin = Origin(about.scenario, about.system, about.users or (known.system.names if known else None))
    if scenario is not None and len(about.classes) != scenario.n_users:
        raise InputError(
            f"{path}: the policy is for the {len(about.classes)} users of {about.scenario}, "
            f"but {scenario.name} has {scenario.n_users} users"
        )
    own = scenario and own_system(origin, scenario)
    policy: Policy
    note = ""
    if isinstance(about, JobAbout):
        policy = _job_policy(path, tensors, about, own or (stand_in(origin, scenario) if scenario else known), name)
        note = f" Its {about.order} is told the timing and the laws of {scenario.name}." if scenario else ""
    elif isinstance(about, CorrectedAbout):
        payoffs = tensors.pop("payoffs", None)
        network = _checked_network(path, tensors, about)
        order = _order(path, about, payoffs, own or known) or _borrowed_order(path, about, origin, scenario)
        policy = CorrectedPolicy(order, network, about, own or known, name)
    else:
        assert isinstance(about, About)
        policy = LearnedPolicy(_checked_weights(path, tensors, about), about, name)
    policy.made_for_users = origin.users
    if scenario is None:
        return policy
    if own is None:
        tell(policy, f"{name} was trained on {other_system(origin, scenario)}.{note}", MisfitWarning)
    return paired(policy, scenario, own.system.names if own else None)


def _known_system(about: Provenance) -> Scenario | None:
    found = known_system(Origin(about.scenario, about.system, about.users))
    return found if found and found.n_users == len(about.classes) else None


def _checked_weights(path: Path, tensors: Tensors, about: About) -> ScorerWeights:
    width, own = (tensors[key].shape[-1] if key in tensors and tensors[key].ndim else 0 for key in ("b1", "own_w"))
    check_tensors(path, tensors, ScorerWeights.shapes(len(about.classes), COUNTS[about.observation], width, own))
    return ScorerWeights(**{name: np.array(tensor) for name, tensor in tensors.items()})


def _checked_network(path: Path, tensors: Tensors, about: CorrectedAbout) -> Network:
    filtered = about.observation == "workloads" and "transitions" in tensors and tensors["transitions"].ndim
    states = tensors["transitions"].shape[-1] if filtered else 0
    check_tensors(path, tensors, Network.shapes(len(about.classes), about.observation, states))
    network = Network(**{name: np.array(tensor) for name, tensor in tensors.items()})
    if min(map(np.min, (network.weight, network.unit, network.gap, network.smoothing))) <= 0 or network.smoothing > 1:
        raise InputError(f"{path}: the file is damaged: a weight, unit, gap or smoothing is out of range")
    if any((table < 0).any() for table in (network.likelihoods, network.transitions, network.expectations)):
        raise InputError(f"{path}: the file is damaged: a chance or a mean in its filters is negative")
    return network


def _job_policy(path: Path, tensors: Tensors, about: JobAbout, system: Scenario | None, name: str) -> JobPolicy:
    check_tensors(path, tensors, JobNetwork.shapes(len(about.classes)))
    network = JobNetwork(**{key: np.array(tensor) for key, tensor in tensors.items()})
    positive = np.concatenate([network.weight, network.unit, network.reach])
    if positive.min() <= 0 or np.abs([*positive, *network.offset, *network.failure_bonus]).max() > _LARGEST_TERM:
        raise InputError(f"{path}: the file is damaged: a weight, offset, bonus, unit or reach is out of range")
    if system is None:
        raise InputError(f"{path}: this policy needs its system's timing and laws: pass load_policy the scenario")
    is_outdated = ranks_next_jobs(system.system) and not about.ranks_next_jobs
    try:
        order = JOB_ORDERS[about.order](for_first_version(system) if is_outdated else system)
        for term in about.terms:
            check_choice(f"term of this {about.order}", term, order.term_names)
        policy = JobPolicy(order.with_terms(**about.terms), network, about, name)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    if is_outdated:
        tell(policy, oldest_jobs_note(name, "Train"))
    return policy


def _payoffs_of(scenario: Scenario) -> np.ndarray:
    """All that exact max-weight needs: rates, payoffs by the set ahead, or payoffs by priority."""
    from ldfenv.analysis.payoffs.expectation import expected_payoffs, memoryless_rates

    if (rates := memoryless_rates(scenario.system)) is not None:
        return rates
    found: Any = expected_payoffs(scenario.system)
    return found.gains if hasattr(found, "gains") else found.means


def _order(
    path: Path, about: CorrectedAbout, payoffs: np.ndarray | None, home: Scenario | None
) -> CompiledAgent | None:
    """The order that the policy was trained with. None if that takes its system, and neither file nor `home` has it."""
    if about.order == "ldf":
        return LDF()
    if about.order == "hierarchical-ldf":
        return HierarchicalLDF(about.classes)
    if home is not None:
        return order_agent(about.order, home)
    return None if payoffs is None else _max_weight_on(path, payoffs, len(about.classes))


def _borrowed_order(path: Path, about: CorrectedAbout, origin: Origin, scenario: Scenario | None) -> CompiledAgent:
    if scenario is None:
        raise InputError(f"{path}: this policy uses {about.order} on its system: pass load_policy the scenario")
    return order_agent(about.order, stand_in(origin, scenario))


def _max_weight_on(path: Path, payoffs: np.ndarray, n: int) -> CompiledAgent:
    from ldfenv.analysis.payoffs.tables import BySubset, Listed, Method
    from ldfenv.analysis.solvers.exact import SortSolver

    tables: dict[tuple[int, ...], Any] = {(2 ** min(n, 30), n): BySubset, (math.factorial(min(n, 12)), n): Listed}
    if (
        payoffs.dtype != np.float64
        or payoffs.shape not in (*tables, (n,))
        or not (0 <= payoffs.min() <= payoffs.max() <= 1e30)
    ):
        raise InputError(f"{path}: the file is damaged: its expected payoffs are not those of {n} users")
    payoffs = np.array(payoffs)
    if payoffs.ndim == 1:
        return Solving("max-weight", n, SortSolver(payoffs, np.zeros(n)))
    return Solving("max-weight", n, tables[payoffs.shape](payoffs, payoffs, Method("file")).solver())
