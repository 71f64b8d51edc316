import subprocess
import sys

from ldfenv.support.storage.drafts import draft_beside
from ldfenv.support.storage.files import write_atomically

KILLED = """
import os, sys
from ldfenv.support.storage.files import write_atomically
os.fsync = lambda _: os._exit(9)
write_atomically(sys.argv[1], "new")
"""


def test_the_next_save_clears_what_a_killed_one_left_but_not_a_draft_in_use(tmp_path):
    (path := tmp_path / "state").write_text("old")
    with draft_beside(path) as in_use:
        assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == 9
        assert (len(list(tmp_path.iterdir())), path.read_text()) == (3, "old")
        write_atomically(path, "newer")
        assert set(tmp_path.iterdir()) == {path, in_use}
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "newer")
