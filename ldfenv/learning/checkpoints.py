"""A torch module and its optimiser as plain arrays, which a checkpoint holds with no pickle."""

import torch

from ldfenv.agents.networks.tensor_file import Tensors


def stored_module(module: torch.nn.Module, optimiser: torch.optim.Optimizer) -> Tensors:
    tensors = {f"model.{name}": tensor for name, tensor in module.state_dict().items()}
    for index, moments in optimiser.state_dict()["state"].items():
        tensors |= {f"adam.{index}.{name}": tensor for name, tensor in moments.items()}
    return {name: tensor.numpy() for name, tensor in tensors.items()}


def restore_module(module: torch.nn.Module, optimiser: torch.optim.Optimizer, tensors: Tensors) -> None:
    weights, state = {}, optimiser.state_dict()
    for key, array in tensors.items():
        part, _, name = key.partition(".")
        if part == "model":
            weights[name] = torch.tensor(array)
        elif part == "adam":
            index, _, moment = name.partition(".")
            state["state"].setdefault(int(index), {})[moment] = torch.tensor(array)
    module.load_state_dict(weights)
    optimiser.load_state_dict(state)
