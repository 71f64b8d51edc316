"""online-max-weight schedules one long episode, and is then scored with what it has learned, frozen.

ldfenv benchmark --learner training.learn_online_max_weight:train --name online-max-weight --out online.json
"""

from ldfenv.agents import OnlineMaxWeight


def train(make_env, steps, seed):
    env = make_env(observation="history", max_episode_steps=None)
    observation, info = env.reset(seed=seed)
    if "jobs" in info:  # its model is of one task a period
        return "ldf"
    agent = OnlineMaxWeight(env.requirements, env.classes)
    agent.reset(seed)
    for _ in range(steps):
        observation, *_ = env.step(agent.act(observation))
    return agent.frozen()
