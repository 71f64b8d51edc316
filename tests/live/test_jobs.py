"""A `Scheduler` with jobs, against the env, by hand, and under threads."""

import csv
import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ldfenv
from ldfenv import InputError, Scheduler
from ldfenv.agents.networks.tensor_file import open_tensors, write_tensors
from ldfenv.envs import ScaledObservations, WeightActions
from ldfenv.simulator.replays import replayed
from ldfenv.systems import Exponential, Uniform
from ldfenv.systems.jobs.endings import FINISHED, FINISHED_LATE
from ldfenv.systems.jobs.history import LEFT, RELEASED, SERVED
from tests.builders import ROOT
from tests.jobs.builders import mixed, requests, scenario_of


def calls_of(run, with_starts):
    """For each period of a recorded run: its time, its speeds, and the calls that tell of it, with their times."""
    replay = replayed(run.scenario.system, run.seed, run.priorities)
    events, periods = replay.events, [[] for _ in run.priorities]
    starts, ends = (replay.times(events["period"], events[key]).tolist() for key in ("start", "end"))
    for place, (kind, user, period, work) in enumerate(events[["kind", "user", "period", "work"]].tolist()):
        if kind == RELEASED:
            periods[period].append((ends[place], 1, "release", user, ends[place], work))
        elif kind == SERVED:
            after = events[min(place + 1, len(events) - 1)]
            finished = (after["kind"], after["user"]) == (LEFT, user) and after["outcome"] in (FINISHED, FINISHED_LATE)
            periods[period].append((ends[place], 0, "ran", user, ends[place], work, finished))
            if with_starts:
                periods[period].append((starts[place], 2, "start", user, starts[place]))
    times = replay.times(np.arange(len(periods))).tolist()
    return zip(times, replay.speeds, (sorted(calls, key=lambda call: call[:2]) for calls in periods))


def check_against_the_env(scenario, agent, periods, path, with_starts=False, **options):
    run = ldfenv.record(scenario, agent, periods=periods, seed=3, **options)
    scheduler = Scheduler(scenario, agent, seed=3, **options)
    for period, (time, speeds, calls) in enumerate(calls_of(run, with_starts)):
        calls.insert(sum(call[:2] <= (time, 1) for call in calls), (time, 1, "priority"))
        for place, (_, _, name, *arguments) in enumerate(calls):
            if path and period % 41 == 40 and place == len(calls) // 2:
                scheduler.save(path)
                scheduler.restore(path)
            if name != "priority":
                getattr(scheduler, name)(*arguments)
                continue
            assert scheduler.priority(time, speeds).tolist() == run.priorities[period].tolist(), period
            assert period == 0 or scheduler.deficits.tolist() == run.deficits[period - 1].tolist(), period
    assert run.failures.any()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "periods"), [("Offsets", 300), ("Control", 300), ("XR", 500), ("Serving", 2500)])
