"""Finite Markov chains: where they settle, and whether they cycle."""

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray


def recurrent_states(transitions: FloatArray) -> BoolArray:
    """The states that the chain keeps returning to. Raises `ValueError` if that depends on where it starts."""
    reaches = (transitions > 0) | np.eye(len(transitions), dtype=bool)
    for _ in range(len(transitions).bit_length()):
        reaches = reaches.astype(np.float32) @ reaches.astype(np.float32) > 0
    recurrent = np.asarray((reaches <= reaches.T).all(axis=1))
    first = recurrent.argmax()
    if (apart := recurrent & ~reaches[first]).any():
        raise ValueError(
            f"the chain has no single stationary distribution: it can never pass between state {first + 1} and "
            f"state {apart.argmax() + 1}. Give it some chance of doing so."
        )
    return recurrent


def stationary_distribution(transitions: FloatArray) -> FloatArray:
    """By Grassmann, Taksar and Heyman's elimination, which never subtracts and so stays exact for long bursts."""
    recurrent = recurrent_states(transitions)
    reduced = transitions[np.ix_(recurrent, recurrent)]
    for last in range(len(reduced) - 1, 0, -1):
        reduced[:last, last] /= max(reduced[last, :last].sum(), 1e-300)
        reduced[:last, :last] += reduced[:last, last, None] * reduced[last, :last]
    weights = np.eye(1, len(reduced))[0]
    for state in range(1, len(reduced)):
        weights[state] = (weights[:state] * reduced[:state, state]).sum()
        weights /= weights.sum()
    shares = np.zeros(len(transitions))
    shares[recurrent] = weights
    return shares


def cycle_length(transitions: FloatArray) -> int:
    """The greatest common divisor of the times in which the chain can return to a state: 1 unless it cycles."""
    depths, depth = np.full(len(transitions), -1), 0
    frontier = np.arange(len(transitions)) == recurrent_states(transitions).argmax()
    while frontier.any():
        depths[frontier], depth = depth, depth + 1
        frontier = (transitions[frontier] > 0).any(axis=0) & (depths < 0)
    sources, targets = np.nonzero((transitions > 0) & (depths >= 0)[:, None])
    return int(np.gcd.reduce(depths[sources] + 1 - depths[targets]))


def relaxation_time(transitions: FloatArray) -> float:
    """Roughly the periods in which the chain forgets its state, apart from its place in any cycle."""
    recurrent = recurrent_states(transitions)
    sizes = np.sort(np.abs(np.linalg.eigvals(transitions[np.ix_(recurrent, recurrent)])))[: -cycle_length(transitions)]
    return 1 / max(1 - float(sizes.max(initial=0.0)), 1e-15)
