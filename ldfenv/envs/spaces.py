"""The action space."""

from collections.abc import Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import MultiDiscrete
from gymnasium.vector.utils import batch_differing_spaces, batch_space

from ldfenv.support.arrays import IntArray
from ldfenv.support.errors import InputError, whole_number
from ldfenv.systems.priorities import as_priorities

if TYPE_CHECKING:
    _MultiDiscrete = MultiDiscrete[np.int64]
else:  # older releases of Gymnasium take no subscript
    _MultiDiscrete = MultiDiscrete


class Permutation(_MultiDiscrete):
    """The action space: orders of the users, the first served first.

    It is a `MultiDiscrete` so that Stable-Baselines3 and `flatten` accept it.

    Arguments:
        n: The number of users.
        seed: For `sample`.
        batch: The shape of a stack of orders, as a vector env takes.
    """

    def __init__(self, n: int, seed: int | np.random.Generator | None = None, *, batch: tuple[int, ...] = ()) -> None:
        self.n = whole_number("the number of users", n, 1)
        super().__init__(np.full((*batch, n), n), seed=seed)

    def sample(self, mask: Any = None, probability: Any = None) -> IntArray:
        if mask is not None or probability is not None:
            raise InputError("a Permutation is sampled uniformly; it takes no mask or probability")
        return self.np_random.permuted(np.broadcast_to(np.arange(self.n), self.shape), axis=-1).copy(order="C")

    def contains(self, x: Any) -> bool:
        try:
            as_priorities(x, self.shape)
        except InputError:
            return False
        return np.asarray(x).dtype.kind != "f"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Permutation) and self.shape == other.shape

    def __repr__(self) -> str:
        return f"Permutation({self.n}{f', batch={self.shape[:-1]}' if len(self.shape) > 1 else ''})"


@batch_space.register(Permutation)
def _batch(space: Permutation, n: int = 1) -> Permutation:
    return Permutation(space.n, deepcopy(space.np_random), batch=(n, *space.shape[:-1]))


@batch_differing_spaces.register(Permutation)
def _batch_differing(spaces: Sequence[Any]) -> Permutation:  # type: ignore[misc]  # dispatch is on the first item
    if any(space != spaces[0] for space in spaces):
        raise InputError(f"only permutations of one size can be batched; got {spaces}")
    return _batch(spaces[0], len(spaces))