def test_fed_a_recorded_run_it_has_the_envs_priorities_and_deficits_across_restores(name, periods, tmp_path):
    for agent in ("edf", "proportional-fair", "random", "tuned-max-weight", "ppo"):
        check_against_the_env(name, agent, periods, tmp_path / "state")


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", [mixed(), requests(), requests(preemptive=False), requests(speeds=[0.7, 0.3])], ids=range(4)
)
def test_an_agent_is_shown_all_that_the_env_shows_it(scenario):
    seen = []

    def agent(observation):
        seen.append(observation.copy())
        return np.argsort(-observation[:3], kind="stable")

    channels = [*ldfenv.simulator.channels.CHANNELS]
    check_against_the_env(scenario, agent, 1500, None, with_starts=True, observation=channels)
    np.testing.assert_allclose(seen[1500:], seen[:1500], rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_a_model_runs_on_jobs_through_its_wrappers():
    trained = ldfenv.Trained(
        lambda x: np.tanh(x[18:24] - x[:6]), wrappers=[WeightActions, ScaledObservations], observation="jobs"
    )
    check_against_the_env("Control", trained, 200, None)


def service(**keys):
    """Two users whose jobs are due in 10."""
    user = {"interval": Exponential(mean=5), "deadline": 10, "workload": 1} | keys
    return scenario_of(user | {"name": "chat"}, user | {"name": "code"}, requirement=0.75, preemptive=False)


def logged(scheduler, path):
    scheduler.save_jobs(path)
    rows = csv.DictReader(path.read_text().splitlines())
    return [(row["user"], *(float(row[key]) for key in ("release", "work", "finished", "failed"))) for row in rows]


@pytest.mark.parametrize(("late", "waiting"), [("drop", [0, 0]), ("finish", [1, 0]), ("keep", [2, 0])])
def test_a_late_job_fails_once_and_stays_as_the_scenario_says(late, waiting):
    scheduler = Scheduler(service(late=late), "fifo")
    assert [scheduler.release("chat", 1e9 + time) for time in (0, 1)] == [0, 1]
    scheduler.ran("chat", 1e9 + 3, work=1, finished=False)
    for time in (11, 12):
        scheduler.priority(1e9 + time)
        assert (scheduler.deficits.tolist(), scheduler.waiting.tolist()) == ([1.5, 0], waiting)
    for _ in range(waiting[0]):
        scheduler.ran(0, 1e9 + 13, 1, True)
    assert scheduler.deficits.tolist() == [1.5, 0]


def test_a_job_that_was_started_is_not_lost_to_another_workers_decision(tmp_path):
    scheduler = Scheduler(service(), "edf")
    scheduler.release("chat", 0), scheduler.release("chat", 8)
    assert [scheduler.start("chat", 9), scheduler.start("chat", 9), scheduler.start("code", 9)] == [0, None, None]
    scheduler.priority(11)
    scheduler.ran("chat", 12, 3, True)
    assert scheduler.start("chat", 12) == 1
    scheduler.drop("chat", 13)
    assert logged(scheduler, tmp_path / "log.csv") == [("chat", 0, 3, 1, 1), ("chat", 8, 0, 0, 1)]
    assert scheduler.deficits.tolist() == [1.5, 0]


def test_a_job_that_was_there_at_the_decision_is_the_one_that_ran():
    scheduler = Scheduler(service(), "edf")
    scheduler.release("chat", 0), scheduler.release("chat", 8)
    scheduler.priority(9.999)
    scheduler.ran("chat", 12, 1.9, True)  # by its work, it began just after the first job's deadline
    assert (scheduler.deficits.tolist(), scheduler.waiting.tolist()) == ([0.75, 0], [1, 0])


def test_jobs_that_come_faster_than_the_scenario_says_are_all_kept():
    scheduler = Scheduler("Control", "edf")
    for _ in range(500):
        scheduler.release("current", 0.0)
    assert scheduler.waiting[0] == 500


def test_the_beat_of_releases_follows_a_clock_of_any_origin():
    seen = []
    scenario = scenario_of({"interval": 10, "jitter": Uniform(low=0, high=2), "workload": 1})
    scheduler = Scheduler(scenario, lambda shown: seen.append(shown[6]) or [0], observation="jobs")
    for beat, delay in enumerate((1, 2, 0, 1.5)):
        scheduler.release(0, 12_345.5 + 10 * beat + delay)
    scheduler.priority(12_345.5 + 33)
    assert seen == [pytest.approx(7, abs=0.02)]


@pytest.mark.parametrize(
    ("call", "arguments", "words"),
    [
        ("release", ("chat", 4.0, 1.0), "must not go backwards: got 4 after 5"),
        ("priority", (4,), "must not go backwards"),
        ("priority", (), "the time must be a number"),
        ("priority", (np.nan,), "must be finite"),
        ("priority", (99, [1]), "length 2"),
        ("priority", (99, {"chat": -1}), "not negative"),
        ("release", ("caht", 99, 1), 'Did you mean "chat"'),
        ("release", (True, 99, 1), "unknown user True"),
        ("release", (-1, 99, 1), "from 0 to 1"),
        ("release", ("chat", 99), "is known, so release"),
        ("release", ("chat", 99, "1"), "must be a number"),
        ("release", ("chat", np.inf, 1), "must be finite"),
        ("ran", ("code", 99, 1, True), "has no job waiting"),
        ("ran", ("chat", 99, -1, True), "not negative"),
        ("ran", ("chat", 99, 1, "no"), "True or False"),
        ("drop", ("code", 99), "has no job waiting"),
        ("report", ([1, 1],), "is for a system without jobs"),
        ("switch", ("ldf", "Control"), "must have the users"),
        ("switch", ("tsls:0.5",), "makes no sense with jobs"),
    ],
)
def test_a_bad_call_changes_nothing(call, arguments, words, tmp_path):
    scheduler = Scheduler(service(known_work=True), "edf")
    scheduler.release("chat", 5, 2)
    scheduler.save(tmp_path / "before")
    with pytest.raises(InputError, match=words):
        getattr(scheduler, call)(*arguments)
    scheduler.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()
    scheduler.priority(5)


def test_speeds_that_vary_are_never_guessed_and_calls_for_jobs_need_jobs():
    with pytest.raises(InputError, match='speed of user "headset 0" varies'):
        Scheduler("XR", "edf").priority(0)
    with pytest.raises(InputError, match="release is for a system with jobs"):
        Scheduler([0.5]).release(0, 0.0)


def test_a_new_rule_and_a_new_fit_take_over_the_deficits_and_the_jobs(tmp_path):
    scheduler = Scheduler(service(), "fifo", start=[0, 3])
    scheduler.release("chat", 0), scheduler.release("code", 1), scheduler.release("code", 2)
    assert (scheduler.priority(2).tolist(), scheduler.start("chat", 2)) == ([0, 1], 0)
    scheduler.save(tmp_path / "state")
    scheduler.switch("ldf", service(deadline=20))
    assert (scheduler.priority(2).tolist(), scheduler.start("chat", 2)) == ([1, 0], None)
    scheduler.ran("chat", 15, 13, True)
    assert (scheduler.deficits.tolist(), scheduler.waiting.tolist()) == ([0, 3], [0, 2])
    with pytest.warns(UserWarning, match="another agent"):
        restarted = Scheduler(service(), "ldf").restore(tmp_path / "state")
    assert (restarted.priority(2).tolist(), restarted.start("chat", 2), restarted.release("code", 3)) == ([1, 0], 0, 2)


def test_a_file_of_format_2_opens():
    """Saved with jobs of "chat" from the times 0 and 8, of which the first has had 1 of work."""
    scheduler = Scheduler(service(late="finish"), "edf").restore(ROOT / "tests/live/format_2.safetensors")
    scheduler.priority(20)
    assert (scheduler.deficits.tolist(), scheduler.waiting.tolist()) == ([1.5, 0], [1, 0])


@pytest.mark.parametrize(
    ("name", "change"), [("jobs", lambda x: x + 7), ("jobs", lambda x: x[1:]), ("users", lambda x: x[5:])]
)
def test_a_file_with_impossible_jobs_is_refused(name, change, tmp_path):
    tensors, header = open_tensors(ROOT / "tests/live/format_2.safetensors", "scheduler")
    write_tensors(tmp_path / "state", "scheduler", tensors | {name: change(tensors[name])}, header["about"], 2)
    with pytest.raises(InputError, match=f'damaged: its "{name}"'):
        Scheduler(service(), "edf").restore(tmp_path / "state")


def test_it_keeps_the_latest_jobs_for_its_log_and_caps_deficits(tmp_path):
    scheduler = Scheduler(service(), "edf", keep_jobs=2, max_deficit=2)
    for time in range(5):
        scheduler.release("code", time)
    scheduler.priority(99)
    assert scheduler.deficits.tolist() == [0, 2]
    with pytest.warns(UserWarning, match="only the latest 2 jobs"):
        assert logged(scheduler, tmp_path / "log.csv") == [("code", 3, 0, 0, 1), ("code", 4, 0, 0, 1)]


def test_threads_release_serve_and_switch_at_once_and_every_job_is_booked_once(tmp_path):
    scheduler, ticks, errors = Scheduler(service(deadline=30), "edf", deficits="signed"), itertools.count(), []
    numbers, served = {0: [], 1: []}, []

    def release(user):
        numbers[user].append(scheduler.release(user, next(ticks)))

    def serve(_):
        for user in scheduler.priority(next(ticks)):
            if (number := scheduler.start(user, next(ticks))) is not None:
                served.append((user, number))
                return scheduler.ran(user, next(ticks), 1, True)

    def repeat(step, user):
        try:
            for _ in range(1500):
                step(user)
        except Exception as error:
            errors.append(error)

    threads = [threading.Thread(target=repeat, args=pair) for pair in itertools.product((release, serve), (0, 0, 1))]
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        [thread.start() for thread in threads]
        scheduler.switch("fifo")
        [thread.join() for thread in threads]
    finally:
        sys.setswitchinterval(usual)
    scheduler.priority(next(ticks) + 100)
    rows = logged(scheduler, tmp_path / "log.csv")
    assert (errors, sorted(numbers[0]), len(rows)) == ([], list(range(3000)), 4500)
    assert len(set(served)) == len(served) == sum(row[3] for row in rows)
    assert scheduler.deficits.sum() == sum(row[4] for row in rows) - 4500 / 4


def test_a_call_that_another_thread_overtook_is_taken_but_not_one_from_another_clock():
    scheduler, found = Scheduler(service(), "edf"), []
    scheduler.priority(1e6)

    def release(time):
        try:
            found.append(scheduler.release("chat", time))
        except InputError:
            found.append("refused")

    for time in (1e6 - 1, 0):
        (thread := threading.Thread(target=release, args=[time])).start()
        thread.join()
    assert found == [0, "refused"]


def test_after_a_restore_the_jobs_are_shown_afresh_the_speeds_hold_and_no_thread_can_go_back(tmp_path):
    seen = []
    scheduler = Scheduler(service(), lambda shown: seen.append(shown.copy()) or [0, 1], observation="jobs")
    scheduler.priority(900, speeds=[0.5, 0.25])
    scheduler.release("code", 900)
    scheduler.save(tmp_path / "state")
    scheduler.ran("code", 901, 1, True)
    scheduler.restore(tmp_path / "state").priority(900)
    assert (seen[-1][4:6].tolist(), seen[-1][-2:].tolist()) == ([0, 1], [0.5, 0.25])
    with ThreadPoolExecutor(1) as other, pytest.raises(InputError, match="backwards"):
        other.submit(scheduler.priority, 0).result()
    scheduler.priority(999)
    assert logged(scheduler, tmp_path / "log.csv") == [("code", 900, 0, 0, 1)]


def test_a_worker_whose_job_was_cancelled_does_not_finish_the_next():
    scheduler = Scheduler(service(), "edf")
    scheduler.release("chat", 0), scheduler.release("chat", 0)
    number = scheduler.start("chat", 1)
    scheduler.drop("chat", 2, job=number)
    with pytest.raises(InputError, match=r"job 0 .* is not its oldest"):
        scheduler.ran("chat", 3, 2, True, job=number)
    assert scheduler.waiting.tolist() == [1, 0]
