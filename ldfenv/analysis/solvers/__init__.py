"""Solvers for max-weight: the priority with the greatest weighted expected payoff."""
