"""Compiled kernels on disk.

Numba's own cache keeps an index beside its data files, and the two can fall out of step. Here each compiled
kernel is one file, named after all that it depends on and checked before it is loaded.
"""

import hashlib
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import FunctionCache

types: Any = numba.types  # its stubs lack most of them

_PACKAGE = Path(__file__).parents[2]
_PLAIN = (types.Number, types.Boolean, types.NoneType, types.Omitted, types.Record, types.StringLiteral)
_LOCK_SECONDS = 10
# Numba's settings that change the code it makes. Those of the processor come with the code generator's own key.
_SETTINGS = (
    *("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML", "LLVM_REFPRUNE_PASS", "LLVM_REFPRUNE_FLAGS"),
    *("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "ENABLE_PROFILING", "EXTEND_VARIABLE_LIFETIMES"),
    *("DEBUG_JIT", "DEBUG_NRT", "DEBUG_NRT_STACK_LIMIT"),
)


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == "ldfenv"


def _read_digest() -> str:
    """Of every file with kernels, since they inline each other, and of the files that those import.

    A kernel freezes the constants that it reads, and `support/compiling/jit.py` holds the compiler's options.
    """
    sources = {path: path.read_bytes() for path in _PACKAGE.rglob("[!.]*.py")}
    with_kernels = {path for path, text in sources.items() if b"compiling.jit" in text or b"agents.compiled" in text}
    modules = {name for path in with_kernels for name in re.findall(rb"\nfrom ldfenv\.(\S+) import", sources[path])}
    imported = {_PACKAGE / f"{name.decode().replace('.', '/')}.py" for name in modules}
    return hashlib.sha256(b"".join(sources.get(path, b"") for path in sorted(with_kernels | imported))).hexdigest()[:12]


_loaded_digest = cache(_read_digest)


def _describe(kind: Any) -> str | None:
    """A name for a type that is the same in every process, or None if it may bring in code that is not ours."""
    if isinstance(kind, types.Array):
        return _describe(kind.dtype) and str(kind)
    if isinstance(kind, types.Optional):
        return (inner := _describe(kind.type)) and f"{inner}?"
    if isinstance(kind, tuple | types.BaseTuple):
        owner, parts = getattr(kind, "instance_class", tuple), [_describe(part) for part in kind]
        known = all(parts) and (owner is tuple or is_ours(owner.__module__))
        return f"{owner.__module__}.{owner.__qualname__}{parts}" if known else None
    return str(kind) if isinstance(kind, _PLAIN) or kind == types.unicode_type else None


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError if no folder is writable, and AttributeError if Numba lacks the parts that it builds on."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._function = function
        self._digest = _loaded_digest()
        self._is_cachable = self._impl.check_cachable
        self._reduce, self._rebuild = self._impl.reduce, self._impl.rebuild

    def path_of(self, signature: Any, codegen: Any) -> Path | None:
        function, arguments = self._function, _describe(tuple(getattr(signature, "args", signature)))
        if arguments is None or function.__closure__:
            return None
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        tools = sys.version, numba.__version__, np.__version__, settings, codegen.magic_tuple()
        key = hashlib.sha256(repr((place, arguments, tools)).encode()).hexdigest()[:20]
        return Path(self.cache_path, f"{function.__name__}-{key}.{self._digest}.kernel")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if path := self.path_of(signature, context.codegen()):
            with suppress(Exception):  # whatever is wrong with the file, compiling again replaces it
                stored = path.read_bytes()
                if stored[:32] == _checksum(path, stored[32:]):
                    return self._rebuild(context, pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from filelock import FileLock

        path = self.path_of(signature, compiled.codegen)
        if path is None or not self._is_cachable(compiled):
            return
        content = serialize.dumps(self._reduce(compiled))
        with suppress(OSError):  # a full disk or a stuck lock costs only a later compilation
            if _read_digest() != self._digest:  # the source was edited after this process loaded it
                return
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_name("kernels.lock"), timeout=_LOCK_SECONDS):
                draft = path.with_name("draft.kernel")
                draft.write_bytes(_checksum(path, content) + content)
                draft.replace(path)
                for other in path.parent.iterdir():
                    if other.suffix in (".kernel", ".nbi", ".nbc") and self._digest not in other.name:
                        other.unlink()


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
