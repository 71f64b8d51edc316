"""A scheduler's file. Kernels check no bounds, so all that it holds is checked before one sees it."""

import warnings
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.networks.tensor_file import Tensors, open_tensors, write_tensors
from ldfenv.simulator.channels import DEFICITS, LAST_WORK, SINCE_FAILURE
from ldfenv.simulator.state import blank_states, channel_in, memory_in, with_memory
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.errors import InputError
from ldfenv.support.storage.documents import Model, check_format, validate
from ldfenv.support.storage.files import PathLike

FORMAT = 1
_KIND = "scheduler"
_SAVED = (DEFICITS, SINCE_FAILURE, LAST_WORK)  # the channels that move without jobs; the deficits are in ticks


class Identity(Model):
    """What a scheduler was made with."""

    users: tuple[str, ...]
    requirements: tuple[float, ...]
    deficits: str
    agent: str


class _About(Identity):
    period: Annotated[int, Field(ge=0, le=2**62, strict=True)]


class Snapshot(NamedTuple):
    """`priority` is that of a period which has not been reported yet, if there is one."""

    state: FloatArray
    coins: Stream
    priority: IntArray | None
    period: int


def write_snapshot(path: PathLike, identity: Identity, snapshot: Snapshot) -> None:
    n = len(identity.users)
    tensors: Tensors = {name: channel_in(snapshot.state, name, n) for name in _SAVED}
    tensors |= {"memory": memory_in(snapshot.state, n), "coins": snapshot.coins}
    tensors |= {} if snapshot.priority is None else {"priority": snapshot.priority}
    write_tensors(path, _KIND, tensors, identity.model_dump() | {"period": snapshot.period}, FORMAT)


def read_snapshot(path: PathLike, own: Identity, agent: CompiledAgent | None, coins: Stream) -> Snapshot:
    """For a scheduler with this identity, compiled agent if any, and fresh `coins`."""
    tensors, header = open_tensors(Path(path), _KIND)
    check_format(path, header["format"], FORMAT)
    about = validate(_About, header.get("about"), f"{path}: damaged")
    for what in ("users", "requirements", "deficits"):
        if (saved := getattr(about, what)) != (wanted := getattr(own, what)):
            raise InputError(f"{path}: saved with the {what} {saved!r:.200}, but this scheduler has {wanted!r:.200}")

    def checked(name: str, kind: type, size: int | None, least: float = -1e30) -> np.ndarray:
        found = tensors.get(name)
        fits = found is not None and found.dtype == kind and found.ndim == 1 and size in (None, len(found))
        if found is None or not fits or not ((least <= found) & (found <= 1e30)).all():
            raise InputError(f'{path}: the file is damaged: its "{name}" is missing or out of range')
        return found.copy()

    n = len(own.users)
    first_memory = agent.initial_memory(n) if agent else np.zeros(0)
    state = with_memory(blank_states(n), n, first_memory)
    for name in _SAVED:
        may_be_negative = name == DEFICITS and own.deficits == "signed"
        channel_in(state, name, n)[:] = checked(name, np.float64, n, -1e30 * may_be_negative)
    priority = checked("priority", np.int64, n) if "priority" in tensors else None
    if priority is not None and sorted(priority) != list(range(n)):
        raise InputError(f'{path}: the file is damaged: its "priority" is no permutation')
    memory, saved_coins = checked("memory", np.float64, None), checked("coins", np.uint64, None)
    if (about.agent, memory.shape, saved_coins.shape) != (own.agent, first_memory.shape, coins.shape):
        warnings.warn(
            f"{path} was saved under another agent ({about.agent:.80}). Its deficits and history are kept, and the "
            f"memory of {own.agent} starts afresh.",
            stacklevel=3,
        )
        return Snapshot(state, coins, priority, about.period)
    if agent and not agent.could_remember(memory):
        raise InputError(f'{path}: the file is damaged: its "memory" is not one that {own.agent} could have')
    memory_in(state, n)[:] = memory
    return Snapshot(state, saved_coins, priority, about.period)
