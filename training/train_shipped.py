"""Train the policies that ship, from the files in settings/: all of them, or those named, as in Packing-ppo.

Each is written as the newest version of its agent. A released version never changes, so first raise `NEWEST`.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from ldfenv.agents.catalogue import NEWEST
from ldfenv.agents.shipped import POLICIES
from ldfenv.learning import Settings, train

SETTINGS = Path(__file__).parent / "settings"

if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(path.stem for path in SETTINGS.glob("*.toml")):
        scenario, _, agent = name.partition("-")
        with tempfile.TemporaryDirectory() as folder:
            training = train(
                scenario, out := Path(folder, "policy.safetensors"), Settings.load(SETTINGS / f"{name}.toml")
            )
            shutil.copy(out, POLICIES / f"{name}@{NEWEST.get(agent, 1)}.safetensors")
        start = training.policy.about.teacher
        print(name, training.policy.about.steps, training.score, "from", start, training.baselines[start], flush=True)
