"""What can be observed. A channel is one figure for each user, and an observation is a list of channels.

To add a channel, give it a row at the end of `CHANNELS`, a place in `state.py`, and its update in `ledger.py`.
"""

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ldfenv.support.errors import InputError, check_choice, check_distinct
from ldfenv.systems.jobs.sights import FIGURES, OF_OLDEST, OF_SECOND

Channels = tuple[str, ...]
ObservationLike = str | Sequence[str]  # the name of a preset, or a list of channels

DEFICITS = "deficits"
SINCE_FAILURE = "since_failure"  # the periods, or with jobs its own jobs, since the user's last failure
LAST_WORK = "last_work"  # its work in the last period, over its long-run mean
JOB_CHANNELS = OF_OLDEST  # what a scheduler knows of each user's oldest job
QUEUE_CHANNELS = OF_SECOND  # and of the one behind it
TIME_LEFT, NEXT_RELEASE, SECOND_TIME_LEFT = "time_left", "next_release", "second_time_left"  # the times among those


class Channel(NamedTuple):
    start: float  # its value before the first period
    knowledge: str  # what the leaderboard says that an agent knows, if it sees this


CHANNELS = {
    DEFICITS: Channel(start=0.0, knowledge="deficits"),
    SINCE_FAILURE: Channel(start=1.0, knowledge="failure history"),  # 1, so that a first failure is no repeat
    LAST_WORK: Channel(start=1.0, knowledge="recent workloads"),
    # Without jobs they keep these values, but for the time left and the next release, which are one period.
    **{name: Channel(start=float(name in ("jobs_waiting", "speed")), knowledge="waiting jobs") for name in FIGURES},
}

PRESETS: dict[str, Channels] = {
    "deficits": (DEFICITS,),
    "history": (DEFICITS, SINCE_FAILURE),
    "workloads": (DEFICITS, SINCE_FAILURE, LAST_WORK),
    "jobs": (DEFICITS, SINCE_FAILURE, *JOB_CHANNELS),
    "queues": (DEFICITS, SINCE_FAILURE, *JOB_CHANNELS, *QUEUE_CHANNELS),
}


def channels_of(observation: ObservationLike) -> Channels:
    if not isinstance(observation, list | tuple):
        check_choice("observation", observation, PRESETS)
        return PRESETS[str(observation)]
    for name in observation:
        check_choice("channel", name, CHANNELS)
    check_distinct("the channel", observation)
    if not observation or observation[0] != DEFICITS:
        raise InputError(f'a list of channels must start with "{DEFICITS}"; got {list(observation)}')
    if list(observation) != (ordered := _in_order(observation)):  # agents that are shown an array go by this order
        raise InputError(f"these channels must be listed as {json.dumps(ordered)}")
    return tuple(observation)


def _in_order(channels: Sequence[str]) -> list[str]:
    return [name for name in CHANNELS if name in channels]


def canonical(observation: ObservationLike) -> str | Channels:
    """One spelling for each observation: a preset's name if it has one, and otherwise its channels."""
    channels = channels_of(observation)
    return next((name for name, preset in PRESETS.items() if preset == channels), channels)


def stated_observation(agent: object) -> ObservationLike | None:
    """What an agent asks for by its attribute `observation`. Some keep their latest one under that name."""
    stated = getattr(agent, "observation", None)
    is_list_of_names = isinstance(stated, list | tuple) and stated and all(isinstance(name, str) for name in stated)
    return stated if isinstance(stated, str) or is_list_of_names else None


def observation_with(*channels: str) -> str | Channels:
    """The first preset that shows these channels, or failing that, just these and the deficits."""
    shown_by = (name for name, preset in PRESETS.items() if set(channels) <= set(preset))
    return next(shown_by, tuple(_in_order([DEFICITS, *channels])))


def names_of(channels: Iterable[str], n_users: int) -> list[str]:
    """Of the entries of an observation that has these channels in turn."""
    return [f"{channel}[{user}]" for channel in channels for user in range(n_users)]


def presets_of_size(size: int, n_users: int) -> list[str]:
    return [name for name, preset in PRESETS.items() if len(preset) * n_users == size]


def knowledge_in(channels: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(CHANNELS[name].knowledge for name in channels))
