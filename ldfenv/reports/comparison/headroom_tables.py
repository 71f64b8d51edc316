"""Headrooms in words and tables."""

import math
from collections.abc import Iterable, Mapping

from ldfenv.evaluation import Headroom
from ldfenv.evaluation.headrooms import GREATEST, LEAST
from ldfenv.reports.comparison.allowance_cells import worst_use
from ldfenv.reports.tables import Table
from ldfenv.support.display.text import UNDEFINED, listed, number

_WIDEST = 1.25  # the ratio of an interval's ends. The middle of a wider one would only look like an estimate.


def _has_value(room: Headroom) -> bool:
    return not math.isnan(float(room)) and not 0 < _WIDEST * room.low < room.high


def headroom_value(room: Headroom) -> str:
    return number(float(room)) if _has_value(room) else UNDEFINED


def headroom_interval(room: Headroom) -> str:
    if math.isinf(room.low):
        return "unlimited"
    if room.low == 0:
        return "not found" if math.isinf(room.high) else f"below {number(room.high)}"
    return f"{number(room.low)} or more" if math.isinf(room.high) else f"{number(room.low)} to {number(room.high)}"


def headroom_sentence(room: Headroom) -> str:
    opening = f"The headroom of {room.agent} on {room.scenario.name}"
    if math.isinf(room.low):
        return f"{opening} is unlimited, since nothing is required."
    if room.high <= LEAST:
        return f"{opening} is 0, however little the work: {room.results[room.high].stability.reason}."
    if room.low >= GREATEST or math.isnan(float(room)):
        return f"{opening} is {headroom_interval(room)}."
    if room.low >= 2:
        meaning = f"it meets every requirement with {number(room.low, 3)} times the work"
    elif room.low >= 1:
        meaning = f"it meets every requirement with {room.low - 1:.1%} more work"
    elif room.high <= 1:
        meaning = f"it falls short, and meets every requirement with {1 - room.low:.1%} less work"
    elif room.is_narrow:
        meaning = "it is at its limit"
    else:
        meaning = "these runs cannot tell whether it meets the requirements as they are"
    if not _has_value(room):
        return f"{opening} is only known to lie within {headroom_interval(room)}: {meaning}."
    return f"{opening} is {headroom_value(room)}, in an interval of {headroom_interval(room)}: {meaning}."


def first_headroom_text(room: Headroom) -> str:
    """For a figure that was not asked for, and so had only runs of the usual length."""
    longer = f"Longer runs may narrow it: use `ldfenv compare` with `--agent {room.agent} --headroom`."
    return " ".join([headroom_sentence(room), *(room.notes if room.is_narrow else [longer])])


def most_headroom(rooms: Iterable[Headroom]) -> str | None:
    """Who carries most. One whose interval overlaps the leader's is not said to be behind."""
    ranked = sorted((room for room in rooms if 0 < float(room) < math.inf), key=float, reverse=True)
    if len(ranked) < 2:
        return None
    best, *others = ranked
    level = [room.agent for room in others if room.high > best.low]
    if level and not _has_value(best):
        return "These runs are too short to say who has the most headroom."
    multiple = headroom_value(best) if _has_value(best) else headroom_interval(best)
    text = f"{best.agent} has the most headroom: it carries {multiple} times the work"
    if level:
        return f"{text}, but these runs cannot tell it from {listed(level)}."
    if not (_has_value(best) and _has_value(others[0])):
        return f"{text}."
    return f"{text}, which is {float(best) / float(others[0]) - 1:.1%} more than {others[0].agent}."


def headrooms_table(rooms: Mapping[str, Headroom]) -> Table:
    rows = [
        [name, room.limiting_user or "", headroom_value(room), headroom_interval(room)] for name, room in rooms.items()
    ]
    title = "Headroom: the greatest multiple of all work at which every requirement is met"
    return Table(title, ["agent", "user who limits it", "headroom", "interval"], rows, words=2)


def multiples_table(room: Headroom) -> Table:
    names = room.scenario.system.names
    rows = [
        [
            f"{multiple:g}",
            found.stability.verdict,
            names[int(found.allowance_used.argmax())],
            worst_use(found),
            f"{found.periods:,}",
        ]
        for multiple, found in room.results.items()
    ]
    header = ["multiple of work", "verdict", "worst user", "lost, of allowance", "periods"]
    return Table("The runs of the search", header, rows, words=(1, 2))
