"""Write every table of results into its page, from what is stored. `make tables` runs it.

A page asks for one with a line such as `<!-- table: headroom -->`, and the table below that line is replaced. The name
is that of a file in baselines/measured/, or of a table in baselines/suite_tables.py.
"""

import re
import sys
from pathlib import Path

from baselines.stored import stored_tables
from baselines.suite_tables import suite_tables
from ldfenv.support.storage.files import write_atomically

ROOT = Path(__file__).parents[1]
MARKED_TABLE = re.compile(r"^(<!-- table: (\S+) -->\n)(?:\n(?:\|.*\n)+)?", re.MULTILINE)


def all_tables():
    return stored_tables() | suite_tables()


def as_markdown(table):
    """The cells are our own, and hold Markdown, so nothing is escaped."""
    header, *rows = (f"| {' | '.join(row)} |\n" for row in table)
    return "".join([header, "|---" * len(table[0]) + "|\n", *rows])


def with_tables(text, tables):
    return MARKED_TABLE.sub(lambda found: f"{found[1]}\n{as_markdown(tables[found[2]])}", text)


if __name__ == "__main__":
    tables = all_tables()
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        text = page.read_text("utf-8")
        if unknown := [name for _, name in MARKED_TABLE.findall(text) if name not in tables]:
            sys.exit(f'{page}: there is no table "{unknown[0]}". They are: {", ".join(sorted(tables))}')
        if (fresh := with_tables(text, tables)) != text:
            write_atomically(page, fresh)
            print(f"Wrote {page.relative_to(ROOT)}")
