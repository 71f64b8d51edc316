"""The manual's pages: their examples run, their links lead somewhere, and the paper's table is true."""

import os
import re
import shlex

import pytest

from tests.builders import PAGES, ROOT, python


@pytest.mark.slow
def test_the_paper_reproduces_but_for_its_one_known_figure():
    rows = python(ROOT / "baselines" / "reproduce_paper.py").splitlines()
    [disagreement] = [row for row in rows if "| NO |" in row]
    assert "| SD ratio | 1 | 0.88 | 0.76" in disagreement
    assert {row for row in rows if row.startswith("|")} <= set((ROOT / "docs" / "paper.md").read_text().splitlines())


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|console)", page.read_text())], ids=lambda page: page.name
)
@pytest.mark.usefixtures("quick_tuning")
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    """A block with a file name on the line before it is written out. Python and `ldfenv` commands then run."""
    from typer.testing import CliRunner

    from ldfenv.cli import app

    monkeypatch.chdir(tmp_path)
    for folder in ("baselines", "docs"):
        os.symlink(ROOT / folder, folder)
    names = {}
    for file, language, code in re.findall(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", page.read_text(), re.S):
        if file:
            (tmp_path / file).write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "console":
            for line in re.findall(r"^\$ ldfenv (.*)", code, re.M):
                done = CliRunner().invoke(app, shlex.split(line, comments=True), catch_exceptions=False)
                assert done.exit_code == 0, (line, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_in_the_docs_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
