import numpy as np
import pytest
from scipy import stats

from ldfenv import systems as s
from ldfenv.systems.streams import _bits, workload_stream
from ldfenv.systems.workloads.sampler import Sampler

CONTINUOUS = [
    *((s.Gamma(shape=k, scale=2), stats.gamma(k, scale=2)) for k in (0.2, 1, 2.9, 3, 12, 100)),
    (s.Exponential(mean=3), stats.expon(scale=3)),
    (s.Exponential(rate=4), stats.expon(scale=0.25)),
    (s.Uniform(low=1, high=4), stats.uniform(1, 3)),
    (s.Lognormal(mu=0.5, sigma=0.8), stats.lognorm(0.8, scale=np.exp(0.5))),
    (s.Pareto(shape=2.5, scale=1.5), stats.pareto(2.5, scale=1.5)),
    (s.User(name="a", workload=stats.weibull_min(2)).workload, stats.weibull_min(2)),
]


def draw(laws, periods=200_000, seed=0):
    return Sampler(laws).draw(workload_stream(seed), periods)


def test_streams_are_splitmix64():
    stream = np.array([1234567], np.uint64)
    assert [_bits(stream) for _ in range(2)] == [6457827717110365317, 3203168211198807973]  # its published vector


@pytest.mark.parametrize(("law", "reference"), CONTINUOUS)
def test_continuous_workloads_follow_scipys_law(law, reference):
    assert stats.kstest(draw([law])[:, 0], reference.cdf).pvalue > 1e-3
    points = np.array([0.1, 1.7, 3.5, 30])
    assert law.cdf(points) == pytest.approx(reference.cdf(points))


def test_normals_have_the_right_tails():
    normals = np.log(draw([s.Lognormal(mu=0, sigma=1)], 4_000_000)[:, 0])
    edges = np.array([-np.inf, -4, -3.654, -3, -1, 0, 1, 3, 3.654, 4, np.inf])
    assert stats.chisquare(np.histogram(normals, edges)[0], np.diff(stats.norm.cdf(edges)) * len(normals)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("law", "chances"),
    [
        (s.Geometric(success=0.6), {1: 0.6, 2: 0.24, 3: 0.096, 0: 0}),
        (s.Geometric(success=1), {1: 1}),
        (s.Constant(value=2.5), {2.5: 1}),
        (s.Discrete(values=[1, 5, 7], probabilities=[0.25, 0, 0.75]), {1: 0.25, 5: 0, 7: 0.75}),
        (s.Samples(values=[1, 1, 1, 4]), {1: 0.75, 4: 0.25}),
    ],
)
def test_discrete_workloads_take_their_values_as_often_as_stated(law, chances):
    drawn = draw([law])[:, 0]
    assert {value: np.mean(drawn == value) for value in chances} == pytest.approx(chances, abs=0.005)


def test_columns_resampled_by_row_stay_together_and_apart_from_the_rest():
    rows = np.arange(50)
    groups = ["a", "a", "b", None]
    drawn = draw([s.Uniform(low=0, high=1), *(s.Samples(values=rows, rows=group, order="random") for group in groups)])
    assert np.array_equal(drawn[:, 1], drawn[:, 2])
    assert np.abs(np.corrcoef(drawn[:, [0, 1, 3, 4]].T) - np.eye(4)).max() < 0.01
    assert abs(np.corrcoef(drawn[1:, 1], drawn[:-1, 1])[0, 1]) < 0.01


def test_a_stream_gives_the_same_periods_in_blocks_of_any_size():
    sampler, stream = Sampler([law for law, _ in CONTINUOUS]), workload_stream(3)
    pieces = np.vstack([sampler.draw(stream, size) for size in (1, 7, 92)])
    assert np.array_equal(pieces, sampler.draw(workload_stream(3), 100))


@pytest.mark.parametrize("frozen", [stats.norm(), stats.gamma(-1), stats.gamma])
def test_a_scipy_distribution_that_is_no_workload_is_refused(frozen):
    with pytest.raises(ValueError, match=r"negative|freeze"):
        s.User(name="a", workload=frozen)
