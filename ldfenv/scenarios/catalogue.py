"""The built-in scenarios. A change to one's dynamics takes a new file and a new id version."""

from pathlib import Path

from ldfenv.support.names import BUILT_IN


def built_in_name(name: str) -> str | None:
    """The catalogue's spelling of a name or an env id, in any case."""
    bare = name.casefold().removeprefix("ldfenv/").removesuffix("-v0")
    return next((known for known in BUILT_IN if known.casefold() == bare), None)


def built_in_path(name: str) -> Path:
    return Path(__file__).parent / "builtin" / f"{name}-v0.toml"
