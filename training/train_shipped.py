"""Train the policies that ship, from the files in settings/: all of them, or those named, as in Packing-ppo.

python training/train_shipped.py Control-ppo XR-ppo                  # replaces the ones that ship
python training/train_shipped.py Control-ppo --seed 1 --out FOLDER   # another seed, for training/report.py

Each is written as the newest version of its agent. A released version never changes, so first raise `NEWEST`.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from ldfenv.agents.catalogue import NEWEST
from ldfenv.agents.shipped import FOLDER
from ldfenv.learning import Settings, train
from ldfenv.support.cores import using_cores

SETTINGS = Path(__file__).parent / "settings"

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("names", nargs="*")
parser.add_argument("--seed", type=int)
parser.add_argument("--out", type=Path, help="a folder; default: the package's own")
parser.add_argument("--cpus", "--jobs", type=int, help="cores to use; default: all")

if __name__ == "__main__":
    args = parser.parse_args()
    for name in args.names or sorted(path.stem for path in SETTINGS.glob("*.toml")):
        scenario, _, agent = name.partition("-")
        destination = args.out or FOLDER / scenario
        destination.mkdir(parents=True, exist_ok=True)
        settings = Settings.load(SETTINGS / f"{name}.toml", seed=args.seed)
        with tempfile.TemporaryDirectory() as folder, using_cores(args.cpus):
            training = train(scenario, out := Path(folder, "policy.safetensors"), settings)
            shutil.copy(out, destination / f"{name}@{NEWEST.get(agent, 1)}.safetensors")
        print(f"{name}, after {training.policy.about.steps:,} steps: {training.score}. {training.gain}", flush=True)
