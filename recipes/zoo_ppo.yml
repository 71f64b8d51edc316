ldfenv/Wireless-v0:
  env_wrapper: ldfenv.envs.ScoreActions
  env_kwargs: { reward: drift, max_episode_steps: 100 }
  normalize: true
  frame_stack: 2
  policy: MlpPolicy
  n_envs: 16
  n_timesteps: 40000
  n_steps: 64
  batch_size: 256
  learning_rate: 0.001
  gamma: 0.9
