"""`agents.features` in torch's own operations, which torch can trace, export and differentiate.

Training keeps to the compiled version, which is faster. A test holds the two together.
"""

import math

import torch
from torch import Tensor

from ldfenv.agents.networks.features import BLUR, BLUR_FROM
from ldfenv.simulator.channels import DEFICITS, PRESETS, SINCE_FAILURE
from ldfenv.simulator.state import channel_in


def is_being_recorded() -> bool:
    """Whether torch is making a graph of this call, in which anything done outside torch would be a constant."""
    return bool(torch.jit.is_tracing() or torch.compiler.is_compiling())  # type: ignore[attr-defined, no-untyped-call]


def describe_tensor(observations: Tensor, unit: float, classes: list[int], has_history: bool) -> Tensor:
    """As `describe_batch`: shape (batch, users, features), in float32."""
    n = len(classes)
    observations = observations.double()
    seen = channel_in(observations, DEFICITS, n)
    deficits = seen / unit
    total = _sum_in_order(deficits)[:, None]
    greatest = deficits.amax(-1, keepdim=True).clamp_min(0)
    users = torch.arange(n, dtype=torch.float64, device=seen.device)
    blur = BLUR * (1 - BLUR_FROM / greatest.clamp_min(1)).clamp_min(0)
    blurred = deficits * (1 + blur * _wave(math.e * total + (math.pi + users) * deficits))
    owed = blurred.clamp_min(0)
    above_mean = blurred - total / n
    fade = 1.5 * (1 - owed / 8).clamp_min(0)
    features = [
        0.5 * (1 + owed).log(),
        2 * owed / (1 + greatest) - 1,
        2 * owed.clamp_max(1) - 1,
        0.5 * owed.clamp_max(4) - 1,
        0.5 * above_mean.sign() * (1 + above_mean.abs()).log(),
        _ranks(seen, 1e-10 * unit, n),
        _ranks_of_classes(deficits, classes),
        fade * _wave(owed),
        fade * _wave(owed + 0.25),
    ]
    if has_history:
        since_failure = channel_in(observations, SINCE_FAILURE, n, PRESETS["history"])
        features += [2 * (since_failure == 0).double(), 1 / (1 + since_failure.abs())]
    return torch.stack(features, -1).float()


def _sum_in_order(values: Tensor) -> Tensor:
    """It rounds as a plain loop does, so that sums tie just where they do there."""
    return values.cumsum(-1)[:, -1]


def _wave(x: Tensor) -> Tensor:
    return 4 * (x - x.floor() - 0.5).abs() - 1


def _ranks(values: Tensor, tie: float, count: int) -> Tensor:
    own, others = values[:, :, None], values[:, None, :]
    balance = (others < own - tie).double() - (others > own + tie).double()
    return balance.sum(-1) / max(count - 1, 1)


def _ranks_of_classes(deficits: Tensor, classes: list[int]) -> Tensor:
    count = max(classes) + 1
    if count == len(classes):
        return torch.zeros_like(deficits)
    members = [[user for user, own in enumerate(classes) if own == group] for group in range(count)]
    sums = torch.stack([_sum_in_order(deficits[:, users]) for users in members], -1)
    return _ranks(sums, 1e-9, count)[:, classes]
