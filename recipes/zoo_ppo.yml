ldfenv/Wireless-v0:
  env_wrapper: [ldfenv.envs.WeightActions, ldfenv.envs.ScaledObservations]
  env_kwargs: { reward: drift, max_episode_steps: 200 }
  policy: MlpPolicy
  policy_kwargs: dict(log_std_init=-1.0)
  n_envs: 16
  n_timesteps: 40000
  n_steps: 64
  batch_size: 256
  n_epochs: 4
  learning_rate: lin_0.001
  gamma: 0.5
  gae_lambda: 0.5
