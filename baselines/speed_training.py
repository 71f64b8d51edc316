"""Measure what a learner waits for: a second core, the wrappers, the vector step, and the first step of all.

python baselines/speed_training.py [SECTION ...]
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

from timing import race, report  # first, since it keeps NumPy to one core

# isort: split
import gymnasium as gym
import numpy as np
from speed_waiting import ROOT, ROUNDS, at_most, release, timed

import ldfenv
from ldfenv.envs import VectorScaledObservations, VectorWeightActions

EARLIER_COMMIT = "003f6e3"
AGENTS = {"Control": ["edf", "ldf", "rate-monotonic"], "Cloud": ["ldf", "hierarchical-ldf", "random"]}
FIRST_STEP = (
    "import gymnasium as gym, ldfenv; env = gym.make('ldfenv/Control-v0'); "
    "env.reset(seed=0); env.step(env.action_space.sample())"
)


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
    for scenario, agents in AGENTS.items():
        for call, given in ((ldfenv.evaluate, agents[0]), (ldfenv.compare, agents)):

            def running(cpus, call=call, scenario=scenario, given=given):
                return lambda: bool(call(scenario, given, cpus=cpus))

            one, two, numpy_one, numpy_two = race(running(1), running(2), numpy_drawing(1), numpy_drawing(2), rounds=4)
            ours, theirs = one / two, numpy_one / numpy_two
            detail = f"{ours:.2f} against {theirs:.2f}; {one:.2f} s to {two:.2f} s"
            report(f"gain of {call.__name__} on {scenario} from two cores, over NumPy's", ours / theirs, 0.95, detail)


def vector_stepping(envs):
    """A run for `race`, in steps of all the envs."""
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(50)] * 21  # long enough to include an autoreset
    envs.reset(seed=0)

    def run():
        for action in actions:
            envs.step(action)
        return len(actions)

    return run


def wrappers():
    for count in (1024, 64):
        for observation in ("deficits", "jobs"):
            bare, inner = (gym.make_vec("ldfenv/Control-v0", count, observation=observation) for _ in range(2))
            wrapped = VectorScaledObservations(VectorWeightActions(inner))
            ours, theirs = race(vector_stepping(wrapped), vector_stepping(bare))
            detail = f"{ours * 1e6:.0f} us against {theirs * 1e6:.0f} us"
            what = f"{count:,} wrapped envs of Control, over bare: {observation}"
            report(what, ours / theirs, 1.5, detail, at_most=True)


def vector_step():
    runs = (vector_stepping(gym.make_vec(name, 1024)) for name in ("ldfenv/SingleResource-v0", "CartPole-v1"))
    ours, theirs = race(*runs, rounds=20)
    detail = f"{ours * 1e6:.1f} us against {theirs * 1e6:.1f} us"
    report("1,024 envs, against the native vector CartPole", theirs / ours, 2, detail)


def first_step():
    def cold(folder):
        def run():
            with tempfile.TemporaryDirectory() as cache:
                return timed(folder, "-c", FIRST_STEP, cache=cache)()

        return run

    with release(EARLIER_COMMIT) as old:
        ours, theirs = race(cold(ROOT), cold(old), rounds=ROUNDS - 1)
    at_most(f"first step of Control with a cold cache, over {EARLIER_COMMIT}", ours, theirs, 0.5)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (two_cores, wrappers, vector_step, first_step)}
    if unknown := set(sys.argv[1:]) - sections.keys():
        sys.exit(f"unknown section {unknown.pop()}; choose from {', '.join(sections)}")
    for name in sys.argv[1:] or sections:
        sections[name]()
