"""How kernels are compiled.

Kernels never allocate, so they are built without Numba's reference counting, which would otherwise
dominate the cost of a period. None is parallel: Numba's threading layer can abort forked workers.
Only ldfenv's own code is cached on disk. Whatever holds a user's type or function compiles in each process.
"""

import inspect
import types
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.cpu import CPUTargetOptions
from numba.core.typing.templates import make_overload_method_template
from numba.extending import infer_getattr, overload, register_jitable

from ldfenv.support.compiling.callees import AS_CALLEE, COMPILING, TwoWayKernel
from ldfenv.support.compiling.kernel_cache import KernelCache, is_ours
from ldfenv.support.display.progress import working
from ldfenv.support.memory import without_collection

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Numba does not promise to keep these two. Without them kernels are slower, and give the same results.
_PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
OPTIONS: dict[str, Any] = {"error_model": "numpy"}
OPTIONS |= {name: value for name, value in _PRIVATE_OPTIONS.items() if hasattr(CPUTargetOptions, name)}

_MARK = "_compiled_by_ldfenv"  # on our kernels, and on our copies of users' classes


class _Compiling(event.Listener):  # type: ignore[misc]
    """Shows that a kernel is being compiled. Numba holds one lock meanwhile, so the events are never interleaved."""

    def __init__(self) -> None:
        self._depth, self._shown = 0, ExitStack()

    def on_start(self, started: Any) -> None:
        if not self._depth and hasattr(started.data["dispatcher"], _MARK):
            self._shown.enter_context(working(COMPILING))
            self._shown.enter_context(without_collection())
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._shown.close()


event.register("numba:compile", _Compiling())


def _compile(function: Any, **options: Any) -> Any:
    compiled = numba.njit(**OPTIONS, **options)(function)
    if compiled is function:  # as under NUMBA_DISABLE_JIT
        return function
    setattr(compiled, _MARK, True)
    if is_ours(function.__globals__.get("__name__", "")):
        compiled.__class__ = TwoWayKernel
        # With no writable folder, or a Numba whose cache is built otherwise, it compiles in every process.
        with suppress(RuntimeError, AttributeError, TypeError):
            compiled._cache = KernelCache(function)
    return compiled


def kernel(function: F) -> F:
    """Compile a function or a rule's `decide` with Numba. It lets other threads run meanwhile.

    A kernel cannot allocate arrays, and checks no bounds. Ours are cached on disk, and yours compile in each process.

    Arguments:
        function: Of numbers, arrays and NamedTuples of those.

    Returns:
        The compiled function, which Python and other kernels can call.
    """
    return _compile(function, nogil=True)


def inlined(function: F) -> F:
    """Compile a short function, which other kernels copy into their loops."""
    return _compile(function, forceinline=True)


def helper(function: F) -> F:
    """As `inlined`, for what only kernels call. Having no entry from Python, it compiles sooner."""
    return register_jitable(forceinline=True, **OPTIONS, **AS_CALLEE)(function)


def viewing(function: F) -> F:
    """A `helper` that returns a view of an array. Kernels cannot, so it is copied into its caller before typing."""
    return numba.njit(inline="always", **OPTIONS)(function)


def wraps_around(function: F) -> F:
    """For a function whose integers are meant to overflow, as in a hash. Put it under the decorator that compiles.

    Compiled code wraps around in silence. With compilation turned off, NumPy gives the same numbers but would warn.
    """
    return np.errstate(over="ignore")(function) if numba.config.DISABLE_JIT else function


def _defines_kernel(kind: type, name: str) -> bool:
    method = getattr(kind, name, None)
    return callable(method) and (is_ours(kind.__module__) or hasattr(kind, _MARK) or hasattr(method, _MARK))


def kernel_method(name: str, protocol: type | None = None) -> None:
    """Let kernels call `x.name(...)` on a NamedTuple whose class defines that method as a kernel.

    Other NamedTuples in the process are left as they were, also those with a field of this name.
    A `protocol` that declares the method's arguments lets it be compiled once, in place of twice.
    """

    def select(self: Any, *args: Any) -> Any:
        method = getattr(self.instance_class, name)
        return getattr(method, "py_func", method) if protocol else lambda self, *args: method(self, *args)

    if protocol:
        select.__signature__ = inspect.signature(getattr(protocol, name))  # type: ignore[attr-defined]
    on_every_tuple = make_overload_method_template(numba.types.BaseNamedTuple, name, select, inline="never")

    class OnOurTuples(on_every_tuple):  # type: ignore[misc, valid-type]
        def resolve(self, owner: Any, attribute: str) -> Any:
            return super().resolve(owner, attribute) if _defines_kernel(owner.instance_class, name) else None

    infer_getattr(OnOurTuples)
    overload(select, strict=False, jit_options=OPTIONS | AS_CALLEE | {"forceinline": True})(select)


@cache
def _uniquely_named(kind: type) -> type:
    return type(f"{kind.__name__}_{id(kind):x}", (kind,), {"__slots__": (), "__module__": kind.__module__, _MARK: True})


def with_unique_types(value: T) -> T:
    """`value`, with each user's NamedTuple in it moved to a subclass whose name no other class has.

    Numba tells these classes apart by name and fields, so a copy of one of ours, or a class that a notebook
    defines again, would otherwise run the code of its namesake. The result cannot be pickled.
    """
    if not isinstance(value, tuple):
        return value
    kind: Any = type(value)
    if hasattr(kind, "_fields") and not is_ours(kind.__module__) and _MARK not in vars(kind):
        kind = _uniquely_named(kind)
    return tuple.__new__(kind, map(with_unique_types, value))


def compiled_if(compiled: bool, function: F) -> F:
    """The kernel `function`, or else the same code interpreted, which can call a user's Python."""
    return function if compiled else getattr(function, "py_func", function)


def specialised(function: F, *examples: Any) -> F:
    """`function` for arguments of just these types. It skips the type checks, which cost a microsecond."""
    if isinstance(function, types.FunctionType):
        return function
    return function.compile(tuple(numba.typeof(example) for example in examples))  # type: ignore[attr-defined]
