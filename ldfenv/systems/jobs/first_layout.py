"""States with jobs as ldfenv 0.2 stored them, in checkpoints of format 4 and in pickled envs.

After nine channels came the count of endings, each as 2 * user + failed, then the queues, and then for each job behind
a user's oldest, its work and the count of its release.
"""

import math

import numpy as np

from ldfenv.support.arrays import FloatArray, record_type
from ldfenv.systems.jobs.endings import DROPPED, FINISHED, Ending, add_ending
from ldfenv.systems.jobs.model import Jobs
from ldfenv.systems.jobs.queues import WAITING_JOB, WAITING_JOB_SIZE

_CHANNELS = 9
_QUEUE = record_type("", "next_release released waiting head due left done speed pool served ended cursor")


def upgraded(states: FloatArray, jobs: Jobs | None) -> FloatArray:
    """A state, or a batch of them, with its jobs laid out as they are today. The old ones are known by their size."""
    if jobs is None or jobs.are_queued:
        return states
    n, room = len(jobs.flows), jobs.room
    endings = 1 + (room.waiting + room.releases).sum()
    sizes = [_CHANNELS * n, endings, n * _QUEUE.itemsize // 8, *2 * (room.waiting - 1)]
    if states.shape[-1] != sum(sizes):
        return states
    cuts = np.cumsum(sizes)[:-1]
    return np.apply_along_axis(lambda state: _upgraded_one(np.split(state.copy(), cuts), jobs), -1, states)


def _upgraded_one(parts: list[FloatArray], jobs: Jobs) -> FloatArray:
    channels, endings, old_queues, *old_rings = parts
    carried = jobs.carried_at_start()
    for entry in endings[1 : 1 + int(endings[0])]:
        user, failed = divmod(int(entry), 2)
        add_ending(carried, Ending(user, DROPPED if failed else FINISHED, math.nan, math.nan))
    queues = jobs.queues_in(carried)
    for name in _QUEUE.names or ():
        queues[name] = old_queues.view(_QUEUE)[name]
    for facts, queue, old_ring in zip(jobs.layout.users, queues, old_rings):
        ring = carried[facts["ring"] :][: facts["ring_size"] * WAITING_JOB_SIZE].view(WAITING_JOB)
        work, release_count = old_ring.reshape(-1, 2).T
        ring["work"] = work
        ring["release_time"] = queue["next_release"] - (queue["released"] - release_count) * facts["interval"]
    return np.concatenate([channels, carried])
