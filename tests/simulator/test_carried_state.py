"""A system that keeps work between periods plays alike wherever a period is played, and as a plain loop says."""

import copy
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

import ldfenv
from ldfenv.agents import LDF
from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.networks.corrections import CorrectedRule, Network
from ldfenv.agents.tuning.trials import Trials
from ldfenv.learning.corrections.mirrored import DEFICIT, MirroredRun
from ldfenv.support.arrays import TICKS
from ldfenv.support.compiling.jit import inlined
from ldfenv.systems import Gamma, System
from ldfenv.systems.streams import workload_stream
from ldfenv.systems.workloads.sampler import Sampler

CAPACITY, REQUIREMENTS, PERIODS, SEED = 10.0, np.array([0.7, 0.6]), 1_200, 4


class Backlogs(NamedTuple):
    """Work that is not finished waits. A user gains 1 in a period that ends with none of its work waiting."""

    capacity: float

    @inlined
    def release(self, workloads, carried):
        for user in range(len(carried)):
            carried[user] += workloads[user]

    @inlined
    def serve(self, workloads, priority, carried, payoffs, failures):
        left = self.capacity
        for user in priority:
            done = min(left, carried[user])
            carried[user] -= done
            left -= done
            failures[user] = carried[user] > 0
            payoffs[user] = TICKS * (carried[user] == 0)


class Queueing(System):
    def __init__(self):
        super().__init__(2, None, Sampler([Gamma(shape=2, scale=2), Gamma(shape=3, scale=1.5)]))

    def allocator(self):
        return Backlogs(CAPACITY)

    def carried_at_start(self):
        return np.array([3.0, 0.0])

    def dynamics(self):
        return ["queueing"]


SCENARIO = ldfenv.Scenario(Queueing(), REQUIREMENTS)


def plain_loop(choose=lambda deficits, waiting: np.argsort(-deficits, kind="stable"), episode=PERIODS):
    """The total deficit after each period."""
    sampler, totals = SCENARIO.system.sampler, []
    for period, work in enumerate(sampler.draw(workload_stream(SEED), PERIODS)):
        if period % episode == 0:
            deficits, waiting = np.zeros(2), np.array([3.0, 0.0])
        waiting, left = waiting + work, CAPACITY
        for user in choose(deficits, waiting):
            waiting[user], left = max(waiting[user] - left, 0), max(left - waiting[user], 0)
        deficits = np.maximum(deficits + REQUIREMENTS - (waiting == 0), 0).round(9)
        totals.append(deficits.sum())
    return np.array(totals)


@pytest.mark.slow
def test_the_single_env_carries_work_within_an_episode_and_a_copy_takes_it_along():
    env, agent, totals = gym.make("ldfenv/Custom-v0", scenario=SCENARIO, max_episode_steps=70), LDF(), []
    seen, _ = env.reset(seed=SEED)
    for period in range(PERIODS):
        env = copy.deepcopy(env) if period == 100 else env
        seen, reward, _, truncated, _ = env.step(agent.act(seen))
        totals.append(-reward)
        seen = env.reset()[0] if truncated else seen
    assert totals == pytest.approx(plain_loop(episode=70))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_carries_each_sub_envs_own(mode):
    envs = gym.make_vec("ldfenv/Custom-v0", 3, scenario=SCENARIO, max_episode_steps=70, autoreset_mode=mode)
    (seen, _), agent, totals, resetting = envs.reset(seed=SEED - 1), LDF(), [], False
    while len(totals) < PERIODS:
        seen, rewards, _, truncated, _ = envs.step(agent.act(seen))
        totals += [] if resetting else [-rewards[1]]
        resetting = truncated[1] and mode == "NextStep"
    assert totals == pytest.approx(plain_loop(episode=70))


@pytest.mark.parametrize("kind", ["compiled", "function", "batched", "trained"])
def test_evaluate_carries_it_for_every_kind_of_agent(kind):
    def act(deficits):
        return np.argsort(-deficits, kind="stable")

    act.batched = kind == "batched"
    agent = {"compiled": LDF(), "trained": ldfenv.Trained(act)}.get(kind, act)
    found = ldfenv.evaluate(SCENARIO, agent, periods=PERIODS - 300, warmup=300, seeds=[0, SEED])
    assert found.mean_total_deficit.per_seed[1] == pytest.approx(plain_loop()[300:].mean())


@pytest.mark.slow
def test_tuning_and_training_carry_it():
    [score] = Trials(SCENARIO).scores([LDF()], SEED, PERIODS)
    assert score.deficit == pytest.approx(plain_loop()[PERIODS // 10 :].mean())
    blank = Network(*(np.zeros(shape) for shape in Network.shapes(2, "deficits").values()))
    as_ldf = CorrectedRule(LDF(), blank._replace(weight=np.ones(2), unit=np.ones(2)), "deficits")
    run = MirroredRun(SCENARIO, as_ldf, SEED)
    seen = np.concatenate([run.play(as_ldf, PERIODS // 2, 0.0, 0).seen[1:] for _ in range(2)])
    assert seen[:, :, DEFICIT].sum(axis=1) == pytest.approx(plain_loop(), rel=1e-5)


class LeastWaiting(NamedTuple):
    unused: int

    @inlined
    def decide(self, state, period, stream, priority):
        priority[0] = state[-1] < state[-2]
        priority[1] = 1 - priority[0]


class ShortestFirst(CompiledAgent):
    def rule(self, n_users):
        return LeastWaiting(0)


def test_a_periods_workloads_reach_the_system_before_the_agent_decides():
    found = ldfenv.evaluate(SCENARIO, ShortestFirst("shortest", 2), periods=PERIODS - 7, warmup=7, seeds=[SEED])
    expected = plain_loop(lambda deficits, waiting: np.argsort(waiting, kind="stable"))
    assert found.mean_total_deficit.value == pytest.approx(expected[7:].mean())
