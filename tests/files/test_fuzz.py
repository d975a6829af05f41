"""Seeded fuzzing of every parser. SAGAPP_FUZZ=N runs N times the cases, from other seeds."""

import bz2
import gzip
import lzma
import os
import random
import shutil
import subprocess
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest

from sagapp_jax import load_libsvm, load_model
from tests.files.test_liblinear_model import MODEL
from tests.files.test_native_parser import SPLINTERS, valid_block

HERE = Path(__file__).parent
READER = HERE.parents[1] / "sagapp_jax" / "_cpp" / "reader"
SCALE = int(os.environ.get("SAGAPP_FUZZ", 1))
SANITISERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


@pytest.fixture(scope="module")
def fuzzer(tmp_path_factory):
    """Runs fuzz_reader.cc, built with the sanitisers."""
    compiler = next(filter(shutil.which, ("c++", "g++", "clang++")), None)
    if compiler is None:
        pytest.skip("there is no C++ compiler")
    program = tmp_path_factory.mktemp("fuzz") / "fuzz_reader"
    build = [compiler, "-std=c++20", *SANITISERS, "-o", program]
    # The parser keeps nothing between calls, and the leak check fails in many containers.
    settings = {"capture_output": True, "env": os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}}
    probe = subprocess.run([*build, "-xc++", "-"], input=b"int main() {}", **settings)
    if probe.returncode or subprocess.run([program], **settings).returncode:
        pytest.skip("the address sanitiser does not work here")
    sources = [HERE / "fuzz_reader.cc", READER / "parser.cc"]
    subprocess.run([*build, f"-I{READER}", *sources], check=True)

    rng = random.Random(SCALE)
    samples = [valid_block(rng) for _ in range(300)]
    samples += [b"1\n" * 9, b"1" + b" 1:1" * 9, b"1 1:1e308 1:1e307", b"1 2147483646:1"] * 20
    text = b"".join(sample + b"\0" for sample in samples)
    return lambda *words: subprocess.run([program, *map(str, words)], input=text, **settings)


def test_the_native_parser_under_the_sanitisers(fuzzer):
    cases = 50_000 * SCALE
    result = fuzzer(SCALE, cases)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    assert 0.1 < int(result.stdout) / cases < 0.9


def test_the_sanitiser_sees_arrays_that_are_one_too_short(fuzzer):
    assert b"heap-buffer-overflow" in fuzzer(SCALE, 50_000, 1).stderr


def mutated(content, rng, splinters=SPLINTERS):
    content = bytearray(content)
    for _ in range(rng.randint(1, 2)):
        place = rng.randint(0, len(content))
        content[place : place + rng.randint(0, 3)] = rng.choice([*splinters, rng.randbytes(1)])
    return bytes(content)


def outcomes(load, path, contents):
    """Yields what loads. All else must be a ValueError that names the file."""
    for content in contents:
        path.write_bytes(content)
        try:
            yield load(path)
        except ValueError as error:
            assert str(error).startswith(str(path)), content


def test_damaged_archives_give_all_the_rows_or_an_error(tmp_path, parser):
    rng, text = random.Random(SCALE), "1 1:0.5 3:2\n-1 2:7\n" * 20
    packers = (lambda data: gzip.compress(data, mtime=0), bz2.compress, lzma.compress)
    archives = [pack(text.encode(code)) * 2 for pack in packers for code in ("utf-8", "utf-16-le")]
    contents = (mutated(rng.choice(archives), rng) for _ in range(300 * SCALE))
    found = [X.toarray().tolist() for X, _ in outcomes(load_libsvm, tmp_path / "data", contents)]
    assert found and all(X == [[0.5, 0, 2], [0, 7, 0]] * 40 for X in found)


def test_damaged_text_gives_a_sound_matrix_or_an_error(tmp_path, parser):
    rng, codes = random.Random(SCALE), ("utf-8", "utf-8-sig", "utf-16", "utf-32")
    texts = (valid_block(rng).decode().encode(rng.choice(codes)) for _ in range(300 * SCALE))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*an index is repeated")
        found = list(outcomes(load_libsvm, tmp_path / "data", (mutated(t, rng) for t in texts)))
    assert found
    for X, y in found:
        X.check_format()
        assert np.isfinite(X.data).all() and np.isfinite(y).all() and y.size == X.shape[0]


@pytest.mark.parametrize("name", [*(f"version_{v}.model" for v in (1, 2, 4)), "LIBLINEAR"])
def test_a_damaged_model_is_sound_or_an_error(tmp_path, name):
    rng = random.Random(SCALE)
    splinters = [*SPLINTERS, b"[", b"]", b'"', b"[]", b"null", b"true", b"NaN", b"w\n"]

    def damaged():
        if name == "LIBLINEAR":
            return mutated(MODEL.encode(), rng, splinters)
        body = mutated((HERE / name).read_bytes()[:-4], rng, splinters)
        return body + zlib.crc32(body).to_bytes(4, "little")  # Or the parser would never see it.

    models = list(
        outcomes(load_model, tmp_path / "model", (damaged() for _ in range(1000 * SCALE)))
    )
    assert models
    for model in models:
        weights = model.coefficients
        assert ((weights.indices >= 0) & (weights.indices < weights.shape[1])).all()
        assert np.isfinite(weights.data).all() and np.isfinite(model.intercepts).all()
