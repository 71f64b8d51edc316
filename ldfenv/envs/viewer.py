"""What an env remembers in order to be drawn. The drawing itself loads only when asked for."""

from collections import deque
from typing import Any

import numpy as np

from ldfenv.drawing.period import RECENT, Frame
from ldfenv.scenarios import Scenario
from ldfenv.simulator.state import deficits_in
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.errors import check_choice
from ldfenv.systems import Schedule
from ldfenv.systems.jobs.first_layout import upgraded

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}


class Viewer:
    _before = np.zeros(0)  # the state in which the latest period began; on the class, since old pickles lack it

    def __init__(self, scenario: Scenario, mode: str) -> None:
        check_choice("render_mode", mode, METADATA["render_modes"])
        self._scenario, self._mode = scenario, mode
        self._canvas: Any = None
        self._clear(np.zeros(scenario.n_users))

    def _clear(self, state: FloatArray) -> None:
        self._period, self._failures = 0, deque[BoolArray](maxlen=RECENT)
        self._latest = np.zeros(0), np.zeros(0, np.int64), state.copy(), np.zeros(self._scenario.n_users)

    def start(self, state: FloatArray) -> None:
        self._clear(state)
        self._show()

    def record(
        self, workloads: FloatArray, priority: IntArray, state: FloatArray, payoffs: FloatArray, failures: BoolArray
    ) -> None:
        self._period += 1
        self._before = self._latest[2]
        self._latest = workloads.copy(), priority.copy(), state.copy(), payoffs.copy()
        self._failures.append(failures.copy())
        self._show()

    def _show(self) -> None:
        if self._mode == "human":
            self.render()

    def _schedule(self, workloads: FloatArray, priority: IntArray) -> Schedule:
        system = self._scenario.system
        if not self._period:
            return Schedule(1.0, (), ())
        if system.jobs:
            return system.jobs.schedule(workloads, priority, self._before[-system.jobs.carried_size :])
        return system.schedule(workloads, priority)

    def render(self) -> Any:
        workloads, priority, state, payoffs = self._latest
        n = self._scenario.n_users
        schedule = self._schedule(workloads, priority)
        failures = np.array(self._failures, np.bool_).reshape(-1, n)
        frame = Frame(self._scenario, self._period, priority, schedule, deficits_in(state, n), payoffs, failures)
        if self._mode != "ansi":
            from ldfenv.drawing.frames import Canvas

            self._canvas = self._canvas or Canvas(on_screen=self._mode == "human")
            if self._mode == "rgb_array":
                return self._canvas.pixels(frame)
            if self._canvas.has_window:
                return self._canvas.show(frame, 1 / METADATA["render_fps"])
        from ldfenv.drawing.ansi import as_text

        return as_text(frame) if self._mode == "ansi" else print(as_text(frame))  # a human with no display

    def close(self) -> None:
        if self._canvas is not None:
            self._canvas.close()
            self._canvas = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_canvas": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        workloads, priority, latest, payoffs = self._latest
        self._before = upgraded(self._before, self._scenario.system.jobs)
        self._latest = workloads, priority, upgraded(latest, self._scenario.system.jobs), payoffs
