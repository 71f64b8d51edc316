"""Compiling on a second core. Numba compiles one thing at a time, so that takes a second process.

The process only fills the cache on disk. If it fails, or cannot be started, this one compiles as it would have.
"""

import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from ldfenv.support.compiling.callees import TwoWayKernel
from ldfenv.support.cores import allowed_cores


@contextmanager
def compiling_aside(kernel: Any) -> Iterator[Callable[..., None]]:
    """Yields a function that takes the arguments of a later call of `kernel`, and has that compiled meanwhile.

    Give it first what will be needed last. This process compiles whatever it needs before the other has begun on it.
    """
    process: Any = None

    def compile_there(signature: Any) -> None:
        with suppress(OSError):
            process.stdin.write(pickle.dumps((kernel.__module__, kernel.__name__, signature)))
            process.stdout.read(1)

    def ask(*arguments: Any) -> None:
        nonlocal process
        if not isinstance(kernel, TwoWayKernel) or allowed_cores() < 2:
            return
        with suppress(ValueError, OSError):  # Numba will say what is wrong with the arguments, when they are used
            signature = tuple(map(numba.typeof, arguments))
            if signature not in kernel.elsewhere and kernel.would_store(signature):
                if process is None:
                    process = at_the_end.enter_context(_second_process())
                    at_the_end.callback(messenger.shutdown, cancel_futures=True)
                    at_the_end.callback(process.kill)  # the cache's files are written atomically
                kernel.elsewhere[signature] = messenger.submit(compile_there, signature)
                at_the_end.callback(kernel.elsewhere.pop, signature, None)

    messenger = ThreadPoolExecutor(1)
    with ExitStack() as at_the_end:
        yield ask


def _second_process() -> "subprocess.Popen[bytes]":
    if not Path(sys.executable or "").name.lower().startswith("python"):
        raise OSError("this program embeds Python, and there is no other to start")
    paths = [str(Path(__file__).parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
    )


def _serve() -> None:
    """Compile what is asked for, and answer each with a byte, until the other process has gone."""
    with suppress(EOFError):
        while True:
            module, name, signature = pickle.load(sys.stdin.buffer)
            getattr(importlib.import_module(module), name).compile(signature)
            os.write(1, b".")


if __name__ == "__main__":
    _serve()
