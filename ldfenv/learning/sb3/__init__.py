"""What Stable-Baselines3 needs for permutations: a policy, its distribution and a vector env."""
