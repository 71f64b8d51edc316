"""An agent in a running service, where the payoffs come from the world and not from the simulator."""

from ldfenv.live.scheduler import Scheduler

__all__ = ["Scheduler"]
