"""Models that are torch modules, or that hold some. Torch is used only where the user has imported it.

The warning of a module in training mode covers the agent, its attributes, and every other module that is called in the
evaluation's thread, for the first 100,000 calls. A `Scheduler` checks its first decision. Other modules are missed if
they run in another thread, under `torch.compile`, or by a direct call of `forward`.
"""

import inspect
import itertools
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ldfenv.support.errors import InputError, warn_of

_MOST_CALLS_HEARD = 100_000  # of modules. Hearing one adds about two fifths to the cost of a small layer.
_HOOK_KEY = -1  # torch counts its own from 0
_HOOKS_NOTICE = r"Using `torch.compile\(module\)` when there are global hooks"  # which ours does not deserve
_listeners: list[Callable[[Any], None]] = []
_changing_listeners = threading.Lock()


def is_module(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and issubclass(type(value), torch.nn.Module)


def acting_function(model: Any) -> Any:
    """Its `act`, or else itself. But modules often keep their activation function under that name."""
    act = getattr(model, "act", model)
    if is_module(model) and not inspect.ismethod(act):
        has_forward = inspect.getattr_static(model, "forward") is not sys.modules["torch"].nn.Module.forward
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


def _kind_of(layer: Any) -> str:
    return str(getattr(layer, "original_name", type(layer).__name__))  # TorchScript keeps the first


def _acts_as_in_training(layer: Any) -> bool:
    """Whether it acts otherwise than it would after `eval()`."""
    kind = _kind_of(layer)
    if not getattr(layer, "training", False):
        return False
    if "Dropout" in kind:
        return getattr(layer, "p", None) != 0
    dropout = getattr(layer, "dropout", None)  # of recurrent and attention layers
    keeps_statistics = getattr(layer, "running_mean", None) is not None
    return keeps_statistics or kind == "RReLU" or (isinstance(dropout, float) and dropout > 0)


def _before_each_call(module: Any, _: Any) -> None:
    if not sys.modules["torch"].compiler.is_compiling():
        for listener in tuple(_listeners):
            listener(module)


@contextmanager
def _hearing_calls(listener: Callable[[Any], None]) -> Iterator[None]:
    """Hand `listener` each torch module that is called within the block, in any thread."""
    # Torch's own way to add a hook gives it a new key each time, for which `torch.compile` would compile again.
    hooks = sys.modules["torch"].nn.modules.module._global_forward_pre_hooks
    with _changing_listeners:
        # Only once, since each change of the filters has Python show old warnings again
        if not any(getattr(message, "pattern", None) == _HOOKS_NOTICE for _, message, *_ in warnings.filters):
            warnings.filterwarnings("ignore", _HOOKS_NOTICE)
        _listeners.append(listener)
        hooks[_HOOK_KEY] = _before_each_call
    try:
        yield
    finally:
        with _changing_listeners:
            _listeners.remove(listener)
            if not _listeners:
                hooks.pop(_HOOK_KEY, None)


def _sets_its_own_mode(model: Any) -> bool:
    return hasattr(getattr(model, "policy", model), "set_training_mode")  # SB3's leave training mode to predict


def _modules_of(model: Any) -> list[Any]:
    """Itself if it is a module, and otherwise its attributes that are. A method stands for its object."""
    holder = getattr(model, "__self__", model)
    held = [holder] if is_module(holder) else getattr(holder, "__dict__", {}).values()
    return [each for each in held if is_module(each) and not _sets_its_own_mode(each)]


@contextmanager
def training_mode_noticed(name: str, model: Any, *, keep_statistics: bool = False) -> Iterator[list[str]]:
    """Warn of modules in training mode: the model's own, and those that this thread calls within the block.

    Arguments:
        name: The agent's.
        model: The user's agent, function or module.
        keep_statistics: Afterwards, put back what batch norm has learned from the calls.

    Yields:
        The list of the warnings.
    """
    notes: list[str] = []
    thread = threading.get_ident()
    seen: weakref.WeakSet[Any] = weakref.WeakSet()
    calls, hearing = itertools.count(1), ExitStack()

    def notice(module: Any) -> None:
        if threading.get_ident() != thread:
            return
        if next(calls) == _MOST_CALLS_HEARD:
            hearing.close()
        if module in seen:
            return
        layers = [layer for layer in module.modules() if layer not in seen and _acts_as_in_training(layer)]
        seen.update(module.modules())
        if keep_statistics:
            for buffer in (buffer for layer in layers for buffer in layer.buffers(recurse=False)):
                undo.callback(buffer.copy_, buffer.clone())
        if kinds := " and ".join(sorted(set(map(_kind_of, layers)))):
            note = (
                f"{name} has a torch module in training mode, with {kinds}, and is scored so. "
                "Call the module's eval() first, unless you mean that."
            )
            if note not in notes:
                notes.append(note)
                warn_of([note])

    with ExitStack() as undo, hearing:
        if "torch" in sys.modules and not _sets_its_own_mode(model):
            for module in _modules_of(model):
                notice(module)
            hearing.enter_context(_hearing_calls(notice))
        yield notes
