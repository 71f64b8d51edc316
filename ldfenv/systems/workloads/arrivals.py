"""The instants at which a log says that jobs came."""

import hashlib
import warnings
from collections.abc import Sized
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import field_serializer, field_validator, model_validator

from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.errors import vector
from ldfenv.support.storage.documents import Model


class Arrivals(Model):
    """Recorded instants of release. A run starts at a random one and wraps round, with a mean gap at the seam.

    A workload of `Samples` in recorded order goes with them, row by row, if it has as many rows.

    Arguments:
        instants: Numbers in the scenario's unit of time, from any origin. Some may be equal. If they are out of order,
            they are sorted, with a warning.
        clock: A label. Users who have the same one keep in step, as they were logged. Otherwise each starts at a random
            place of its own. With a clock, take the same origin off all their instants first, if those are above 2**53.
    """

    instants: Any
    clock: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_the_first(cls, given: Any) -> Any:
        """Floats cannot hold Unix time in nanoseconds. On a clock, the origin must stay the same for all users."""
        instants = given.get("instants") if isinstance(given, dict) and given.get("clock") is None else None
        if isinstance(instants, Sized) and len(instants) and (whole := np.asarray(instants)).dtype.kind in "iu":
            return given | {"instants": whole - whole.min()} if whole.max() > 2**53 else given
        return given

    @field_validator("instants")
    @classmethod
    def _numbers(cls, given: Any) -> FloatArray:
        if getattr(getattr(given, "dtype", None), "kind", "") in ("M", "m"):
            raise ValueError(
                "instants must be numbers in the unit of the period; for seconds, give (t - t.min()) / "
                'np.timedelta64(1, "s")'
            )
        instants = vector("instants", given, None)
        if early := out_of_order(instants):
            warnings.warn(f"Arrivals: {early}", stacklevel=1)
        instants.flags.writeable = False
        return instants

    @cached_property
    def order(self) -> IntArray:
        """The rows, from the earliest to the latest."""
        return np.argsort(self.instants, kind="stable")

    @field_serializer("instants")
    def _by_digest(self, instants: FloatArray) -> str:
        return hashlib.sha256(instants.astype("<f8").tobytes()).hexdigest()

    def stated(self, groups: dict[object, int]) -> dict[str, Any]:
        """As `Law.stated`."""
        clock = None if self.clock is None else groups.setdefault(("clock", self.clock), len(groups))
        return self.model_dump() | {"clock": clock}


def out_of_order(instants: FloatArray) -> str | None:
    """What to tell of instants that must be sorted, if they must."""
    behind = np.maximum.accumulate(instants) - instants
    if not (count := np.count_nonzero(behind)):
        return None
    rows = "1 instant is" if count == 1 else f"{count:,} instants are"
    return f"{rows} out of order, by up to {behind.max():.6g}, so the rows were sorted"
