"""Measure the tutorial's trace: the processor time of three small services on successive pieces of real input.

python measure.py jobs.csv

The input is Python's own standard library, in order, so neighbouring rows are alike, as they are in real traffic.
"""

import ast
import csv
import itertools
import re
import sys
import sysconfig
import time
import zlib
from pathlib import Path

ROWS = 2_300
LIBRARY = Path(sysconfig.get_path("stdlib"))


def files(pattern):
    return [path for path in sorted(LIBRARY.rglob(pattern)) if not {"site-packages", "test", "tests"} & set(path.parts)]


def blocks(paths, size):
    data = b"".join(path.read_bytes() for path in paths)
    return (data[start : start + size] for start in range(0, len(data), size))


def statements(paths, lines=40):
    """Runs of whole top-level statements, of about this many lines."""
    for path in paths:
        source, first = path.read_text(encoding="utf-8", errors="replace").split("\n"), 0
        for node in ast.parse("\n".join(source)).body:
            if node.end_lineno - first >= lines:
                if node.end_lineno - first < 4 * lines:  # a service would split a longer one
                    yield "\n".join(source[first : node.end_lineno])
                first = node.end_lineno


def microseconds(job, piece):
    """The best of three, which leaves out most of the machine's other work."""
    times = []
    for _ in range(3):
        start = time.thread_time_ns()
        job(piece)
        times.append(time.thread_time_ns() - start)
    return round(min(times) / 1000)


def services():
    """Each one's function, and its pieces of input."""
    sources = files("*.py")
    return {
        "compress": (zlib.compress, blocks(files("*.so") + sources, 12_000)),
        "parse": (ast.parse, statements(sources)),
        "search": (re.compile(rb"\w+\.\w+\(").findall, blocks(sources, 3_000)),
    }


if __name__ == "__main__":
    columns = {
        name: [microseconds(job, piece) for piece in itertools.islice(pieces, ROWS)]
        for name, (job, pieces) in services().items()
    }
    with open(sys.argv[1], "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([list(columns), *zip(*columns.values())])
