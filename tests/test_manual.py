"""The notebook, the site and the tutorial's service. test_pages.py runs the pages' examples."""

import functools
import json
import random
import re
import subprocess
import sys

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import ldfenv
from tests.builders import ROOT

pytestmark = pytest.mark.slow


def test_the_notebook_runs_in_a_fresh_kernel_with_plots_tables_and_progress(tmp_path, monkeypatch):
    spec = {"argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"], "display_name": "tests"}
    (tmp_path / "kernels" / "tests").mkdir(parents=True)
    (tmp_path / "kernels" / "tests" / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    notebook = nbformat.read(ROOT / "docs" / "tutorials" / "first_policy.ipynb", 4)
    slow = (
        "import time\nldfenv.compare('Wireless', [lambda x: time.sleep(0.01) or [0, 1, 2, 3]], periods=200, seeds=1);"
    )
    notebook.cells += map(nbformat.v4.new_code_cell, ["comparison.results['mine'].to_dict()['stability']", slow])
    progress = []

    class Client(NotebookClient):
        def process_message(self, message, cell, index):
            if cell.source == slow and "display_data" in message["msg_type"]:
                progress.append(message["content"]["data"].get("text/html"))
            return super().process_message(message, cell, index)

    Client(notebook, kernel_name="tests", timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    results = [output.data for cell in code for output in cell.outputs if output.output_type == "execute_result"]
    assert [output for cell in code for output in cell.outputs if output.output_type == "stream"] == []
    assert sum("image/png" in data for data in results) == 2
    assert sum("<table" in data.get("text/html", "") for data in results) == 3
    assert "'verdict': 'stable'" in results[-1]["text/plain"]
    assert re.search("<progress.*&lt;lambda&gt; on Wireless", progress[0])
    assert progress[-1] is None  # it vanishes at the end


def built(root, site):
    return subprocess.run([sys.executable, root / "docs" / "build_site.py", site], capture_output=True, text=True)


def test_the_site_has_every_page_and_a_reference_from_the_docstrings(tmp_path):
    done = built(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    for page in (ROOT / "docs").rglob("*.md"):
        assert (tmp_path / page.relative_to(ROOT)).with_suffix(".html").exists(), page
    reference = (tmp_path / "reference" / "ldfenv.html").read_text()
    assert "a bad call raises" in reference
    guide = (tmp_path / "docs" / "guides" / "score.html").read_text()
    assert 'href="../../reference/ldfenv.html#ldfenv.models.trained.Trained"' in guide
    assert [name for name in ldfenv.__all__ if callable(getattr(ldfenv, name)) and f'.{name}"' not in reference] == []


def test_a_broken_link_or_anchor_fails_the_site(tmp_path):
    (tmp_path / "docs").mkdir()
    script = (ROOT / "docs" / "build_site.py").read_text()
    (tmp_path / "docs" / "build_site.py").write_text(script.replace("in PACKAGES", "in PACKAGES[:0]"))  # for speed
    (tmp_path / "docs" / "mkdocs.yml").write_text(
        (ROOT / "docs" / "mkdocs.yml").read_text().partition("nav:")[0] + "nav: [README.md]"
    )
    (tmp_path / "README.md").write_text("# Top\n[a](gone.md) [b](#nowhere) [c](gone.py) [d](docs/mkdocs.yml) [e](#top)")
    done = built(tmp_path, tmp_path / "site")
    assert (done.returncode, "Aborted with 3 warnings" in done.stderr) == (1, True), done.stderr
    assert all(target in done.stderr for target in ("gone.md", "#nowhere", "gone.py"))


@pytest.mark.filterwarnings("ignore")
def test_on_a_steady_clock_the_tutorials_service_fails_as_its_fit_predicts(tmp_path, monkeypatch):
    """The clock is a pretend one, and a job takes a time that is drawn from the tutorial's log."""
    monkeypatch.syspath_prepend(ROOT / "docs" / "tutorials")
    import service

    clock, log = [0.0], pd.read_csv(ROOT / "docs" / "tutorials" / "log.csv").query("finished == 1")
    random.seed(0)

    def spend(times):
        clock[0] += random.choice(times)

    monkeypatch.setattr(service, "now", lambda: clock[0])
    monkeypatch.setattr(service, "wait_until", lambda instant: spend([max(instant - clock[0], 0)]))
    work = {user: functools.partial(spend, own.work.tolist()) for user, own in log.groupby("user")}

    def failure_rates(queue):
        service.serve(queue, work, service.releases(60_000))
        queue.save_jobs(tmp_path / "log.csv")
        return list(service.failure_rates(tmp_path / "log.csv").values())

    first = failure_rates(service.FirstComeFirstServed())
    requirements = dict.fromkeys(service.DEADLINES, 0.9)
    fit = ldfenv.fit(tmp_path / "log.csv", requirements, preemptive=False, late="finish", period=0.25)
    second = failure_rates(service.Scheduled(fit, "edf"))
    for agent, real in (("fifo", first), ("edf", second)):
        assert real == pytest.approx(ldfenv.evaluate(fit, agent, periods=200_000).failure_rate.value, abs=0.02)
    assert second[0] < 0.1 < first[0]
