"""How much of the true system's score a fit to a short log keeps.

python baselines/fit_and_tune.py

Each trial logs 10,000 periods under EDF, fits, and tunes or trains on the fit. The agent knows only the fit, and is
judged on the true system. Its score is the deficit of a rule that was tuned on the truth, over its own.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import ldfenv
from baselines.stored import store
from ldfenv.systems import Gamma, Lognormal, Markov, ResourceSystem

PERIODS = 10_000


def deficit(truth, agent):
    return ldfenv.evaluate(truth, agent, periods=200_000, seeds=range(100, 108)).mean_total_deficit.value


def fitted(truth, seed, folder, logger="edf", with_speeds=False):
    """The fit, and the share of the log's jobs that were stopped."""
    log, speeds = folder / "log.csv", folder / "speeds.csv" if with_speeds else None
    ldfenv.record(truth, logger, periods=PERIODS, seed=seed).save_jobs(log, speeds)
    fit = ldfenv.fit(log, dict(zip(truth.system.names, truth.requirements)), speeds=speeds)
    return fit, sum(user.stopped for user in fit.users) / sum(user.jobs for user in fit.users)


def tuned(fit, seed, folder):
    return ldfenv.tune(fit, seed=seed)


def trained(fit, seed, folder):
    ldfenv.learning.train(fit, folder / "policy.safetensors", ldfenv.learning.Settings(seed=seed))
    return ldfenv.agents.load_policy(folder / "policy.safetensors", fit)


def trial(title, truth, reference, make, seeds, **logging):
    scores, stopped, best = [], [], deficit(truth, reference)
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            fit, share = fitted(truth, seed, Path(folder), **logging)
            scores.append(best / deficit(truth, make(fit, seed, Path(folder))))
            stopped.append(share)
    print(f"{np.mean(stopped):.0%} of the jobs in the next row's logs were stopped.")
    then = "Tune" if make is tuned else "Train"
    return [title, then, f"{np.median(scores):.2f}", f"{min(scores):.2f} to {max(scores):.2f}"]


def lognormal(law):
    sigma = np.sqrt(np.log1p(2 / law.shape))  # with twice the variance
    return Lognormal(mu=float(np.log(law.expectation) - sigma**2 / 2), sigma=float(sigma))


def two_levels(law, transitions, factors):
    states = [Gamma(shape=30, scale=law.expectation * factor / 30) for factor in factors]
    return Markov(transitions=transitions, states=states)


OTHER_LAWS = {
    "with lognormal work": lognormal,
    "with work of two peaks": lambda law: two_levels(law, [[0.75, 0.25], [0.75, 0.25]], (0.7, 1.9)),
    "with work in bursts": lambda law: two_levels(law, [[0.98, 0.02], [0.06, 0.94]], (0.85, 1.45)),
}


def far(seeds):
    """Control, with work of the same means and other laws; and as it is, logged under a rule that stops many jobs."""
    control = ldfenv.load_scenario("Control")
    for title, change in OTHER_LAWS.items():
        users = [user.model_copy(update={"workload": change(user.workload)}) for user in control.system.users]
        truth = ldfenv.Scenario(ResourceSystem(1, users), control.requirements)
        yield trial(f"Control, {title}", truth, ldfenv.tune(truth), tuned, seeds)

    def longest_first(deficits):
        return [5, 4, 3, 2, 1, 0]

    yield trial(
        "Control, logged with the slowest loop first", control, "tuned-max-weight", tuned, seeds, logger=longest_first
    )


def rows():
    control, xr = map(ldfenv.load_scenario, ("Control", "XR"))
    yield trial("Control", control, "tuned-max-weight", tuned, 5)
    yield trial("XR", xr, "tuned-max-weight", tuned, 5)
    yield trial("XR, with a log of every speed", xr, "tuned-max-weight", tuned, 5, with_speeds=True)
    yield trial("Control", control, "tuned-max-weight", trained, 3)
    yield trial("XR", xr, "tuned-max-weight", trained, 3)
    yield from far(seeds=5)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store("fit-known", ["System", "Then", "Median score", "Range"], rows())
