"""Time and memory to read ten million rows, against `numpy.loadtxt` on the clean file. Needs Linux.

python baselines/speed_traces.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

_RUN = """
import sys, time, warnings
import numpy as np
from ldfenv.traces import Sheet, Trace
warnings.simplefilter("ignore")
path, trace = sys.argv[1], Trace(file=sys.argv[1], column="ms")
start = time.perf_counter()
values = {}
seconds = time.perf_counter() - start
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(seconds, int(peak.split()[1]) * 1024, values.sum())
"""
_OURS = _RUN.format("Sheet(path, trace).column(trace).values")
_NUMPY = _RUN.format("np.loadtxt(path, delimiter=',', skiprows=1)[:, 1]")


def _measure(code, path):
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
    return tuple(map(float, done.stdout.split()))


def traces(rows=10_000_000, rounds=3):
    """Yield a description, the ratio of times, the peak memory in GB and both times, for each kind of file."""
    values = np.random.default_rng(0).gamma(4, 1, rows).round(1)
    body = "".join(f"{row},{value}\n" for row, value in enumerate(values.tolist()))
    continental = body.replace(",", ";").replace(".", ",")
    continental = continental.replace("\n5000;", "\n# Pause\n5000;") + f"Summe;{values.sum():.1f}\n".replace(".", ",")
    files = {
        "a clean file": "run,ms\n" + body,
        "a title, comments, semicolons, decimal commas and a total": "Größen\n# Mai\nrun;ms\n" + continental,
    }
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.csv") for number in range(len(files))]
        for path, text, newline in zip(paths, files.values(), ("\n", "\r\n")):
            path.write_text(text, encoding="utf-8", newline=newline)
        for what, path in zip(files, paths):
            theirs, ours = zip(*((_measure(_NUMPY, paths[0]), _measure(_OURS, path)) for _ in range(rounds)))
            if not np.isclose(ours[0][2], theirs[0][2], rtol=1e-12, atol=0):
                raise RuntimeError(f"{what}: the values differ from NumPy's")
            mine, other = min(ours)[0], min(theirs)[0]
            yield what, mine / other, max(run[1] for run in ours) / 1e9, mine, other


if __name__ == "__main__":
    for what, ratio, gigabytes, mine, other in traces():
        print(f"{what}: {ratio:.2f} times loadtxt ({mine:.2f} s against {other:.2f} s), {gigabytes:.2f} GB", flush=True)
