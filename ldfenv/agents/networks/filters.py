"""A Bayes filter for each user whose workload follows a Markov chain: from the work seen so far, the chain's state.

Policy files depend on these exact inputs: a change takes a new format version.
"""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.support.compiling.jit import helper
from ldfenv.systems import Markov, System
from ldfenv.systems.streams import analysis_stream
from ldfenv.systems.workloads.sampler import Sampler

MAX_FILTERED_STATES = 32
BINS = 32
FILTER_INPUTS = 4
LOG_EXPECTED, EXPECTED, CHANCE_OF_LIGHT, MEAN_EXPECTED = range(FILTER_INPUTS)  # the last is over all users

_DRAWS = 20_000  # from each state, to fill its bins
_DOUBT = 1e-4  # added to each likelihood, so that work which the model rules out is survived


class Filters(NamedTuple):
    """With n users and up to S states. Work is a share of the user's long-run mean, as `last_work` shows it."""

    edges: FloatArray  # (n, BINS - 1)
    likelihoods: FloatArray  # (n, BINS, S): of work in each bin, in each state
    transitions: FloatArray  # (n, S, S)
    expectations: FloatArray  # (n, S, 2): each state's mean work, and its chance of work below the long-run mean

    @staticmethod
    def shapes(n: int, states: int) -> dict[str, tuple[int, ...]]:
        return dict(zip(Filters._fields, [(n, BINS - 1), (n, BINS, states), (n, states, states), (n, states, 2)]))


NO_FILTERS = Filters(*(np.zeros(shape) for shape in Filters.shapes(0, 0).values()))


def filters_of(system: System) -> Filters:
    """They are for users with one task and a small chain. The others are taken to have a single state."""
    owners, n = system.owners(), system.n_users
    tasks = np.bincount(owners, minlength=n)
    chains = {
        user: law
        for user, law in zip(owners, system.sampler.laws)
        if tasks[user] == 1 and isinstance(law, Markov) and law.remembers and len(law.states) <= MAX_FILTERED_STATES
        if 0 < law.expectation < math.inf
    }
    if not chains:
        return NO_FILTERS
    states = max(len(law.states) for law in chains.values())
    filters = Filters(*(np.zeros(shape) for shape in Filters.shapes(n, states).values()))
    filters.likelihoods[:] = _DOUBT
    filters.transitions[:, :, 0] = 1
    filters.expectations[:] = 1, 0.5
    for user, law in chains.items():
        count = len(law.states)
        work = np.minimum(Sampler(law.states).resample(analysis_stream(5), _DRAWS) / law.expectation, 1e30)
        # Just above the quantiles, so that rounding moves no value of a discrete law across an edge
        edges = np.quantile(work, np.arange(1, BINS) / BINS, method="lower") * (1 + 1e-5)
        filters.edges[user] = edges
        for state in range(count):
            filters.likelihoods[user, :, state] += np.bincount(edges.searchsorted(work[:, state]), None, BINS) / _DRAWS
        filters.transitions[user, :count, :count] = law.matrix
        filters.expectations[user, :count] = np.column_stack([work.mean(axis=0), (work < 1).mean(axis=0)])
    return filters


@helper
def filter_work(filters: Filters, user: int, work: float, memory: FloatArray, inputs: FloatArray) -> float:
    """Take in the last period's `work`, fill in three `inputs`, and return the work to expect in this period.

    `memory` holds the chance of each state in the coming period, in any scale, and then as much scratch space.
    """
    states, where = filters.transitions.shape[1], 0
    for edge in filters.edges[user]:
        where += work > edge
    total = 1e-300
    for state in range(states):
        memory[states + state] = memory[state] * filters.likelihoods[user, where, state]
        total += memory[states + state]
    expected, light = 0.0, 0.0
    for state in range(states):
        chance = 0.0
        for before in range(states):
            chance += memory[states + before] * filters.transitions[user, before, state]
        memory[state] = min(chance / total, 1.0)
        expected += memory[state] * filters.expectations[user, state, 0]
        light += memory[state] * filters.expectations[user, state, 1]
    inputs[LOG_EXPECTED] = math.log(min(max(expected, 1e-6), 1e6))
    inputs[EXPECTED] = 4 - 8 / (expected + 1)
    inputs[CHANCE_OF_LIGHT] = 4 * light - 2.5
    return expected
