"""One run, period by period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldfenv.evaluation.one_agent import made_ready
from ldfenv.evaluation.rollouts import RunPlan, roll_out
from ldfenv.evaluation.trainings import is_trainings
from ldfenv.metrics.blocks import Block
from ldfenv.scenarios import Scenario, ScenarioLike
from ldfenv.simulator.channels import ObservationLike
from ldfenv.simulator.options import Options
from ldfenv.simulator.replays import replayed
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.display.progress import working
from ldfenv.support.display.shown import Plotted
from ldfenv.support.errors import InputError, warn_of, whole_number
from ldfenv.support.memory import check_memory
from ldfenv.support.storage.files import PathLike, check_all_writable
from ldfenv.traces.job_logs import write_jobs, write_speeds

_BYTES_A_CELL, _BYTES_A_PERIOD = 80, 150  # at the peak, while the blocks are joined


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Plotted):
    """One run. Each array has a row for each period, and all but `priorities` have a column for each user.

    Attributes:
        scenario: With the requirements at which it ran.
        agent: Its name.
        seed: That of the run.
        priorities: The agent's action: the users, first served first.
        payoffs: As in the env's `info["payoff"]`.
        failures: As in `info["failure"]`.
        deficits: After the period, so that row `t` is what the agent saw before it chose row `t + 1`.
        jobs: How many of each user's jobs ended. Without jobs of their own, it is always 1.
    """

    scenario: Scenario
    agent: str
    seed: int
    priorities: IntArray
    payoffs: FloatArray
    failures: BoolArray
    deficits: FloatArray
    jobs: IntArray

    def save_jobs(self, path: PathLike, speeds: PathLike | None = None) -> None:
        """Write the run's job log, which `ldfenv.fit` reads: a CSV file with a row for each job.

        Arguments:
            path: Of the file. It leaves out the jobs that still wait as the run ends.
            speeds: Of a second file, with the users' speeds in every period. The first has them only at each release.

        Raises:
            InputError: If the system has no jobs, or a file cannot be written.
        """
        system = self.scenario.system
        if not system.jobs:
            raise InputError(
                f"{self.scenario.name} has one task a period, and no jobs to log. On cores, giving any user queue = 1 "
                "makes its tasks jobs."
            )
        varying = [user for user, flow in enumerate(system.jobs.flows) if flow.timing.varying_speed is not None]
        if speeds is not None and not varying:
            raise InputError(f"no user of {self.scenario.name} has a speed, so there are none to save")
        check_all_writable(path, speeds)
        replay = replayed(system, self.seed, self.priorities)
        write_jobs(path, system.names, replay.logged_jobs(), system.period)
        if speeds is not None:
            names, times = [system.names[user] for user in varying], replay.times(np.arange(len(self.priorities)))
            write_speeds(speeds, names, times, replay.speeds[:, varying])


class _Recorder:
    def __init__(self) -> None:
        self.priorities: list[IntArray] = []
        self._blocks: list[tuple[Any, ...]] = []

    def add(self, block: Block) -> None:
        self._blocks.append((block.payoffs / TICKS, block.failures.copy(), block.deficits / TICKS, block.jobs()))

    def finish(self) -> list[Any]:
        outcomes = list(map(np.concatenate, zip(*self._blocks)))
        return [np.array(self.priorities[: len(outcomes[0])], np.int64), *outcomes]  # a wrapper may have run ahead


def record(
    scenario: ScenarioLike,
    agent: Any,
    *,
    periods: int = 1000,
    seed: int = 0,
    load: float | None = None,
    deficits: str = "truncated",
    start: Sequence[float] | None = None,
    observation: ObservationLike | None = None,
) -> Recording:
    """The run that `evaluate` plays with `seeds=[seed]`, period by period.

    An agent that takes batches and draws random numbers shares one generator among a batch's seeds. So its run beside
    other seeds differs from the one that it plays alone, which is the one recorded.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        agent: As `evaluate` takes it, but not a list.
        periods: How many to play.
        seed: Of the workloads, and of the agent's own coins.
        load: Scales the requirements to this load.
        deficits: "truncated" at 0 or "signed", for the figures. A trained policy sees the kind that it was trained on.
        start: The starting deficits; by default 0.
        observation: What the agent sees, as in the env: a preset or a list of channels. By default, what it asks for.

    Returns:
        A `Recording`, with a row for each period. It prints, plots and gives a frame.

    Raises:
        LimitError: If the run would not fit in memory.

    Example:
        >>> ldfenv.record("Packing", "ldf", periods=100).deficits.shape
        (100, 5)
    """
    periods, seed = whole_number("periods", periods, 1), whole_number("the seed", seed, 0)
    if is_trainings(agent):
        raise InputError("record takes one agent, and not a list")
    loaded = Options(scenario, load=load).scenario
    needed = periods * (_BYTES_A_PERIOD + _BYTES_A_CELL * loaded.n_users)
    check_memory(
        f"{periods:,} periods of {loaded.n_users:,} users", needed, "Record fewer; evaluate has no such limit."
    )
    ready = made_ready(loaded, agent, observation, deficits)
    options = Options(loaded, deficits=deficits, observation=ready.observation)
    plan = RunPlan(options, options.start({"deficits": start}), 0, periods)
    warn_of(ready.doubts)
    with working(f"{ready.name} on {loaded.name}", periods, main=True) as advance, ready.checked_as_it_runs():
        [arrays] = roll_out(plan, ready.playable, [seed], advance, _Recorder())
    return Recording(loaded, ready.name, seed, *arrays)
