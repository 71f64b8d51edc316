import contextlib
import os
import subprocess
import sys
import threading
import time

import pytest

from ldfenv.support.display import screens
from ldfenv.support.display.screens import Activity, Board, Log

SLOW = "ldfenv.evaluate('Wireless', lambda x: time.sleep(0.01) or [0, 1, 2, 3], periods=150, seeds=1)"


def on_a_terminal(code):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", code], stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        seen = b""
        with contextlib.suppress(OSError):  # how a terminal ends on Linux
            while more := os.read(ours, 4096):
                seen += more
    os.close(ours)
    assert process.returncode == 0
    return seen.decode()


@pytest.mark.slow
def test_a_terminal_shows_a_long_call_unless_it_is_silenced():
    code = f"""
import os, sys, time, ldfenv
def run(name):
    print("<", name, end="", file=sys.stderr, flush=True); {SLOW}; print(">>>", file=sys.stderr, flush=True)
with ldfenv.show_progress(False):
    run("off")
run("on")
os.environ["LDFENV_PROGRESS"] = "0"
run("variable")"""
    off, on, variable, _ = on_a_terminal(code).split(">>>")
    assert "on Wireless" in on
    assert (off.strip(), variable.strip()) == ("< off", "< variable")


@pytest.mark.slow
def test_the_programs_own_output_and_compiling_are_left_alone():
    code = """
import sys, time, numba, ldfenv
from numba.extending import overload
def agent(_):
    time.sleep(0.4)
    sys.stderr.write(f"[/kept] {sys.stderr is sys.__stderr__}\\n")  # one write, which the display cannot come between
    return [0, 1, 2, 3]
ldfenv.evaluate("Wireless", agent, periods=5, seeds=1)
print(">>>", file=sys.stderr)
def slow(): pass
overload(slow)(lambda: time.sleep(1.5) or (lambda: None))
numba.njit(lambda: slow())()"""
    during, after = on_a_terminal(code).split(">>>")
    assert (during.count("[/kept] True\r\n"), "on Wireless" in during, "\x1b" in during) == (5, True, False)
    assert after.strip() == ""


@pytest.mark.slow
def test_the_library_writes_no_progress_to_a_pipe():
    done = subprocess.run([sys.executable, "-c", f"import time, ldfenv; {SLOW}"], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""


def test_a_log_says_nothing_twice_and_its_thread_ends_with_the_work(monkeypatch):
    monkeypatch.setattr(screens, "_FIRST_WAIT", 0.01)
    monkeypatch.setattr(Log, "interval", 0.01)
    lines, threads = [], threading.active_count()
    board = Board(Log(lines.append))
    for _ in range(3):
        board.announce("Compiling")
        with board("Compiling", None):
            time.sleep(0.1)
    with board("Running\x1b", 4) as advance:
        advance(3)
        time.sleep(0.2)
    assert lines == ["Compiling ...", "Running : 75%, about 0 s left"]
    assert threading.active_count() == threads


def test_a_log_hears_once_a_minute_of_work_that_has_nothing_to_show():
    lines, activity = [], Activity("Benchmark of mine", total=10)
    log = Log(lines.append)
    for _ in range(6):
        log.draw([activity])
        activity.start -= 25
    assert lines == ["Benchmark of mine ...", *(f"Benchmark of mine: still at work after {n} min" for n in (1, 2))]


def test_the_time_left_does_not_climb_while_nothing_more_is_done():
    activity = Activity("Benchmark of mine", total=10)
    activity.start -= 30
    activity.advance(2)
    activity.start -= 30
    assert str(activity) == "Benchmark of mine: 20%, about 120 s left"
