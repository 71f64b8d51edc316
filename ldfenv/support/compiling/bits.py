"""Finding set bits. Each is one instruction in a kernel; the Python runs only where compilation is turned off."""

from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import overload


def lowest_bit(bits: int) -> int:
    """The place of the lowest bit that is set in an int64 above 0."""
    return int(bits & -bits).bit_length() - 1


def highest_bit(bits: int) -> int:
    """The place of the highest bit that is set in an int64 above 0."""
    return int(bits).bit_length() - 1


overload(lowest_bit, jit_options={"forceinline": True})(lambda bits: lambda bits: trailing_zeros(bits))
overload(highest_bit, jit_options={"forceinline": True})(lambda bits: lambda bits: 63 - leading_zeros(bits))
