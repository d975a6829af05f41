import dataclasses
import os
import time
import zipfile
from pathlib import Path

import pytest

from sagapp_jax import load_model
from sagapp_jax._files import stamps
from sagapp_jax._files.checkpoint import load_checkpoint, save_checkpoint
from sagapp_jax._files.convert import convert
from sagapp_jax._files.liblinear_writer import save_liblinear_model

TESTS = Path(__file__).parents[1]
MODEL = load_model(TESTS / "files/version_1.model")
MODEL = dataclasses.replace(MODEL, labels=(-1.0, 1.0), coefficients=MODEL.coefficients[:, :10])
CHECKPOINT = TESTS / "solve/version_1.checkpoint"


@pytest.mark.parametrize(
    "save",
    [
        MODEL.save,
        lambda path: save_liblinear_model(path, MODEL),
        lambda path: save_checkpoint(path, load_checkpoint(CHECKPOINT)),
        lambda path: convert([path.with_name("rows")], path),
    ],
    ids=["model", "LIBLINEAR's model", "checkpoint", "converted"],
)
def test_a_writer_replaces_its_own_file_and_not_data(tmp_path, save):
    for name in ("rows", "data"):
        (tmp_path / name).write_text("1 1:1\n")
    with pytest.raises(ValueError, match=r"data: not a .*, so it is left as it is"):
        save(tmp_path / "data")
    assert (tmp_path / "data").read_text() == "1 1:1\n"
    save(tmp_path / "own")
    save(tmp_path / "own")


def test_a_checkpoint_that_was_packed_again_is_still_one(tmp_path):
    path = tmp_path / "run"
    with zipfile.ZipFile(CHECKPOINT) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as new:
        for name in reversed(old.namelist()):
            new.writestr(name, old.read(name))
    save_checkpoint(path, load_checkpoint(path))


def test_a_checkpoint_is_for_its_owner_alone(tmp_path):
    """The signs of its table are the labels. An earlier release left it readable by all."""
    before, path = os.umask(0), tmp_path / "run"
    try:
        for _ in range(2):
            save_checkpoint(path, load_checkpoint(CHECKPOINT))
            assert path.stat().st_mode & 0o777 == 0o600
            path.chmod(0o644)
        MODEL.save(tmp_path / "model")
        assert (tmp_path / "model").stat().st_mode & 0o777 == 0o666
    finally:
        os.umask(before)


def test_nothing_writes_around_the_check():
    package = TESTS.parent / "sagapp_jax"
    users = [p.name for p in package.rglob("*.py") if b"write_atomically" in p.read_bytes()]
    assert sorted(users) == ["atomic.py", "replacing.py"]


def test_a_stamp_barely_moves_the_time_and_outlasts_a_move_but_no_write(tmp_path):
    def is_stamped(path):
        with open(path, "rb") as file:
            return stamps.is_stamped(file)

    (path := tmp_path / "first").write_text("1\n")
    os.utime(path, ns=(0, before := time.time_ns()))
    assert not is_stamped(path)
    stamps.stamp(path)
    assert 0 <= before - path.stat().st_mtime_ns < 10**8
    path = path.rename(tmp_path / "second")
    assert is_stamped(path)
    path.write_text("1\n")
    assert not is_stamped(path)
