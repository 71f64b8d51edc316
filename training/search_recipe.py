"""What each part of learn_weights_ppo.py is worth: the table in docs/results/ablations.md.

python training/search_recipe.py [CHANGE ...]

A figure is max-weight's mean total deficit over the learner's, after 100,000 periods, so more is better.
No system here is on the track.
"""

import argparse

import numpy as np
import torch
from learn_weights_ppo import ENVS, fit

import ldfenv
from baselines.stored import store
from ldfenv.envs import VectorScaledObservations, VectorScoreActions, VectorWeightActions, blind_envs
from ldfenv.systems import Constant, Gamma, Markov, Resource, ResourceSystem, User

STEPS = 100_000
PLAN = {"periods": 4_000, "warmup": 1_000, "seeds": range(5_000, 5_032)}


def fall_in_norm(before, after, payoffs, failures):
    return np.linalg.norm(before) - np.linalg.norm(after)


# What each change replaces: options of the env, its wrappers from the innermost, or settings of PPO.
CHANGES = {
    "none": {},
    "default reward": {"options": {"reward": "deficit"}},
    "norm reward": {"options": {"reward": fall_in_norm}},
    "default discount": {"ppo": {"gamma": 0.99, "gae_lambda": 0.95}},
    "short episodes": {"options": {"max_episode_steps": 30}},
    "long episodes": {"options": {"max_episode_steps": 3_000}},
    "deficits alone": {"options": {"observation": "deficits"}},
    "raw observations": {"wrappers": [VectorWeightActions]},
    "scores": {"wrappers": [VectorScoreActions, VectorScaledObservations]},
    "MlpPolicy": {"ppo": {"policy": "MlpPolicy", "policy_kwargs": {"log_std_init": -1.25}}},
}
TITLES = {
    "none": "None: the recipe",
    "default reward": "The env's default reward",
    "norm reward": "The fall in the deficits' norm as the reward",
    "default discount": "SB3's default discount of 0.99",
    "short episodes": "Episodes of 30 periods",
    "long episodes": "Episodes of 3000 periods",
    "deficits alone": "It sees only the deficits",
    "raw observations": "Observations are not scaled",
    "scores": "`ScoreActions` in place of weights",
    "MlpPolicy": "SB3's `MlpPolicy`",
    "LDF": "LDF with no learning",
}


def with_jobs(seed, radio):
    """Two small systems with jobs. Users ask for 93% of what the planner gave them."""
    rng, users = np.random.default_rng(seed), []
    fading = Markov(transitions=[[0.98, 0.02], [0.04, 0.96]], states=(Constant(value=1.2), Constant(value=0.4)))
    for number in range(5):
        interval = float(rng.choice([8, 10, 12, 15] if radio else [2, 3, 4, 5, 6, 10]))
        mean, shape = interval * rng.uniform(0.15, 0.32), 40 if radio else 8
        timing = {"interval": interval, "offset": float(rng.integers(interval))}
        timing["deadline"] = float(np.ceil(interval * rng.uniform(0.55, 1)))
        timing |= {"known_work": True, "speed": fading} if radio else {}
        users.append(User(name=f"user {number}", workload=Gamma(shape=shape, scale=round(mean / shape, 4)), **timing))
    system = ResourceSystem(1, users, [Resource()])
    given = ldfenv.evaluate(ldfenv.Scenario(system, [0.85] * 5), "max-weight", periods=20_000, seeds=4).achieved.value
    return ldfenv.Scenario(system, (0.93 * given).round(3))


def systems():
    generated = {"one core": (5, 8), "cores": (16, 5), "switch costs": (37, 8), "links": (3, 8), "bursts": (4, 5)}
    found = {name: ldfenv.generate_scenario(seed, users) for name, (seed, users) in generated.items()}
    return found | {"jobs": with_jobs(1, radio=False), "radio jobs": with_jobs(2, radio=True)}


def trained(scenario, change, seed):
    jobs = bool(scenario.system.jobs)
    options = {"reward": "drift", "observation": "jobs" if jobs else "workloads", "max_episode_steps": 200}
    with blind_envs(scenario, STEPS, seed) as make_env:
        envs = make_env(num_envs=ENVS, **(options | change.get("options", {})))
        for wrapper in change.get("wrappers", [VectorWeightActions, VectorScaledObservations]):
            envs = wrapper(envs)
        return fit(envs, STEPS, seed, jobs, **change.get("ppo", {}))


def deficit(scenario, agent):
    return ldfenv.evaluate(scenario, agent, cpus=1, **PLAN).mean_total_deficit.value


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("changes", nargs="*", metavar="CHANGE", help=f"Of: {', '.join(CHANGES)}")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_num_threads(1)
    scenarios = systems()
    informed = {name: deficit(scenario, "max-weight") for name, scenario in scenarios.items()}

    def row(change):
        agents = (
            "ldf" if change == "LDF" else trained(each, CHANGES[change], args.seed) for each in scenarios.values()
        )
        figures = (informed[name] / deficit(scenarios[name], agent) for name, agent in zip(scenarios, agents))
        return [TITLES[change], *(f"{figure:.2f}" for figure in figures)]

    header, rows = ["Change", *map(str.capitalize, scenarios)], map(row, [*(args.changes or CHANGES), "LDF"])
    store("ablation-weights", header, rows, whole=not args.changes and not args.seed)
