"""How kernels are compiled.

Kernels never allocate, so they are built without Numba's reference counting, which would otherwise
dominate the cost of a period. None is parallel: Numba's threading layer can abort forked workers.
"""

import hashlib
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import overload_method

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"support.jit" in text)).hexdigest()[:8]


def _compile(function: Any, **options: Any) -> Any:
    # Numba checks only a function's own file for changes, though kernels inline others from across the
    # package. It names cache files after the function, so a digest in the name retires stale code.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # no folder is writable, so compile in every process
        return numba.njit(**_OPTIONS, **options)(function)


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
