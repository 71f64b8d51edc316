"""Turning an SB3 model into a policy file."""

import gymnasium as gym
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import (
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from ldfenv import InputError
from ldfenv.learning import PlackettLucePolicy, SB3VecEnv, export_policy
from tests.models.sb3_models import ID, Halved, HalvedRewards, reloaded, trained, watching
from tests.plain_loops import figures

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*precision lowered")


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize(
    ("wrap", "options"),
    [(VecNormalize, {}), (lambda env: VecFrameStack(env, 2), {}), (VecMonitor, {"deficits": "signed"})],
)
def test_export_refuses_what_its_file_cannot_hold(wrap, options, loaded, tmp_path):
    model = trained(wrap(SB3VecEnv(gym.make_vec(ID, 2, **options))), policy=PlackettLucePolicy)
    with pytest.raises(InputError, match="policy file"):
        export_policy(reloaded(model, tmp_path) if loaded else model, "Wireless", tmp_path / "policy.safetensors")
    assert not (tmp_path / "policy.safetensors").exists()


def test_export_refuses_channels_that_only_have_the_size_of_a_history():
    model = trained(SB3VecEnv(gym.make_vec(ID, 2, observation=["deficits", "last_work"])), policy=PlackettLucePolicy)
    with pytest.raises(InputError, match=r"last_work.*a policy file cannot hold"):
        export_policy(model, "Wireless")


def test_export_takes_a_model_whose_rewards_alone_were_changed():
    envs = HalvedRewards(VecNormalize(SB3VecEnv(gym.make_vec(ID, 2)), norm_obs=False))
    options = {"batch_size": 8, "policy_kwargs": {"share_features_extractor": False}}
    model = trained(envs, PPO, PlackettLucePolicy, **options)
    with watching(), pytest.warns(UserWarning, match="holds no wrappers, so it lacks HalvedRewards"):
        assert figures(export_policy(model, "Wireless")) == figures(model)
    with pytest.raises(InputError, match=r"policy file.*changed an observation"):
        export_policy(trained(Halved(SB3VecEnv(gym.make_vec(ID, 2))), policy=PlackettLucePolicy), "Wireless")
