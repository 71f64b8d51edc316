"""The baselines, and trained policies that run without torch."""

from ldfenv.agents.any_system import generalist
from ldfenv.agents.base import Agent
from ldfenv.agents.catalogue import make
from ldfenv.agents.classics import EarliestDeadlineFirst, LeadTimeLDF, ModifiedLWDF, ProportionalFair, RateMonotonic
from ldfenv.agents.family import AdjustedRule, PredictiveLDF, TimeSinceLastService
from ldfenv.agents.firm import DistanceBasedPriority
from ldfenv.agents.ldf import LDF, HierarchicalLDF, WeightedLDF
from ldfenv.agents.max_weight import ApproxMaxWeight, MaxWeight
from ldfenv.agents.oblivious import Random, RoundRobin, Static, TimeSharing
from ldfenv.agents.online import OnlineMaxWeight
from ldfenv.agents.optimal import Optimal
from ldfenv.agents.planner import JobIndex, Planner
from ldfenv.agents.policy_file import load_policy
from ldfenv.agents.tuning.rule_file import load_rule
from ldfenv.agents.tuning.search import tune

__all__ = [
    "LDF",
    "AdjustedRule",
    "Agent",
    "ApproxMaxWeight",
    "DistanceBasedPriority",
    "EarliestDeadlineFirst",
    "HierarchicalLDF",
    "JobIndex",
    "LeadTimeLDF",
    "MaxWeight",
    "ModifiedLWDF",
    "OnlineMaxWeight",
    "Optimal",
    "Planner",
    "PredictiveLDF",
    "ProportionalFair",
    "Random",
    "RateMonotonic",
    "RoundRobin",
    "Static",
    "TimeSharing",
    "TimeSinceLastService",
    "WeightedLDF",
    "generalist",
    "load_policy",
    "load_rule",
    "make",
    "tune",
]
