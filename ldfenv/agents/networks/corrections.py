"""A small network that corrects each user's deficit before an order, such as max-weight, sees it.

The order is given `weight * (X + correction)`. Every input of the network is bounded, so the correction is too,
whatever the network has learned. Where workloads have memory, it may also scale the weight.

Policy files depend on these exact inputs: a change takes a new format version.
"""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import PAYOFFS, CompiledAgent, Rule, knowledge
from ldfenv.agents.networks.filters import FILTER_INPUTS, MEAN_EXPECTED, NO_FILTERS, Filters, filter_work
from ldfenv.agents.networks.layers import dot
from ldfenv.simulator.channels import LAST_WORK, channels_of
from ldfenv.simulator.state import last_work_at, memory_at, since_failure_at
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import helper, inlined, kernel

# A user's inputs. Each kind of observation adds some, and so do filters, whose own places `filters.py` names.
DEFICIT_TO_1, WASTED, SMALL_DEFICIT, LARGE_DEFICIT, SMALL_MEAN, LARGE_MEAN, ABOVE_MEAN, FRACTION = range(8)
JUST_FAILED, GAP, SINCE_FAILURE, SHARE_THAT_FAILED = range(8, 12)
RECENT_WORK, LATEST_WORK, SLOW_WORK, MEAN_WORK = range(12, 16)
EXPECTED_WORK = 16  # the first of the filters'
INPUTS = {"deficits": JUST_FAILED, "history": RECENT_WORK, "workloads": EXPECTED_WORK}
HIDDEN = 12
OFFSET, SLOPE, SCALE = OUTPUTS = range(3)

REACH = 8.0  # the slope applies to this much of a deficit, in units of the user's payoff
_SLOW = 0.1  # the smoothing of the slower running average of work


class Network(NamedTuple):
    """With n users, F inputs and H hidden units. The outputs read the hidden units, the inputs and a constant."""

    weight: FloatArray  # (n,)
    unit: FloatArray  # (n,): the user's payoff
    requirement: FloatArray  # (n,), in that unit
    gap: FloatArray  # (n,): a typical number of periods between its failures
    smoothing: FloatArray  # (1,), of the faster running average of work
    hidden: FloatArray  # (H, F), shared by all users
    bias: FloatArray  # (n, H)
    output: FloatArray  # (n, 3, H + F + 1)
    edges: FloatArray = NO_FILTERS.edges  # these four are its `Filters`, if it has any
    likelihoods: FloatArray = NO_FILTERS.likelihoods
    transitions: FloatArray = NO_FILTERS.transitions
    expectations: FloatArray = NO_FILTERS.expectations

    @staticmethod
    def shapes(n: int, observation: str, states: int = 0) -> dict[str, tuple[int, ...]]:
        """`states` is the most that its filters have."""
        inputs = INPUTS[observation] + (FILTER_INPUTS if states else 0)
        layers = [(HIDDEN, inputs), (n, HIDDEN), (n, len(OUTPUTS), HIDDEN + inputs + 1)]
        shapes = dict(zip(Network._fields, [(n,), (n,), (n,), (n,), (1,), *layers]))
        return shapes | Filters.shapes(n, states) if states else shapes


class Corrected(NamedTuple):
    """Its memory, where work is observed, is each user's fast and then its slow running average of work.

    Then comes what each user's filter keeps.
    """

    order: Rule
    network: Network
    units: FloatArray  # for each user, the hidden units and then the inputs
    keys: FloatArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        correct(state, self.network, self.units, self.keys)
        self.order.decide(self.keys, period, stream, priority)


@helper
def _read_deficits(state: FloatArray, net: Network, units: FloatArray) -> None:
    n, mean = len(units), 0.0
    for user in range(n):
        units[user, 0] = max(state[user], 0.0) / (TICKS * net.unit[user])
        mean += units[user, 0]
    mean /= n
    for user in range(n):
        x, inputs = units[user, 0], units[user, HIDDEN:]
        due = x + net.requirement[user]
        inputs[DEFICIT_TO_1] = 2 * min(x, 1.0) - 1
        inputs[WASTED] = 4 * min(due, 1.0) - 4
        inputs[SMALL_DEFICIT] = 3 * x / (x + 2) - 1
        inputs[LARGE_DEFICIT] = 3 * x / (x + 10) - 0.5
        inputs[SMALL_MEAN] = 3 * mean / (mean + 1) - 1
        inputs[LARGE_MEAN] = 3 * mean / (mean + 8) - 0.5
        inputs[ABOVE_MEAN] = 2 * (x - mean) / (abs(x - mean) + 0.5 + mean)
        # Payoffs come in whole units, so a small deficit's fractional part decides how much of one is wasted.
        inputs[FRACTION] = (4 * abs(due - np.floor(due) - 0.5) - 1) * max(1 - x * 0.125, 0.0)


