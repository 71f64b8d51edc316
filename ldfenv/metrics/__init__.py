"""What is measured of a run: its deficits, its failures, and whether it is stable. docs/metrics.md defines each."""
