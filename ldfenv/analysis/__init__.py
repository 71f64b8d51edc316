"""What theory says of a system and requirements: expected payoffs, regions, properties and the optimum."""

from ldfenv.analysis.payoffs.expectation import expected_payoffs
from ldfenv.analysis.theory.facts import Analysis

__all__ = ["Analysis", "expected_payoffs"]
