"""Measure the ratios in docs/speed.md, and store them. It needs the "dev" extra, and an idle machine with two cores.

python baselines/speed.py
python baselines/speed.py SECTION ...    # further checks, which are only printed
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from timing import cluster, evaluating, race  # first, since it keeps NumPy to one core

# isort: split
import approximation
import gymnasium as gym
import numpy as np
import speed_checks
import speed_jobs
import speed_queues
import speed_service
from speed_waiting import FIRST_STEP, ROOT, timed, waiting

import ldfenv
from baselines.stored import store
from ldfenv.envs import VectorScaledObservations, VectorWeightActions

CHECKS = (
    *(speed_checks.acts, speed_checks.evaluate, speed_checks.bursts, speed_checks.traces, speed_checks.scaling),
    *(speed_checks.max_weight, speed_checks.memory, speed_checks.training, speed_checks.cores, speed_checks.live),
    *(speed_jobs.jobs, speed_queues.queues, speed_service.service, approximation.costs, waiting),
)
COMPARED = {"Control": ["edf", "ldf", "rate-monotonic"], "Cloud": ["ldf", "hierarchical-ldf", "random"]}


class Row(NamedTuple):
    what: str
    ratio: str
    aim: str
    our_time: str


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= size or unit == "ns":
            return f"{seconds / size:.{int(seconds < 10 * size)}f} {unit}"


def row(what, ratio, aim, seconds, *, is_met):
    """A ratio that misses its aim is bold."""
    figure = f"{ratio:.{2 if ratio < 3 else 1 if ratio < 30 else 0}f}"
    return Row(what, figure if is_met else f"**{figure}**", aim, duration(seconds))


def speed(what, ours, theirs, least, rounds=7):
    mine, other = race(ours, theirs, rounds=rounds)
    return row(what, other / mine, f"At least {least:g}", mine, is_met=other / mine >= least)


def cost(what, ours, theirs, most=None, rounds=7):
    mine, other = race(ours, theirs, rounds=rounds)
    return row(what, mine / other, f"At most {most:g}" if most else "", mine, is_met=not most or mine / other <= most)


def vector_stepping(envs):
    """A run for `race`, in steps of all the envs."""
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(50)] * 21  # long enough to include an autoreset
    envs.reset(seed=0)
    return lambda: len([envs.step(action) and None for action in actions])


def training():
    ids = "ldfenv/SingleResource-v0", "CartPole-v1"
    steps = (speed_checks.stepping(gym.make(name), 50_000) for name in ids)
    yield speed("Speed of a step, over CartPole's", *steps, 3)
    steps = (vector_stepping(gym.make_vec(name, 1024)) for name in ids)
    yield speed("Speed of a step of 1,024 envs, over Gymnasium's vector CartPole", *steps, 2, rounds=20)
    for what, count, observation in (
        (
            "Cost of 1,024 envs of Control under `WeightActions` and `ScaledObservations`, over bare ones",
            1024,
            "deficits",
        ),
        ('The same with `observation="jobs"`', 1024, "jobs"),
        ("The same with the deficits alone, and 64 envs", 64, "deficits"),
    ):
        bare, inner = (gym.make_vec("ldfenv/Control-v0", count, observation=observation) for _ in range(2))
        yield cost(
            what, vector_stepping(VectorScaledObservations(VectorWeightActions(inner))), vector_stepping(bare), 1.5
        )


def scoring():
    ldf, edf = evaluating("SingleResource", "ldf", 400_000, seeds=4), evaluating("Control", "edf", 300_000)
    yield speed(
        "Speed of a period in `evaluate`, over the system in SimPy", ldf, speed_checks.simpy_single_resource, 300
    )
    yield speed("The same for `edf` on Control", edf, speed_jobs.control_in_simpy, 200)
    step = speed_checks.stepping(gym.make("ldfenv/SingleResource-v0"), 50_000)
    yield cost(
        "Cost of a period with a trivial agent in Python, over a step", speed_checks.evaluating_in_python, step, 1.5
    )
    ppo, planner = (evaluating("Control", agent, 50_000) for agent in ("ppo", "tuned-max-weight"))
    yield cost("Cost of a period of Control under `ppo`, over the tuned planner", ppo, planner, 10)
    large, small = (
        evaluating(cluster(320, 1), "ldf", 2_000, seeds=1),
        evaluating(cluster(32, 1), "ldf", 20_000, seeds=1),
    )
    yield cost("Cost of a period of 320 users on 80 cores, over 32 on 8", large, small, 20)


def numpy_drawing(threads):
    """The same draws on any number of threads. They share nothing, so this is the most that a second core gives."""

    def draw(seed):
        rng, out = np.random.default_rng(seed), np.empty(100_000)
        for _ in range(200):
            rng.standard_gamma(4, out=out)

    def run():
        with ThreadPoolExecutor(threads) as pool:
            return len(list(pool.map(draw, range(2))))

    return run


def two_cores():
    for scenario, agents in COMPARED.items():
        for call, given in ((ldfenv.evaluate, agents[0]), (ldfenv.compare, agents)):

            def running(cpus, call=call, scenario=scenario, given=given):
                return lambda: bool(call(scenario, given, cpus=cpus))

            one, two, numpy_one, numpy_two = race(running(1), running(2), numpy_drawing(1), numpy_drawing(2))
            ours, theirs = one / two, numpy_one / numpy_two
            what = (
                f"Gain of `{call.__name__}` on {scenario} from a second core ({ours:.1f}), over NumPy's ({theirs:.1f})"
            )
            yield row(what, ours / theirs, "At least 0.95", two, is_met=ours / theirs >= 0.95)


def serving_and_starting():
    live, step = speed_service.serving("Control", "tuned-max-weight"), speed_service.stepping("Control")
    yield cost("Cost of a `Scheduler`'s three calls for a job of Control, over a step", live, step, 5)
    cold, warm = (timed(ROOT, "-c", FIRST_STEP, cold=cold) for cold in (True, False))
    yield cost("Wait for Control's first step with nothing compiled, over that with a cache", cold, warm, rounds=2)


if __name__ == "__main__":
    checks = {check.__name__: check for check in CHECKS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"Of: {', '.join(checks)}")
    sections = parser.parse_args().sections
    if unknown := set(sections) - checks.keys():
        parser.error(f"there is no section {unknown.pop()}")
    for name in sections:
        checks[name]()
    if not sections:
        rows = (each for section in (training, scoring, two_cores, serving_and_starting) for each in section())
        store("speed", ["What", "Ratio", "Aim", "Our time"], rows)
