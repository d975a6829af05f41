import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest

from sagapp_jax import load_libsvm
from sagapp_jax._files import text

TEXT = "1 1:0.5 3:2 # café\n-1 2:7\n" * 40
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress]
FORMS = {
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "no final newline": TEXT.rstrip().encode(),
    "blank lines": TEXT.replace("\n", " \n\t\n  ").encode(),
    "tabs": TEXT.replace(" ", "\t").encode(),
    "no-break spaces": TEXT.replace(" ", "\u00a0").encode(),
    "dos end mark": TEXT.encode() + b"\x1a",
    "joined files with marks": TEXT.replace("-1", "\ufeff-1").encode(),
    "marked utf-16-be": ("\ufeff" + TEXT).encode("utf-16-be"),
    "gzip of utf-16": gzip.compress(TEXT.encode("utf-16")),
    **{
        encoding: TEXT.encode(encoding)
        for encoding in ("utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{
        f"two streams of {compress.__module__}": b"".join(
            [compress(TEXT[:99].encode()), bytes(4), compress(TEXT[99:].encode()), bytes(4)]
        )
        for compress in COMPRESSORS
    },
}


@pytest.mark.parametrize("block_bytes", [7, 2**20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, monkeypatch, form, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    X, y = read(FORMS[form])
    assert X.toarray().tolist() == [[0.5, 0, 2], [0, 7, 0]] * 40
    assert y.tolist() == [1, -1] * 40


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_an_archive_cut_anywhere_is_an_error(read, compress):
    stream = compress(TEXT.encode())
    for size in range(6, 2 * len(stream)):
        if size != len(stream):
            with pytest.raises(ValueError, match=r"data\.svm: .* archive is truncated"):
                read((stream * 2)[:size])


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize("place", [0, 30])
def test_a_damaged_later_stream_is_an_error(read, compress, place):
    stream = compress(TEXT.encode())
    damaged = bytearray(stream)
    damaged[place] ^= 0x55
    with pytest.raises(ValueError, match=r"archive is (corrupt|truncated)"):
        read(stream + damaged)


def test_cut_utf16_is_an_error(read):
    with pytest.raises(ValueError, match="UTF-16 text is truncated"):
        read(TEXT.encode("utf-16")[:-1])


def test_other_archives_are_named(read):
    zipped, tarred = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("data", TEXT)
    with tarfile.open(fileobj=tarred, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("data"))
    with pytest.raises(ValueError, match="zip archive"):
        read(zipped.getvalue())
    with pytest.raises(ValueError, match="tar archive"):
        read(tarred.getvalue())


def test_a_line_longer_than_many_blocks(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    X, _ = read(b"1 " + b" ".join(b"%d:%d" % (j, j) for j in range(1000)))
    assert X.toarray().tolist() == [list(range(1000))]


def test_an_overlong_line_is_refused(read):
    with pytest.raises(ValueError, match=r"line 3: .*limit of 64 MiB"):
        read(gzip.compress(b"1 1:1\n\n1") + gzip.compress(b" 1:1" * 2**18) * 70)


def test_an_endless_line_is_refused(parser):
    with pytest.raises(ValueError, match=r"line 1: .*limit of 64 MiB"):
        load_libsvm("/dev/zero")
