"""A scheduler's file. Kernels check no bounds, so all that it holds is checked before one sees it."""

import warnings
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.networks.tensor_file import Tensors, open_tensors, write_tensors
from ldfenv.live.jobs import HELD_JOB, HELD_USER, Held
from ldfenv.simulator.channels import DEFICITS, LAST_WORK, SINCE_FAILURE
from ldfenv.simulator.state import channel_in, memory_in
from ldfenv.support.arrays import FloatArray, IntArray, Records, Stream
from ldfenv.support.errors import InputError
from ldfenv.support.storage.documents import Model, check_format, validate
from ldfenv.support.storage.files import PathLike

FORMAT = 2  # for a system with jobs. Others are written in format 1, which every release reads.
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
    """`priority` is that of a period which has not been reported yet, if there is one.

    With jobs it is the last decision, if nothing has happened since, and `held` has the queues.
    """

    state: FloatArray
    coins: Stream
    priority: IntArray | None
    period: int
    held: Held | None = None


def write_snapshot(path: PathLike, identity: Identity, snapshot: Snapshot) -> None:
    n = len(identity.users)
    tensors: Tensors = {name: channel_in(snapshot.state, name, n) for name in _SAVED}
    tensors |= {"memory": memory_in(snapshot.state, n), "coins": snapshot.coins}
    tensors |= {} if snapshot.priority is None else {"priority": snapshot.priority}
    if held := snapshot.held:
        tensors |= {"jobs": held.jobs.view(np.float64), "users": held.users.view(np.float64), "times": held.times}
    write_tensors(path, _KIND, tensors, identity.model_dump() | {"period": snapshot.period}, FORMAT if held else 1)


def read_snapshot(path: PathLike, own: Identity, agent: CompiledAgent | None, fresh: Snapshot) -> Snapshot:
    """For a scheduler with this identity and compiled agent, if any. `fresh` is how it starts."""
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
    state, coins, held = fresh.state.copy(), fresh.coins, None
    if (header["format"] > 1) != (fresh.held is not None):
        saved_with, has = ("with", "none") if fresh.held is None else ("without", "them")
        raise InputError(f"{path}: saved for a system {saved_with} jobs, but this scheduler's has {has}")
    if fresh.held:
        users = checked("users", np.float64, n * (HELD_USER.itemsize // 8)).view(HELD_USER)
        held = Held(_as_jobs(path, checked("jobs", np.float64, None), n), users, checked("times", np.float64, 3))
    for name in _SAVED:
        may_be_negative = name == DEFICITS and own.deficits == "signed"
        channel_in(state, name, n)[:] = checked(name, np.float64, n, -1e30 * may_be_negative)
    priority = checked("priority", np.int64, n) if "priority" in tensors else None
    if priority is not None and sorted(priority) != list(range(n)):
        raise InputError(f'{path}: the file is damaged: its "priority" is no permutation')
    memory, saved_coins = checked("memory", np.float64, None), checked("coins", np.uint64, None)
    if (about.agent, memory.shape, saved_coins.shape) != (own.agent, memory_in(state, n).shape, coins.shape):
        warnings.warn(
            f"{path} was saved under another agent ({about.agent:.80}). Its deficits, history and jobs are kept, "
            f"and the memory of {own.agent} starts afresh.",
            stacklevel=3,
        )
        return Snapshot(state, coins, None if held else priority, about.period, held)
    if agent and not agent.could_remember(memory):
        raise InputError(f'{path}: the file is damaged: its "memory" is not one that {own.agent} could have')
    memory_in(state, n)[:] = memory
    return Snapshot(state, saved_coins, priority, about.period, held)


def _as_jobs(path: PathLike, entries: FloatArray, n_users: int) -> Records:
    if not len(entries) % (HELD_JOB.itemsize // 8):
        jobs = entries.view(HELD_JOB)
        if np.isin(jobs["user"], range(n_users)).all() and (jobs["done"] >= 0).all() and (jobs["number"] >= 0).all():
            return jobs
    raise InputError(f'{path}: the file is damaged: its "jobs" are not those of these users')
