"""Whatever goes wrong, the input and earlier output stay whole."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commands import LEGAL, draw, opticlear, read, region, same, snapshot, spawned
from opticlear_backend.errors import InputError
from opticlear_backend.io.atomic import check_writable, same_file, staged, write_text

pytestmark = pytest.mark.usefixtures("in_tmp_path")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits, links or signals")


def test_a_failure_leaves_the_earlier_file_and_nothing_else():
    write_text("out.txt", "earlier µ")
    with pytest.raises(KeyboardInterrupt), staged("out.txt") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert snapshot() == {"out.txt": "earlier µ".encode()}


@posix
def test_a_full_disk():
    import resource

    draw("in.gds", LEGAL)
    Path("out.gds").write_bytes(b"earlier")
    before = snapshot()
    ran = spawned(
        *("legalize", "in.gds", "-o", "out.gds"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (ran.status, snapshot()) == (2, before)
    assert "Cannot write out.gds" in ran.err and "has room" in ran.err


@posix
def test_a_kill_while_writing():
    Path("out.gds").write_bytes(b"earlier")
    script = (
        "import os, signal\n"
        "from opticlear_backend.io.atomic import staged\n"
        "with staged('out.gds') as temporary:\n"
        "    temporary.write_bytes(b'half')\n"
        "    os.kill(os.getpid(), signal.SIGKILL)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert Path("out.gds").read_bytes() == b"earlier"


def test_an_unwritable_folder_is_refused_before_the_work(monkeypatch):
    def denied(*_, **__):  # permissions would not stop root
        raise PermissionError(13, "Permission denied")

    draw("in.gds", LEGAL)
    monkeypatch.setattr(Path, "touch", denied)
    ran = opticlear("legalize", "in.gds", "-o", "out.gds")
    assert (ran.status, list(snapshot())) == (2, ["in.gds"])
    assert "Permission denied" in ran.err


@posix
@pytest.mark.parametrize(
    ("name", "message"),
    [("folder", "it is a folder"), ("missing/out.gds", "no folder"), ("pipe", "or a pipe")],
)
def test_what_is_no_file_is_not_replaced(name, message):
    os.mkdir("folder")
    os.mkfifo("pipe")
    with pytest.raises(InputError, match=message):
        check_writable(name)


@posix
def test_links_and_permissions_stay():
    Path("real.txt").write_text("earlier")
    os.chmod("real.txt", 0o640)
    os.symlink("real.txt", "link.txt")
    write_text("link.txt", "later")
    assert (os.readlink("link.txt"), Path("real.txt").read_text()) == ("real.txt", "later")
    assert os.stat("real.txt").st_mode & 0o777 == 0o640


def test_a_name_of_the_greatest_length():
    write_text("n" * 251 + ".txt", "fits")
    assert list(snapshot().values()) == [b"fits"]


@posix
def test_the_input_is_replaced_only_when_asked():
    draw("in.gds", LEGAL)
    os.symlink("in.gds", "soft.gds")
    os.link("in.gds", "hard.gds")
    before = snapshot()
    for name in ("./in.gds", "soft.gds", "hard.gds"):
        ran = opticlear("legalize", "in.gds", "-o", name)
        assert (ran.status, snapshot()) == (2, before)
        assert "--overwrite-input" in ran.err
    assert opticlear("legalize", "in.gds", "-o", "in.gds", "--overwrite-input").status == 0
    assert same(read("in.gds"), region(LEGAL))
    assert same_file("new.gds", "./new.gds") and not same_file("new.gds", "in.gds")
