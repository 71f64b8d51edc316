"""What every track's ranking shares."""

from collections.abc import Callable

MAX_SCORE = 2.0  # on one scenario, so that none can dominate


def shared_ranks(best_first: list[str], is_worse: Callable[[str, str], bool]) -> dict[str, int]:
    """An agent shares the rank of the best one in the group above it, unless the data show it to be worse."""
    ranks: dict[str, int] = {}
    leader = None
    for place, name in enumerate(best_first, 1):
        if leader is None or is_worse(name, leader):
            leader, ranks[name] = name, place
        ranks[name] = ranks[leader]
    return ranks
