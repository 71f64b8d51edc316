"""Models that are torch modules, or that hold some. Torch is used only where the user has imported it."""

import inspect
import itertools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from ldfenv.support.errors import InputError

_SEARCH_DEPTH = 3  # enough for a function that names an agent that holds a module


def is_module(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and issubclass(type(value), torch.nn.Module)


def acting_function(model: Any) -> Any:
    """Its `act`, or else itself. But modules often keep their activation function under that name."""
    act = getattr(model, "act", model)
    if is_module(model) and not inspect.ismethod(act):
        has_forward = type(model).forward is not sys.modules["torch"].nn.Module.forward
        return model if has_forward else act
    return act


def from_torch(action: Any) -> Any:
    if not hasattr(action, "detach"):
        return action
    action = action.detach().cpu()
    return (action.float() if str(action.dtype) == "torch.bfloat16" else action).numpy()  # NumPy has no such type


def with_tensors(act: Callable[..., Any], batched: bool) -> Callable[..., Any]:
    """`act`, taking arrays even if it is a module, or a module's method, that wants tensors."""
    module = act if is_module(act) else getattr(act, "__self__", None)
    return _ModuleCaller(act, module, batched) if is_module(module) else act


class _ModuleCaller:
    """Gives a module its observations in the first form that it accepts at the start of a run."""

    def __init__(self, act: Callable[..., Any], module: Any, batched: bool) -> None:
        self._act = act
        self._name = type(module).__name__
        tensors = itertools.chain(module.parameters(), module.buffers())
        self._like = next((tensor for tensor in tensors if tensor.is_floating_point()), None)
        self._forms: dict[str, Callable[..., Any]] = {"an array": act, "a tensor": self._as_tensor}
        if not batched:
            self._forms["a batch of one"] = self._as_batch_of_one
        self._accepted: Callable[..., Any] | None = None

    def __call__(self, observation: Any, *state: Any) -> Any:
        if self._accepted is not None:
            return self._accepted(observation, *state)
        errors = {}
        for name, form in self._forms.items():
            try:
                result = form(observation, *state)
            except (AssertionError, AttributeError, IndexError, RuntimeError, TypeError, ValueError) as error:
                errors[name] = error
            else:
                self._accepted = form
                return result
        tried = " ".join(f"As {name}: {error!s:.150}." for name, error in errors.items())
        raise InputError(f"{self._name} fails on the observation. {tried}") from errors["a tensor"]

    def _as_tensor(self, observation: Any, *state: Any) -> Any:
        return self._act(_each_part(self._tensor, observation), *state)

    def _as_batch_of_one(self, observation: Any, *state: Any) -> Any:
        result = self._as_tensor(_each_part(lambda part: np.asarray(part)[None], observation), *state)
        return (result[0][0], *result[1:]) if isinstance(result, tuple | list) else result[0]

    def _tensor(self, array: Any) -> Any:
        tensor = sys.modules["torch"].tensor(array)
        if self._like is None:
            return tensor
        return tensor.to(self._like if tensor.is_floating_point() else self._like.device)


def _each_part(change: Callable[[Any], Any], observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: _each_part(change, part) for key, part in observation.items()}
    if isinstance(observation, tuple):
        return tuple(_each_part(change, part) for part in observation)
    return change(observation)


def _held_by(holder: Any) -> list[Any]:
    """What a function names, or an object has as attributes."""
    if inspect.ismethod(holder):
        return [holder.__self__, *_held_by(holder.__func__)]
    if isinstance(holder, partial):
        return [holder.func, *holder.args, *holder.keywords.values()]
    if inspect.isfunction(holder):
        held = [holder.__globals__.get(name) for name in holder.__code__.co_names]
        for cell in holder.__closure__ or ():
            with suppress(ValueError):  # not assigned yet
                held.append(cell.cell_contents)
        return [*held, *(holder.__defaults__ or ())]
    if inspect.ismodule(holder) or isinstance(holder, type):
        return []
    try:
        return list(object.__getattribute__(holder, "__dict__").values())  # with no call of the user's `__getattr__`
    except AttributeError:
        return []


def _modules_of(holder: Any, depth: int = _SEARCH_DEPTH) -> Iterator[Any]:
    if is_module(holder):
        if not hasattr(holder, "set_training_mode"):  # SB3's policies leave training mode when they predict
            yield holder
    elif depth:
        for held in _held_by(holder):
            yield from _modules_of(held, depth - 1)


def _kind_of(layer: Any) -> str:
    return str(getattr(layer, "original_name", type(layer).__name__))  # TorchScript keeps the first


def _layers_in_training(model: Any) -> list[Any]:
    """Those that act otherwise than they would after `eval()`."""
    if "torch" not in sys.modules:
        return []
    modules = [*_modules_of(model), *_modules_of(acting_function(model))]
    layers = {id(layer): layer for module in modules for layer in module.modules()}
    return [layer for layer in layers.values() if getattr(layer, "training", False) and _depends_on_mode(layer)]


def _depends_on_mode(layer: Any) -> bool:
    kind = _kind_of(layer)
    if "Dropout" in kind:
        return getattr(layer, "p", None) != 0
    dropout = getattr(layer, "dropout", None)  # of recurrent and attention layers
    keeps_statistics = getattr(layer, "running_mean", None) is not None
    return keeps_statistics or kind == "RReLU" or (isinstance(dropout, float) and dropout > 0)


def training_mode_warnings(model: Any, name: str) -> tuple[str, ...]:
    if not (kinds := sorted({_kind_of(layer) for layer in _layers_in_training(model)})):
        return ()
    return (
        f"{name} has a torch module in training mode, with {' and '.join(kinds)}, and is scored so. "
        "Call the module's eval() first, unless you mean that.",
    )


@contextmanager
def statistics_kept(model: Any) -> Iterator[None]:
    """In training mode, batch norm would learn from the run."""
    buffers = [buffer for layer in _layers_in_training(model) for buffer in layer.buffers(recurse=False)]
    before = [buffer.clone() for buffer in buffers]
    try:
        yield
    finally:
        for buffer, value in zip(buffers, before):
            buffer.copy_(value)
