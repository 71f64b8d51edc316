import gc
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run side by side

import pytest
from hypothesis import HealthCheck, settings

from ldfenv.agents.tuning import search

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file in the test's own folder, and return its path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def quick_tuning(monkeypatch):
    """For a test that needs tuned rules for a system of its own, but not good ones."""
    usual = search._tuner
    monkeypatch.setattr(search, "_tuner", lambda system, requirements, seed, _: usual(system, requirements, seed, 0.01))


def pytest_collection_finish():
    """Torch, Numba and Matplotlib make millions of lasting objects, which each search for garbage would go through."""
    gc.freeze()
    gc.set_threshold(20_000)
