"""The recipes that need only our extras. `make recipes` runs the others."""

import re
import runpy

import pytest

from tests.builders import ROOT


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("script", "scores"), [("sb3_wrappers.py", 2), ("cleanrl_ppo.py", 1)])
def test_a_recipe_goes_from_training_to_a_score(script, scores, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [script, "--steps", "800", "--periods", "100"])
    runpy.run_path(str(ROOT / "recipes" / script))
    *found, (last, _) = re.findall(r"<(.*) on Wireless: \w+, mean total deficit (\S+),", capsys.readouterr().out)
    assert last == "ldf"
    assert found == found[:1] * scores != []  # a loaded model scores as it did before it was saved


def test_the_page_links_every_recipe_and_names_its_versions():
    page = (ROOT / "docs" / "guides" / "train.md").read_text()
    for script in (ROOT / "recipes").glob("*.py"):
        [row] = [line for line in page.splitlines() if line.startswith("|") and f"recipes/{script.name}" in line]
        pins = ROOT / "recipes" / "requirements" / f"{script.stem}.txt"
        if pins.exists():
            assert pins.read_text().split()[0].partition("==")[2] in row
