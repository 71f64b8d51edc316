"""Tournament trees, which keep the least of some keys. Node 1 is the root, and the leaves follow the other nodes."""

from ldfenv.support.arrays import FloatArray
from ldfenv.support.compiling.jit import helper


def tree_width(leaves: int) -> int:
    """A power of two, so that every walk up a tree is equally long and the processor can predict its end."""
    return 1 << max(leaves - 1, 0).bit_length()


@helper
def build_tree(trees: FloatArray, base: int, width: int) -> None:
    """From its leaves, in one pass. `base` is where the tree starts in `trees`."""
    for node in range(width - 1, 0, -1):
        trees[base + node] = min(trees[base + 2 * node], trees[base + 2 * node + 1])


@helper
def set_leaf(trees: FloatArray, base: int, width: int, leaf: int, key: float) -> None:
    node = width + leaf
    trees[base + node] = key
    while node > 1:
        key = min(key, trees[base + (node ^ 1)])
        node >>= 1
        trees[base + node] = key


@helper
def least_leaf(trees: FloatArray, base: int, width: int) -> int:
    """The first of those with the least key."""
    node = 1
    while node < width:
        node = 2 * node + (trees[base + 2 * node + 1] < trees[base + 2 * node])
    return node - width
