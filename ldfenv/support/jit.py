"""How kernels are compiled.

Kernels never allocate, so they are built without Numba's reference counting, which would otherwise
dominate the cost of a period. None is parallel: Numba's threading layer can abort forked workers.
Only ldfenv's own code is cached on disk. Whatever holds a user's type or function compiles in each process.
"""

import inspect
import types
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import overload_method, register_jitable

from ldfenv.support.kernel_cache import KernelCache, is_ours
from ldfenv.support.progress import working

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Compiling(event.Listener):  # type: ignore[misc]
    """Shows that Numba is at work. It holds one lock while it compiles, so the events are never interleaved."""

    def __init__(self) -> None:
        self._depth, self._shown = 0, ExitStack()

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._shown.enter_context(working("Compiling, which later runs will not need to"))
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._shown.close()


event.register("numba:compile", _Compiling())


def _compile(function: Any, **options: Any) -> Any:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    # Under NUMBA_DISABLE_JIT the function comes back as it is.
    if compiled is not function and is_ours(function.__globals__.get("__name__", "")):
        with suppress(RuntimeError):  # no folder is writable, so compile in every process
            compiled._cache = KernelCache(function)
    return compiled


def kernel(function: F) -> F:
    """Compile a function, cache it on disk, and let other threads run meanwhile."""
    return _compile(function, nogil=True)


def inlined(function: F) -> F:
    """Compile a short function, which other kernels copy into their loops."""
    return _compile(function, forceinline=True)


def helper(function: F) -> F:
    """As `inlined`, for what only kernels call. Having no entry from Python, it compiles sooner."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def kernel_method(name: str, protocol: type | None = None) -> None:
    """Let kernels call `x.name(...)` on a NamedTuple whose class defines that method as a kernel.

    A `protocol` that declares the method's arguments lets it be compiled once, in place of twice.
    """

    def select(self: Any, *args: Any) -> Any:
        if (method := getattr(self.instance_class, name, None)) is None:
            return None
        return getattr(method, "py_func", method) if protocol else lambda self, *args: method(self, *args)

    if protocol:
        select.__signature__ = inspect.signature(getattr(protocol, name))  # type: ignore[attr-defined]
    options = _OPTIONS | {"forceinline": True}
    overload_method(numba.types.BaseNamedTuple, name, strict=False, jit_options=options)(select)


def distinct(value: T) -> T:
    """`value`, after giving each user's NamedTuple class in it a name that no other class has.

    Numba tells these classes apart by name and fields, so a copy of one of ours, or a class that a notebook
    defines again, would otherwise run the code of its namesake.
    """
    if isinstance(value, tuple):
        kind = type(value)
        if hasattr(kind, "_fields") and not is_ours(kind.__module__) and "_ldfenv_named" not in vars(kind):
            kind.__name__ += f"_{id(kind):x}"
            kind._ldfenv_named = True  # type: ignore[attr-defined]
        for part in value:
            distinct(part)
    return value


def runner(function: F, owner: object) -> F:
    """`function` compiled if `owner` is a kernel's NamedTuple, else the same code interpreted."""
    if not isinstance(owner, tuple):
        return getattr(function, "py_func", function)
    if not is_ours(type(owner).__module__):
        distinct(owner)
    return function


def specialised(function: F, *examples: Any) -> F:
    """`function` for arguments of just these types. It skips the type checks, which cost a microsecond."""
    if isinstance(function, types.FunctionType):
        return function
    return function.compile(tuple(numba.typeof(example) for example in examples))  # type: ignore[attr-defined]
