import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ldfenv
from ldfenv.agents.catalogue import NAMED, TRAINED
from ldfenv.support.names import TUNED
from ldfenv.systems import FunctionSystem, LinkSystem, TableSystem
from ldfenv.systems.priorities import lexical_index, sort_descending
from tests.builders import own_function


@given(st.permutations(range(7)), st.sets(st.sampled_from(list(itertools.combinations(range(7), 2)))))
def test_links_are_served_greedily_in_priority_order(priority, conflicts):
    served = []
    for link in priority:
        if not any(tuple(sorted((link, other))) in conflicts for other in served):
            served.append(link)
    payoffs, _ = LinkSystem([1] * 7, conflicts).play(np.full((1, 7), 0.5), np.array(priority))
    assert np.flatnonzero(payoffs[0]).tolist() == sorted(served)


def test_a_link_that_fails_still_silences_its_neighbour():
    scenario = ldfenv.Scenario(LinkSystem([0.3, 1], [(0, 1)]), [0, 0])
    assert ldfenv.evaluate(scenario, "static").achieved.value == pytest.approx([0.3, 0], abs=0.002)


def test_a_table_gives_each_outcome_as_often_as_stated():
    table = {(0, 1): [(0.25, [2, 0]), (0.75, [1, 0.5], [True, False])], (1, 0): [(1, [0, 3])]}
    result = ldfenv.evaluate(ldfenv.Scenario(TableSystem(table), [0, 0]), "static")
    assert result.achieved.value == pytest.approx([1.25, 0.375], abs=0.002)
    assert result.failure_rate.value == pytest.approx([0.75, 0.25], abs=0.002)


@pytest.mark.slow
def test_a_plain_function_works_with_every_agent():
    """tests/agents/tuning/test_tuning.py tunes for a function, and proportional-fair needs jobs."""
    scenario = own_function()
    for name in NAMED.keys() - {*TRAINED, *TUNED, "proportional-fair"}:
        result = ldfenv.evaluate(scenario, name, periods=1000, seeds=2)
        assert result.achieved.value.sum() == pytest.approx(1.8, abs=0.07), name
    assert ldfenv.analyze(scenario).load == pytest.approx(1.5 / 1.8, abs=0.01)


@pytest.mark.parametrize("payoffs", [[1], [1, -1], [1, float("nan")], "ab"])
def test_bad_payoffs_from_a_function_are_refused(payoffs):
    env = gym.make("ldfenv/Custom-v0", scenario=ldfenv.Scenario(FunctionSystem(lambda *_: payoffs, 2), [0, 0]))
    env.reset()
    with pytest.raises(ldfenv.InputError, match="function: payoffs"):
        env.step([0, 1])


@pytest.mark.parametrize("n", [1, 5, 96, 97, 128, 1000])
def test_sorting_is_stable_at_every_size(n):
    keys, order = np.random.default_rng(n).integers(-4, 4, n).astype(float), np.zeros(n, np.int64)
    sort_descending(keys, order)
    assert order.tolist() == sorted(range(n), key=lambda i: -keys[i])


def test_priorities_are_numbered_in_lexical_order():
    assert [lexical_index(np.array(d)) for d in itertools.permutations(range(4))] == list(range(24))