@helper
def _read_failures(state: FloatArray, net: Network, units: FloatArray) -> None:
    n, failed = len(units), 0
    for user in range(n):
        failed += state[since_failure_at(n, user)] == 0
    for user in range(n):
        since, inputs = max(state[since_failure_at(n, user)], 0.0), units[user, HIDDEN:]
        share = (since + 1) / net.gap[user]
        inputs[JUST_FAILED] = since == 0
        inputs[GAP] = max(1 - share, 0.0)
        inputs[SINCE_FAILURE] = 3 * share / (share + 1) - 1.5
        inputs[SHARE_THAT_FAILED] = 3 * failed / n - 1


@helper
def _read_work(state: FloatArray, net: Network, units: FloatArray) -> None:
    n, mean = len(units), 0.0
    for user in range(n):
        last, inputs = max(state[last_work_at(n, user)], 0.0), units[user, HIDDEN:]
        fast, slow = memory_at(n, user), memory_at(n, n + user)
        state[fast] += net.smoothing[0] * (last - state[fast])
        state[slow] += _SLOW * (min(last, 10.0) - state[slow])
        inputs[RECENT_WORK] = math.log(min(max(state[fast], 1e-6), 1e6))
        inputs[LATEST_WORK] = 2 - 4 / (last + 1)
        inputs[SLOW_WORK] = 3 - 6 / (state[slow] + 1)
        mean += state[fast]
    for user in range(n):
        units[user, HIDDEN + MEAN_WORK] = 4 - 8 / (mean / n + 1)


@helper
def _read_beliefs(state: FloatArray, net: Network, units: FloatArray) -> None:
    filters = Filters(net.edges, net.likelihoods, net.transitions, net.expectations)
    n, size, mean = len(units), 2 * net.transitions.shape[1], 0.0
    for user in range(n):
        first = np.int64(memory_at(n, 2 * n + user * size))
        memory, inputs = state[first : first + size], units[user, HIDDEN + EXPECTED_WORK :]
        mean += filter_work(filters, user, state[last_work_at(n, user)], memory, inputs) / n
    for user in range(n):
        units[user, HIDDEN + EXPECTED_WORK + MEAN_EXPECTED] = 6 - 12 / (mean + 1)


@helper
def _apply(state: FloatArray, net: Network, units: FloatArray, count: int, keys: FloatArray) -> None:
    for user in range(len(keys)):
        own, output, size = units[user], net.output[user], HIDDEN + count
        for j in range(HIDDEN):
            total = net.bias[user, j] + dot(net.hidden[j], own[HIDDEN:], count)
            own[j] = total if total > 0 else 0.0
        weight, unit = net.weight[user], TICKS * net.unit[user]
        if count > RECENT_WORK:
            weight *= math.exp(min(max(output[SCALE, size] + dot(output[SCALE], own, size), -50.0), 50.0))
        offset = output[OFFSET, size] + dot(output[OFFSET], own, size)
        slope = output[SLOPE, size] + dot(output[SLOPE], own, size)
        keys[user] = weight * (state[user] + unit * offset + min(max(state[user], 0.0), REACH * unit) * slope)


@kernel
def read_inputs(state: FloatArray, net: Network, units: FloatArray) -> None:
    """Call it once a period, since it moves the running averages on."""
    _read_deficits(state, net, units)
    if net.hidden.shape[1] > JUST_FAILED:
        _read_failures(state, net, units)
    if net.hidden.shape[1] > RECENT_WORK:
        _read_work(state, net, units)
    if net.hidden.shape[1] > EXPECTED_WORK:
        _read_beliefs(state, net, units)


@kernel
def correct(state: FloatArray, net: Network, units: FloatArray, keys: FloatArray) -> None:
    read_inputs(state, net, units)
    if net.hidden.shape[1] == JUST_FAILED:  # the commonest case gets a constant, which unrolls its loops
        _apply(state, net, units, JUST_FAILED, keys)
    else:
        _apply(state, net, units, net.hidden.shape[1], keys)


class CorrectedRule(CompiledAgent):
    """Hands `order` the deficits as a `Network` corrects them."""

    trained_deficits = "truncated"

    def __init__(self, order: CompiledAgent, network: Network, observation: str, name: str = "corrected") -> None:
        self.order = order
        self.network = network
        self.observation = observation
        self.training_steps: int | None = None
        from_filters = [PAYOFFS] if network.transitions.size else []  # they know the laws
        self.knows = knowledge(channels_of(observation), *order.knows, *from_filters)
        super().__init__(name, len(network.weight))

    def initial_memory(self, n_users: int) -> FloatArray:
        each = 2 + 2 * self.network.transitions.shape[1]
        return np.ones(each * n_users if LAST_WORK in channels_of(self.observation) else 0)

    def rule(self, n_users: int) -> Corrected:
        network = Network(*(np.require(array, np.float64, ("C", "W")) for array in self.network))
        units = np.zeros((n_users, sum(network.hidden.shape)))
        return Corrected(self.order.rule(n_users), network, units, np.zeros(n_users))
