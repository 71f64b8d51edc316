"""Priorities as permutations: checking, listing, numbering and sorting into them."""

import itertools
from functools import cache
from typing import Any

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import helper, inlined, kernel
from ldfenv.support.errors import InputError, LimitError

MAX_LISTED_USERS = 8
# A kernel that is specialised on this strided, read-only example is right for any int64 vector.
ANY_PRIORITY = np.broadcast_to(np.zeros(1, np.int64), 2)

_WAYS_OUT = (
    "Stock RL policies do not emit permutations: train with ldfenv.learning.PlackettLucePolicy, "
    "or wrap the env in ldfenv.envs.ScoreActions."
)


@cache
def all_priorities(n_users: int) -> IntArray:
    """Every priority, in lexical order."""
    if n_users > MAX_LISTED_USERS:
        raise LimitError(f"the priorities of {n_users} users are too many to list; the limit is {MAX_LISTED_USERS}")
    return np.array(list(itertools.permutations(range(n_users))), dtype=np.int64)


def as_priorities(action: Any, shape: tuple[int, ...]) -> IntArray:
    """`action` as contiguous int64 permutations of this shape, or an error that says why it is none."""
    n = shape[-1]
    try:
        array = np.asarray(action)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.shape != shape:
        found = f"shape {array.shape}" if array.dtype.kind in "iuf" else f"{action!r:.60}"
        raise InputError(f"an action must be a permutation of the {n} users, with shape {shape}; got {found}")
    whole = np.where(np.isin(array, np.arange(n)), array, -1) if array.dtype.kind == "f" else array
    is_ready = whole.dtype == np.int64 and whole.flags.carray  # `require` takes a microsecond to find that
    priorities = whole if is_ready else np.require(whole, np.int64, ("C", "A", "W"))
    row = _first_invalid(priorities.reshape(-1, n), np.empty(n, np.bool_))
    if row >= 0:
        where = f" of sub-env {row}" if len(shape) > 1 else ""
        found = f"{array.reshape(-1, n)[row].tolist()!s:.200}"
        raise InputError(f"the action{where}, {found}, is not a permutation of 0 to {n - 1}. {_WAYS_OUT}")
    return priorities


@helper
def is_permutation(priority: IntArray, seen: BoolArray) -> bool:
    n = len(priority)
    if n < 63:
        bits = 0
        for user in priority:
            bits |= 1 << (user if 0 <= user < n else n)
        return bits == (1 << n) - 1
    for user in range(n):
        seen[user] = False
    for user in priority:
        if not 0 <= user < n or seen[user]:
            return False
        seen[user] = True
    return True


@kernel
def _first_invalid(priorities: IntArray, seen: BoolArray) -> int:
    for row in range(len(priorities)):
        if not is_permutation(priorities[row], seen):
            return row
    return -1


@inlined
def lexical_index(priority: IntArray) -> int:
    """The row of `priority` in `all_priorities`."""
    index, n = 0, len(priority)
    for place in range(n):
        index *= n - place
        for later in range(place + 1, n):
            index += priority[later] < priority[place]
    return index


def lexical_indices(priorities: IntArray) -> IntArray:
    n = priorities.shape[1]
    powers = n ** np.arange(n - 1, -1, -1)
    return np.searchsorted(all_priorities(n) @ powers, priorities @ powers).astype(np.int64)


@helper
def sort_descending(keys: FloatArray, order: IntArray) -> None:
    """For a kernel: sort indices by their keys, largest first, and ties to the lower index.

    Arguments:
        keys: They must not be NaN.
        order: It is filled with the indices, and is as long as `keys`.
    """
    if len(keys) > 96:
        _merge_sort(keys, order)
    elif len(keys) > 4:
        _count_sort(keys, order, 0)
    else:
        _sort_few(keys, order)


@helper
def _sort_few(keys: FloatArray, order: IntArray) -> None:
    """Counting with no loops. Keys past the end are minus infinity, and so come last."""
    n = len(keys)
    a, b = keys[0], keys[1] if n > 1 else -np.inf
    c, d = keys[2] if n > 2 else -np.inf, keys[3] if n > 3 else -np.inf
    order[np.uint64(int(b > a) + int(c > a) + int(d > a))] = 0
    if n > 1:
        order[np.uint64(int(a >= b) + int(c > b) + int(d > b))] = 1
    if n > 2:
        order[np.uint64(int(a >= c) + int(b >= c) + int(d > c))] = 2
    if n > 3:
        order[np.uint64(int(a >= d) + int(b >= d) + int(c >= d))] = 3


@helper
def _count_sort(keys: FloatArray, order: IntArray, first: int) -> None:
    """Counting has no branch to mispredict, which beats any other sort for a few dozen keys."""
    for i in range(len(keys)):
        key, ahead = keys[i], 0
        for j in range(len(keys)):
            ahead += (keys[j] > key) | ((keys[j] == key) & (j < i))
        order[ahead] = first + i


@kernel
def _merge_sort(keys: FloatArray, order: IntArray) -> None:
    """Each pass reads the low halves of `order`'s words and writes the high halves, so it needs no scratch."""
    n, width, low_half = len(keys), 48, 0xFFFFFFFF
    for start in range(0, n, width):
        _count_sort(keys[start : start + width], order[start : start + width], start)
    while width < n:
        for start in range(0, n, 2 * width):
            middle, stop = min(start + width, n), min(start + 2 * width, n)
            left, right, last_left, last_right = start, middle, middle - 1, stop - 1
            for step in range((stop - start + 1) // 2):  # from both ends, which the processor overlaps
                first, second = order[np.uint64(left)] & low_half, order[np.uint64(min(right, n - 1))] & low_half
                from_right = (left == middle) | ((right < stop) & (keys[np.uint64(second)] > keys[np.uint64(first)]))
                order[np.uint64(start + step)] |= (first + from_right * (second - first)) << 32
                left, right = left + 1 - from_right, right + from_right
                first, second = order[np.uint64(max(last_left, 0))] & low_half, order[np.uint64(last_right)] & low_half
                later = keys[np.uint64(second)] > keys[np.uint64(first)]
                from_left = (last_right < middle) | ((last_left >= start) & later)
                order[np.uint64(stop - 1 - step)] |= (second + from_left * (first - second)) << 32
                last_left, last_right = last_left - from_left, last_right - 1 + from_left
        for i in range(n):
            order[i] >>= 32
        width *= 2
