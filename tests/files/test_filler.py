"""Small archives of gigabytes that hold next to no data. Each is cut short at its end, so a reader
that went all the way would give another error."""

import gzip
from pathlib import Path

import pytest

from sagapp_jax import load_model
from sagapp_jax._files import filler, model_file
from sagapp_jax._system import ram

MODEL = Path(__file__).with_name("version_1.model")
HEADER = b"solver_type L2R_LR\nnr_class 2\nlabel 1 -1\nnr_feature 1\nbias -1\n"


def endless(start, unit):
    return gzip.compress(start) + (gzip.compress(unit * (2**22 // len(unit))) * 512)[:-1]


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        (b"\n", "8,388,608 lines"),
        (b"#" * 999 + b"\r\n", "256 MiB"),
        (b"1 1:1" + b" " * 2**16 + b"\n", "256 MiB"),
        (b"1 1:1" + b"\n" * 2**12, "8,388,608 lines"),
        (b" ", "longer than the limit of 64 MiB"),
    ],
    ids=["blank lines", "comments", "padded rows", "rare rows", "one line"],
)
def test_endless_filler_is_refused(read, unit, message):
    with pytest.raises(ValueError, match=f"data.svm.*{message}"):
        read(endless(b"1 1:1\n", unit))


def test_data_earns_room_for_its_comments(read, monkeypatch):
    monkeypatch.setattr(filler, "FREE_LINES", 0)
    monkeypatch.setattr(filler, "FREE_BYTES", 0)
    X, _ = read((b"1 1:1 #" + b"c" * 2000 + b"\n" * 32) * 1000)
    assert X.shape == (1000, 1) and X.sum() == 1000


def test_rows_beyond_the_memory_are_refused(read, monkeypatch):
    monkeypatch.setattr(ram, "_capacity", lambda: 2**20)
    with pytest.raises(ValueError, match=r"data\.svm: the rows need at least .*sagapp convert"):
        read(endless(b"", b"1 1:1\n"))


@pytest.mark.parametrize(
    ("start", "unit", "message"),
    [
        (HEADER, b"\n", "nearly all blanks"),
        (HEADER + b"w\n", b"\n", "nearly all blanks"),
        (HEADER + b"w\n", b"1\n", "over the 1 weights"),
        (b"sagapp-model 1\n", b"\n", "checksum"),
        (MODEL.read_bytes(), b"\n", "checksum"),
    ],
    ids=["header", "blank weights", "weights", "no header", "whole model"],
)
def test_an_endless_model_is_refused(tmp_path, start, unit, message):
    (tmp_path / "model").write_bytes(endless(start, unit))
    with pytest.raises(ValueError, match=message):
        load_model(tmp_path / "model")


def test_a_model_may_be_as_long_as_its_header_says():
    head = b'sagapp-model 2\n{"nonzeros": [6000000, 6000000]}\n'
    chunks = [head, *[bytes(1_000_000)] * 144, b"sum."]
    assert len(model_file._gathered(iter(chunks))) == sum(map(len, chunks))
