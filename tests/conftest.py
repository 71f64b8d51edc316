import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run side by side

import pytest
from hypothesis import HealthCheck, settings

import ldfenv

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
    """Training on a system of the test's own starts from rules that were hardly tuned."""
    place = "ldfenv.learning.corrections.corrector.make"
    monkeypatch.setattr(place, lambda name, scenario: ldfenv.tune(scenario, name, effort=0.01))
