"""The manual's pages: their examples run, their links lead somewhere, and their tables are those that are stored."""

import os
import re
import shlex
from collections import Counter

import pytest

from baselines import reproduce_paper
from baselines.stored import stored_tables
from docs.write_tables import MARKED_TABLE, all_tables, with_tables
from tests.builders import PAGES, ROOT

README, MANUAL = ROOT / "README.md", sorted((ROOT / "docs").rglob("*.md"))


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def run_examples(tmp_path, monkeypatch, quick_tuning):
    """A block with a file name on the line before it is written out. Python and `ldfenv` commands then run."""
    from typer.testing import CliRunner

    from ldfenv.cli import app

    monkeypatch.chdir(tmp_path)
    for folder in ("baselines", "docs"):
        os.symlink(ROOT / folder, folder)

    def run(page):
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
        return names

    return run


@pytest.mark.slow
def test_the_readmes_policy_beats_ldf(run_examples, tmp_path):
    mine, ldf, tuned = run_examples(README)["comparison"].results.values()
    assert (mine.stability.verdict, ldf.stability.verdict) == ("stable", "unstable")
    assert mine.mean_total_deficit.value < 1.5 * tuned.mean_total_deficit.value
    assert (tmp_path / "packing.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in MANUAL if re.search("```(python|console)", page.read_text())], ids=name_of
)
def test_the_examples_in_the_docs_run(page, run_examples):
    run_examples(page)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_in_the_docs_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_index_links_every_page_and_the_gallery_shows_every_scenario():
    from ldfenv import BUILT_IN

    index, gallery = ((ROOT / "docs" / name).read_text() for name in ("index.md", "reference/scenarios.md"))
    assert [page.name for page in MANUAL if f"({page.relative_to(ROOT / 'docs')})" not in index] == ["index.md"]
    assert tuple(re.findall(r"images/scenarios/(\w+)\.png", gallery)) == tuple(BUILT_IN)


@pytest.mark.slow
def test_each_table_of_results_has_one_home_and_is_not_stale():
    tables, texts = all_tables(), {name_of(page): page.read_text() for page in (README, *MANUAL)}
    homes = Counter(name for text in texts.values() for _, name in MARKED_TABLE.findall(text))
    assert homes == dict.fromkeys(tables, 1)
    assert [name for name, text in texts.items() if with_tables(text, tables) != text] == [], "run: make tables"


def test_a_table_that_was_edited_on_its_page_is_written_again():
    tables = {"mine": [["Agent", "Deficit"], ["`ppo`", "2.86"]]}
    fresh = "Above.\n\n<!-- table: mine -->\n\n| Agent | Deficit |\n|---|---|\n| `ppo` | 2.86 |\n\nBelow.\n"
    for page in (fresh, fresh.replace("2.86", "2.889"), "Above.\n\n<!-- table: mine -->\n\nBelow.\n"):
        assert with_tables(page, tables) == fresh


@pytest.mark.parametrize("page", [*(ROOT / "docs" / "results").glob("*.md"), ROOT / "docs" / "speed.md"], ids=name_of)
def test_a_page_of_results_has_no_table_that_was_typed_in(page):
    assert "|---" not in MARKED_TABLE.sub("", page.read_text())


@pytest.mark.slow
def test_the_paper_reproduces_but_for_its_one_known_figure():
    _, *rows = table = reproduce_paper.table()
    [(figure, printed, ours, agrees)] = [row for row in rows if row[-1] != "yes"]
    assert (figure, agrees) == ("Weights 1, 1, 1: SD ratio", "**not for user 1**")
    assert (printed[:4], ours[:4]) == ("0.88", "0.76")
    assert table == stored_tables()["paper"]
