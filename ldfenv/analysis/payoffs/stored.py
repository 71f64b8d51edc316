"""The expected payoffs of built-in systems that take long to find, kept so that no process need find them again.

A file is named by its system's fingerprint. The tests compare simulated ones with another simulator, and find the
others again.
"""

from pathlib import Path

import numpy as np

from ldfenv.analysis.payoffs.tables import BySubset, Listed, Method
from ldfenv.systems import ResourceSystem, System

FOLDER = Path(__file__).parent / "built_in"
FORMAT = 2


def stored_payoffs(system: System) -> Listed | BySubset | None:
    if not isinstance(system, ResourceSystem) or not (path := FOLDER / f"{system.fingerprint}.npz").is_file():
        return None
    with np.load(path) as file:
        method = Method(str(file["method"]), float(file["error"]), int(file["samples"]))
        if "gains" in file:
            return BySubset(file["gains"], file["errors"], method, None)
        return Listed(file["means"], file["errors"], method, system.twins())


def store_payoffs(system: System, payoffs: Listed | BySubset) -> None:
    """For maintainers, after adding a built-in system. Memoryless ones need no file."""
    method = payoffs.method
    arrays = {"format": FORMAT, "method": method.name, "error": method.error, "samples": method.samples}
    arrays |= {"gains": payoffs.gains} if isinstance(payoffs, BySubset) else {"means": payoffs.means}
    np.savez_compressed(FOLDER / f"{system.fingerprint}.npz", errors=payoffs.errors, **arrays)  # type: ignore[arg-type]
