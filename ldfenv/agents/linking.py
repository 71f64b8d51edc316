"""Calling a rule by its address, so that a loop is compiled once, and not once more for each kind of rule.

`Link` copies a rule's fields into a buffer, and compiles a function that decides from such a buffer. The two addresses
make a `Linked`, which is a rule again, and of one type whatever it stands for. So each kind of rule is compiled
once, whatever system it runs on, and whatever rules it is combined with.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, Stream
from ldfenv.support.compiling.aside import compiling_aside
from ldfenv.support.compiling.callees import AS_CALLEE
from ldfenv.support.compiling.jit import OPTIONS, inlined, kernel, with_unique_types
from ldfenv.support.compiling.kernel_cache import is_ours
from ldfenv.support.errors import InputError
from ldfenv.systems.priorities import is_permutation

types: Any = numba.types  # its stubs lack most of them

_ARGUMENTS = (types.float64[::1], types.int64, types.uint64[::1], types.int64[::1])  # those of `Rule.decide`
_NO_BUFFER = np.zeros(0, np.uint64)


class Linked(NamedTuple):
    function: int
    fields: int

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        _call(self.function, self.fields, state, period, stream, priority)


class _Checked(NamedTuple):
    """A user's rule. The simulator checks no bounds, so it must never be handed a priority that is not one."""

    rule: Linked
    seen: BoolArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        self.rule.decide(state, period, stream, priority)
        if not is_permutation(priority, self.seen):
            raise InputError("a compiled rule must fill the priority with each user once, and this one did not")


class Link:
    """`rule` is valid for as long as this object lives, and only in this process."""

    def __init__(self, rule: Any, n_users: int) -> None:
        self._n_users = n_users
        self._kept: list[Any] = []  # the buffers, and the arrays that they point into
        self.rule = rule if numba.config.DISABLE_JIT else _from_the_inside(with_unique_types(rule), self._linked)

    def _linked(self, rule: Any) -> Linked:
        if is_ours(type(rule).__module__):
            return self._packed(rule)
        return self._packed(_Checked(self._packed(rule), np.zeros(self._n_users, np.bool_)))

    def _packed(self, rule: Any) -> Linked:
        function, words = pack(rule, _NO_BUFFER)
        pack(rule, buffer := np.zeros(words, np.uint64))
        self._kept += [rule, buffer]
        return Linked(function, buffer.ctypes.data)

    def __reduce__(self) -> Any:
        raise TypeError("a linked rule holds addresses, so it cannot be copied")


def _from_the_inside(rule: Any, link: Callable[[Any], Linked]) -> Linked:
    """Link the rules that one of ours hands on to, and then itself. A user's rule may read those that it holds."""
    if is_ours(type(rule).__module__):
        rule = rule._make(_from_the_inside(field, link) if hasattr(field, "decide") else field for field in rule)
    return link(rule)


@contextmanager
def compiling_rules() -> Iterator[Callable[[Any], object]]:
    """Yields a function that has a rule compiled on a second core. Give it first the rule that will be linked last."""
    with compiling_aside(pack) as ask:

        def ask_for(rule: Any) -> Linked:
            ask(rule, _NO_BUFFER)
            return Linked(0, 0)

        yield lambda rule: _from_the_inside(rule, ask_for)


@kernel
def pack(rule: Any, buffer: Stream) -> tuple[int, int]:
    """Return the address of the rule's function, and the words that its fields take. Store them if they fit."""
    words = _words_of(rule)
    if len(buffer) >= words:
        _store(rule, buffer)
    return _function_of(rule), words


@numba.njit(**OPTIONS, **AS_CALLEE)  # type: ignore[untyped-decorator]
def _decide_from(fields: Any, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
    _load(fields).decide(state, period, stream, priority)


@intrinsic  # type: ignore[untyped-decorator]
def _words_of(typing: Any, rule: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.int64, -(-context.get_abi_sizeof(context.get_data_type(rule)) // 8))

    return types.int64(rule), generate


@intrinsic  # type: ignore[untyped-decorator]
def _store(typing: Any, rule: Any, buffer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(buffer)(context, builder, values[1]).data
        context.pack_value(builder, rule, values[0], builder.bitcast(data, context.get_data_type(rule).as_pointer()))
        return context.get_dummy_value()

    return types.none(rule, buffer), generate


@intrinsic  # type: ignore[untyped-decorator]
def _load(typing: Any, fields: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.unpack_value(builder, fields.dtype, values[0])

    return fields.dtype(fields), generate


@intrinsic  # type: ignore[untyped-decorator]
def _function_of(typing: Any, rule: Any) -> Any:
    arguments = (types.CPointer(rule), *_ARGUMENTS)
    _decide_from.compile(arguments)
    compiled = _decide_from.overloads[arguments]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.add_linking_libs([compiled.library])
        return builder.ptrtoint(context.declare_function(builder.module, compiled.fndesc), cgutils.intp_t)

    return types.int64(rule), generate


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing: Any, function: Any, fields: Any, state: Any, period: Any, stream: Any, priority: Any) -> Any:
    """By Numba's own convention, so that an error in a rule is raised as usual."""
    arguments = (types.voidptr, *_ARGUMENTS)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        callee = builder.inttoptr(values[0], convention.get_function_type(types.none, arguments).as_pointer())
        given = [builder.inttoptr(values[1], cgutils.voidptr_t), *values[2:]]
        status, _ = convention.call_function(builder, callee, types.none, arguments, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, *_ARGUMENTS), generate
