"""What is measured of a run: its deficits, its failures, and whether it is stable.

docs/reference/metrics.md defines each.
"""
