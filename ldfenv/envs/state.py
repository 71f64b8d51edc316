"""The layout of a run's state, which is known here and nowhere else.

A state is one flat float64 array, so that kernels and batches can hold it, of up to four parts:

    deficits        for each user, in ticks
    since_failure   for each user, the periods since its last failure
    last_work       for each user, its work in the last period over its long-run mean; only where it is observed
    memory          whatever a compiled agent keeps from period to period

An observation is the first one, two or three parts, with the deficits in plain units.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import TICKS, FloatArray, to_ticks
from ldfenv.support.jit import helper

PARTS_SEEN = {"deficits": 1, "history": 2, "workloads": 3}

_AT_START = 1.0  # so that a first failure is no repeat, and work starts at its mean


class Parts(NamedTuple):
    """Views of a state or an observation, or of a batch of either. A part that it lacks is empty."""

    deficits: FloatArray
    since_failure: FloatArray
    last_work: FloatArray


def parts(array: FloatArray, n_users: int) -> Parts:
    return Parts(array[..., :n_users], array[..., n_users : 2 * n_users], array[..., 2 * n_users : 3 * n_users])


def blank_states(n_users: int, observation: str, batch: tuple[int, ...] = ()) -> FloatArray:
    states = np.full((*batch, n_users * max(PARTS_SEEN[observation], 2)), _AT_START)
    states[..., :n_users] = 0
    return states


def states_of(observations: FloatArray, n_users: int) -> FloatArray:
    """The states that give these observations. What they do not show is as at the start."""
    size = observations.shape[-1]
    states = np.full((*observations.shape[:-1], max(size, 2 * n_users)), _AT_START)
    states[..., :n_users], states[..., n_users:size] = (
        to_ticks(observations[..., :n_users]),
        observations[..., n_users:],
    )
    return states


def observations_of(states: FloatArray, n_users: int, size: int) -> FloatArray:
    observations = states[..., :size].copy()
    observations[..., :n_users] /= TICKS
    return observations


def with_memory(states: FloatArray, n_users: int, memory: FloatArray) -> FloatArray:
    """A copy of an env's states, each followed by an agent's memory."""
    if not len(memory):
        return states.copy()
    joined = np.full((*states.shape[:-1], 3 * n_users + len(memory)), _AT_START)
    joined[..., : states.shape[-1]], joined[..., 3 * n_users :] = states, memory
    return joined


# Kernels cannot return views, so they ask for an entry's place. A user's deficit is at its own number.


@helper
def since_failure_at(n_users: int, user: int) -> np.uint64:
    return np.uint64(n_users + user)


@helper
def last_work_at(n_users: int, user: int) -> np.uint64:
    return np.uint64(2 * n_users + user)


@helper
def memory_at(n_users: int, entry: int) -> np.uint64:
    return np.uint64(3 * n_users + entry)


@helper
def observe(state: FloatArray, n_users: int, observation: FloatArray) -> None:
    for i in range(len(observation)):
        observation[i] = state[i] / TICKS if i < n_users else state[i]


@helper
def take_in(observation: FloatArray, n_users: int, state: FloatArray) -> bool:
    """The inverse of `observe`. False, with `state` untouched, if an entry is no figure that an env could give."""
    for value in observation:
        if not abs(value) <= 1e30:
            return False
    for i in range(len(observation)):
        state[i] = np.rint(observation[i] * TICKS) if i < n_users else observation[i]
    return True
