"""Turns a file, in any supported compression and encoding, into UTF-8 blocks of whole lines."""

import codecs
import functools
import itertools
import re
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from sagapp_jax._files.rows import MAX_LINE_BYTES, FormatError

BLOCK_BYTES = 2**19  # A block and its rows stay in the cache of the core that parses them.

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]": "bzip2", rb"\xfd7zXZ\0": "xz"}
_FOREIGN = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet; unpack or convert it first",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    rb".{257}ustar(\x0000|  \0)": "a tar archive; unpack it first",
    rb"sagapp-model ": "a model, not data",
}
# A byte-order mark, or else the zero bytes that ASCII characters have in that encoding.
_WIDE_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"[^\0]\0[^\0]\0": "utf-16-le",
    rb"\0[^\0]\0[^\0]": "utf-16-be",
}
_SIGNATURE_BYTES = 512


def blocks(file: BinaryIO) -> Iterator[bytes]:
    """Yields the text in blocks that end with a line end. It never seeks, so a pipe will do."""
    head, chunks = _peek(iter(functools.partial(file.read, BLOCK_BYTES), b""))
    if compression := _identify(head, _COMPRESSIONS):
        head, chunks = _peek(_decompress(chunks, compression))
    if kind := _identify(head, _FOREIGN):
        raise FormatError(f"the file is {kind}")
    if encoding := _identify(head, _WIDE_ENCODINGS):
        chunks = _transcode(chunks, encoding)
    for block in _whole_lines(chunks):
        yield block.removeprefix(codecs.BOM_UTF8)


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


def _transcode(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError:
        raise FormatError(f"the {encoding.upper()} text is truncated or corrupt") from None


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest = bytearray()
    for chunk in chunks:
        # A CR in the last place stays behind, as its LF may open the next chunk.
        cut = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r", 0, -1) + 1)
        if cut:
            yield b"".join([rest, memoryview(chunk)[:cut]])
            rest.clear()
        rest += memoryview(chunk)[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise FormatError(f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB", 0)
    if rest:
        yield bytes(rest + b"\n")
