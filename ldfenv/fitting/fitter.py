"""`ldfenv.fit`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ldfenv.fitting.fitted import FittedScenario
from ldfenv.fitting.logs import JobLog, read_jobs, read_speeds
from ldfenv.fitting.plain import rounded
from ldfenv.fitting.together import doubts_about_the_whole
from ldfenv.fitting.users import FittedUser, deadline_in, fit_user, with_speed
from ldfenv.scenarios import Scenario
from ldfenv.support import sightings
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.progress import working
from ldfenv.support.display.text import counted, printable
from ldfenv.support.errors import InputError, suggest, vector, warn_of
from ldfenv.support.storage.documents import validate
from ldfenv.systems import Discrete, Exponential, Resource, ResourceSystem, User
from ldfenv.systems.jobs.period import default_period

USUAL_REQUIREMENT = 0.99


def fit(
    log: Any,
    requirements: float | Mapping[str, float] | None = None,
    *,
    deadline: float | Mapping[str, float] | None = None,
    cores: int = 1,
    core_speed: float = 1.0,
    preemptive: bool = True,
    late: str | Mapping[str, str] = "drop",
    known_work: bool | Mapping[str, bool] | None = None,
    period: float | None = None,
    speeds: Any = None,
    columns: Mapping[str, str | int | None] | None = None,
    scales: Mapping[str, float] | None = None,
    unit: str | None = None,
    name: str | None = None,
    **reading: Any,
) -> FittedScenario:
    """Fit a scenario to a log of jobs. It warns if there are too few, or if their level drifts.

    The log has a row for each job, and the columns `user`, `release`, `deadline` (after the release), `work` (what the
    job was given) and `finished` (0 if it was stopped, so that its work is only a lower bound; by default 1).
    `requirements`, `deadline`, `late` and `known_work` each take one value for all users, or a dict by name.

    Arguments:
        log: The path of any file that a trace can be, a DataFrame, or a dict of columns.
        requirements: The share of each user's jobs that must finish in time. A dict also gives the users' order.
            By default it is 0.99, with a warning.
        deadline: In place of the log's column.
        cores: How many serve the jobs.
        core_speed: The work that each does in a unit of time, where work is in another unit, such as tokens.
        preemptive: Whether a job of higher priority takes the core of one that is running.
        late: What becomes of a job that is not done by its deadline: "drop", "finish", "keep" or "shed".
        known_work: Whether the scheduler is told a job's work at its release. By default, whether the log has a column
            `known_work` for all of the user's jobs.
        period: How often the agent decides. By default as the log says, or else often enough not to matter.
        speeds: A second log, with the columns `time`, `user` and `speed`. It takes the place of the first one's column
            `speed`, which has them only at each release.
        columns: The log's own names or positions for our columns, as in `{"release": "TIMESTAMP"}`. None ignores one.
        scales: What to multiply columns by, as in `{"work": 1e-6}`, to bring them to one unit.
        unit: Of time in the scenario, such as "ms". Dates, and columns that name their unit, are converted to it.
        name: Of the scenario; by default the file's.
        **reading: A trace's keys for how to read the file, such as `where`, `rows`, `sheet` and `delimiter`.

    Returns:
        A `Scenario`, which prints what was chosen and why, and plots the fit on the log. `save_scenario` writes it.

    Raises:
        InputError: If the log cannot be read without a guess, or a user has no deadline or no job that finished.

    Example:
        >>> log = {"user": ["loop"] * 400, "release": range(0, 2000, 5), "work": [1.5] * 400}
        >>> [user] = ldfenv.fit(log, requirements=0.9, deadline=4).system.users
        >>> user.interval, user.workload.value
        (5.0, 1.5)
    """
    is_file = isinstance(log, str | os.PathLike)
    name = name or (printable(Path(log).stem).strip()[:200] if is_file else "") or "Fitted"
    if not isinstance(requirements, Mapping) and np.ndim(requirements):  # type: ignore[arg-type]
        raise InputError('requirements must be one number, or a dict by name, as in {"chat": 0.99}')
    core = {"cores": None if cores == 1 else cores, "speed": None if core_speed == 1 else core_speed}
    resource = validate(Resource, core | {"preemptive": preemptive}, "the cores")
    columns, scales = dict(columns or {}), scales or {}
    if deadline is not None and not isinstance(deadline, Mapping):
        columns["deadline"] = None
    only_user = str(*requirements) if isinstance(requirements, Mapping) and len(requirements) == 1 else name

    jobs = read_jobs(log, columns, scales, unit, reading, only_user)
    logged_speeds = _speeds_at_releases(jobs) | ({} if speeds is None else read_speeds(speeds, jobs, scales))
    required = _requirements_of(jobs, USUAL_REQUIREMENT if requirements is None else requirements)
    options = {"late": _by_user("late", late, jobs), "known_work": _by_user("known_work", known_work, jobs)}
    users = _fit_each(jobs, required, _by_user("deadline", deadline, jobs), options)

    if period is None:
        step = None if speeds is None else _step_of(logged_speeds, users)
        period = jobs.period or step or _short_period(users, resource)
    [period] = vector("the period", [period], 1, least=1e-300).tolist()
    for place, user in enumerate(users):
        if user.name in logged_speeds:
            with _naming(jobs, user.name):
                users[place] = with_speed(user, *logged_speeds[user.name], period)

    system = ResourceSystem(period, list(map(_as_user, users)), [resource])
    description = f"Fitted to {counted(sum(user.jobs for user in users), 'job')}"
    description += f", with times in {jobs.unit}" if jobs.unit else ""
    notes = [*jobs.notes, *doubts_about_the_whole(system, jobs)]
    notes += [f'user "{user.name}": {doubt}' for user in users for doubt in user.doubts]
    if requirements is None:
        notes.append(f"no requirements were given, so each user's is {USUAL_REQUIREMENT}")
    notes = [f"{note.removesuffix('.')}." for note in notes]
    warn_of(notes)
    sightings.report(sightings.MODEL_FITTED, name)
    return FittedScenario(Scenario(system, list(required.values()), name, description), users, jobs.account, notes)


def _requirements_of(jobs: JobLog, given: float | Mapping[str, float]) -> dict[str, float]:
    required = _by_user("requirements", given, jobs)
    if missing := [user for user in jobs.users if user not in required]:
        raise InputError(f'requirements: user "{missing[0]}" is in the log, but has none')
    if (shares := vector("requirements", list(required.values()), None, least=0)).max() > 1:
        raise InputError(f"a requirement is a share of jobs, so it is at most 1, as in 0.99; got {shares.max():g}")
    return dict(zip(required, shares.tolist()))


def _fit_each(
    jobs: JobLog, required: dict[str, float], deadlines: dict[str, Any], options: dict[str, dict[str, Any]]
) -> list[FittedUser]:
    """In the order of `required`. `options` are further keys of a user, for those who were given them."""
    users, span = [], max(own.releases[-1] for own in jobs.users.values())
    with working(f"Fitting {jobs.account.file.name}", len(required)) as advance:
        for name, requirement in required.items():
            own = jobs.users[name]
            with _naming(jobs, name):
                deadline = deadlines[name] if name in deadlines else deadline_in(own)
                user = fit_user(name, own, float(vector("the deadline", [deadline], 1)[0]), requirement, span)
            given = {key: by_user[name] for key, by_user in options.items() if name in by_user}
            users.append(user._replace(keys=user.keys | {"late": "drop", "known_work": own.is_known} | given))
            advance(1)
    return _with_offsets_from_the_first(users)


def _by_user(option: str, given: Any, jobs: JobLog) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(jobs.users, given)
    for user in map(str, given):
        if user not in jobs.users:
            raise InputError(f'{option}: the log has no user "{user}". {suggest(user, jobs.users)}')
    return {str(user): value for user, value in given.items()}


@contextmanager
def _naming(jobs: JobLog, user: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f'{jobs.account.file}: user "{user}": {error}') from None


def _speeds_at_releases(jobs: JobLog) -> dict[str, tuple[FloatArray, FloatArray]]:
    logged = {user: ~np.isnan(own.speeds) for user, own in jobs.users.items()}
    return {
        user: (own.releases[logged[user]], own.speeds[logged[user]])
        for user, own in jobs.users.items()
        if logged[user].any()
    }


def _with_offsets_from_the_first(users: Sequence[FittedUser]) -> list[FittedUser]:
    """Time starts at the first release that keeps to an interval. Offsets get a hundredth of the shortest, or finer."""
    periodic = [user.keys for user in users if "offset" in user.keys]
    start = min((keys["offset"] for keys in periodic), default=0.0)
    shortest = min((min(keys["interval"], abs(keys["deadline"]) or np.inf) for keys in periodic), default=1.0)
    decimals = 2 - int(np.floor(np.log10(shortest)))

    def offset_of(keys: dict[str, Any]) -> float:
        offset = round((keys["offset"] - start) % keys["interval"], decimals)
        return offset if offset < keys["interval"] else 0.0

    return [
        user._replace(keys=user.keys | {"offset": offset_of(user.keys)}) if "offset" in user.keys else user
        for user in users
    ]


def _step_of(speeds: dict[str, tuple[FloatArray, FloatArray]], users: Sequence[FittedUser]) -> float | None:
    """The time between logged speeds, if that is short enough for a period."""
    steps = np.concatenate([np.diff(times) for times, _ in speeds.values()])
    step = rounded(float(np.median(steps[steps > 0])), 6) if steps.any() else np.inf
    return step if step <= min(user.keys["deadline"] for user in users) / 4 else None


def _short_period(users: Sequence[FittedUser], resource: Resource) -> float:
    """Listed work stands for work that varies, and does not need the far shorter period of fixed work."""
    varying = {"workload": Exponential(mean=1)}
    stand_ins = [
        user._replace(keys=user.keys | varying) if isinstance(user.keys["workload"], Discrete) else user
        for user in users
    ]
    return default_period(list(map(_as_user, stand_ins)), [resource])


def _as_user(user: FittedUser) -> User:
    return validate(User, {"name": user.name} | user.keys, f'user "{user.name}"')
