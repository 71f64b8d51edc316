"""The network of corrections for jobs, in torch."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ldfenv.agents import AdjustedRule
from ldfenv.agents.networks.job_corrections import POOLING, WIDTH, JobNetwork
from ldfenv.agents.networks.job_inputs import CAN_RUN, JOB_INPUTS
from ldfenv.learning.corrections.mirrored import DEFICIT
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import FloatArray

_REACH = 20.0  # times the tuned rule's usual deficit
_BY_USER = ("first_bias", "second_bias")
# How far each layer moves, in multiples of the step size
_STEPS = dict.fromkeys(["first", "second", "output", *_BY_USER], 3.0) | {"pooled": 1.0, "linear": 6.0}


def job_network_like(rule: AdjustedRule, scenario: Scenario, usual: float, rng: np.random.Generator) -> JobNetwork:
    """The network that acts as the rule does, whose `usual` total deficit is given. Its hidden units have no say."""
    jobs, n = scenario.system.jobs, scenario.n_users
    assert jobs is not None
    unit = np.array([flow.value or 1.0 for flow in jobs.flows])
    terms = {key: np.broadcast_to(values, n) for key, values in rule.terms.items()}
    shapes = JobNetwork.shapes(n)
    return JobNetwork(
        weight=terms["weight"],
        offset=terms["offset"] / unit,
        failure_bonus=terms["failure_bonus"] / unit,
        unit=unit,
        requirement=np.minimum(scenario.requirements / unit, 1),
        reach=np.array([_REACH * np.clip(usual / unit.sum(), 0.5, 5)]),
        first=rng.normal(0, len(JOB_INPUTS) ** -0.5, shapes["first"]),
        first_bias=np.zeros(shapes["first_bias"]),
        pooled=rng.normal(0, 0.3 * WIDTH**-0.5, shapes["pooled"]),
        second=rng.normal(0, 1.4 * WIDTH**-0.5, shapes["second"]),
        second_bias=np.zeros(shapes["second_bias"]),
        output=np.zeros(shapes["output"]),
        linear=np.zeros(shapes["linear"]),
    )


class JobActor(nn.Module):
    """It learns how far to move the layers from `start`. Users' biases move together, and along the `directions`."""

    def __init__(self, start: JobNetwork, directions: FloatArray) -> None:
        super().__init__()
        self._start = JobNetwork(*(torch.tensor(array, dtype=torch.float32) for array in start))  # type: ignore[arg-type]
        self._directions = torch.tensor(directions, dtype=torch.float32)
        shapes = {name: getattr(start, name).shape for name in _STEPS}
        shapes |= dict.fromkeys(_BY_USER, (directions.shape[1], WIDTH))
        self.moves = nn.ParameterDict({name: torch.zeros(shape) for name, shape in shapes.items()})

    def _network(self) -> Any:
        """A `JobNetwork` of tensors."""
        moves = {name: self._directions @ move if name in _BY_USER else move for name, move in self.moves.items()}
        moved = {name: getattr(self._start, name) + step * moves[name] for name, step in _STEPS.items()}
        return self._start._replace(**moved)

    def network(self) -> JobNetwork:
        with torch.no_grad():
            return JobNetwork(*(tensor.numpy().copy() for tensor in self._network()))

    def forward(self, seen: Tensor) -> Tensor:
        """The corrections that `agents.job_corrections.correct_keys` makes."""
        net, inputs = self._network(), seen[..., :DEFICIT]
        first = (inputs @ net.first + net.first_bias).relu()
        context = POOLING * first.mean(dim=1, keepdim=True) @ net.pooled
        second = (first @ net.second + net.second_bias + context).relu()
        say = (2 - seen[..., DEFICIT].mean(dim=1, keepdim=True) / net.reach).clamp(0, 1)
        return (second @ net.output + inputs @ net.linear) * inputs[..., CAN_RUN] * say
