"""For jobs: log what happens under a plain index, fit a scenario to the log, and tune a planner on the fit.

ldfenv benchmark --learner training.learn_fitted_planner:train --name fitted-planner --scenario jobs --out fitted.json
"""

import numpy as np

import ldfenv


def platform_seen(seen, period):
    """What `fit` must be told of the cores and of late jobs. Each channel in `seen` has a row for each period."""
    time_left, done, left, speed = (seen[name] for name in ("time_left", "work_done", "work_left", "speed"))
    same_job = (done[1:] >= done[:-1]) & np.isclose(time_left[1:], time_left[:-1] - period)
    served = np.where(same_job, done[1:] - done[:-1], 0) / np.maximum(speed[:-1], 1e-9) / period
    if not np.isclose(served.max(), 1) or time_left.min() < 0:
        raise ValueError("this script is for cores of speed 1, and for jobs that stop at their deadlines")
    was_interrupted = same_job & (done[:-1] > 0) & (served < 0.999)
    was_hopeless = left > 1.001 * time_left * speed.max(axis=0)
    return {
        "cores": int(np.ceil(served.sum(axis=1).max() - 0.001)),
        "preemptive": bool(was_interrupted.any()),
        "late": "shed" if left.any() and not was_hopeless.any() else "drop",
    }


def train(make_env, steps, seed, effort=0.3):
    env = make_env(observation="queues", max_episode_steps=None, keep_jobs=True)
    index, observations = ldfenv.agents.UrgencyIndex(env), [env.reset(seed=seed)[0]]
    for _ in range(steps):
        observations.append(env.step(index.act(observations[-1]))[0])

    channels = [name.removesuffix("[0]") for name in env.observation_names if name.endswith("[0]")]
    seen = dict(zip(channels, np.hsplit(np.array(observations), len(channels))))
    log = env.job_log()
    names, period, speeds = list(dict.fromkeys(log["user"])), log["decision_period"][0], None
    if "speed" in log:  # which has them only at each release
        times = period * np.arange(steps + 1).repeat(len(names))
        speeds = {"time": times, "user": names * (steps + 1), "speed": seen["speed"].ravel()}
    requirements = dict(zip(names, env.requirements, strict=True))
    fit = ldfenv.fit(log, requirements, speeds=speeds, **platform_seen(seen, period))
    return ldfenv.tune(fit, seed=seed, effort=effort)
