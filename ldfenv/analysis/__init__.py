"""What theory says of a system and requirements: expected payoffs, regions, properties and the optimum."""

from ldfenv.analysis.findings import Analysis
from ldfenv.analysis.payoffs.expectation import expected_payoffs

__all__ = ["Analysis", "expected_payoffs"]
