"""The network of corrections in torch, and the critic that judges where its actions lead."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ldfenv.agents import AdjustedRule
from ldfenv.agents.networks.corrections import (
    GAP,
    HIDDEN,
    INPUTS,
    JUST_FAILED,
    OFFSET,
    REACH,
    RECENT_WORK,
    SCALE,
    SLOPE,
    Network,
)
from ldfenv.agents.networks.filters import NO_FILTERS, Filters
from ldfenv.learning.corrections.mirrored import DEFICIT
from ldfenv.scenarios import Scenario
from ldfenv.scenarios.traits import describe
from ldfenv.support.arrays import FloatArray

_BY_USER = ("weight", "bias", "output")
_OWN_WIDTH, _WIDTH = 16, 64


def network_like(
    rule: AdjustedRule, scenario: Scenario, observation: str, rng: np.random.Generator, filters: Filters = NO_FILTERS
) -> Network:
    """The network that acts as the rule does. Its hidden units are random, and as yet have no say."""
    n = scenario.n_users
    traits, unit = describe(scenario)
    terms = {key: np.broadcast_to(values, n) for key, values in rule.terms.items()}
    shapes = Network.shapes(n, observation, filters.transitions.shape[1])
    output = np.zeros(shapes["output"])
    output[:, OFFSET, -1] = terms["offset"] / unit
    if INPUTS[observation] > GAP:
        output[:, OFFSET, HIDDEN + JUST_FAILED] = terms["failure_bonus"] / unit
        output[:, OFFSET, HIDDEN + GAP] = terms["gap_bonus"] / unit
    if INPUTS[observation] > RECENT_WORK:
        output[:, SCALE, HIDDEN + RECENT_WORK] = -terms["work_power"]
    return Network(
        weight=terms["weight"],
        unit=unit,
        requirement=traits.requirement,
        gap=terms["gap"] if terms["gap_bonus"].any() else 1 / np.maximum(1 - traits.requirement, 0.02),
        smoothing=np.array([rule.smoothing]),
        hidden=rng.normal(0, 0.5, shapes["hidden"]),
        bias=np.tile(rng.normal(0, 0.3, HIDDEN), (n, 1)),
        output=output,
        **filters._asdict(),
    )


class Actor(nn.Module):
    """It learns how far to move from `start`. Users move together, and along each of the `directions`."""

    def __init__(self, start: Network, directions: FloatArray) -> None:
        super().__init__()
        self._start = Network(*(torch.tensor(array, dtype=torch.float32) for array in start))  # type: ignore[arg-type]
        self._directions = torch.tensor(directions, dtype=torch.float32)
        shapes = {name: (directions.shape[1], *getattr(start, name).shape[1:]) for name in _BY_USER}
        self.moves = nn.ParameterDict({name: torch.zeros(shape) for name, shape in shapes.items()})
        self.hidden = nn.Parameter(torch.zeros(start.hidden.shape))

    def _network(self) -> Any:
        """A `Network` of tensors."""
        start = self._start
        weight, bias, output = (torch.tensordot(self._directions, self.moves[name], 1) for name in _BY_USER)
        return start._replace(
            weight=start.weight * weight.exp(),
            hidden=start.hidden + 3 * self.hidden,
            bias=start.bias + 3 * bias,
            output=start.output + output * (0.7 + abs(start.output)),
        )

    def network(self) -> Network:
        with torch.no_grad():
            return Network(*(tensor.numpy().copy() for tensor in self._network()))

    def forward(self, seen: Tensor) -> Tensor:
        """The keys that `agents.corrections.correct` gives, in units of payoff."""
        net, inputs, deficits = self._network(), seen[..., :DEFICIT], seen[..., DEFICIT]
        units = torch.cat([(inputs @ net.hidden.T + net.bias).relu(), inputs], dim=-1)
        outputs = torch.einsum("tuk,uok->tuo", units, net.output[..., :-1]) + net.output[..., -1]
        keys = (
            net.weight * net.unit * (deficits + outputs[..., OFFSET] + deficits.clamp(0, REACH) * outputs[..., SLOPE])
        )
        return keys * outputs[..., SCALE].clamp(-50, 50).exp() if inputs.shape[-1] > RECENT_WORK else keys


class Critic(nn.Module):
    """The cost to come, for each of `costs` kinds of cost. It is quadratic in large deficits, as queues' are."""

    def __init__(self, n: int, inputs: int, costs: int, usual: float) -> None:
        super().__init__()
        self._scale, size = 1 / (1 + usual), inputs + 1
        self.joint = nn.Sequential(nn.Linear(n * size, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _WIDTH), nn.SiLU())
        self.own, self.own_bias = nn.Linear(size, _OWN_WIDTH), nn.Parameter(torch.zeros(n, _OWN_WIDTH))
        self.slopes = nn.Linear(_WIDTH, n)
        self.head = nn.Linear(_WIDTH + n * _OWN_WIDTH + 3 * n, costs)
        nn.init.zeros_(self.head.weight)

    def forward(self, seen: Tensor) -> Tensor:
        z = seen[..., DEFICIT] * self._scale
        features = torch.cat([seen[..., :DEFICIT], (z / (1 + 0.1 * z))[..., None]], dim=-1)
        joint, own = self.joint(features.flatten(1)), (self.own(features) + self.own_bias).relu_().flatten(1)
        large = torch.cat([z * self.slopes(joint), 0.5 * z * z, z * z.mean(dim=1, keepdim=True)], dim=1)
        share = min(1.0, 4 / z.shape[1])
        return 10 * self.head(torch.cat([joint, own * share, large * share], dim=1))


def discounted_sums(errors: FloatArray, decay: float) -> FloatArray:
    """Each row, plus `decay` times this sum for the next."""
    from scipy.signal import lfilter

    return np.ascontiguousarray(lfilter([1], [1, -decay], errors[::-1], axis=0)[::-1], np.float32)
