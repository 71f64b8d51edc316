"""What a scenario file says, in the few figures that would show a slip in it."""

from collections.abc import Iterator

import numpy as np
from rich.text import Text

from ldfenv.analysis.busy import busy_shares, notes_on_sharing_cores
from ldfenv.reports.tables import Table, paragraph
from ldfenv.scenarios import Scenario
from ldfenv.support.display.text import counted, listed
from ldfenv.systems import ResourceSystem

_MOST_ROWS = 40


def scenario_pieces(scenario: Scenario) -> Iterator[Table | Text]:
    system = scenario.system
    if not isinstance(system, ResourceSystem):
        return
    works = np.bincount(*system.mean_work(), system.n_users)
    gaps = system.period / system.jobs.rates if system.jobs else np.full(system.n_users, system.period)
    rows = []
    for user, requirement, gap, work in zip(system.users[:_MOST_ROWS], scenario.requirements, gaps, works):
        deadline, speed = user.times(system.period)[2], 1 if user.speed is None else user.speed.expectation
        figures = (f"{float(figure):.6g}" for figure in (requirement, gap, deadline, work, speed))
        rows.append([user.name, *figures, user.late])
    title = f"{scenario.name}, with a period of {system.period:g}"
    if system.n_users > _MOST_ROWS:
        title += f": the first {_MOST_ROWS} users"
    yield Table(
        title, ["user", "requirement", "mean gap", "deadline", "mean work", "mean speed", "late"], rows, words=(0, 6)
    )
    for resource, busy in zip(system.resources[:_MOST_ROWS], busy_shares(system).values()):
        speeds = listed([f"{speed:g}" for speed in dict.fromkeys(resource.core_speeds)])
        cores = f"{counted(len(resource.core_speeds), 'core')} of speed {speeds}"
        kind = "preemptive" if resource.preemptive else "not preemptive"
        yield paragraph(
            f'"{resource.name}" has {cores}, is {kind}, and is brought {busy:.1%} of the work that it can do.'
        )
    yield from map(paragraph, notes_on_sharing_cores(system))
