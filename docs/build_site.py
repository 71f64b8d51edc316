"""Build the manual as a site, and fail on a broken link. `make docs` runs it.

python docs/build_site.py [FOLDER]

The pages are written to be read in the repository, and link to scripts and files all over it. So this follows the
links from the README, copies what it finds to a temporary folder, and has MkDocs build that. A script or other text
becomes a page that shows it. A link such as [`Trained`](ldfenv/models/trained.py), from an exported name to its own
file, leads to that name in the reference instead.
"""

import functools
import importlib
import json
import logging
import re
import shutil
import sys
import tempfile
from pathlib import Path

from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

ROOT = Path(__file__).parents[1]
PACKAGES = ("ldfenv", "ldfenv.envs", "ldfenv.agents", "ldfenv.systems", "ldfenv.evaluation", "ldfenv.analysis")
PACKAGES += ("ldfenv.learning", "ldfenv.benchmark", "ldfenv.agents.compiled", "ldfenv.fitting")
AS_THEY_ARE = (".png", ".svg", ".html")
LINK = re.compile(r"\]\((?![a-z]+:)([^)#]+)")  # up to any anchor
LINK_FROM_NAME = re.compile(r"\[(\**`(\w+)`\**)\]\([./]*(ldfenv/[\w/]+)\.py\)")


def code(text, language=""):
    return f"````{language}\n{text.rstrip()}\n````\n"


@functools.cache
def exports():
    """By package, the full names of the classes and functions that it exports and no earlier one does."""
    seen, found = set(), {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        exported = (getattr(module, name) for name in module.__all__)
        names = [f"{each.__module__}.{each.__name__}" for each in exported if callable(each)]
        found[package] = [name for name in names if name not in seen]
        seen.update(names)
    return found


def to_reference(link):
    text, name, file = link.groups()
    full_name = f"{file.replace('/', '.')}.{name}"
    return f"[{text}][{full_name}]" if any(full_name in names for names in exports().values()) else link[0]


def page_of(path):
    if path.is_dir():
        return f"# {path.name}/\n\n" + "".join(
            f"- [{each.name}]({path.name}/{each.name})\n" for each in sorted(path.glob("[!_.]*"))
        )
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return LINK_FROM_NAME.sub(to_reference, text)
    if path.suffix == ".ipynb":
        cells = ((cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"])
        return "\n\n".join(source if kind == "markdown" else code(source, "python") for kind, source in cells)
    return f"---\nsearch:\n  exclude: true\n---\n# {path.name}\n\n{code(text, path.suffix[1:])}"


def staged_name(path):
    return path if path.endswith((".md", *AS_THEY_ARE)) else f"{path}.md"


def stage(path, root, folder):
    """Copy this file and all that it links to. MkDocs will name whatever is missing."""
    if not path.exists() or not path.is_relative_to(root):
        return
    copy = folder / staged_name(path.relative_to(root).as_posix())
    if copy.exists():
        return
    copy.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in AS_THEY_ARE:
        shutil.copy(path, copy)
        return
    page = page_of(path)
    has_links = path.is_dir() or path.suffix in (".md", ".ipynb")
    copy.write_text(LINK.sub(lambda link: f"]({staged_name(link[1])}", page) if has_links else page, encoding="utf-8")
    for target in LINK.findall(page) if has_links else ():
        stage((path.parent / target).resolve(), root, folder)


def write_reference(folder):
    (folder / "reference").mkdir()
    for package, names in exports().items():
        lines = [f"# {package}", importlib.import_module(package).__doc__, *(f"::: {name}" for name in names)]
        (folder / "reference" / f"{package}.md").write_text("\n\n".join(lines), encoding="utf-8")


def main(site):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for first in ("README.md", "baselines/leaderboard/index.html"):
            stage(ROOT / first, ROOT, folder)
        write_reference(folder)
        config = load_config(str(ROOT / "docs" / "mkdocs.yml"), docs_dir=name, site_dir=str(site.resolve()))
        config.nav.append({"Functions and classes": [f"reference/{package}.md" for package in PACKAGES]})
        build(config)
    print(f"The manual is in {site / 'index.html'}")


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")  # MkDocs's warnings name each broken link
    try:
        main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build" / "manual")
    except Abort as error:
        sys.exit(f"error: {error}")
