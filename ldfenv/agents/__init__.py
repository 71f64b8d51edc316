"""The baselines, and trained policies that run without torch."""

from ldfenv.agents.base import Agent
from ldfenv.agents.catalogue import make
from ldfenv.agents.ldf import LDF, HierarchicalLDF, WeightedLDF
from ldfenv.agents.max_weight import ApproxMaxWeight, MaxWeight, Optimal
from ldfenv.agents.oblivious import Random, RoundRobin, Static, TimeSharing
from ldfenv.agents.policy_file import load_policy

__all__ = [
    "LDF",
    "Agent",
    "ApproxMaxWeight",
    "HierarchicalLDF",
    "MaxWeight",
    "Optimal",
    "Random",
    "RoundRobin",
    "Static",
    "TimeSharing",
    "WeightedLDF",
    "load_policy",
    "make",
]
