import errno
import io
import os
import subprocess
import sys

import pytest

from metaofw._support.atomic import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def write(path, content=b"new", error=None):
    with atomic_write(path) as file:
        file.write(content)
        if error is not None:
            raise error


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    return path


def test_the_old_content_stands_until_the_block_ends(old):
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert old.read_bytes() == b"new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_failure_leaves_everything_as_it_was(old, error):
    for path in (old, old.with_name("other")):
        with pytest.raises(error):
            write(path, error=error())
    assert old.read_bytes() == b"old"
    assert list(old.parent.iterdir()) == [old]


def test_the_caller_may_close_the_file(old):
    with atomic_write(old) as file, io.TextIOWrapper(file, "ascii") as text:
        text.write("new")
    assert old.read_bytes() == b"new"


@pytest.mark.parametrize("name", ["missing/out", "missing/", ""])
def test_errors_name_the_path(tmp_path, name):
    path = os.path.join(tmp_path, name)
    with pytest.raises((FileNotFoundError, IsADirectoryError, PermissionError)) as caught:
        write(path)
    assert caught.value.filename == path
    assert not list(tmp_path.iterdir())


def test_a_full_disk_names_the_path_and_another_files_error_does_not(old):
    with pytest.raises(OSError, match=r"full: .*out'"):
        write(old, error=OSError(errno.ENOSPC, "full"))
    with pytest.raises(FileNotFoundError, match="elsewhere"):
        write(old, error=OSError(errno.ENOENT, "missing", "elsewhere"))


def test_a_read_only_file_is_not_replaced(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # the superuser may write anything
    with pytest.raises(PermissionError):
        write(old)
    assert old.read_bytes() == b"old"


@posix
def test_permissions_are_those_of_a_plain_write(old):
    write(old.with_name("fresh"))
    assert old.with_name("fresh").stat().st_mode == old.stat().st_mode
    old.chmod(0o640)
    write(old)
    assert old.stat().st_mode & 0o777 == 0o640


@posix
def test_a_link_is_followed(old):
    link = old.with_name("link")
    link.symlink_to(old)
    write(link)
    assert link.is_symlink()
    assert old.read_bytes() == b"new"


@posix
def test_a_pipe_is_written_to(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(path)
        assert reader.read() == b"new"
    assert path.is_fifo()


@posix
def test_redirected_output_is_appended_to(old):
    code = (
        "from metaofw._support.atomic import atomic_write\n"
        "with atomic_write('/dev/fd/1') as file: file.write(b' new')\n"
        "print(' more', end='')"
    )
    with old.open("ab") as output:
        subprocess.run([sys.executable, "-P", "-c", code], stdout=output, check=True)
    assert old.read_bytes() == b"old new more"
