"""The layout of a run's state and of an observation, which is known here and nowhere else.

A state is one flat float64 array, so that kernels and batches can hold it, and a copy is a branch of the run:

    channels    each of `CHANNELS` in turn, an entry for each user; the deficits are in ticks
    memory      whatever a compiled agent keeps from period to period
    carried     whatever the system keeps from period to period

An observation is the channels that were asked for, in their order, with the deficits in plain units.
"""

from typing import Any, TypeVar

import numpy as np

from ldfenv.simulator.channels import (
    CHANNELS,
    DEFICITS,
    JOB_CHANNELS,
    LAST_WORK,
    QUEUE_CHANNELS,
    SINCE_FAILURE,
    Channels,
)
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, to_ticks
from ldfenv.support.compiling.jit import helper, viewing
from ldfenv.support.errors import check_choice

Array = TypeVar("Array", bound=Any)  # of NumPy or of torch

N_CHANNELS = len(CHANNELS)

_ALL = tuple(CHANNELS)
_SINCE_FAILURE = _ALL.index(SINCE_FAILURE)
_LAST_WORK = _ALL.index(LAST_WORK)
_SIGHT, _SIGHT_STOP = _ALL.index(JOB_CHANNELS[0]), _ALL.index(QUEUE_CHANNELS[-1]) + 1
_STARTS = np.array([channel.start for channel in CHANNELS.values()])


def channel_number(name: str) -> int:
    """What a kernel knows a channel by. Call it outside the kernel, for a constant.

    Arguments:
        name: As in an env's `observation`, such as "since_failure" or "time_left".

    Returns:
        The number to give to `place_at`.
    """
    check_choice("channel", name, _ALL)
    return _ALL.index(name)


def channel_in(array: Array, name: str, n_users: int, channels: Channels = _ALL) -> Array:
    """A view of one channel of a state, or of an observation of these `channels`, or of a batch of either.

    The deficits come first in every observation, so they need no `channels`.
    """
    first = channels.index(name) * n_users
    return array[..., first : first + n_users]


def deficits_in(states: FloatArray, n_users: int) -> FloatArray:
    """A copy, in plain units."""
    return channel_in(states, DEFICITS, n_users) / TICKS


def sights_in(states: FloatArray, n_users: int) -> FloatArray:
    """A copy of `sight_in` for each of a batch of states."""
    return states[:, _SIGHT * n_users : _SIGHT_STOP * n_users].copy()


def places_of(channels: Channels, n_users: int) -> IntArray:
    """For each entry of an observation, its place in a state."""
    return np.concatenate([_ALL.index(name) * n_users + np.arange(n_users) for name in channels])


def blank_states(n_users: int, batch: tuple[int, ...] = (), carried: FloatArray | None = None) -> FloatArray:
    blank = np.repeat(_STARTS, n_users)
    if carried is not None:
        blank = np.concatenate([blank, carried])
    return np.tile(blank, (*batch, 1)) if batch else blank


def with_memory(states: FloatArray, n_users: int, memory: FloatArray) -> FloatArray:
    """A copy of an env's states, each with an agent's memory."""
    channels, carried = np.split(states, [N_CHANNELS * n_users], axis=-1)
    return np.concatenate([channels, np.broadcast_to(memory, (*states.shape[:-1], len(memory))), carried], axis=-1)


def memory_in(state: FloatArray, n_users: int) -> FloatArray:
    """A view of the memory in an agent's own state, which carries nothing of a system's."""
    return state[N_CHANNELS * n_users :]


def restored_states(stored: FloatArray, blank: FloatArray, n_users: int) -> FloatArray:
    """States that any release stored, laid out as `blank` is. Channels that they lack are as at the start."""
    states = np.array(np.broadcast_to(blank, (*stored.shape[:-1], blank.shape[-1])), order="C")
    end_of_stored = stored.shape[-1] - (blank.shape[-1] - N_CHANNELS * n_users)
    states[..., :end_of_stored] = stored[..., :end_of_stored]
    states[..., N_CHANNELS * n_users :] = stored[..., end_of_stored:]
    return states


def observations_of(states: FloatArray, n_users: int, places: IntArray) -> FloatArray:
    observations = states.take(places, axis=-1)
    observations[..., :n_users] /= TICKS
    return observations


def states_of(observations: FloatArray, n_users: int, places: IntArray) -> FloatArray:
    """The states that give these observations. What they do not show is as at the start."""
    states = blank_states(n_users, observations.shape[:-1])
    states[..., places] = observations
    states[..., :n_users] = to_ticks(states[..., :n_users])
    return states


# Kernels ask for an entry's place. A user's deficit is at its own number.


@helper
def place_at(channel: int, n_users: int, user: int) -> np.uint64:
    """For a kernel: where a state has one user's entry in a channel.

    Arguments:
        channel: As `channel_number` gives it.
        n_users: How many there are.
        user: Its number.

    Returns:
        The index. It is unsigned, which spares kernels a check for negative ones.
    """
    return np.uint64(channel * n_users + user)


@helper
def since_failure_at(n_users: int, user: int) -> np.uint64:
    return place_at(_SINCE_FAILURE, n_users, user)


@helper
def last_work_at(n_users: int, user: int) -> np.uint64:
    return place_at(_LAST_WORK, n_users, user)


@viewing
def sight_in(state: FloatArray, n_users: int) -> FloatArray:
    """A view of the channels that describe jobs, as `systems/jobs/sights.py` lays them out."""
    return state[_SIGHT * n_users : _SIGHT_STOP * n_users]


@helper
def memory_at(n_users: int, entry: int) -> np.uint64:
    """For a kernel: where a state has an entry of the agent's memory, as `initial_memory` laid that out.

    Arguments:
        n_users: How many there are.
        entry: Counted from 0.

    Returns:
        The index.
    """
    return place_at(N_CHANNELS, n_users, entry)


@helper
def carried_at(state: FloatArray, size: int) -> int:
    """Where the system's `size` entries start."""
    return len(state) - size


@helper
def observe(state: FloatArray, n_users: int, places: IntArray, observation: FloatArray) -> None:
    for user in range(np.uint64(n_users)):  # unsigned, which spares Numba's test for negative indices
        observation[user] = state[user] / TICKS
    for i in range(np.uint64(n_users), np.uint64(len(observation))):
        observation[i] = state[np.uint64(places[i])]


@helper
def take_in(observation: FloatArray, n_users: int, places: IntArray, floor: float, state: FloatArray) -> bool:
    """The inverse of `observe`. False, with `state` untouched, for a deficit below `floor` or an absurd entry."""
    for i in range(len(observation)):
        if not abs(observation[i]) <= 1e30 or (i < n_users and observation[i] < floor):
            return False
    for i in range(len(observation)):
        state[np.uint64(places[i])] = np.rint(observation[i] * TICKS) if i < n_users else observation[i]
    return True
