"""What a user asks of the Learning track: the learner and its settings, checked and made ready for the workers."""

import hashlib
import io
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from ldfenv.agents.catalogue import is_factory
from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS
from ldfenv.benchmark.running.cases import LearnerFactory
from ldfenv.support.errors import InputError, LimitError
from ldfenv.systems.base import digest

LearnerLike = str | Callable[..., Any]

_MOST_SETTINGS = 100_000  # characters, as JSON


def factory_of(learner: LearnerLike, settings: dict[str, Any], fits_model: bool) -> LearnerFactory:
    if isinstance(learner, str) and is_factory(learner):
        return LearnerFactory(learner, Path.cwd(), settings, fits_model)
    if not callable(learner):
        raise InputError(
            f"a learner is given as module:function, as in my_learner:train, or in Python as the function itself; got "
            f"{learner!r:.60}"
        )
    name = getattr(getattr(learner, "func", learner), "__name__", type(learner).__name__)
    try:
        pickled = cloudpickle.dumps(learner)
    except Exception as error:  # from whatever the function refers to
        raise InputError(
            f"the learner {name} cannot be sent to the processes that run it, since it refers to something that cannot "
            f"be copied ({error}). Make that inside the function."
        ) from None
    return LearnerFactory(name, Path.cwd(), settings, fits_model, pickled=pickled)


def checked_settings(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """As the result will hold them, so that a later verification passes just the same."""
    if not isinstance(settings or {}, Mapping):
        raise InputError(f'the settings must be a dict, as in {{"learning_rate": 0.001}}; got {settings!r:.60}')
    checked = {}
    for key, value in (settings or {}).items():
        if not isinstance(key, str) or not key.isidentifier():
            raise InputError(f"a setting's name must be that of an argument of the learner; got {key!r:.60}")
        try:
            checked[key] = json.loads(json.dumps(_as_json(value), allow_nan=False))
        except (TypeError, ValueError, RecursionError):
            raise InputError(
                f'the setting "{key}" must be a finite number, text, true, false or None, or a list or dict of those '
                f"with text keys, so that the result can record it; got {value!r:.60}"
            ) from None
    if len(json.dumps(checked)) > _MOST_SETTINGS:
        raise LimitError(f"the settings take over {_MOST_SETTINGS:,} characters. Give the learner a file's path.")
    return checked


def _as_json(value: Any) -> Any:
    """NumPy's numbers and arrays become Python's. Keys that are not text would be changed in silence."""
    if isinstance(value, Mapping):
        if not all(isinstance(key, str) for key in value):
            raise TypeError
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def request_digest(learner: LearnerLike, factory: LearnerFactory, title: str, quick: bool) -> str:
    """Only runs with the same digest may meet in one result.

    The scenarios are no part of it, so that a run on some of them is of use to a run on more.
    """
    source = None
    if factory.pickled is not None:
        described = factory.pickled
        with suppress(Exception):  # an unusual class may defeat this, and its runs then resume in this process only
            _Describer(file := io.BytesIO()).dump(learner)
            described = file.getvalue()
        source = hashlib.sha256(described).hexdigest()
    asked = [factory.name, source, str(factory.folder), factory.settings, factory.fits_model, title]
    return digest(["learner", asked, LEARNING_PROTOCOLS[not quick].model_dump()])


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Never loaded. It leaves out what differs when a notebook is run again: its cells' names and classes' ids."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            parts = value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
            return tuple, (parts,)
        if isinstance(value, type) and value.__module__ == "__main__":
            ignored = "__dict__", "__weakref__", "__firstlineno__", "_abc_impl"
            members = {name: member for name, member in vars(value).items() if name not in ignored}
            return str, (value.__qualname__,), (value.__bases__, members)
        return super().reducer_override(value)
