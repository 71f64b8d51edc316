"""A script that ends a worker when the run that started it is gone, however it went.

A worker cannot see to this itself while its agent hangs. This imports nothing of ldfenv, so that it starts at once.
"""

import os
import signal
import sys
from contextlib import suppress


def end_with_children(worker: int) -> None:
    """`worker` is a process's id, and where there are groups of processes, that of its group."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(worker, signal.SIGKILL)
        return
    import psutil

    with suppress(psutil.Error):
        parent = psutil.Process(worker)
        for process in (*parent.children(recursive=True), parent):
            with suppress(psutil.Error):
                process.kill()


def main() -> None:
    sys.stdin.read()  # which returns when the run's end of the pipe is closed
    end_with_children(int(sys.argv[1]))


if __name__ == "__main__":
    main()
