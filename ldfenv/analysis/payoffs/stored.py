"""The simulated payoffs of built-in systems, kept so that no process need simulate them again.

A file is named by its system's fingerprint. The tests compare each with another simulator.
"""

from pathlib import Path

import numpy as np

from ldfenv.analysis.payoffs.tables import Listed, Method
from ldfenv.systems import ResourceSystem, System

FOLDER = Path(__file__).parent / "simulated"
FORMAT = 1


def stored_payoffs(system: System) -> Listed | None:
    if not isinstance(system, ResourceSystem) or not (path := FOLDER / f"{system.fingerprint}.npz").is_file():
        return None
    with np.load(path) as file:
        method = Method("simulation", float(file["errors"].max()), int(file["samples"]))
        return Listed(file["means"], file["errors"], method, system.twins())


def store_payoffs(system: System, payoffs: Listed) -> None:
    """For maintainers, after adding a built-in system whose payoffs are simulated."""
    path = FOLDER / f"{system.fingerprint}.npz"
    np.savez_compressed(path, format=FORMAT, means=payoffs.means, errors=payoffs.errors, samples=payoffs.method.samples)
