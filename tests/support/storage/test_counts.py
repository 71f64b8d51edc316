import multiprocessing
import os
import subprocess
import sys

import pytest

from ldfenv import LimitError
from ldfenv.support.storage import counts
from ldfenv.support.storage.counts import SharedCount, count_at, new_count

IN_THREADS = """
import sys, threading
from ldfenv.support.storage.counts import count_at
def add():
    for _ in range(50_000):
        count_at(sys.argv[1]).add(3)
sys.setswitchinterval(1e-6)
for _ in range(2):
    threading.Thread(target=add).start()
"""


def add_ones(path):
    for _ in range(200_000):
        count_at(path).add(1)


def test_no_addition_is_lost_among_new_processes_and_their_threads():
    with new_count() as path:
        processes = [subprocess.Popen([sys.executable, "-c", IN_THREADS, path]) for _ in range(3)]
        assert [process.wait() for process in processes] == [0, 0, 0]
        assert count_at(path).total == 3 * 2 * 50_000 * 3
    assert not os.path.exists(os.path.dirname(path))


def test_no_addition_is_lost_between_a_process_and_its_fork():
    with new_count() as path:
        count_at(path).add(1)
        (process := multiprocessing.get_context("fork").Process(target=add_ones, args=(path,))).start()
        add_ones(path)
        process.join()
        assert count_at(path).total == 1 + 2 * 200_000


def test_a_count_goes_on_when_another_ends():
    with new_count() as outer:
        count_at(outer).add(2)
        with new_count() as inner:
            count_at(inner).add(5)
        count_at(outer).add(1)
        assert count_at(outer).total == 3


def test_a_process_too_many_is_refused(monkeypatch):
    monkeypatch.setattr(counts, "MAX_PROCESSES", 1)
    with new_count() as path:
        count_at(path).add(1)
        with pytest.raises(LimitError, match="more than 1 processes"):
            SharedCount(path)
