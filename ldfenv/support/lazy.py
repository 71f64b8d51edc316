"""Letting a package export names without loading the modules that define them."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def lazy_exports(
    namespace: dict[str, Any], exported_by: Mapping[str, Sequence[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of the package whose globals are `namespace`.

    Each module in `exported_by` loads when it, or one of the names listed for it, is first used.
    """
    package = namespace["__name__"]

    def load(name: str) -> Any:
        for home, names in exported_by.items():
            if name == home or name in names:
                module = importlib.import_module(f"{package}.{home}")
                return namespace.setdefault(name, module if name == home else getattr(module, name))
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    def listed() -> list[str]:
        return sorted({*namespace, *namespace["__all__"]})

    return load, listed
