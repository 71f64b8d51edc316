"""Further checks of speed and memory, on systems without jobs. `speed.py` runs them as sections."""

import functools
import importlib.util
import itertools
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from timing import cluster, evaluating, faster, one_core, race, report  # first, since it keeps NumPy to one core

# isort: split
import gymnasium as gym
import numpy as np
import simpy
import speed_traces

import ldfenv
from ldfenv.analysis import expected_payoffs
from ldfenv.benchmark.suite import FULL
from ldfenv.scenarios.catalogue import built_in_path
from ldfenv.support.cores import using_cores
from ldfenv.systems import Gamma, Markov, Samples
from ldfenv.systems.priorities import all_priorities
from tests.simpy_model import Period, tasks_of

GAMMAS, REQUIREMENTS = [(12, 0.5), (4, 1), (10, 0.1)], np.array([0.8, 0.6, 0.4])


def stepping(env, steps):
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(1000)] * (steps // 1000)
    env.reset(seed=0)

    def run():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return run


def vector_stepping(envs, sample):
    actions = [sample() for _ in range(50)] * 21  # long enough to include an autoreset
    envs.reset()

    def run():
        for action in actions:
            envs.step(action)
        return len(actions) * 1024

    return run


def acting(calls=50_000):
    agent, deficits = ldfenv.agents.LDF(), np.array([0.4, 1.2, 0.8])
    for _ in range(calls):
        agent.act(deficits)
    return calls


def evaluating_in_python(periods=50_000):
    priority = np.arange(3)
    return ldfenv.evaluate("SingleResource", lambda deficits: priority, periods=periods, seeds=1).periods


def acts():
    step, act = race(stepping(gym.make("ldfenv/SingleResource-v0"), 50_000), acting)
    report("act of LDF on one observation, over a step", act / step, 1.5, f"{act * 1e9:,.0f} ns", at_most=True)
    if not importlib.util.find_spec("envpool"):
        print("EnvPool is not installed, so it was not measured")
        return
    import envpool

    ours = gym.make_vec("ldfenv/SingleResource-v0", 1024)
    pool, rng = envpool.make_gymnasium("CartPole-v1", num_envs=1024), np.random.default_rng(0)
    runs = vector_stepping(ours, ours.action_space.sample), vector_stepping(pool, lambda: rng.integers(2, size=1024))
    faster("1,024 envs, against EnvPool's CartPole", *runs, 20)


def numpy_draws(periods=400_000, gammas=GAMMAS):
    rng = np.random.default_rng(0)
    for _ in range(periods // 10_000):
        for shape, scale in gammas:
            rng.gamma(shape, scale, 10_000)
    return periods


def simpy_single_resource(periods=3_000):
    """The usual SimPy idiom: a process for each task, queueing at a PriorityResource."""
    env, rng, deficits = simpy.Environment(), np.random.default_rng(0), np.zeros(3)
    processor = simpy.PriorityResource(env)

    def task(user, rank, deadline, payoffs):
        with processor.request(priority=rank) as turn:
            yield turn
            work = rng.gamma(*GAMMAS[user])
            payoffs[user] = env.now + work <= deadline
            yield env.timeout(min(work, max(deadline - env.now, 0)))

    def clock():
        for _ in range(periods):
            payoffs, order = np.zeros(3), np.argsort(-deficits, kind="stable")
            tasks = [env.process(task(user, rank, env.now + 10, payoffs)) for rank, user in enumerate(order)]
            yield env.all_of([env.timeout(10), *tasks])
            np.maximum(deficits + REQUIREMENTS - payoffs, 0, out=deficits)

    env.run(env.process(clock()))
    return periods


def simpy_network(name, periods=300):
    document = tomllib.loads(built_in_path(name).read_text())
    laws = [task["workload"] for user in document["users"] for task in tasks_of(user)]
    shapes, scales = np.array([(law["shape"], law["scale"]) for law in laws]).T
    requirements = np.array([user["requirement"] for user in document["users"]])
    rng, deficits = np.random.default_rng(0), np.zeros(len(requirements))
    for _ in range(periods):
        period = Period(document, rng.gamma(shapes, scales), np.argsort(-deficits, kind="stable"))
        deficits = np.maximum(deficits + requirements - period.payoffs, 0)
    return periods


def evaluate():
    ours = evaluating("SingleResource", "ldf", 400_000, seeds=4)
    faster("evaluate LDF, against NumPy only drawing its workloads", ours, numpy_draws, 1)
    gammas = [(law.shape, law.scale) for law in ldfenv.load_scenario("Cloud").system.sampler.laws]
    period, draws = race(evaluating("Cloud", "ldf", 30_000, seeds=4), lambda: numpy_draws(100_000, gammas))
    report(
        "a period of Cloud, over NumPy drawing its workloads",
        period / draws,
        2.5,
        f"{period * 1e9:,.0f} ns",
        at_most=True,
    )
    for name in ("Network", "Conference"):
        faster(
            f"evaluate LDF on {name}, against SimPy",
            evaluating(name, "ldf", 30_000, seeds=4),
            functools.partial(simpy_network, name),
            100,
        )


def bursts():
    """Each against a system of the same size with independent gamma workloads."""
    rng, video = np.random.default_rng(0), ldfenv.load_scenario("Video")
    traces = [rng.gamma(shape, scale, 1_000_000) for shape, scale in GAMMAS]

    def like(scenario, laws):
        return ldfenv.Scenario(scenario.system.with_workloads(laws), scenario.requirements)

    single = ldfenv.load_scenario("SingleResource")
    chains = [
        Markov(transitions=[[0.9, 0.1], [0.1, 0.9]], states=[Gamma(shape=k, scale=scale * x) for x in (0.8, 1.2)])
        for k, scale in GAMMAS
    ]
    for what, remembering, plain in [
        ("Markov workloads", like(single, chains), single),
        ("recorded workloads", like(single, [Samples(values=values, order="recorded") for values in traces]), single),
        ("Video's chains", video, like(video, [Gamma(shape=3, scale=1 / 3)] * 6)),
    ]:
        after, before = race(
            evaluating(remembering, "ldf", 200_000, seeds=4), evaluating(plain, "ldf", 200_000, seeds=4)
        )
        report(f"a period with {what}, over one without", after / before, 1.5, f"{after * 1e9:,.0f} ns", at_most=True)
    # Some of Video's states have laws that are dearer to draw than a plain gamma. All six are equally common.
    held = [like(video, [law.states[state] for law in video.system.sampler.laws]) for state in range(6)]
    after, *before = race(*(evaluating(each, "ldf", 200_000, seeds=4) for each in (video, *held)), rounds=3)
    report("a period of Video, over its states' laws with no chain", after / np.mean(before), 1.5, "", at_most=True)


def traces():
    for what, ratio, gigabytes, mine, other in speed_traces.traces():
        report(f"ten million rows, over loadtxt: {what}", ratio, 3, f"{mine:.1f} s against {other:.1f} s", at_most=True)
        report("its peak memory in GB", gigabytes, 1, "", at_most=True)


def scaling():
    for what, small, large in [
        ("ten times the users and cores", cluster(32, 1), cluster(320, 1)),
        ("the same, with cores of two speeds", cluster(32, 1, (1.5, 0.5)), cluster(320, 1, (1.5, 0.5))),
        ("ten times the tasks", cluster(32, 2), cluster(32, 20)),
    ]:
        before, after = race(
            evaluating(small, "ldf", 20_000, seeds=1), evaluating(large, "ldf", 2_000, seeds=1), rounds=3
        )
        report(
            f"cost of a period at {what}",
            after / before,
            20,
            f"{before * 1e6:.1f} us to {after * 1e6:.1f} us",
            at_most=True,
        )
    [thousand] = race(evaluating(cluster(1000, 1), "ldf", 1_000, seeds=1), rounds=1)
    print(f"a period of 1,000 users on 250 cores under LDF takes {thousand * 1e6:.0f} us")


def max_weight():
    scenario, deficits = one_core(8), np.random.default_rng(0).exponential(size=(2_000, 8))
    agent, table = (
        ldfenv.agents.MaxWeight(scenario),
        np.array([expected_payoffs(scenario.system).of(d) for d in all_priorities(8)]),
    )
    products = lambda: len([(table @ row).argmax() for row in deficits[:200]])  # noqa: E731
    faster("max-weight by subsets, against a product with 40,320 rows", lambda: len(agent.act(deficits)), products, 30)


def peak_megabytes(code):
    """In a fresh process, the second time, when nothing is compiled."""
    peak = "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
    command = [
        sys.executable,
        "-c",
        f"import ldfenv, ldfenv.benchmark.running.cases as cases, ldfenv.benchmark.suite as suite; {code}; {peak}",
    ]
    return [int(subprocess.check_output(command, cwd=Path(__file__).parent).split()[-1]) / 1024 for _ in range(2)][1]


def memory():
    if not Path("/proc/self/status").exists():
        print("peak memory is measured only on Linux")
        return
    plan = "suite.Plan(seeds=(0, 1), periods={}, warmup=0)"
    case = f"cases.run_case(cases.Case('Packing', None, {plan}, ldfenv.agents.LDF()))"
    evaluation = "ldfenv.evaluate('SingleResource', 'ldf', periods={})"
    for what, code in (("evaluate", evaluation), ("a benchmark's case", case)):
        short, long = (peak_megabytes(code.format(periods)) for periods in (100_000, 1_000_000))
        report(
            f"peak memory of {what} at ten times the periods",
            long / short,
            1.1,
            f"{short:.0f} MB to {long:.0f} MB",
            at_most=True,
        )
    peak = peak_megabytes("from timing import one_core; assert ldfenv.analyze(one_core(12)).load")
    report("peak memory in GB for the load of 12 users", peak / 1024, 1, "", at_most=True)


def training():
    if not importlib.util.find_spec("stable_baselines3"):
        print('the "train" extra is not installed, so training was not measured')
        return
    import torch
    from stable_baselines3 import PPO

    from ldfenv.learning import Settings, train

    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder, using_cores(1):
        train("SingleResource", Path(folder) / "warm.safetensors", Settings(steps=1))
        start, settings = time.perf_counter(), Settings()
        policy = train("SingleResource", Path(folder) / "policy.safetensors", settings).policy
        seconds = time.perf_counter() - start
        for rule in ("tuned-max-weight", "tuned-evenness"):  # the second includes tuning the two that it starts from
            ldfenv.tune("SingleResource", rule, effort=0.01)
            [tuning] = race(lambda rule=rule: bool(ldfenv.tune("SingleResource", rule, seed=len(rule))), rounds=0)
            report(f"time to tune {rule}, over that to train", tuning / seconds, 0.5, f"{tuning:.0f} s", at_most=True)
    ours = settings.steps / seconds
    stock = PPO("MlpPolicy", ldfenv.envs.ScoreActions(gym.make("ldfenv/SingleResource-v0")), seed=0)
    theirs = 1 / race(lambda: stock.learn(10_240).num_timesteps, rounds=1)[0]
    report(
        "training steps a second, against stock PPO",
        ours / theirs,
        10,
        f"{ours:,.0f} against {theirs:,.0f}; the run took {seconds:.0f} s",
    )
    trained, ldf = (ldfenv.evaluate("SingleResource", agent, **FULL.main.model_dump()) for agent in (policy, "ldf"))
    change = trained.minus(ldf)["mean_total_deficit"]
    detail = f"{trained.mean_total_deficit.value:.3f}; paired {change.value:.3f}, {change.low:.3f} to {change.high:.3f}"
    report(
        "that run's mean total deficit, over LDF's",
        trained.mean_total_deficit.value / ldf.mean_total_deficit.value,
        1,
        detail,
        at_most=True,
    )


def cores():
    seeds = itertools.count()  # a new one each time, since a tuned rule is remembered
    tunings = (lambda cpus=cpus: bool(ldfenv.tune("Packing", seed=next(seeds), cpus=cpus)) for cpus in (1, 2))
    one, two = race(*tunings, rounds=3)
    report("tune on two cores, against one", one / two, 1.8, f"{two:.2f} s against {one:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mine.py").write_text("def make(scenario):\n    return lambda deficits: (-deficits).argsort()\n")

        def running(agent, *options):
            command = [sys.executable, "-m", "ldfenv", "benchmark", "--agent", agent, *options]
            return lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True) and 1

        running("ldf", "--quick", "--suite", "1")()
        for agent, *options in (
            ["ldf", "--suite", "1"],
            ["mine:make", "--scenario", "SingleResource", "--scenario", "Wireless"],
        ):
            one, two = race(*(running(agent, *options, "--cpus", cpus) for cpus in "12"), rounds=0)
            report(
                f"benchmark of {agent} on two cores, against one", one / two, 1.7, f"{two:.0f} s against {one:.0f} s"
            )


def live():
    def scheduling(scheduler):
        reports = np.random.default_rng(0).random((20_000, 3)) < 0.7
        reports = reports.astype(int).tolist()  # lists, as a service has them

        def run():
            for payoffs in reports:
                scheduler.priority()
                scheduler.report(payoffs, [2.5, 7.1, 1.0])
            return len(reports)

        return run

    step = stepping(gym.make("ldfenv/SingleResource-v0"), 20_000)
    for agent in ("ldf", "max-weight", "tuned-clustering", "online-max-weight", "ppo"):
        ours, theirs = race(scheduling(ldfenv.Scheduler("SingleResource", agent)), step)
        report(
            f"a live decision of {agent} and its report, over a step",
            ours / theirs,
            3,
            f"{ours * 1e6:.1f} us",
            at_most=True,
        )
