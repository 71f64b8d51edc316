import os
import stat
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ldfenv import InputError
from ldfenv.support.storage.files import check_writable, write_atomically
from ldfenv.support.storage.locks import claimed


def test_a_link_stays_a_link_and_its_file_keeps_its_mode(write, tmp_path):
    (file := write("store/real.json", "old")).chmod(0o640)
    (link := tmp_path / "link.json").symlink_to("store/real.json")
    write_atomically(link, "new")
    assert (link.is_symlink(), file.read_text(), stat.S_IMODE(file.stat().st_mode)) == (True, "new", 0o640)
    file.unlink()
    write_atomically(link, "made")
    assert (link.is_symlink(), file.read_text(), os.listdir(file.parent)) == (True, "made", ["real.json"])


def test_a_fifo_is_written_to_and_checking_it_needs_no_reader(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    check_writable(fifo)
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(fifo.read_text)
        write_atomically(fifo, "x" * 200_000)
    assert (heard.result(), fifo.is_fifo()) == ("x" * 200_000, True)


def test_a_device_is_written_to():
    reader, terminal = os.openpty()
    write_atomically(os.ttyname(terminal), "hello")
    assert os.read(reader, 5) == b"hello"
    os.close(reader)
    os.close(terminal)


def test_an_open_file_is_added_to_as_a_shell_would(write):
    with write("log", "before ").open("a") as log:
        write_atomically(f"/dev/fd/{log.fileno()}", "result ")
        log.write("after")
    assert Path(log.name).read_text() == "before result after"
    with open(log.name) as log, pytest.raises(InputError, match="cannot be written"):
        check_writable(f"/dev/fd/{log.fileno()}")


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/", "a folder"),
        (".", "a folder"),
        ("new/..", "a folder"),
        ("file/r.json", "not a writable folder"),
        ("dead/r.json", "dead is a link to nowhere/at/all"),
        ("dead/new/r.json", "dead is a link"),
        ("dead", "dead is a link"),
        ("loop", "loop"),
        ("loop/r.json", "loop"),
        ("x" * 300, "too long"),
        ("new/" + "é" * 200 + "/r.json", "too long"),
        ("nul\0", "null"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_bad_path_is_refused_with_its_cause(path, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    Path("dead").symlink_to("nowhere/at/all")
    Path("loop").symlink_to("loop")
    with pytest.raises(InputError, match=f"cannot be written: .*{message}"):
        check_writable(Path(path))
    assert sorted(os.listdir()) == ["dead", "file", "loop"]


def test_a_folder_that_cannot_be_entered_is_refused():
    code = """
import os, sys
from ldfenv.support.storage.files import check_writable
if os.geteuid() == 0:  # root enters every folder
    os.setuid(65534)
check_writable(sys.argv[1])"""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o600)
        done = subprocess.run([sys.executable, "-c", code, f"{folder}/a/r.json"], capture_output=True, text=True)
    assert f"InputError: {folder}/a/r.json: cannot be written: Permission denied" in done.stderr


def test_a_claim_holds_through_links_and_leaves_nothing(tmp_path):
    path = tmp_path / ("x" * 255)
    (link := tmp_path / "link").symlink_to(path)
    with claimed(path, "out"), pytest.raises(InputError, match="link is busy"), claimed(link, "link"):
        pass
    with claimed(link, "link"):
        assert len(os.listdir(tmp_path)) == 2
    assert os.listdir(tmp_path) == ["link"]
