"""What theory says of a system and requirements: expected payoffs, regions, properties and the optimum."""

from typing import TYPE_CHECKING

from ldfenv.support.lazy import lazy_exports

if TYPE_CHECKING:
    from ldfenv.analysis.findings import Analysis
    from ldfenv.analysis.payoffs.expectation import expected_payoffs

__all__ = ["Analysis", "expected_payoffs"]

# Agents import this package's modules when they first need them, in any thread. If this file imported those
# modules too, two threads that ask for different ones would each wait for the other's.
_EXPORTED_BY = {"findings": ("Analysis",), "payoffs.expectation": ("expected_payoffs",)}
__getattr__, __dir__ = lazy_exports(globals(), _EXPORTED_BY)
