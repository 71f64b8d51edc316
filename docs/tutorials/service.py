"""A small real service: three loops and a stream of requests, on one core, against the clock.

python service.py log.csv                              # first come, first served
python service.py again.csv service.toml rule.json     # under a Scheduler

It writes a log of its jobs, and prints each user's failure rate. Times are in milliseconds. Its input is Python's own
standard library. Run it while the machine is otherwise idle.
"""

import argparse
import ast
import csv
import gc
import itertools
import random
import re
import sysconfig
import time
import zlib
from collections import deque
from pathlib import Path

import ldfenv

INTERVALS = {"control": 5, "video": 20, "report": 100}
DEADLINES = {"control": 5, "video": 20, "report": 100, "requests": 30}
BUSY_GAP, QUIET_GAP, REQUESTS_IN_A_SPELL = 3, 12, 20  # means


def now():
    return time.perf_counter() * 1000


def wait_until(instant):
    while now() < instant:  # sleeping is too coarse
        pass


def real_work(size):
    """For each user, a function that does one job on a random piece of input. `size` multiplies those pieces."""
    sources = [path.read_text("utf-8") for path in sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))]
    text = "".join(sources).encode()
    functions = [
        "\n".join(source.split("\n")[node.lineno - 1 : node.end_lineno])
        for source in sources[::3]
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef) and node.end_lineno - node.lineno < 80
    ]

    def piece(length):
        start = random.randrange(len(text) - int(size * length))
        return text[start : start + int(size * length)]

    return {
        "control": lambda: re.findall(rb"\w+\.\w+\(", piece(20_000)),
        "video": lambda: zlib.compress(piece(110_000)),
        "report": lambda: sorted(piece(130_000).split()),
        "requests": lambda: [
            ast.parse(code) for code in random.choices(functions, k=round(size * random.randint(3, 22)))
        ],
    }


def releases(duration):
    """Each job's time and user, in order. Requests come at random, in busy spells and quiet ones."""
    jobs = [(instant, user) for user, interval in INTERVALS.items() for instant in range(0, duration, interval)]
    instant, is_busy = 0.0, False
    while (instant := instant + random.expovariate(1 / (BUSY_GAP if is_busy else QUIET_GAP))) < duration:
        jobs.append((round(instant, 3), "requests"))
        is_busy ^= random.random() < 1 / REQUESTS_IN_A_SPELL
    return deque(sorted(jobs))


class FirstComeFirstServed:
    """The service as it was: one queue, which passes over jobs that are already late."""

    def __init__(self):
        self.queue, self.rows = deque(), []

    def release(self, user, time):
        self.queue.append((user, time))

    def take(self, time):
        while self.queue:
            user, self.released = self.queue.popleft()
            if time < self.released + DEADLINES[user]:
                return user
            self.rows.append([user, self.released, DEADLINES[user], 0, 0, 1])
        return None

    def ran(self, user, time, work, finished):
        failed = time > self.released + DEADLINES[user]
        self.rows.append([user, self.released, DEADLINES[user], round(work, 3), int(finished), int(failed)])

    def save_jobs(self, path):
        with open(path, "w", newline="") as file:
            header = ["user", "release", "deadline", "work", "finished", "failed"]
            csv.writer(file, lineterminator="\n").writerows([header, *self.rows])


class Scheduled(ldfenv.Scheduler):
    def take(self, time):
        """Start the job of the first user in the priority who has one."""
        for user in self.priority(time).tolist():
            if self.start(user, time) is not None:
                return self.users[user]
        return None


def serve(queue, work, coming):
    """A job cannot be interrupted or stopped. The time that it took to choose counts as part of its work."""
    origin, latest = now(), 0.0

    def catch_up():
        while coming and coming[0][0] <= latest:
            instant, user = coming.popleft()
            queue.release(user, instant)

    while True:
        catch_up()
        if user := queue.take(latest):
            work[user]()
            began, latest = latest, now() - origin
            catch_up()  # the jobs that came meanwhile are told first, since time must not go backwards
            queue.ran(user, latest, work=latest - began, finished=True)
        elif coming:
            wait_until(origin + coming[0][0])
            latest = max(now() - origin, coming[0][0])
        else:
            return


def failure_rates(path):
    with open(path, newline="") as file:
        rows = sorted((row["user"], int(row["failed"])) for row in csv.DictReader(file))
    failed = {user: [failed for _, failed in own] for user, own in itertools.groupby(rows, lambda row: row[0])}
    return {user: sum(failed[user]) / len(failed[user]) for user in DEADLINES}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("log", help="the file to write")
    parser.add_argument("scheduler", nargs="*", metavar="SCENARIO AGENT")
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--size", type=float, default=1, help="multiplies every job, for a faster or slower machine")
    asked = parser.parse_args()
    queue, work = Scheduled(*asked.scheduler) if asked.scheduler else FirstComeFirstServed(), real_work(asked.size)
    gc.disable()  # a collection would take many deadlines
    serve(queue, work, releases(1000 * asked.seconds))
    queue.save_jobs(asked.log)
    print(", ".join(f"{user} {rate:.3f}" for user, rate in failure_rates(asked.log).items()))
