"""PPO with ldfenv's Plackett-Luce policy, which samples a permutation. It starts as a noisy LDF.

ldfenv benchmark --learner training.learn_permutation_ppo:train --name permutation-ppo --out permutation.json
"""

from stable_baselines3 import PPO

from ldfenv.learning import PlackettLucePolicy, SB3VecEnv

ENVS, ROLLOUT = 32, 32


def train(make_env, steps, seed):
    envs = make_env(num_envs=ENVS, reward="drift", max_episode_steps=200)
    model = PPO(
        PlackettLucePolicy,
        SB3VecEnv(envs),
        learning_rate=lambda remaining: 3e-3 * remaining,
        n_steps=ROLLOUT,
        batch_size=256,
        n_epochs=4,
        gamma=0.8,
        gae_lambda=0.6,
        policy_kwargs={"classes": envs.classes, "entropy": False},
        seed=seed,
    )
    return model.learn(steps - steps % (ENVS * ROLLOUT))  # it would finish its last rollout, past the budget
