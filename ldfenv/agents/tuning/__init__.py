"""Tuning the family of rules for a scenario, and the files that hold the result."""
