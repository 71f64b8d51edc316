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
    "Video",
    "Fading",
    "Offsets",
    "Control",
    "XR",
    "Serving",
)
TUNED = ("w-ldf", "tuned-ldf", "tuned-max-weight", "tuned-clustering", "tuned-evenness")
PERIODS, SEEDS = 100_000, 16
MAX_PERIODS, MAX_SEEDS = 10**10, 10_000
