import errno
import os
import shutil
import subprocess
import sys

import pytest

from sagapp_jax._files.atomic import check_writable, write_atomically
from tests.conftest import CHECKOUT


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    return path


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_full_disk_leaves_the_earlier_file_and_no_litter(earlier, monkeypatch, step):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="No space") as caught, write_atomically(earlier) as file:
        file.write(b"new")
    assert caught.value.filename == str(earlier)
    assert (earlier.read_bytes(), os.listdir(earlier.parent)) == (b"old", ["file"])


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("content", [b"", b"n", b"newer"])
def test_a_file_that_cannot_be_replaced_is_overwritten_once_whole(earlier, monkeypatch, content):
    monkeypatch.setattr(os, "replace", failing(errno.EBUSY))
    with write_atomically(earlier) as file:
        file.write(content)
        file.flush()
        assert earlier.read_bytes() == b"old"
    assert (earlier.read_bytes(), os.listdir(earlier.parent)) == (content, ["file"])


def test_what_cannot_be_overwritten_either_is_kept_beside_it(earlier, monkeypatch):
    monkeypatch.setattr(os, "replace", failing(errno.EBUSY))
    monkeypatch.setattr(os, "posix_fallocate", failing(errno.ENOSPC), raising=False)
    with pytest.raises(OSError, match="No space") as caught, write_atomically(earlier) as file:
        file.write(b"new")
    check_writable(earlier)  # This removes abandoned drafts.
    (kept,) = set(earlier.parent.iterdir()) - {earlier}
    assert (earlier.read_bytes(), kept.read_bytes()) == (b"old", b"new")
    assert caught.value.strerror.endswith(f"kept as {kept}")


@pytest.mark.parametrize("folder", ["rw", "ro"])
def test_a_bind_mounted_file_is_written(earlier, tmp_path_factory, folder):
    inside, temporary = tmp_path_factory.mktemp("inside"), tmp_path_factory.mktemp("temporary")
    (inside / "model").touch()
    mounts = f'mount --bind -o {folder} "$1" "$1" && mount --bind "$2" "$1/model"'

    def mounted(command, *more):  # In a namespace of its own, which ends with the command.
        words = ["unshare", "-rm", "sh", "-c", f"{mounts} && {command}", "sh", inside, earlier]
        environment = os.environ | {"TMPDIR": str(temporary)}
        return subprocess.run([*words, *more], cwd=CHECKOUT, env=environment).returncode

    if not shutil.which("unshare") or mounted("true"):
        pytest.skip("this system allows no mount namespace")
    script = """
import sys
from sagapp_jax._files.atomic import check_writable, write_atomically
check_writable(sys.argv[1])
with write_atomically(sys.argv[1]) as file:
    file.write(b"newer")
"""
    assert mounted('"$3" -c "$4" "$1/model"', sys.executable, script) == 0
    assert earlier.read_bytes() == b"newer"
    assert (os.listdir(inside), os.listdir(temporary)) == (["model"], [])


def test_an_interrupt_leaves_the_earlier_file_and_no_litter(earlier):
    with pytest.raises(KeyboardInterrupt), write_atomically(earlier) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (earlier.read_bytes(), os.listdir(earlier.parent)) == (b"old", ["file"])


def test_a_draft_is_removed_once_its_process_is_gone(earlier, python):
    child = python(f"""
import time
from sagapp_jax._files.atomic import write_atomically
with write_atomically({str(earlier)!r}):
    print("writing", flush=True)
    time.sleep(600)
""")
    assert child.stdout.readline() == "writing\n"
    check_writable(earlier)
    assert len(os.listdir(earlier.parent)) == 2
    child.kill()
    child.wait()
    check_writable(earlier)
    assert (earlier.read_bytes(), os.listdir(earlier.parent)) == (b"old", ["file"])


def test_links_and_permissions_survive(earlier):
    earlier.chmod(0o640)
    link = earlier.with_name("link")
    link.symlink_to(earlier)
    with write_atomically(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (earlier.read_bytes(), earlier.stat().st_mode & 0o777) == (b"new", 0o640)


def test_a_pipe_is_written_directly():
    source, sink = os.pipe()
    with open(source, "rb") as reader:
        with open(sink, "wb"), write_atomically(f"/dev/fd/{sink}") as file:
            file.write(b"new")
        assert reader.read() == b"new"


def test_checking_changes_nothing(earlier):
    check_writable(earlier)
    check_writable(earlier.with_name("other"))
    assert (earlier.read_bytes(), os.listdir(earlier.parent)) == (b"old", ["file"])


@pytest.mark.parametrize(
    ("name", "error"),
    [
        (".", IsADirectoryError),
        ("new/", IsADirectoryError),
        ("missing/file", FileNotFoundError),
        ("file/file", NotADirectoryError),
    ],
)
def test_checking_finds_a_bad_path(earlier, name, error):
    with pytest.raises(error):
        check_writable(f"{earlier.parent}/{name}")
