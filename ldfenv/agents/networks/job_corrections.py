"""For jobs: a small network that corrects the logarithm of each job's index, after the tuned rule has found it.

It does nothing where deficits are far beyond those that training saw, so from there it recovers as the rule does.
No proof of stability covers either.
"""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import CompiledAgent, knowledge
from ldfenv.agents.networks.features import Float32Array
from ldfenv.agents.networks.job_inputs import CAN_RUN, FARTHEST, JOB_INPUTS, Reader, read_jobs
from ldfenv.agents.networks.layers import dense_layer, dot
from ldfenv.agents.rules.planner import JobIndex
from ldfenv.analysis.jobs.ranking import OnCores, OnLinks, Ranker, rank_by_index
from ldfenv.simulator.channels import ObservationLike, channels_of
from ldfenv.simulator.state import sight_in, since_failure_at
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import helper, inlined, kernel

WIDTH = 32
POOLING = 3.0  # the pooled layer reads this many times the users' mean

_BY_PLACE = 0.01  # keeps the rule's order among jobs that are raised to the same floor
_OWN_BIAS, _POOL, _CONTEXT, _SECOND = range(4)


class JobNetwork(NamedTuple):
    """With n users, F inputs and H hidden units. Matrices are (inputs, outputs), and all users share them.

    The rule is given `weight * (X + offset + failure_bonus if its last job failed)`, with amounts in `unit`s.
    """

    weight: FloatArray  # (n,), as the next four are
    offset: FloatArray
    failure_bonus: FloatArray
    unit: FloatArray  # the payoff of the user's job
    requirement: FloatArray
    reach: FloatArray  # (1,): corrections fade from this mean deficit on, and are gone at twice it
    first: np.ndarray  # (F, H)
    first_bias: np.ndarray  # (n, H)
    pooled: np.ndarray  # (H, H), from the mean of all users' first layers
    second: np.ndarray  # (H, H), from the user's own
    second_bias: np.ndarray  # (n, H)
    output: np.ndarray  # (H,)
    linear: np.ndarray  # (F,), straight from the inputs

    @staticmethod
    def shapes(n: int) -> dict[str, tuple[int, ...]]:
        inputs = len(JOB_INPUTS)
        layers = [(inputs, WIDTH), (n, WIDTH), (WIDTH, WIDTH), (WIDTH, WIDTH), (n, WIDTH), (WIDTH,), (inputs,)]
        return dict(zip(JobNetwork._fields, [*[(n,)] * 5, (1,), *layers]))


class JobCorrector(NamedTuple):
    """The part of a decision that is the same on cores and on links. All but the first three are scratch space."""

    network: JobNetwork
    by_index: OnCores
    reader: Reader
    weights: FloatArray
    firsts: Float32Array  # each user's first layer
    layers: Float32Array
    corrections: FloatArray


class JobCorrected(NamedTuple):
    corrector: JobCorrector
    ranker: Ranker  # which shares the keys of the corrector's index

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        correct_keys(self.corrector, state, priority, False)
        self.ranker.arrange(priority)


@kernel
def correct_keys(c: JobCorrector, state: FloatArray, scratch: IntArray, always_read: bool) -> bool:
    """Fill in the index's keys. Returns whether the network had a say, which takes two jobs that can run."""
    net, keys, n = c.network, c.by_index.keys, len(scratch)
    mean_deficit, contenders = 0.0, 0
    for user in range(n):
        bonus = net.offset[user] + net.failure_bonus[user] * (state[since_failure_at(n, user)] == 0)
        c.weights[user] = net.weight[user] * (state[user] + TICKS * bonus * net.unit[user])
        mean_deficit += max(state[user], 0.0) / (TICKS * net.unit[user] * n)
    rank_by_index(c.by_index, c.weights, sight_in(state, n), scratch)
    for user in range(n):
        contenders += keys[user] > -math.inf
    say = min(2 - mean_deficit / net.reach[0], 1.0)
    has_say = say > 0 and contenders > 1
    if has_say or always_read:
        read_jobs(c.reader, state, c.weights, keys, c.by_index.prospects, scratch)
    if has_say:
        _run_network(c)
        floor = keys[scratch[0]] - FARTHEST
        for place in range(contenders):
            user = scratch[place]
            c.corrections[user] *= say
            keys[user] = max(keys[user], floor - _BY_PLACE * place) + c.corrections[user]
    return has_say


@helper
def _run_network(c: JobCorrector) -> None:
    net, inputs, n = c.network, c.reader.inputs, len(c.weights)
    own_bias, pool, context, second = c.layers[_OWN_BIAS], c.layers[_POOL], c.layers[_CONTEXT], c.layers[_SECOND]
    for j in range(WIDTH):
        pool[j] = own_bias[j] = 0
    for user in range(n):
        dense_layer(inputs[user], net.first, net.first_bias[user], c.firsts[user], 0.0)
        for j in range(WIDTH):
            pool[j] += c.firsts[user, j] * np.float32(POOLING / n)
    dense_layer(pool, net.pooled, own_bias, context, -1e30)
    for user in range(n):
        total = 0.0
        if inputs[user, CAN_RUN]:
            for j in range(WIDTH):
                own_bias[j] = net.second_bias[user, j] + context[j]
            dense_layer(c.firsts[user], net.second, own_bias, second, 0.0)
            total = dot(second, net.output, WIDTH) + dot(inputs[user], net.linear, len(net.linear))
        c.corrections[user] = total if abs(total) < 1e6 else 0.0  # also for NaN


class JobCorrectedRule(CompiledAgent):
    """An index or a planner, `order`, as a `JobNetwork` corrects it."""

    observation: ObservationLike = "jobs"
    trained_deficits = "truncated"

    def __init__(self, order: JobIndex, network: JobNetwork, name: str = "corrected") -> None:
        self.order = order
        self.observation = order.observation
        self.network = network
        self.training_steps: int | None = None
        self.knows = knowledge(channels_of("jobs"), *order.knows)
        super().__init__(name, len(network.weight))

    def rule(self, n_users: int) -> JobCorrected:
        network = JobNetwork(*(np.require(array, np.float32, ("C", "W")) for array in self.network))
        ranker = self.order.rule(n_users).ranker
        by_index = ranker.by_index if isinstance(ranker, OnLinks) else ranker
        assert isinstance(by_index, OnCores)
        corrector = JobCorrector(
            network=network,
            by_index=by_index,
            reader=Reader.of(by_index.outlook, network.unit, network.requirement),
            weights=np.zeros(n_users),
            firsts=np.zeros((n_users, WIDTH), np.float32),
            layers=np.zeros((4, WIDTH), np.float32),
            corrections=np.zeros(n_users),
        )
        return JobCorrected(corrector, ranker)
