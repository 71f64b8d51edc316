"""PPO from rl_zoo3's command line, with the settings in zoo_ppo.yml. The zoo then rebuilds the env to score it."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from rl_zoo3.utils import create_test_env, get_saved_hyperparams
from stable_baselines3 import PPO

import ldfenv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000, help="to train for")
parser.add_argument("--periods", type=int, default=5_000, help="to evaluate for, on each seed")
args = parser.parse_args()

ID = "ldfenv/Wireless-v0"

with tempfile.TemporaryDirectory() as logs:
    train = f"-m rl_zoo3.train --algo ppo --env {ID} --gym-packages ldfenv -n {args.steps} --seed 100"
    quiet = "--eval-freq -1 --num-threads 1 --verbose 0"
    files = ["--conf-file", Path(__file__).with_suffix(".yml"), "--log-folder", logs]
    subprocess.run([sys.executable, *train.split(), *quiet.split(), *files], check=True)

    run = Path(logs, "ppo", "ldfenv-Wireless-v0_1")
    settings, statistics = get_saved_hyperparams(str(run / "ldfenv-Wireless-v0"), test_mode=True)
    options = settings.get("env_kwargs")
    env = create_test_env(ID, stats_path=statistics, hyperparams=settings, env_kwargs=options, should_render=False)
    agent = ldfenv.Trained(PPO.load(run / "ldfenv-Wireless-v0.zip"), env=env)
for contender in (agent, "ldf"):
    print(ldfenv.evaluate("Wireless", contender, periods=args.periods))
