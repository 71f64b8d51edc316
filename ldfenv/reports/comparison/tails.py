"""Each user's response times, as a tail against its deadline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ldfenv.analysis.theory.ceilings import allowed_failure_rates
from ldfenv.drawing.style import colour, label
from ldfenv.evaluation import Evaluation
from ldfenv.metrics.responses import Tail

_MOST_PANELS = 6
_DASHES = ("-", "--", ":")  # for each ten agents, whose colours are alike


def draw_tails(figure: Any, results: Sequence[Evaluation]) -> None:
    """A panel for each user, or for those who used most of their allowance, with a line for each agent."""
    scenario = results[0].scenario
    jobs, allowed = scenario.system.jobs, allowed_failure_rates(scenario.system, scenario.requirements)
    assert jobs is not None
    used = np.max([result.allowance_used for result in results], axis=0)
    users = np.sort(np.argsort(-used, kind="stable")[:_MOST_PANELS]).tolist()
    panels = figure.subplots(1, len(users), sharey=True, squeeze=False)[0]
    least_share = min(1e-3, allowed[allowed > 0].min(initial=1) / 10)
    for axes, user in zip(panels, users):
        tails = [result.responses.tails[user] for result in results if result.responses]
        _draw_user(axes, tails, [result.agent for result in results], float(jobs.deadlines[user]))
        axes.plot(jobs.deadlines[user], max(allowed[user], least_share), "kD", ms=5, clip_on=False, label="allowance")
        axes.set(ylim=(least_share, 1.3), xlabel="response time")
        axes.set_title(label(scenario.system.names[user]), fontsize=10)
    panels[0].set_ylabel("share of jobs that take longer")
    columns = -(-(len(results) + 2) // 16)
    panels[-1].legend(fontsize=8, loc="upper left", bbox_to_anchor=(1.03, 1), frameon=False, ncols=columns)


def _draw_user(axes: Axes, tails: Sequence[Tail], agents: Sequence[str], deadline: float) -> None:
    """A line that levels off does so at the share of jobs that never finish."""
    typical = [tail.times[tail.shares <= 0.9][:1] for tail in tails]
    left = np.concatenate([*(times[times > 0] for times in typical), [deadline / 2]]).min() / 2
    right = 2 * max(deadline, *(tail.times.max(initial=0) for tail in tails))
    for index, (tail, agent) in enumerate(zip(tails, agents)):
        times, shares = np.concatenate([[left], tail.times, [right]]), np.append(1.0, tail.shares)
        style = {"color": colour(index), "ls": _DASHES[index // 10 % len(_DASHES)], "lw": 1.2, "label": label(agent)}
        axes.step(np.maximum(times, left), np.maximum(np.append(shares, shares[-1]), 1e-15), where="post", **style)
    axes.axvline(deadline, color="0.3", ls="--", lw=0.8, label="deadline")
    axes.set(xscale="log", yscale="log", xlim=(left, right))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    ticks = [tick for power in range(-30, 31) for digit in (1, 3) if left <= (tick := digit * 10.0**power) <= right]
    ticks = ticks[:: -(-len(ticks) // 5)]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
