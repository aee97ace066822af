import os
import resource
import stat
from contextlib import contextmanager

import pytest

from kilink.cli.output import open_output
from kilink.errors import KilinkError


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "results"
    path.write_text("earlier")
    return path


@contextmanager
def room_for(size):
    """The system refuses to write past `size` bytes of a file, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_file_changes_only_at_the_end_and_keeps_its_permissions(earlier):
    earlier.chmod(0o640)
    with open_output(earlier) as stream:
        stream.write("ρ ")
        stream.buffer.write(b"bytes")
        stream.flush()
        assert earlier.read_text() == "earlier"
    assert earlier.read_text("utf-8") == "ρ bytes"
    assert stat.S_IMODE(earlier.stat().st_mode) == 0o640
    assert list(earlier.parent.iterdir()) == [earlier]


@pytest.mark.parametrize("size", [200, 200_000])
def test_full_disk_leaves_the_earlier_file_whole(earlier, size):
    with (
        pytest.raises(KilinkError, match=r"cannot write .*results"),
        room_for(100),
        open_output(earlier) as stream,
    ):
        stream.write("x" * size)
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_other_errors_pass_through_and_leave_nothing(tmp_path):
    with pytest.raises(FileNotFoundError), open_output(tmp_path / "results") as stream:
        stream.write("half")
        (tmp_path / "missing input").read_text()
    assert not any(tmp_path.iterdir())


def test_symbolic_link_is_followed(earlier):
    link = earlier.with_name("link")
    link.symlink_to(earlier)
    with open_output(link) as stream:
        stream.write("later")
    assert link.is_symlink() and earlier.read_text() == "later"


def test_named_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        with open_output(pipe) as stream:
            stream.write("through")
        assert reader.read() == "through"
    assert pipe.is_fifo()


def test_file_behind_a_descriptor_is_added_to(earlier):
    with earlier.open("a") as held, open_output(f"/dev/fd/{held.fileno()}") as stream:
        stream.write(", later")
    assert earlier.read_text() == "earlier, later"


def test_missing_folder_fails_before_any_work(tmp_path):
    with pytest.raises(KilinkError, match="No such file"), open_output(tmp_path / "nowhere" / "results"):
        pytest.fail("the block was entered")
