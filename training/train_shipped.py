"""Train the policies that ship, from the files in settings/: all of them, or those named, as in Packing-ppo."""

import shutil
import sys
import tempfile
from pathlib import Path

from ldfenv.agents.shipped import policy_path
from ldfenv.learning import Settings, train

SETTINGS = Path(__file__).parent / "settings"

if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(path.stem for path in SETTINGS.glob("*.toml")):
        scenario, _, agent = name.partition("-")
        with tempfile.TemporaryDirectory() as folder:
            training = train(
                scenario, out := Path(folder, "policy.safetensors"), Settings.load(SETTINGS / f"{name}.toml")
            )
            shutil.copy(out, policy_path(agent, scenario))
        start = training.policy.about.teacher
        print(name, training.policy.about.steps, training.score, "from", start, training.baselines[start], flush=True)
