import os
import subprocess
import sys

import pytest

from ldfenv import InputError
from ldfenv.learning import Settings, train
from tests.benchmark.scripts import wait_for


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    ['method = "corrections"', 'method = "scores"\nenvs = 16\nepisode = 32\nwidth = 8\nteacher = "none"'],
    ids=["corrections", "scores"],
)
def test_a_busy_output_is_refused_until_its_run_is_killed(tmp_path, write, method):
    settings = write("long.toml", f"{method}\nvalidation_periods = 1000")
    out, link = tmp_path / "p.safetensors", tmp_path / "link.safetensors"
    link.symlink_to(out)
    short = Settings.load(settings, steps=512)
    command = [sys.executable, "-m", "ldfenv", "train", "SingleResource", "--settings", settings, "--out", out]
    with subprocess.Popen(command) as process:
        try:
            wait_for((tmp_path / "p.run" / "checkpoint.safetensors").exists)
            for other in (out, link, tmp_path / "p.other"):
                with pytest.raises(InputError, match="is busy"):
                    train("SingleResource", other, short, restart=True)
        finally:
            process.kill()
    train("SingleResource", out, short, restart=True)
    assert sorted(os.listdir(tmp_path)) == ["link.safetensors", "long.toml", "p.run", "p.safetensors"]
