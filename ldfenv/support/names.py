"""Names and defaults that registration and `--help` need, kept where importing them costs nothing."""

BUILT_IN = (
    "SingleResource",
    "Wireless",
    "Packing",
    "Network",
    "Conference",
    "TwoClass",
    "Interference",
    "Cloud",
)
PERIODS, SEEDS = 100_000, 16
