"""Laws that are fitted to draws from a known one."""

import numpy as np
import pytest
from scipy import stats

from ldfenv.fitting.plain import binned, chain_of_levels, chain_of_values, gamma_by_moments
from ldfenv.systems import Constant


def test_a_gamma_law_is_found_again():
    law = gamma_by_moments(np.random.default_rng(0).gamma(3, 0.5, 100_000))
    assert (law.shape, law.scale) == pytest.approx((3, 0.5), rel=0.02)
    assert gamma_by_moments(np.full(9, 0.1)) == Constant(value=0.1)


def test_bins_keep_the_mean_and_the_tail():
    truth = stats.lognorm(1)
    values, chances = binned(draws := truth.rvs(100_000, random_state=0)).atoms(np.inf)
    assert values @ chances == pytest.approx(draws.mean(), rel=1e-3)
    for share in (1 / 2, 1 / 16, 1 / 128, 1 / 1024):
        assert chances[values > truth.isf(share)].sum() == pytest.approx(share, rel=0.01)


def test_a_chain_of_levels_keeps_the_mean_and_the_bursts():
    rng = np.random.default_rng(0)
    draws = rng.exponential(np.tile(np.repeat([1.0, 10.0], 500), 20))
    chain = chain_of_levels(draws, states=2)
    assert chain.expectation == pytest.approx(draws.mean(), rel=0.01)
    assert [state.expectation for state in chain.states] == pytest.approx([1, 10], rel=0.1)
    assert np.diagonal(chain.matrix) == pytest.approx(1 - 1 / 500, abs=0.002)


def test_a_chain_of_values_counts_the_steps_and_loses_no_rare_one():
    assert chain_of_values(np.array([5, 5, 5, 7.0])).matrix == pytest.approx(
        np.array([[2 / 3, 1 / 3], [1, 0]]), abs=1e-5
    )
    assert chain_of_values(np.append(np.zeros(999_999), 1)).stationary[1] == pytest.approx(1e-6, rel=0.01)
