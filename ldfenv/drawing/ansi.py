"""One period, as text."""

import string

from rich.cells import set_cell_size

from ldfenv.drawing.period import Frame
from ldfenv.support.display.text import printable

_WIDTH, _NAME = 60, 14
_MARKS = string.digits + string.ascii_letters


def as_text(frame: Frame) -> str:
    """A line for each core or link, where a user is its number and `~` is a switch; then one for each user."""
    names, schedule = frame.scenario.system.names, frame.schedule
    marks = [_MARKS[user] if user < len(_MARKS) else "#" for user in range(len(names))]
    lines = [f"{printable(frame.scenario.name)}, period {frame.period}"]
    if frame.period:
        lines.append("priority: " + " ".join(map(str, frame.priority)))
    lanes = [["."] * _WIDTH for _ in schedule.lanes]
    for piece in schedule.slices:
        start, working, end = (round(time / schedule.period * _WIDTH) for time in piece[3:])
        lanes[piece.lane][start:end] = "~" * (working - start) + marks[piece.user] * (end - working)
    lines += [f"{set_cell_size(name, _NAME + 2)} |{''.join(lane)}|" for name, lane in zip(schedule.lanes, lanes)]
    lines.append(f"{'user':<{_NAME + 2}} {'deficit':>9} {'payoff':>7}  recent failures")
    for user, name in enumerate(names):
        recent = "".join(".x"[failed] for failed in frame.failures[:, user].astype(int))
        figures = f"{frame.deficits[user]:9.3f} {frame.payoffs[user]:7.3f}"
        lines.append(f"{marks[user]} {set_cell_size(printable(name), _NAME)} {figures}  {recent}")
    return "\n".join(lines) + "\n"
