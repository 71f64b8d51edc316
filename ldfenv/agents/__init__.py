"""The baselines, and trained policies that run without torch."""

from ldfenv.agents import compiled
from ldfenv.agents.base import Agent
from ldfenv.agents.catalogue import make
from ldfenv.agents.networks.generalist import generalist
from ldfenv.agents.networks.policy_file import load_policy
from ldfenv.agents.rules.adjusted import AdjustedRule, PredictiveLDF, TimeSinceLastService
from ldfenv.agents.rules.classics import (
    EarliestDeadlineFirst,
    FirstInFirstOut,
    LeadTimeLDF,
    ModifiedLWDF,
    ProportionalFair,
    RateMonotonic,
    ShortestFirst,
)
from ldfenv.agents.rules.firm import DistanceBasedPriority
from ldfenv.agents.rules.ldf import LDF, HierarchicalLDF, WeightedLDF
from ldfenv.agents.rules.max_weight import ApproxMaxWeight, MaxWeight
from ldfenv.agents.rules.oblivious import Random, RoundRobin, Static, TimeSharing
from ldfenv.agents.rules.online import OnlineMaxWeight
from ldfenv.agents.rules.optimal import Optimal
from ldfenv.agents.rules.planner import JobIndex, Planner
from ldfenv.agents.rules.urgency import UrgencyIndex
from ldfenv.agents.tuning.rule_file import load_rule
from ldfenv.agents.tuning.search import tune
from ldfenv.aliases import keep_old_names

__all__ = [
    "LDF",
    "AdjustedRule",
    "Agent",
    "ApproxMaxWeight",
    "DistanceBasedPriority",
    "EarliestDeadlineFirst",
    "FirstInFirstOut",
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
    "ShortestFirst",
    "Static",
    "TimeSharing",
    "TimeSinceLastService",
    "UrgencyIndex",
    "WeightedLDF",
    "compiled",
    "generalist",
    "load_policy",
    "load_rule",
    "make",
    "tune",
]

keep_old_names(__name__)
