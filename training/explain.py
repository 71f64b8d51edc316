"""What the policy for Control does that the tuned planner does not, and how much of it simple rules can do.

python training/explain.py

It prints the figures behind the paragraph on Control's page.
"""

import gymnasium as gym
import numpy as np
from report import ratio_to

import ldfenv
from ldfenv.agents import make
from ldfenv.agents.networks.job_corrections import WIDTH, JobCorrectedRule
from ldfenv.agents.networks.job_inputs import JOB_INPUTS
from ldfenv.agents.tuning.descent import Effort, Goal, descend
from ldfenv.agents.tuning.trials import Trials
from ldfenv.learning.corrections.job_actor import job_network_like
from ldfenv.support.display.text import markdown_table
from ldfenv.support.seeds import generator, spawn_seeds

CONTROL = ldfenv.load_scenario("Control")
CYCLE = 24  # periods, after which the releases repeat
PLAN = {"periods": 100_000, "warmup": 5_000, "seeds": range(6000, 6024)}
SQUEEZE = JOB_INPUTS.index("slack behind those ranked ahead")
KNOTS = np.array([-1.2, -0.4, 0.4, 1.2])
PLAIN = [JOB_INPUTS.index(name) for name in ("work done", "need", "distance from the top", "slack", "time left")]


def disagreements(policy, planner, periods=100 * CYCLE, runs=64):
    """In the policy's own runs: the times that each would serve first, by place in the cycle, planner and policy."""
    envs = gym.make_vec("ldfenv/Control-v0", num_envs=runs, observation="jobs", max_episode_steps=periods + 1)
    counts, (seen, _) = np.zeros((CYCLE, CONTROL.n_users, CONTROL.n_users)), envs.reset(seed=0)
    for period in range(periods):
        priorities = policy.act(seen)
        np.add.at(counts[period % CYCLE], (planner.act(seen)[:, 0], priorities[:, 0]), 1)
        seen = envs.step(priorities)[0]
    return counts * (1 - np.eye(CONTROL.n_users)) / (periods * runs)


def simple_rule(planner, point):
    """The planner, with a curve in the slack that a job has behind those ahead, five linear terms and an offset."""
    network = job_network_like(planner, CONTROL, 3.0, generator(0))
    first, bias = np.zeros_like(network.first), np.zeros_like(network.first_bias)
    first[SQUEEZE, : len(KNOTS)] = 1
    bias[:, : len(KNOTS)] = -KNOTS
    output, linear = np.zeros(WIDTH), np.zeros(len(JOB_INPUTS))
    bends, slopes, [offset] = np.split(point, [len(KNOTS), -1])
    output[: len(KNOTS)] = np.diff(bends, prepend=0)
    linear[[SQUEEZE, *PLAIN]] = 0.6 * slopes
    changes = {"first": first, "first_bias": bias, "pooled": 0 * network.pooled, "second": np.eye(WIDTH)}
    changes |= {"output": output, "linear": linear, "offset": network.offset + 0.1 * offset}
    return JobCorrectedRule(planner.order, network._replace(**changes))


def tuned_simple_rule(planner):
    found = descend(
        Trials(CONTROL),
        agent_at=lambda point: simple_rule(planner, point),
        size=len(KNOTS) + len(PLAIN) + 2,
        goal=Goal("deficit", None, 0),
        effort=Effort(periods=3e7, generations=100),
        seeds=lambda count: spawn_seeds(0, count),
        advance=lambda _: None,
    )
    return simple_rule(planner, found.last_eighth)


if __name__ == "__main__":
    policy, planner, names = make("ppo", CONTROL), make("tuned-max-weight", CONTROL), CONTROL.system.names
    shares = disagreements(policy, planner)
    print(f"They would serve another loop first in {shares.sum():.1%} of the periods. The commonest cases:")
    cases = np.transpose(np.unravel_index(np.argsort(-shares, axis=None)[:12], shares.shape))
    rows = [[str(place), names[a], names[b], f"{CYCLE * shares[place, a, b]:.0%}"] for place, a, b in cases]
    print(markdown_table(["place in the cycle", "planner's first", "policy's first", "share of cycles"], rows))
    ours, theirs, simple = (ldfenv.evaluate(CONTROL, a, **PLAN) for a in (policy, planner, tuned_simple_rule(planner)))
    rates = zip(names, theirs.failure_rate.value, ours.failure_rate.value)
    print(markdown_table(["loop fails", "planner", "policy"], [[n, f"{a:.3f}", f"{b:.3f}"] for n, a, b in rates]))
    print(f"Over the planner's deficit: the policy {ratio_to(ours, theirs)}, the rule {ratio_to(simple, theirs)}")
