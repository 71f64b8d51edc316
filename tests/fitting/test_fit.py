"""Fits to logs that were drawn from a known system."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ldfenv
from ldfenv.fitting.families import law_for
from ldfenv.fitting.measurements import Measurements
from ldfenv.fitting.rhythms import rhythm_of
from ldfenv.systems.workloads.atoms import chance_within

N = 4_000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fitted(work, release=None, finished=True, requirements=0.9, **options):
    release = 5.0 * np.arange(len(work)) if release is None else release
    log = {
        "user": ["u"] * len(work),
        "release": release,
        "work": work,
        "finished": np.broadcast_to(finished, len(work)),
    }
    return ldfenv.fit(log, requirements, **{"deadline": 100} | options)


def user_of(*arguments, **options):
    return fitted(*arguments, **options).system.users[0]


def stopped_at(work, given):
    return Measurements(np.minimum(work, given), work > given)


@pytest.mark.parametrize("scale", [1e-6, 1e4])
@pytest.mark.parametrize(
    ("truth", "name"),
    [
        (stats.expon(), "exponential"),
        (stats.gamma(3), "gamma"),
        (stats.lognorm(0.8), "lognormal"),
        (stats.uniform(1, 2), "uniform"),
    ],
)
def test_a_family_is_found_again_with_a_third_of_the_jobs_stopped(truth, name, scale, rng):
    work = truth.rvs(N, random_state=rng)
    data = stopped_at(scale * work, scale * rng.uniform(0, 3 * truth.mean(), N))
    choice = law_for(data)
    assert 0.25 < data.stopped.mean() < 0.4
    assert choice.name == name
    assert choice.law.expectation == pytest.approx(scale * truth.mean(), rel=0.04)


@pytest.mark.parametrize(
    ("peak", "name"),
    [(stats.gamma(100, scale=0.01), "two gamma peaks"), (stats.uniform(0.8, 0.4), "its own distribution")],
)
def test_two_peaks_keep_their_shape_though_jobs_were_stopped(peak, name, rng):
    work = np.where(rng.random(N) < 0.7, 1, 3) * peak.rvs(N, random_state=rng)
    choice = law_for(stopped_at(work, rng.uniform(0, 5, N)))
    assert choice.name == name
    assert [chance_within(choice.law, x) for x in (1, 2, 3)] == pytest.approx([0.35, 0.7, 0.85], abs=0.03)


def test_a_rare_tail_that_decides_a_high_requirement_is_not_smoothed_away(rng):
    work = rng.gamma(9, 0.1, 100_000) * np.where(rng.random(100_000) < 0.0005, 5, 1)
    assert 1 - chance_within(law_for(Measurements.whole(work)).law, 2.8) == pytest.approx((work > 2.8).mean(), rel=0.25)


def test_it_says_that_the_log_cannot_show_the_tail_beyond_the_deadline(rng):
    work = rng.exponential(1, N)
    with pytest.warns(UserWarning, match="need more than any was given"):
        fit = fitted(np.minimum(work, 1.5), finished=work <= 1.5, deadline=1.5)
    assert fit.system.users[0].workload.expectation == pytest.approx(1, rel=0.05)
    assert re.search("no job was given more than 1.5, and about 2[123]% need more", fit.limits[0])  # exp(-1.5)


def test_bursts_of_work_and_of_releases_are_found(rng):
    is_busy = np.cumsum(rng.random(2 * N) < 0.02) % 2 == 1
    user = user_of(rng.gamma(4, np.where(is_busy, 0.3, 0.1)), np.cumsum(rng.exponential(np.where(is_busy[::-1], 1, 8))))
    for law, means in ((user.workload, [0.4, 1.2]), (user.interval, [1, 8])):
        assert [state.expectation for state in law.states] == pytest.approx(means, rel=0.1)
        assert np.diagonal(law.matrix) == pytest.approx([0.98, 0.98], abs=0.006)


@pytest.mark.filterwarnings("error")
def test_poisson_arrivals_and_steady_work_get_plain_laws_and_no_warning(rng):
    user = user_of(rng.gamma(2, 1, N), 1.7e9 + np.cumsum(rng.exponential(4, N)))
    assert (user.interval.distribution, user.workload.distribution) == ("exponential", "gamma")
    assert user.interval.expectation == pytest.approx(4, rel=0.05)


@given(
    interval=st.sampled_from([0.001, 2, 16.667, 1000]),
    jitter=st.sampled_from([0, 0.05, 0.4]),
    probability=st.sampled_from([1, 0.95, 0.6, 0.2]),
    seed=st.integers(0, 99),
)
def test_an_interval_is_found_through_jitter_and_missing_jobs(interval, jitter, probability, seed):
    rng = np.random.default_rng(seed)
    beats = np.flatnonzero(rng.random(3_000) < probability)
    rhythm = rhythm_of(interval * (0.3 + beats + rng.uniform(0, jitter, len(beats))))
    assert rhythm.interval == pytest.approx(interval, rel=4e-5 if jitter else 1e-12)
    assert rhythm.probability == pytest.approx(probability, abs=0.04)
    assert rhythm.delays.max() / interval == pytest.approx(jitter, abs=0.08 if jitter else 1e-9)


@given(shape=st.sampled_from([0.3, 1, 4, 30]), count=st.sampled_from([300, 3_000]), seed=st.integers(0, 99))
def test_random_gaps_are_not_taken_for_an_interval(shape, count, seed):
    assert rhythm_of(np.cumsum(np.random.default_rng(seed).gamma(shape, 1, count))) is None


def test_jitter_longer_than_the_interval_and_an_outage(rng):
    assert user_of(np.ones(N), np.sort(5 * np.arange(N) + rng.uniform(0, 8, N))).interval == 5
    with pytest.warns(UserWarning, match="1 long pause"):
        user = user_of(np.ones(N), 5.0 * (np.arange(N) + 300 * (np.arange(N) > 1_000)))
    assert (user.interval, user.probability) == (5, 1)


@pytest.mark.parametrize(
    ("work", "options", "words"),
    [
        (np.ones(50), {}, "too few jobs: the work of only 50"),
        (np.ones(N), {"requirements": 0.9999}, "Log at least 100,000"),
        (np.linspace(1, 2, N), {}, "the level of its work drifts"),
        (np.repeat([1.0, 1.05], [3_000, 1_000]), {}, "off by 1.00 on the last quarter"),
        (np.full(N, 5e3), {"deadline": 1e4, "period": 100}, r"need 1e\+03 times what the cores can do"),
        (np.full(N, 3.0), {"deadline": 2}, "ran for longer than their deadline"),
        (np.ones(N), {"known_work": True, "finished": np.arange(N) % 5 > 0}, "said to be known"),
        (np.ones(N), {"requirements": None}, "each user's is 0.99"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_what_should_not_be_trusted_draws_a_warning(work, options, words):
    with pytest.warns(UserWarning, match=words):
        fitted(work, **options)


def test_users_who_are_busy_together_draw_a_warning(rng):
    level = np.repeat(rng.uniform(1, 2, 100), N // 100)
    log = {"user": ["a"] * N + ["b"] * N, "release": np.tile(5.0 * np.arange(N), 2), "work": np.tile(level, 2)}
    with pytest.warns(UserWarning, match="busy at the same times") as _:
        ldfenv.fit(log, 0.9, deadline=5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["Control", "XR"])
def test_a_recorded_run_gives_its_scenario_back(name, tmp_path):
    truth, speeds = ldfenv.load_scenario(name), tmp_path / "speeds.csv" if name == "XR" else None
    run = ldfenv.record(truth, "edf", periods=10_000)
    run.save_jobs(tmp_path / "log.csv", speeds)
    fit = ldfenv.fit(tmp_path / "log.csv", dict(zip(truth.system.names, truth.requirements)), speeds=speeds)
    assert [user.jobs for user in fit.users] == run.jobs.sum(axis=0).tolist()
    assert [user.jobs - user.stopped for user in fit.users] == run.payoffs.sum(axis=0).tolist()
    for found, user in zip(fit.system.users, truth.system.users):
        assert (found.times(1), found.known_work, fit.system.period) == (user.times(1), user.known_work, 1)
        assert found.workload.expectation == pytest.approx(user.workload.expectation, rel=0.03)
    if speeds:  # the robot's channel, which ten seconds cover well
        assert fit.system.users[1].speed.expectation == pytest.approx(truth.system.users[1].speed.expectation, rel=0.02)
    ldfenv.save_scenario(fit, tmp_path / "fit.toml")
    assert ldfenv.load_scenario(tmp_path / "fit.toml").fingerprint == fit.fingerprint
    assert len((tmp_path / "fit.toml").read_text().splitlines()) < (400 if speeds else 80)


def test_speeds_that_were_logged_only_at_releases_keep_their_correlation(rng):
    speed = 1 + np.cumsum(rng.random(N) < 0.1) % 2  # its correlation from job to job is 0.8
    log = {"user": ["u"] * N, "release": 4 * np.arange(N), "work": np.ones(N), "speed": speed}
    chain = ldfenv.fit(log, 0.9, deadline=4, period=1).system.users[0].speed
    assert np.trace(np.linalg.matrix_power(chain.matrix, 4)) - 1 == pytest.approx(0.8, abs=0.03)


BEATS = np.arange(1_200)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("release", "work", "deadline", "failure_rate"),
    [
        (BEATS // 10 * 50.0, np.full(1_200, 2.0), 10, 0.5),  # five of each batch fit in
        (BEATS // 20 * 100.0, np.full(1_200, 2.0), 50, 0),
        (BEATS * 5.0, np.where(BEATS % 2, 8.0, 1), 10, 0),
    ],
)
def test_batches_and_work_that_repeats_fail_as_they_did_in_the_log(release, work, deadline, failure_rate):
    fit = fitted(work, release, deadline=deadline, period=1)
    assert ldfenv.evaluate(fit, "edf", periods=5_000, seeds=2).failure_rate.value[0] == pytest.approx(
        failure_rate, abs=0.02
    )


def test_one_missing_job_and_a_rounded_clock_are_no_jitter():
    assert user_of(np.ones(N - 1), np.delete(5.0 * np.arange(N), 5)).interval == 5
    assert user_of(np.ones(N), np.rint(np.arange(N) * 100 / 3), deadline=10).jitter is None


@pytest.mark.filterwarnings("ignore")
def test_releases_that_mislead_draw_a_warning(rng):
    poisson = np.cumsum(rng.exponential(0.05, N))
    assert "If the log rounded them" in str(fitted(np.full(N, 0.02), np.rint(poisson), deadline=0.1).notes)
    assert "If that was an outage" in str(fitted(np.full(N, 0.02), poisson + 200 * (poisson > 100), deadline=1).notes)
    filling = np.flatnonzero(rng.random(N) < np.repeat([0.5, 1], N // 2))
    assert "gaps drifts" in str(fitted(np.ones(len(filling)), 5.0 * filling).notes)


@pytest.mark.filterwarnings("ignore")
def test_a_tail_that_is_only_guessed_stays_near_what_was_seen():
    is_large = np.arange(N) % 10 < 3
    assert 1.6 < law_for(Measurements(np.where(is_large, 3.0, 1), is_large)).law.expectation <= 0.7 + 0.3 * 6


@pytest.mark.filterwarnings("ignore")
def test_speeds_that_were_logged_only_as_they_changed_count_for_as_long_as_they_held():
    times = np.cumsum(np.tile([18.0, 2, 2, 2], 500)) - 18
    speeds = {"user": ["u"] * 2_000, "time": times, "speed": np.tile([1, 1, 1, 3], 500)}
    assert user_of(np.ones(N), speeds=speeds, period=1).speed.expectation == pytest.approx((6 + 3 * 18) / 24, rel=0.01)
