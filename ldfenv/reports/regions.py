"""A picture of `C`, `R_IB`, the expected payoffs and the requirements."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull, QhullError

from ldfenv.analysis import Analysis
from ldfenv.analysis.payoffs.tables import Complete
from ldfenv.analysis.theory.capacity import capacity_of
from ldfenv.analysis.theory.informed import payoffs_by_state, sources_mix
from ldfenv.analysis.theory.regions import inner_bound
from ldfenv.drawing.style import colour, label
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.progress import shown_by, working
from ldfenv.support.errors import LimitError
from ldfenv.systems.priorities import all_priorities

_C, _INNER = colour(0), colour(1)
_RAYS = 41
_MESH = 10  # divisions of each side of the triangle of directions


def check_drawable(facts: Analysis) -> Complete:
    facts.system.refuse_jobs("a plot of the regions")
    if len(facts.names) < 2 or not isinstance(facts.payoffs, Complete):
        raise LimitError("regions are drawn for 2 to 8 users, or up to 16 where payoffs depend only on the set ahead")
    return facts.payoffs


def regions_figure(name: str, facts: Analysis) -> Figure:
    """Two users in the plane; three in space, beside a slice; more by a slice through the requirements."""
    payoffs, n = check_drawable(facts), len(facts.names)
    in_space = n == 3 and not facts.has_memory
    figure = Figure((12, 5.6) if in_space else (6.8, 6), layout="constrained")
    figure.suptitle(label(name), fontweight="bold")
    if in_space:
        _in_space(figure.add_subplot(1, 2, 1, projection="3d", computed_zorder=False), facts, payoffs)
    _slice(figure.add_subplot(1, 2, 2) if in_space else figure.add_subplot(), facts, payoffs)
    return figure


def _reaches(payoffs: Any, directions: FloatArray, outer: bool) -> FloatArray:
    """How many times each direction fits inside `C`, or inside `R_IB`."""
    loads = []
    with working("Tracing what can be met" if outer else "Tracing R_IB", len(directions)) as advance, shown_by(None):
        for direction in directions:
            loads.append(
                capacity_of(payoffs, direction).reached if outer else inner_bound(payoffs, direction, 1e-3).load
            )
            advance(1)
    return 1 / np.array(loads)


def _regions(facts: Analysis, payoffs: Complete) -> list[tuple[Any, bool, Any, str]]:
    """Each region's payoffs, whether it is of the kind of `C`, its colour and its meaning. The largest is first."""
    if not facts.has_memory:
        return [
            (payoffs, True, _C, "C: some policy can meet it"),
            (payoffs, False, _INNER, "R_IB: every w-LDF meets it"),
        ]
    informed = payoffs_by_state(facts.system)
    average = "" if sources_mix(facts.system) else ", on average over seeds"
    blind = (payoffs, True, _C, f"time-sharing, which ignores memory, meets it{average}")
    return [(informed, True, colour(2), "can be met, knowing the chains' last states"), blind][informed is None :]


def _slice(axes: Any, facts: Analysis, payoffs: Complete) -> None:
    """The plane of the first user's requirement and a common multiple of all the others'."""
    q, n = facts.requirements, len(facts.names)
    rest = np.concatenate([[0], q[1:] if q[1:].any() else np.ones(n - 1)])
    basis = np.array([np.eye(n)[0], rest / rest.sum()])
    here = np.array([q[0], q[1:].sum()])
    spans = np.maximum(_reaches(payoffs, basis, True), 1e-6)
    angles = np.linspace(0, np.pi / 2, _RAYS)
    rays = np.column_stack([np.cos(angles).round(12), np.sin(angles)]) * spans
    points = np.array([payoffs.of(priority) for priority in all_priorities(n)]) if n == 2 else np.zeros((0, 2))
    rays = np.array([ray for ray in (*rays, here, *points) if ray.any()])
    rays = rays[np.argsort(np.arctan2(rays[:, 1], rays[:, 0]))]
    for source, outer, shade, text in _regions(facts, payoffs):
        edge = np.vstack([[0, 0], rays * _reaches(source, rays @ basis, outer)[:, None]])
        axes.fill(
            *edge.T, facecolor=0.3 * np.array(shade[:3]) + 0.7, edgecolor=shade, lw=3 if outer else 1.2, label=text
        )
    if n == 2:
        axes.plot(*points.T, "ko", ms=6, label="P: expected payoffs", clip_on=False)
    axes.plot(*here, "*", color="#c0392b", ms=14, label="q: the requirements", clip_on=False)
    others = label(facts.names[1]) if n == 2 else "the others' requirements, summed and kept in proportion"
    axes.set(xlabel=label(facts.names[0]), ylabel=others, xlim=(0, None), ylim=(0, None))
    axes.set_title("" if n == 2 else "A slice through the requirements")
    axes.legend(loc="lower left", fontsize=9)


def _in_space(axes: Any, facts: Analysis, payoffs: Complete) -> None:
    from matplotlib.tri import Triangulation

    points = np.array([payoffs.of(priority) for priority in all_priorities(3)])
    corners = np.unique(np.vstack([points * mask for mask in np.ndindex(2, 2, 2)]), axis=0)
    try:
        hull = ConvexHull(corners)
    except QhullError:  # a user that can gain nothing makes C flat
        pass
    else:
        for face, neighbours, plane in zip(hull.simplices, hull.neighbors, hull.equations):
            for opposite, neighbour in enumerate(neighbours):
                if not np.allclose(plane, hull.equations[neighbour], atol=1e-6):
                    axes.plot(*corners[np.delete(face, opposite)].T, color=_C, lw=1.2, zorder=2)
    grid = np.array([(i, j, _MESH - i - j) for i in range(_MESH + 1) for j in range(_MESH + 1 - i)], float)
    directions = grid / _MESH * np.maximum(points.max(axis=0), 1e-6)
    surface = directions * _reaches(payoffs, directions, False)[:, None]
    triangles = Triangulation(grid[:, 0] + grid[:, 1] / 2, grid[:, 1] * 0.866).triangles
    axes.plot_trisurf(*surface.T, triangles=triangles, color=_INNER, alpha=0.45, lw=0, zorder=1)
    axes.plot(*points.T, "ko", ms=5, label="P: expected payoffs", zorder=3)
    axes.plot(*facts.requirements[:, None], "*", color="#c0392b", ms=14, zorder=4)
    axes.set(**{f"{axis}label": label(name) for axis, name in zip("xyz", facts.names)})
    axes.set_title("C in outline, and a mesh on the surface of R_IB")
    axes.view_init(22, 35)
    axes.legend(loc="upper left", fontsize=9)
