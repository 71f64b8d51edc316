import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldfenv
from ldfenv.systems import LinkSystem


def reopened(scenario, folder):
    ldfenv.save_scenario(scenario, folder / "s.toml")
    return ldfenv.load_scenario(folder / "s.toml")


def test_a_scenario_saved_at_another_load_keeps_that_loads_requirements(tmp_path):
    saved = reopened(ldfenv.load_scenario("SingleResource").at_load(0.5), tmp_path)
    assert saved.requirements == pytest.approx([q * 0.5 / 0.92839 for q in (0.8, 0.6, 0.4)], abs=1e-4)


@pytest.mark.parametrize("name", ldfenv.BUILT_IN)
@settings(max_examples=3)
@given(data=st.data())
def test_any_requirements_are_kept(name, data, tmp_path):
    scenario = ldfenv.load_scenario(name)
    asked = data.draw(st.lists(st.integers(0, 1000), min_size=scenario.n_users, max_size=scenario.n_users))
    saved = reopened(scenario.with_requirements([q / 1000 for q in asked]), tmp_path)
    assert saved.requirements.tolist() == [q / 1000 for q in asked]
    assert (saved.system.fingerprint, saved.system.names) == (scenario.system.fingerprint, scenario.system.names)


def test_a_class_of_one_link_keeps_its_name(tmp_path):
    system = LinkSystem([1, 1, 1], [(0, 1)], classes=["far", None, "near"])
    assert reopened(ldfenv.Scenario(system, [0.1] * 3), tmp_path).system.class_names == ("far", "user 1", "near")
