"""The levels between which measurements move, as the states of a hidden Markov chain, by Baum and Welch's method.

No law is assumed: a state is a chance for each of a few bins. A measurement's symbol is its bin, or for a bound, the
number of bins plus its bin.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ldfenv.fitting.measurements import Measurements
from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel

_SHARES = np.array([0.03, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995])  # that part the bins
_STATES = (2, 3, 4, 6, 8)
_ROUNDS = 40
_STRETCHES, _STRETCH = 10, 2_000  # of a long series, to which the chain is fitted
_WINDOW = 15  # of the moving average that gives the first guess
_COST_OF_A_PARAMETER = 1.5  # in the logarithm of the likelihood


class _HiddenChain(NamedTuple):
    transitions: FloatArray
    likelihoods: FloatArray  # of each symbol, in each state
    score: float


def likely_states(data: Measurements) -> IntArray:
    """A state for each measurement, drawn given them all. The likeliest states would differ too sharply."""
    edges = np.unique(data.quantiles(_SHARES))
    symbols = np.where(
        data.stopped, len(edges) + 1 + edges.searchsorted(data.values, "right"), edges.searchsorted(data.values)
    )
    symbols[data.stopped & (data.values == 0)] = 2 * len(edges) + 2
    bins = np.eye(len(edges) + 1)
    above = np.triu(np.ones_like(bins), 1) + bins / 2
    meanings = np.vstack([bins, above, np.ones(len(bins))])  # the share of each bin that each symbol allows
    rows = _stretches_of(len(data))
    levels = uniform_filter1d(data.ranks()[rows], _WINDOW)
    best = None
    for states in _STATES:
        chain = _fitted_chain(symbols[rows], meanings, levels, states)
        if best and chain.score <= best.score:
            break
        best = chain
    assert best is not None
    forward, path = np.empty((len(data), len(best.transitions))), np.empty(len(data), np.int64)
    _filter(symbols, best.likelihoods, best.transitions, forward)
    _draw_backwards(forward, best.transitions, np.random.default_rng(0).random(len(data)), path)
    return path


def _stretches_of(length: int) -> IntArray:
    if length <= _STRETCHES * _STRETCH:
        return np.arange(length)
    return (np.linspace(0, length - _STRETCH, _STRETCHES).astype(int)[:, None] + np.arange(_STRETCH)).ravel()


def _fitted_chain(symbols: IntArray, meanings: FloatArray, levels: FloatArray, states: int) -> _HiddenChain:
    guess = np.quantile(levels, np.arange(1, states) / states).searchsorted(levels)
    steps, seen = np.ones((states, states)), np.zeros((len(meanings), states))
    np.add.at(steps, (guess[:-1], guess[1:]), 1)
    np.add.at(seen, (symbols, guess), 1)
    chances = np.full((meanings.shape[1], states), 1 / meanings.shape[1])  # of each bin, in each state
    forward, scratch, likelihood = np.empty((len(symbols), states)), np.empty((2, states)), -math.inf
    for _ in range(_ROUNDS):
        in_bins = chances * (meanings.T @ (seen / (meanings @ chances))) + 1e-6
        chances, transitions = in_bins / in_bins.sum(axis=0), steps / steps.sum(axis=1, keepdims=True)
        last, likelihood = likelihood, _filter(symbols, meanings @ chances, transitions, forward)
        if likelihood - last < 0.05:
            break
        steps[:], seen[:] = 1e-6, 0
        _count_backwards(symbols, meanings @ chances, transitions, forward, steps, seen, scratch)
    parameters = states * (states + len(chances) - 2)
    return _HiddenChain(transitions, meanings @ chances, likelihood - _COST_OF_A_PARAMETER * parameters)


@kernel
def _filter(symbols: IntArray, likelihoods: FloatArray, transitions: FloatArray, forward: FloatArray) -> float:
    """Fill in each state's chance given the symbols so far, and return the logarithm of their likelihood."""
    states, logarithm = len(transitions), 0.0
    for row in range(len(symbols)):
        total = 0.0
        for state in range(states):
            chance = 1 / states if row == 0 else 0.0
            for before in range(states if row else 0):
                chance += forward[row - 1, before] * transitions[before, state]
            forward[row, state] = chance * likelihoods[symbols[row], state]
            total += forward[row, state]
        for state in range(states):
            forward[row, state] /= total
        logarithm += math.log(total)
    return logarithm


@kernel
def _count_backwards(
    symbols: IntArray,
    likelihoods: FloatArray,
    transitions: FloatArray,
    forward: FloatArray,
    steps: FloatArray,
    seen: FloatArray,
    scratch: FloatArray,
) -> None:
    """Add the expected `steps` between states, and the symbols `seen` in each."""
    states, later, ahead = len(transitions), scratch[0], scratch[1]
    for state in range(states):
        later[state] = 1.0
    for row in range(len(symbols) - 1, 0, -1):
        total = 0.0
        for state in range(states):
            ahead[state] = later[state] * likelihoods[symbols[row], state]
        for before in range(states):
            later[before] = 0.0
            for state in range(states):
                later[before] += transitions[before, state] * ahead[state]
            total += forward[row - 1, before] * later[before]
        for before in range(states):
            later[before] /= total
            for state in range(states):
                step = forward[row - 1, before] * transitions[before, state] * ahead[state] / total
                steps[before, state] += step
                seen[symbols[row], state] += step


@kernel
def _draw_backwards(forward: FloatArray, transitions: FloatArray, coins: FloatArray, path: IntArray) -> None:
    """It writes over `forward`."""
    states = len(transitions)
    for row in range(len(path) - 1, -1, -1):
        total = 0.0
        for state in range(states):
            total += forward[row, state] * (transitions[state, path[row + 1]] if row + 1 < len(path) else 1.0)
            forward[row, state] = total
        path[row] = 0
        while path[row] < states - 1 and forward[row, path[row]] < coins[row] * total:
            path[row] += 1
