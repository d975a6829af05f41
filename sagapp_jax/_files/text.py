"""Turns a file, in any supported compression and encoding, into UTF-8 blocks of whole lines."""

import codecs
import functools
import itertools
import json
import os
import re
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from sagapp_jax._files.rows import MAX_LINE_BYTES, TABLE_ADVICE, FormatError

STANDARD_INPUT = "/dev/stdin"
BLOCK_BYTES = 2**19  # A block and its rows stay in the cache of the core that parses them.

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]": "bzip2", rb"\xfd7zXZ\0": "xz"}
_FOREIGN = {
    rb"PK\x03\x04.{26}sagapp-data": "converted already; give its path, and not through a pipe",
    rb"PK\x03\x04": "a zip archive or a spreadsheet; unpack or convert it first",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    rb".{257}ustar(\x0000|  \0)": "a tar archive; unpack it first",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV first",
    rb"ARROW1\0": "in Arrow's own format; save it as Parquet first",
    rb"sagapp-model |solver_type ": "a model, not data",
}
_SIGNATURE_BYTES = 512


def open_input(path: str | os.PathLike[str]) -> BinaryIO:
    """Opens a file to read. Standard input is taken as it is: a socket cannot be opened again."""
    return open(os.dup(0) if os.fspath(path) == STANDARD_INPUT else path, "rb")


def blocks(file: BinaryIO) -> Iterator[bytes]:
    """Yields a data file's text in blocks of whole lines. It never seeks, so a pipe will do."""
    head, chunks = unpacked(file)
    if is_parquet(head):
        raise FormatError(f"this is a Parquet table, not LIBSVM text; {TABLE_ADVICE}")
    yield from lines_of(head, chunks)


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in (b",", b";")


def lines_of(head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The same blocks, from what `unpacked` returns."""
    if kind := _identify(head, _FOREIGN):
        raise FormatError(f"the file is {kind}")
    for block in whole_lines(as_utf8(head, chunks)):
        yield block if block.endswith((b"\n", b"\r")) else block + b"\n"


def unpacked(file: BinaryIO) -> tuple[bytes, Iterator[bytes]]:
    """Returns the first bytes of a file that may be compressed, and all of them in chunks."""
    head, chunks = _peek(iter(functools.partial(file.read, BLOCK_BYTES), b""))
    if compression := _identify(head, _COMPRESSIONS):
        return _peek(_decompress(chunks, compression))
    return head, chunks


def as_utf8(head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Transcodes what `unpacked` returns, if it is UTF-16 or UTF-32."""
    encoding = json.detect_encoding(head)  # By a byte-order mark, or the zero bytes of ASCII.
    if not encoding.startswith("utf-8"):
        chunks = map(str.encode, codecs.iterdecode(chunks, encoding))
    try:
        yield from chunks
    except UnicodeError:
        raise FormatError(f"the {encoding.upper()} text is truncated or corrupt") from None


def plain_start(head: bytes) -> bytes:
    """The ASCII that a file begins with, in whichever encoding, to recognise it by."""
    return head[:_SIGNATURE_BYTES].translate(None, b"\0\xef\xbb\xbf\xfe\xff").lstrip()


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    head = b""
    while len(head) < _SIGNATURE_BYTES and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, itertools.chain([head], chunks)


def _identify(head: bytes, signatures: dict[bytes, str]) -> str | None:
    return next((name for mark, name in signatures.items() if re.match(mark, head, re.S)), None)


def _decompressor(compression: str) -> tuple[Any, type[Exception]]:
    """Returns a decompressor for one stream, and the error that it raises on bad data."""
    # Python can be built without bz2 or lzma, which must not stop it from reading other files.
    if compression == "bzip2":
        import bz2

        return bz2.BZ2Decompressor(), OSError
    if compression == "xz":
        import lzma

        return lzma.LZMADecompressor(), lzma.LZMAError
    return zlib.decompressobj(wbits=zlib.MAX_WBITS + 16), zlib.error


def _decompress(chunks: Iterator[bytes], compression: str) -> Iterator[bytes]:
    # bz2.open and lzma.open take a damaged later stream for the end of the file, and parallel
    # compressors write many streams. That would be a shorter data set with no error.
    stream = None
    for data in chunks:
        while stream or (data := data.lstrip(b"\0")):  # Zeros may pad the space between streams.
            if not stream:
                stream, damage = _decompressor(compression)
            try:
                text = stream.decompress(data, BLOCK_BYTES)
            except damage as error:
                raise FormatError(f"the {compression} archive is corrupt ({error})") from None
            yield text
            if stream.eof:
                data, stream = stream.unused_data, None
            elif not (data := getattr(stream, "unconsumed_tail", b"")) and not text:
                break
    if stream:
        raise FormatError(f"the {compression} archive is truncated")


def whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Joins and cuts UTF-8 chunks so that each but the last ends with a line end."""
    rest = bytearray()
    for chunk in chunks:
        # A CR in the last place stays behind, as its LF may open the next chunk.
        cut = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r", 0, -1) + 1)
        if cut:
            yield b"".join([rest, memoryview(chunk)[:cut]]).removeprefix(codecs.BOM_UTF8)
            rest.clear()
        rest += memoryview(chunk)[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise FormatError(f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB", 0)
    if rest:
        yield bytes(rest).removeprefix(codecs.BOM_UTF8)
