"""What each part of learn_urgency_ppo.py is worth: the table in docs/results/ablations.md.

python training/search_urgency.py [ROW ...]

A figure is the deficit of a planner, tuned at an effort of 0.1, over the learner's after 100,000 periods.
No system here is on the track.
"""

import argparse
import warnings
from functools import partial

import learn_searched_index
import learn_urgency_ppo
import learn_weights_ppo
import numpy as np
import torch
from cmaes import CMA
from learn_urgency_ppo import Trials, fit

import ldfenv
from baselines.stored import store
from ldfenv.agents import UrgencyIndex
from ldfenv.envs import VectorScaledObservations, VectorUrgencyActions, blind_envs

STEPS = 100_000
SYSTEMS = {"Loops": (0, 6, 9, 12), "Frames": (10, 13, 34), "Requests": (5, 17)}
PLAN = {"periods": 6_000, "warmup": 3_000, "seeds": range(50, 66)}


class OwnWork(Trials):
    def seeds(self):
        return [self.played * self.num_envs + env for env in range(self.num_envs)]


class FromNoDeficit(Trials):
    def step(self, actions):
        self.deficits = 0 * self.deficits
        return super().step(actions)


class PlainTotal(Trials):
    def rewards(self, deficits):
        return -deficits.sum(axis=1)


def trials_of(make_env, kind=Trials):
    return kind(make_env(num_envs=6, observation="queues", max_episode_steps=None), 512)


def changed(kind, make_env, steps, seed):
    return fit(trials_of(make_env, kind), steps, seed)


def every_period(make_env, steps, seed):
    """The network and settings of learn_weights_ppo.py, with an action in each period."""
    envs = make_env(num_envs=learn_weights_ppo.ENVS, reward="drift", observation="queues", max_episode_steps=200)
    yield learn_weights_ppo.fit(VectorScaledObservations(VectorUrgencyActions(envs)), steps, seed, jobs=True)


def cma_on_trials(make_env, steps, seed):
    trials = trials_of(make_env)
    search = CMA(np.zeros(trials.single_action_space.shape), 0.15, seed=seed, population_size=trials.num_envs)
    for _ in range(steps // (trials.num_envs * trials.periods)):
        candidates = [search.ask() for _ in range(trials.num_envs)]
        search.tell(list(zip(candidates, -trials.step(np.array(candidates))[1])))
    yield UrgencyIndex(trials, search.mean)


# By the name that the command takes: the row's title, and its learner
ROWS = {
    "recipe": ("None: the recipe", learn_urgency_ppo.train),
    "every period": ("A network acts in every period, as in `weights-ppo`", every_period),
    "short trials": (
        "A trial lasts 64 periods, with a smaller step size",
        partial(learn_urgency_ppo.train, periods=64, learning_rate=0.04),
    ),
    "plain total": ("The reward is the plain total of the deficits", partial(changed, PlainTotal)),
    "own work": ("Each sub-env has its own work", partial(changed, OwnWork)),
    "from no deficit": ("Each trial starts with no deficit", partial(changed, FromNoDeficit)),
    "cma on trials": ("CMA-ES in place of PPO, on the same trials", cma_on_trials),
    "plain search": ("`searched-index`", learn_searched_index.train),
    "index alone": ("The index, with no learning", lambda make_env, steps, seed: [UrgencyIndex(make_env())]),
    "weights-ppo": ("`weights-ppo`, which starts from LDF", lambda *arguments: [learn_weights_ppo.train(*arguments)]),
}
SLOW = ("every period", "weights-ppo")  # which get one training seed


def deficit(scenario, agent):
    return ldfenv.evaluate(scenario, agent, **PLAN).mean_total_deficit.value


def learned(scenario, train, seed):
    with blind_envs(scenario, STEPS, seed) as make_env:
        *_, agent = train(make_env, STEPS, seed)
    return deficit(scenario, agent)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"Of: {'; '.join(ROWS)}")
    parser.add_argument("--seeds", type=int, default=2)
    args = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    scenarios = {seed: ldfenv.generate_scenario(seed, jobs=True) for seeds in SYSTEMS.values() for seed in seeds}
    tuned = {seed: deficit(scenario, ldfenv.tune(scenario, effort=0.1)) for seed, scenario in scenarios.items()}

    def row(name):
        (title, train), trainings = ROWS[name], range(1 if name in SLOW else args.seeds)
        scores = {
            seed: np.mean([tuned[seed] / learned(scenario, train, training) for training in trainings])
            for seed, scenario in scenarios.items()
        }
        return [title, *(f"{np.mean([scores[seed] for seed in seeds]):.2f}" for seeds in (*SYSTEMS.values(), scores))]

    whole = not args.rows and args.seeds == parser.get_default("seeds")
    store("ablation-urgency", ["Change", *SYSTEMS, "All"], map(row, args.rows or ROWS), whole=whole)
