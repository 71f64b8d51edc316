"""What shipped never changes under its version, in any period of a long run."""

import pytest

from ldfenv import InputError
from tests.pins.trajectories import agent_hash, env_hash, pinned, scenarios, unpinned, versions

PINS = pinned()


@pytest.mark.slow
@pytest.mark.parametrize("name", PINS)
def test_the_envs_play_as_they_did(name):
    scenario = scenarios()[name]
    assert (scenario.fingerprint, env_hash(scenario)) == (PINS[name]["fingerprint"], PINS[name]["envs"])


@pytest.mark.slow
@pytest.mark.parametrize("name", PINS)
def test_every_version_of_every_agent_plays_as_it_did(name):
    expected = PINS[name]["agents"]
    assert {version: agent_hash(scenarios()[name], version) for version in expected} == expected
    for version in unpinned(name, expected):
        with pytest.raises(InputError):
            agent_hash(scenarios()[name], version)


def test_every_scenario_and_every_version_of_every_agent_is_pinned():
    assert PINS.keys() == scenarios().keys()
    assert {version for pins in PINS.values() for version in pins["agents"]} == set(versions())
