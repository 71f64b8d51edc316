import gymnasium as gym
import numpy as np
import pytest

import ldfenv
from ldfenv import InputError

LISTS = [["deficits", "last_work"], ["deficits", "since_failure", "last_work"], ("deficits", "since_failure")]


def picked(seen, channels):
    """From an observation of "workloads"."""
    parts = dict(zip(("deficits", "since_failure", "last_work"), np.split(seen, 3, axis=-1)))
    return np.concatenate([parts[name] for name in channels], axis=-1)


@pytest.mark.parametrize("channels", LISTS)
@pytest.mark.parametrize("make", [gym.make, lambda name, **options: gym.make_vec(name, 3, **options)])
def test_a_list_of_channels_shows_just_those_in_its_order(make, channels):
    env, whole = (make("ldfenv/Fading-v0", observation=each) for each in (channels, "workloads"))
    env.action_space.seed(0)
    seen, everything = env.reset(seed=1)[0], whole.reset(seed=1)[0]
    for _ in range(30):
        assert seen.tolist() == picked(everything, channels).tolist()
        assert seen in env.observation_space
        action = env.action_space.sample()
        seen, everything = env.step(action)[0], whole.step(action)[0]


def test_a_list_that_is_a_preset_goes_by_its_name_and_a_spec_holds_any_list():
    assert gym.make("ldfenv/Fading-v0", observation=LISTS[2]).unwrapped.options["observation"] == "history"
    spec = gym.make("ldfenv/Fading-v0", observation=LISTS[0]).spec
    assert gym.make(type(spec).from_json(spec.to_json())).observation_space.shape == (10,)


@pytest.mark.parametrize("how", ["attribute", "argument", "batched", "trained", "trained on an env"])
def test_an_agent_may_ask_for_a_list(how):
    def lightest(seen):
        deficits, work = np.split(seen, 2, axis=-1)
        return np.argsort(work - deficits, axis=-1, kind="stable")

    def plain(seen):
        return lightest(picked(seen, LISTS[0]))

    agent, options = lightest, {}
    if how == "argument":
        options = {"observation": LISTS[0]}
    elif how == "trained":
        agent = ldfenv.Trained(lightest, observation=LISTS[0])
    elif how == "trained on an env":
        agent = ldfenv.Trained(lightest, env=gym.make("ldfenv/Fading-v0", observation=LISTS[0]))
    else:
        lightest.observation, lightest.batched = LISTS[0], how == "batched"
    ours = ldfenv.evaluate("Fading", agent, periods=100, seeds=2, **options)
    expected = ldfenv.evaluate("Fading", plain, periods=100, seeds=2, observation="workloads")
    assert ours.mean_total_deficit.per_seed.tolist() == expected.mean_total_deficit.per_seed.tolist()


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (["deficits", "lastwork"], 'Did you mean "last_work"'),
        (["last_work"], 'must start with "deficits"'),
        ([], 'must start with "deficits"'),
        (["deficits", "last_work", "since_failure"], 'listed as ."deficits", "since_failure", "last_work"'),
        (["deficits", "deficits"], "repeated"),
        ({"deficits"}, "unknown observation"),
    ],
)
def test_a_bad_list_is_refused(channels, message):
    with pytest.raises(InputError, match=message):
        gym.make("ldfenv/Fading-v0", observation=channels)
