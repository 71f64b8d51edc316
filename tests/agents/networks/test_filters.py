import numpy as np
import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.agents import load_policy, make
from ldfenv.agents.networks.filters import NO_FILTERS, filter_work, filters_of
from ldfenv.agents.networks.tensor_file import open_tensors, write_tensors
from ldfenv.agents.shipped import policy_path
from ldfenv.systems import Constant, Gamma, Geometric, Markov
from tests.builders import one_core

TRANSITIONS, SUCCESS = np.array([[0.95, 0.05], [0.1, 0.9]]), np.array([0.9, 0.3])
FADING = Markov(transitions=TRANSITIONS, states=[Geometric(success=p) for p in SUCCESS.tolist()])


def test_the_filter_expects_the_work_that_bayes_rule_does():
    filters = filters_of(one_core([FADING, Gamma(shape=2, scale=1)]).system)
    memory, inputs, belief = np.ones(4), np.zeros(3), np.array([0.5, 0.5])
    for tries in [1, 1, 3, 1, 2, 5, 4, 1, 1, 1, 1, 2, 1]:
        belief *= SUCCESS * (1 - SUCCESS) ** (tries - 1)
        belief = belief / belief.sum() @ TRANSITIONS
        expected = filter_work(filters, 0, tries / FADING.expectation, memory, inputs)
        assert expected * FADING.expectation == pytest.approx(belief @ (1 / SUCCESS), rel=0.03)
    assert filter_work(filters, 1, 7.0, np.ones(4), inputs) == pytest.approx(1)


def test_work_that_the_model_rules_out_is_survived():
    law = Markov(transitions=[[0.9, 0.1], [0.1, 0.9]], states=[Constant(value=1), Constant(value=3)])
    filters, memory, inputs = filters_of(one_core([law, law]).system), np.ones(4), np.zeros(3)
    for work in [1e30, 0.0, 1e30, 0.5]:
        expected = filter_work(filters, 0, work, memory, inputs)
    assert expected == pytest.approx(0.9 * 0.5 + 0.1 * 1.5, rel=0.01)


def test_a_policy_with_filters_says_that_it_knows_the_laws():
    assert ["expected payoffs" in make(name, "Fading").knows for name in ("ppo@2", "ppo@3")] == [False, True]


def test_a_system_with_no_chain_has_no_filters():
    assert filters_of(ldfenv.load_scenario("Packing").system) is NO_FILTERS


@pytest.mark.parametrize(
    ("damage", "message"), [(lambda chances: -chances, "is negative"), (lambda chances: chances[:, :1], "do not form")]
)
@pytest.mark.parametrize("table", ["likelihoods", "transitions", "expectations"])
def test_a_policy_whose_filters_are_damaged_is_refused(tmp_path, table, damage, message):
    tensors, header = open_tensors(policy_path("ppo", "Fading"), "policy")
    tensors[table] = damage(tensors[table])
    write_tensors(tmp_path / "p", "policy", tensors, header["about"], header["format"])
    with pytest.raises(InputError, match=message):
        load_policy(tmp_path / "p")
