from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import MultiDiscrete, flatten, unflatten
from gymnasium.vector.utils import batch_differing_spaces, batch_space, iterate
from scipy import stats

from ldfenv import InputError, LimitError
from ldfenv.envs import IndexActions, Permutation, ScoreActions, VectorIndexActions, VectorScoreActions


def test_a_permutation_is_a_multidiscrete_that_flattens():
    space = Permutation(4, seed=0)
    assert isinstance(space, MultiDiscrete)
    assert unflatten(space, flatten(space, np.array([2, 0, 3, 1]))).tolist() == [2, 0, 3, 1]
    assert space == Permutation(4) != Permutation(3)
    assert space != MultiDiscrete([4] * 4)
    assert repr(space) == "Permutation(4)"


def test_samples_are_uniform_permutations():
    space = Permutation(3, seed=0)
    counts = Counter(tuple(space.sample()) for _ in range(3000))
    assert {tuple(sorted(sample)) for sample in counts} == {(0, 1, 2)}
    assert len(counts) == 6
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize(
    "action", [[0, 0, 1], [0, 1], [0, 1, 3], [-1, 0, 1], [0.0, 1.0, 2.0], "abc", None, [[0, 1, 2]]]
)
def test_contains_refuses_what_is_no_permutation(action):
    assert [2, 0, 1] in Permutation(3)
    assert action not in Permutation(3)


@pytest.mark.parametrize("batched", [batch_space(Permutation(5), 9), batch_differing_spaces([Permutation(5)] * 9)])
def test_batched_samples_are_permutations(batched):
    assert [sorted(row) for row in iterate(batched, batched.sample())] == [list(range(5))] * 9


def test_scores_rank_highest_first_and_tie_at_random():
    env = ScoreActions(gym.make("ldfenv/SingleResource-v0"))
    env.reset(seed=0)
    assert env.action([0.1, -0.5, 0.9]).tolist() == [2, 0, 1]
    assert np.bincount([env.action(np.ones(3))[0] for _ in range(3000)]) == pytest.approx([1000] * 3, abs=100)
    envs = VectorScoreActions(gym.make_vec("ldfenv/SingleResource-v0", 3000))
    ties = []
    for _ in range(2):
        envs.reset(seed=0)
        ties.append(envs.actions(np.tile([1, 1, -1], (3000, 1))))
    assert np.array_equal(*ties)
    assert np.bincount(ties[0][:, 0]) == pytest.approx([1500, 1500], abs=110)
    with pytest.raises(InputError, match="NaN"):
        env.step([np.nan, 0, 0])


def test_indices_number_the_priorities():
    env, envs = (
        IndexActions(gym.make("ldfenv/SingleResource-v0")),
        VectorIndexActions(gym.make_vec("ldfenv/SingleResource-v0", 2)),
    )
    assert env.action(3).tolist() == [1, 2, 0]
    assert envs.actions(np.array([0, 5])).tolist() == [[0, 1, 2], [2, 1, 0]]
    for bad in (-1, 6, 1.5):
        with pytest.raises(InputError, match="from 0 to 5"):
            env.action(bad)
    with pytest.raises(LimitError, match="limit is 8"):
        IndexActions(gym.make("ldfenv/Cloud-v0"))
