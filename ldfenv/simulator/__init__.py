"""The one simulator: what a run's state holds, how a period is played, and how it is booked."""
