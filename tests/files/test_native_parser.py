"""The native parser against the Python one, on seeded valid and mutated text."""

import random

import pytest

from sagapp_jax._files import native_parser, python_parser
from sagapp_jax._files.rows import MAX_INDEX, FormatError

SPLINTERS = [bytes([byte]) for byte in b" \t\n\r\v\f#:,.+-eEx019\0\xff"]
SPLINTERS += [b"", b"qid:", b"nan", b"inf", b"e308", b"e-330", b"2147483646", b"9" * 25]


def number(rng):
    value = rng.gauss(0, 1) * 10.0 ** rng.randint(-20, 20)
    return rng.choice([repr(value), f"{value:+.30E}", f"{value:f}", "1", "15", "1.", ".25", "-0"])


def valid_block(rng):
    lines = []
    for _ in range(rng.randint(1, 4)):
        values = [number(rng), number(rng)]
        fields = [number(rng), *["qid:3"] * rng.randint(0, 1)]
        fields += [f"{rng.randint(1, 20)}:{rng.choice(values)}" for _ in range(rng.randint(0, 6))]
        line = rng.choice([" ", "\t", "  "]).join(fields) + rng.choice(["", " ", "#1:x"])
        lines.append(line + rng.choice(["\n", "\r\n", "\r", "\n\n"]))
    return "".join(lines).encode()


def mutated_block(rng):
    block = bytearray(valid_block(rng))
    for _ in range(rng.randint(1, 3)):
        place = rng.randint(0, len(block))
        block[place : place + rng.randint(0, 2)] = rng.choice(SPLINTERS)
    return bytes(block) + b"\n"


def bits(rows):
    return [array.tobytes() for array in rows[:4]], rows.lines, rows.first_repeat


def test_valid_text_is_parsed_natively_to_the_same_bits(library):
    rng = random.Random(0)
    for _ in range(1000):
        block = valid_block(rng)
        rows = native_parser.parse(library, block, 1, 20)
        assert rows is not None, block
        assert bits(rows) == bits(python_parser.parse(block, 1, 20)), block


def test_mutated_text_is_declined_or_parsed_to_the_same_bits(library):
    rng = random.Random(1)
    accepted = 0
    for _ in range(4000):
        block, limits = mutated_block(rng), rng.choice([(0, MAX_INDEX), (1, 20)])
        if (rows := native_parser.parse(library, block, *limits)) is not None:
            accepted += 1
            try:
                assert bits(rows) == bits(python_parser.parse(block, *limits)), block
            except FormatError as error:
                pytest.fail(f"only the native parser accepts {block!r}: {error}")
    assert 400 < accepted < 3600


@pytest.mark.parametrize(("block", "rows", "entries"), [(b"1\n" * 9, 9, 0), (b"1 1:1 2:1\n", 1, 2)])
def test_the_densest_text_fits_the_arrays(library, block, rows, entries):
    result = native_parser.parse(library, block, 1, 2)
    assert (result.labels.size, result.values.size) == (rows, entries)
