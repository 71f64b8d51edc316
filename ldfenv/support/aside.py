"""Compiling on a second core. Numba compiles one thing at a time, so that takes a second process.

The process only fills the cache on disk. If it fails, or cannot be started, this one compiles as it would have.
"""

import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from ldfenv.support.callees import TwoWayKernel
from ldfenv.support.cores import allowed_cores


@contextmanager
def compiling_aside(kernel: Any, calls: Iterable[tuple[Any, ...]]) -> Iterator[None]:
    """While the code inside works through these calls of `kernel` from the first, compile them from the last."""
    signatures = _uncompiled(kernel, calls)
    process = _start() if len(signatures) > 1 else None
    if process is None:
        yield
        return

    def compile_there(signature: Any) -> None:
        with suppress(OSError):
            process.stdin.write(pickle.dumps((kernel.__module__, kernel.__name__, signature)))
            process.stdout.read(1)

    with process, ThreadPoolExecutor(1) as messenger:
        kernel.elsewhere = {signature: messenger.submit(compile_there, signature) for signature in signatures[::-1]}
        try:
            yield
        finally:
            kernel.elsewhere = {}
            process.kill()  # the cache's files are written atomically


def _uncompiled(kernel: Any, calls: Iterable[tuple[Any, ...]]) -> list[Any]:
    if not isinstance(kernel, TwoWayKernel) or allowed_cores() < 2:
        return []
    signatures = []
    for call in calls:
        with suppress(ValueError):  # Numba will say what is wrong with it, when it is called
            signatures.append(tuple(map(numba.typeof, call)))
    return [signature for signature in dict.fromkeys(signatures) if kernel.would_store(signature)]


def _start() -> Any:
    if not Path(sys.executable or "").name.lower().startswith("python"):  # as in a program that embeds Python
        return None
    paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        )
    except OSError:
        return None


def _serve() -> None:
    """Compile what is asked for, and answer each with a byte, until the other process has gone."""
    while sys.stdin.buffer.peek(1):
        module, name, signature = pickle.load(sys.stdin.buffer)
        getattr(importlib.import_module(module), name).compile(signature)
        os.write(1, b".")


if __name__ == "__main__":
    _serve()
