"""How kernels are compiled.

Kernels never allocate, so they are built without Numba's reference counting, which would otherwise
dominate the cost of a period. None is parallel: Numba's threading layer can abort forked workers.
Only ldfenv's own code is cached on disk. Whatever holds a user's type or function compiles in each process.
"""

import types
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.extending import overload_method

from ldfenv.support.kernel_cache import KernelCache, is_ours

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}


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


def kernel_method(name: str) -> None:
    """Let kernels call `x.name(...)` on a NamedTuple whose class defines that method as a kernel."""

    def select(self: Any, *args: Any) -> Any:
        method = getattr(self.instance_class, name, None)
        return None if method is None else lambda self, *args: method(self, *args)

    overload_method(numba.types.BaseNamedTuple, name, strict=False, jit_options=_OPTIONS | {"forceinline": True})(
        select
    )


def runner(function: F, owner: object) -> F:
    """`function` compiled if `owner` is a kernel's NamedTuple, else the same code interpreted."""
    return function if isinstance(owner, tuple) else getattr(function, "py_func", function)


def specialised(function: F, *examples: Any) -> F:
    """`function` for arguments of just these types. It skips the type checks, which cost a microsecond."""
    if isinstance(function, types.FunctionType):
        return function
    return function.compile(tuple(numba.typeof(example) for example in examples))  # type: ignore[attr-defined]
