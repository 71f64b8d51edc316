"""What theory says of a system and requirements: expected payoffs, regions, properties and the optimum."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ldfenv.analysis.findings import Analysis
    from ldfenv.analysis.payoffs.expectation import expected_payoffs

__all__ = ["Analysis", "expected_payoffs"]

# Agents import this package's modules when they first need them, in any thread. If this file imported those
# modules too, two threads that ask for different ones would each wait for the other's.
_HOMES = {"Analysis": "findings", "expected_payoffs": "payoffs.expectation"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
