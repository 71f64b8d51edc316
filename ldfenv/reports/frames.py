"""Results as pandas frames. A figure `x` has the ends of its interval in `x_low` and `x_high`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ldfenv.evaluation import Comparison, Estimate, Evaluation, Headroom, LoadSweep, Recording
from ldfenv.scenarios import Scenario
from ldfenv.support.errors import MissingExtraError


def _columns(figures: Iterable[tuple[str, Estimate]]) -> dict[str, Any]:
    ends = {"": "value", "_low": "low", "_high": "high"}
    return {name + suffix: getattr(found, end) for name, found in figures for suffix, end in ends.items()}


def _totals(result: Evaluation) -> dict[str, Any]:
    totals = (item for item in result.figures().items() if not np.ndim(item[1].value))
    return {"verdict": result.stability.verdict} | _columns(totals) | {"drift": result.stability.drift}


def frame_of(result: Any) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise MissingExtraError.of("to_frame", "notebook") from None

    if isinstance(result, Comparison | LoadSweep):
        index = pd.Index(result.results, name="agent" if isinstance(result, Comparison) else "load")
        frame = pd.DataFrame(map(_totals, result.results.values()), index)
        if isinstance(result, Comparison) and result.headrooms:
            ends = [(float(room), room.low, room.high) for room in result.headrooms.values()]
            frame[["headroom", "headroom_low", "headroom_high"]] = ends
        return frame
    if isinstance(result, Headroom):
        rows = (
            _totals(found) | {"periods": found.periods, "allowance_used": found.allowance_used.max()}
            for found in result.results.values()
        )
        return pd.DataFrame(rows, pd.Index(result.results, name="multiple"))
    if isinstance(result, Evaluation):
        per_user = (item for item in result.figures().items() if np.ndim(item[1].value))
        columns = {"requirement": result.scenario.requirements} | _columns(per_user)
        columns |= {"allowance": result.allowances, "verdict": result.stability.users or None}
        return pd.DataFrame(columns, pd.Index(result.scenario.system.names, name="user"))
    if isinstance(result, Recording):
        arrays = {"place": result.priorities.argsort(axis=1), "payoff": result.payoffs, "failure": result.failures}
        arrays |= {"deficit": result.deficits} | ({"jobs": result.jobs} if result.scenario.system.jobs else {})
        frames = {name: pd.DataFrame(array, columns=result.scenario.system.names) for name, array in arrays.items()}
        return pd.concat(frames, axis=1, names=["figure", "user"]).rename_axis("period")
    if isinstance(result, Scenario):  # which was fitted
        return pd.DataFrame(result.records()).set_index(["user", "quantity"])  # type: ignore[attr-defined]
    from ldfenv.reports.leaderboard.rankings import benchmark_records

    return pd.DataFrame(benchmark_records(result))
