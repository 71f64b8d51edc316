"""Policy files. Format 1 holds a network that scores users, and format 2 one that corrects their deficits."""

import contextlib
import math
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.corrections import CorrectedRule, Network
from ldfenv.agents.features import COUNTS
from ldfenv.agents.ldf import LDF, HierarchicalLDF
from ldfenv.agents.learned import About, LearnedPolicy, Provenance, Weights
from ldfenv.agents.max_weight import MaxWeight, Solving
from ldfenv.agents.tensor_file import check_tensors, open_tensors, write_tensors
from ldfenv.agents.tuning.rule_file import Order, order_agent
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.scenarios.catalogue import built_in_name
from ldfenv.support.documents import validate
from ldfenv.support.errors import InputError
from ldfenv.support.files import PathLike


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
        self.about, self.weights, self.scenario, self.training_steps = about, network, scenario, about.steps


__all__ = ["About", "CorrectedAbout", "CorrectedPolicy", "Policy", "load_policy", "save_policy"]

Policy = LearnedPolicy | CorrectedPolicy


def save_policy(policy: Policy, path: PathLike) -> None:
    tensors = policy.weights._asdict()
    if isinstance(policy, LearnedPolicy):
        return write_tensors(path, "policy", tensors, policy.about.model_dump(), 1)
    tensors = {name: tensor.astype(np.float32) for name, tensor in tensors.items()}
    if isinstance(policy.order, MaxWeight) and policy.scenario and _by_name(policy.about) is None:
        tensors["payoffs"] = _payoffs_of(policy.scenario)  # so that the file runs without its scenario
    return write_tensors(path, "policy", tensors, policy.about.model_dump())


def load_policy(path: PathLike, scenario: ScenarioLike | None = None) -> Any:
    """Read a policy file. With a `scenario`, refuse another number of users and warn of another system."""
    path, loaded = Path(path), None if scenario is None else load_scenario(scenario)
    tensors, header = open_tensors(path, "policy")
    if header["format"] == 1:
        about = validate(About, header.get("about"), path)
        width, own = (tensors[key].shape[-1] if key in tensors and tensors[key].ndim else 0 for key in ("b1", "own_w"))
        check_tensors(path, tensors, Weights.shapes(len(about.classes), COUNTS[about.observation], width, own))
        _check_fit(path, about, loaded)
        return LearnedPolicy(Weights(**{name: np.array(tensor) for name, tensor in tensors.items()}), about, path.stem)
    record, payoffs = validate(CorrectedAbout, header.get("about"), path), tensors.pop("payoffs", None)
    check_tensors(path, tensors, Network.shapes(len(record.classes), record.observation))
    network = Network(**{name: np.array(tensor) for name, tensor in tensors.items()})
    if min(map(np.min, (network.weight, network.unit, network.gap, network.smoothing))) <= 0 or network.smoothing > 1:
        raise InputError(f"{path}: the file is damaged: a weight, unit, gap or smoothing is out of range")
    _check_fit(path, record, loaded)
    home = loaded if loaded and loaded.system.fingerprint == record.system else _by_name(record)
    return CorrectedPolicy(_order(path, record, payoffs, home, loaded), network, record, home, path.stem)


def _check_fit(path: Path, about: Provenance, scenario: Scenario | None) -> None:
    if scenario is not None and len(about.classes) != scenario.n_users:
        raise InputError(
            f"{path}: the policy is for the {len(about.classes)} users of {about.scenario}, "
            f"but {scenario.name} has {scenario.n_users} users"
        )
    if scenario is not None and about.system != scenario.system.fingerprint:
        warnings.warn(f"{path}: trained on another system ({about.scenario}) than this {scenario.name}", stacklevel=3)


def _by_name(about: Provenance) -> Scenario | None:
    """The policy's own system, if it is built in or generated. A name in a file never makes us read another."""
    if built_in_name(about.scenario) or about.scenario.startswith("generated:"):
        with contextlib.suppress(InputError):
            found = load_scenario(about.scenario)
            if found.system.fingerprint == about.system and found.n_users == len(about.classes):
                return found
    return None


def _payoffs_of(scenario: Scenario) -> np.ndarray:
    """All that exact max-weight needs: rates, payoffs by the set ahead, or payoffs by priority."""
    from ldfenv.analysis.payoffs.expectation import expected_payoffs, memoryless_rates

    rates = memoryless_rates(scenario.system)
    found: Any = expected_payoffs(scenario.system) if rates is None else None
    return rates if rates is not None else found.gains if hasattr(found, "gains") else found.means


def _order(
    path: Path, about: CorrectedAbout, payoffs: np.ndarray | None, home: Scenario | None, given: Scenario | None
) -> CompiledAgent:
    from ldfenv.analysis.payoffs.tables import BySubset, Listed, Method
    from ldfenv.analysis.solvers.exact import SortSolver

    n = len(about.classes)
    if about.order in ("ldf", "hierarchical-ldf"):
        return LDF() if about.order == "ldf" else HierarchicalLDF(about.classes)
    if home is not None or payoffs is None:
        if (scenario := home or given) is None:
            raise InputError(f"{path}: this policy uses {about.order} on its system: pass load_policy the scenario")
        return order_agent(about.order, scenario)
    kinds: dict[tuple[int, ...], Any] = {(2 ** min(n, 30), n): BySubset, (math.factorial(min(n, 12)), n): Listed}
    if (
        payoffs.dtype != np.float64
        or payoffs.shape not in (*kinds, (n,))
        or not (0 <= payoffs.min() <= payoffs.max() <= 1e30)
    ):
        raise InputError(f"{path}: the file is damaged: its expected payoffs are not those of {n} users")
    table = np.array(payoffs)
    solver = (
        SortSolver(table, np.zeros(n)) if table.ndim == 1 else kinds[table.shape](table, table, Method("file")).solver()
    )
    return Solving("max-weight", n, solver)
