"""For jobs: log what happens under a plain index, fit a scenario to the log, and tune a planner on the fit.

ldfenv benchmark --learner training.learn_fitted_planner:train --name fitted-planner --scenario jobs --out fitted.json
"""

import numpy as np

import ldfenv


def platform_seen(observations):
    """What `fit` must be told of the cores, and of late jobs. `observations` has a period, a channel and a user."""
    _, _, waiting, time_left, done, left, _, speed, *_ = observations.transpose(1, 0, 2)
    same_job = (done[1:] >= done[:-1]) & np.isclose(time_left[1:], time_left[:-1] - 1)  # the track's periods are 1
    served = np.where(same_job, done[1:] - done[:-1], 0) / np.maximum(speed[:-1], 1e-9)
    was_interrupted = same_job & (done[:-1] > 0) & (served < 0.999)
    was_hopeless = (waiting > 0) & (left > 1.001 * time_left * speed.max(axis=0))
    return {
        "cores": max(int(np.ceil(served.sum(axis=1).max() - 0.001)), 1),
        "preemptive": bool(was_interrupted.any()),
        "late": "shed" if left.any() and not was_hopeless.any() else "drop",
    }


def train(make_env, steps, seed, effort=0.3):
    env = make_env(observation="queues", max_episode_steps=None, keep_jobs=True)
    index, seen = ldfenv.agents.UrgencyIndex(env), [env.reset(seed=seed)[0]]
    for _ in range(steps):
        seen.append(env.step(index.act(seen[-1]))[0])

    log, observations = env.job_log(), np.reshape(seen, (steps + 1, -1, len(env.requirements)))
    names = list(dict.fromkeys(log["user"]))
    speeds = None
    if "speed" in log:  # which has them only at each release
        times = np.arange(steps + 1).repeat(len(names))
        speeds = {"time": times, "user": names * (steps + 1), "speed": observations[:, 7].ravel()}
    fit = ldfenv.fit(log, dict(zip(names, env.requirements)), speeds=speeds, **platform_seen(observations))
    return ldfenv.tune(fit, seed=seed, effort=effort)
