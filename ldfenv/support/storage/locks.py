"""One run at a time for each output."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ldfenv.support.errors import InputError
from ldfenv.support.storage.destinations import beside


@contextmanager
def claimed(place: Path, output: object) -> Iterator[None]:
    """Keep other runs off `place`, by whatever links they reach it. The system frees a killed run's claim."""
    path = beside(place.resolve(), ".lock", prefix=".")
    lock = FileLock(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0.2)
    except Timeout:
        raise InputError(
            f"{output} is busy: another run is writing it. Wait for it, or choose another output."
        ) from None
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {path}: {error.strerror}") from None
    try:
        yield
    finally:
        with suppress(OSError):  # removed while held: filelock does not accept a lock on a removed file
            path.unlink()
        lock.release()
