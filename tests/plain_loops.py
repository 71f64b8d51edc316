"""What a user would write to score a model on the env as it was wrapped in training, without `evaluate`."""

import gymnasium as gym
import numpy as np

import ldfenv

SEEDS, PERIODS = [3, 11], 120
PLAN = {"periods": PERIODS, "seeds": SEEDS}


def wireless(**options):
    return gym.make("ldfenv/Wireless-v0", **{"max_episode_steps": -1} | options)


def mean_total_deficit(payoffs, deficits="truncated", start=0.0):
    """From the definition, given each period's payoffs on Wireless."""
    requirements, totals = ldfenv.load_scenario("Wireless").requirements, []
    owed = np.zeros(4) + start
    for payoff in payoffs:
        owed = np.maximum(owed + requirements - payoff, 0 if deficits == "truncated" else -np.inf)
        totals.append(owed.clip(0).sum())
    return np.mean(totals)


def gym_loop(make_env, act, deficits="truncated"):
    figures = []
    for seed in SEEDS:
        env, payoffs = make_env(), []
        observation, _ = env.reset(seed=seed)
        for _ in range(PERIODS):
            observation, *_, info = env.step(act(observation))
            payoffs.append(info["payoff"])
        figures.append(mean_total_deficit(payoffs, deficits))
    return figures


def sb3_loop(make_env, model, deficits="truncated", before=None):
    """SB3's own way, on a VecEnv of one. With `before`, which is given each seed, actions are sampled."""
    figures = []
    for seed in SEEDS:
        env, payoffs, state, starts = make_env(), [], None, np.ones(1, bool)
        env.seed(seed)
        observation = env.reset()
        if before:
            before(seed)
        for _ in range(PERIODS):
            action, state = model.predict(observation, state, starts, deterministic=not before)
            observation, _, starts, [info] = env.step(action)
            payoffs.append(info["payoff"])
        figures.append(mean_total_deficit(payoffs, deficits))
    return figures


def figures(agent, **options):
    return ldfenv.evaluate("Wireless", agent, **PLAN | options).mean_total_deficit.per_seed.tolist()
