"""Train the generalist by evolution strategies, on generated systems. It needs no torch.

python training/generalist.py --out generalist.safetensors

The method is that of Salimans et al. (2017): mirrored perturbations on common workloads estimate the gradient.

It trains two networks, one after the other: one corrects the deficits for a sort, and one for max-weight.

Training's systems have seeds above 2^64, so none is in the benchmark's track of unseen systems. No built-in scenario
is used, and there is no selection: the result is the running average of the last steps.
"""

import argparse
import math
from functools import partial
from pathlib import Path

import numpy as np

from ldfenv import generate_scenario
from ldfenv.agents.networks.generalist import SharedWeights, UserDescriptions, save_generalist, sort_order
from ldfenv.agents.tuning.prices import hasty_order, period_nanoseconds
from ldfenv.agents.tuning.trials import Trials
from ldfenv.scenarios.generator import FIRST_FAMILIES
from ldfenv.support.cores import spread, using_cores
from ldfenv.support.seeds import EVOLVING, generator, spawn_seeds
from ldfenv.support.storage.files import check_writable

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("generalist.safetensors"))
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--systems", type=int, default=1200, help="to train on; the sort takes a third as many")
parser.add_argument("--generations", type=int, default=4000, help="the sort takes a third as many")
parser.add_argument("--pairs", type=int, default=64, help="of mirrored perturbations in a generation")
parser.add_argument("--noise", type=float, default=0.08, help="the size of a perturbation")
parser.add_argument("--rate", type=float, default=0.02, help="the size of a step, which falls to a tenth of this")
parser.add_argument("--decay", type=float, default=0.1, help="the pull back toward the first network")
parser.add_argument("--cpus", "--jobs", type=int, help="cores to use; default: all")

SCALES = {"summary": 1.0, "constants": 0.6, "hidden": 1.0, "bias": 1.0, "output": 0.35}
SORTED_FAMILIES = [FIRST_FAMILIES.index(name) for name in ("several cores", "switch costs")]


class Task:
    """A system to train on. Some have lighter loads than the generator gives, and a few have many users."""

    def __init__(self, seed, sorts):
        rng = generator(seed)
        if sorts:  # those on which a sort can beat max-weight, which past 8 users is approximate
            seed += int(rng.choice(SORTED_FAMILIES)) - seed % len(FIRST_FAMILIES)
            users = rng.choice([rng.integers(9, 33), rng.integers(33, 97)], p=[0.95, 0.05])
        else:
            users = rng.choice([None, rng.integers(3, 9), rng.integers(33, 97)], p=[0.55, 0.4, 0.05])
        scenario = generate_scenario(seed, users)
        scenario = scenario.with_requirements(
            scenario.requirements * rng.choice([0.6, 0.85, 1, 1.02], p=[0.08, 0.07, 0.55, 0.3])
        )
        self.users = UserDescriptions(scenario)
        self.trials = Trials(scenario)
        self.order = sort_order(scenario) if sorts else hasty_order(scenario)
        # Many users average their own noise out, so they need fewer periods. Bursts need more, and so
        # does a sort, whose deficits can drift for long.
        self.periods = int(max(8_000 / scenario.n_users, 250) * (1 + scenario.system.has_memory + 2 * sorts))
        self.chance = 1 / math.sqrt(self.periods * period_nanoseconds(scenario, self.order))

    def costs(self, points, seed):
        agents = [self.users.agent(weights_at(point), self.order) for point in points]
        floor = 0.01 * agents[0].n_users  # at light loads a ratio of tiny deficits is mostly noise
        return [math.log(score.deficit + floor) for score in self.trials.scores(agents, seed, self.periods)]


def weights_at(point):
    shapes = SharedWeights.shapes().values()
    pieces = np.split(point, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return SharedWeights(*(piece.reshape(shape) for piece, shape in zip(pieces, shapes)))


def evolve(args, sorts):
    """Now and then it yields the network so far, the generations done and the periods simulated."""
    systems, generations = (math.ceil(count / (3 if sorts else 1)) for count in (args.systems, args.generations))
    rng = generator(spawn_seeds(args.seed, 1, EVOLVING, 0, sorts))
    tasks = list(spread(partial(Task, sorts=sorts), spawn_seeds(args.seed, systems, EVOLVING, 1, sorts)))
    chances = np.array([task.chance for task in tasks])
    start = np.concatenate([layer.ravel() for layer in SharedWeights.first(rng)])
    # The last layers act on the corrections directly, so they move less.
    scales = np.concatenate([np.full(math.prod(shape), SCALES[name]) for name, shape in SharedWeights.shapes().items()])
    point, average, power, steps = start.copy(), start.copy(), 0.0, 0
    for generation in range(generations):
        noises = rng.standard_normal((args.pairs, len(point)))
        mirrored = point + args.noise * scales * noises[:, None] * [[1], [-1]]
        chosen = rng.choice(tasks, args.pairs, p=chances / chances.sum())
        trials = list(zip(chosen, mirrored, spawn_seeds(args.seed, args.pairs, EVOLVING, 2, sorts, generation)))
        rises = np.subtract(*np.transpose(list(spread(lambda trial: Task.costs(*trial), trials))))
        limit = 3 * np.quantile(np.abs(rises), 0.75)  # one wild run must not steer
        gradient = (rises.clip(-limit, limit)[:, None] * noises).mean(axis=0)
        power += max(0.03, 1 / (generation + 1)) * ((gradient**2).mean() - power)
        rate = args.rate * (1 - 0.9 * generation / generations)
        point -= rate * (scales * gradient / math.sqrt(power) + args.decay * (point - start))
        average += min(1, 6 / (generation + 1)) * (point - average)
        steps += 2 * sum(task.periods for task in chosen)
        if (generation + 1) % 50 == 0 or generation + 1 == generations:
            order = "the sort" if sorts else "max-weight"
            print(
                f"{order}: generation {generation + 1} of {generations}, {steps / 1e6:.0f} million periods", flush=True
            )
            yield weights_at(average), generation + 1, steps


def train(args):
    settings = {key: value for key, value in vars(args).items() if key not in ("out", "cpus")}
    *_, (for_sort, _, sort_steps) = evolve(args, sorts=True)
    for weights, done, steps in evolve(args, sorts=False):
        about = {"steps": sort_steps + steps, "generations_done": done, "settings": settings}
        save_generalist(weights, about, args.out, for_sort)


if __name__ == "__main__":
    arguments = parser.parse_args()
    check_writable(arguments.out)
    with using_cores(arguments.cpus):
        train(arguments)
