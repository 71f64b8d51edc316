"""The errors and warnings that users meet, and the checks that raise them."""

import difflib
import operator
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ldfenv.support.arrays import FloatArray


class InputError(ValueError):
    """Bad input. The message says what was wrong, where, and what would be right."""


class LimitError(InputError):
    """A request that is well formed, but past a stated limit."""


class OptionError(InputError, TypeError):
    """An option that does not exist. Libraries that probe for options expect Python's own `TypeError`."""


class MissingExtraError(ImportError):
    """A feature needs an optional dependency that is not installed."""

    @classmethod
    def of(cls, feature: str, extra: str) -> "MissingExtraError":
        return cls(f'{feature} needs the "{extra}" extra. In a clone of ldfenv: pip install ".[{extra}]"')


class RunLengthWarning(UserWarning):
    """Runs of this length wrap round a trace, or do not meet every phase."""


class MisfitWarning(UserWarning):
    """An agent was made for another system, or tuning found none that meets this one's requirements."""


def warn_of(notes: Iterable[str], kind: type[Warning] = UserWarning) -> None:
    for note in notes:
        warnings.warn(note, kind, stacklevel=1)  # one place, so that Python shows the same warning once


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    by_fold = {option.casefold(): option for option in known}
    if close := difflib.get_close_matches(str(name).casefold(), by_fold, n=1):
        return f'Did you mean "{by_fold[close[0]]}"?'
    options = list(by_fold.values())
    shown = [*options[:20], "..."] if len(options) > 20 else options
    return f"Choose from: {', '.join(shown)}." if options else ""


def told_apart(value: float, limit: float, digits: int = 6) -> str:
    """`value` for a refusal: in `digits` significant digits, or as many more as set it apart from `limit`.

    To show a limit that is no round number, call it again with the two swapped.
    """
    if (greatest := max(abs(value), abs(limit))) < 1e15:
        digits = max(digits, len(str(int(greatest))))  # a whole part is written out
    while value != limit and digits < 17 and f"{value:.{digits}g}" == f"{limit:.{digits}g}":
        digits += 1
    return f"{value:,.{digits}g}"


def check_choice(what: str, name: object, known: Iterable[str]) -> None:
    options = list(known)
    if not isinstance(name, str) or name not in options:
        raise InputError(f'unknown {what} "{name}". {suggest(name, options)}')


def refuse_options(what: str, unknown: Iterable[str], known: Iterable[str]) -> None:
    for name in unknown:
        raise OptionError(
            f'unknown {what} option "{name}". {suggest(name, known)} '
            f"(The {what} got an unexpected keyword argument '{name}'.)"
        )


def check_distinct(what: str, names: Iterable[object]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f'{what} "{name}" is repeated; each must be different')
        seen.add(name)


def whole_number(what: str, value: Any, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or operator.index(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least:,}, not {value!r}")
    if most is not None and value > most:
        raise LimitError(f"{what} is {value:,}; the limit is {most:,}")
    return operator.index(value)


def refuse_masked(what: str, values: Any) -> None:
    """NumPy would read whatever lies under the mask."""
    if type(values) is not np.ndarray and hasattr(values, "mask") and np.ma.is_masked(values):
        raise InputError(f"{what} must have no masked entry; got {values!s:.80}")


def finite_array(what: str, values: Any) -> FloatArray:
    """A float64 copy of `values`, which must all be finite numbers."""
    refuse_masked(what, values)
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be numbers, not {values!r:.80}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, with no NaN or infinity: got {values!r:.80}")
    return array


def vector(what: str, values: Any, size: int | None, *, least: float = -np.inf) -> FloatArray:
    """A list of `size` finite numbers, none below `least`."""
    array = finite_array(what, values)
    if array.ndim != 1 or len(array) == 0 or (size is not None and len(array) != size):
        found = f"{len(array)}" if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(f"{what} must be a list of length {size or '1 or more'}; got {found}")
    if (array < least).any():
        bound = "negative" if least == 0 else f"below {least:g}"
        raise InputError(f"{what} must not be {bound}; entry {array.argmin()} is {told_apart(array.min(), least)}")
    return array
