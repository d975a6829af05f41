import lzma
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_svmlight_file

from sagapp_jax import load_libsvm
from sagapp_jax._files import text
from sagapp_jax._files.libsvm import read_dataset
from sagapp_jax._system import libraries


def test_result_is_an_ordinary_csr_matrix(read):
    X, y = read(b"# head\n+1 qid:7 4:-.5 1:2e1 # 9:9\n\n-1\n2.5\t2:0\t3:1.#tail")
    X, y = X * 1, pickle.loads(pickle.dumps(y))
    assert (X.format, X.dtype, y.dtype) == ("csr", np.float64, np.float64)
    assert (X.indices.dtype, X.indptr.dtype) == (np.int32, np.int32)
    assert X.indices.tolist() == [0, 3, 1, 2]
    assert X.toarray().tolist() == [[20, 0, 0, -0.5], [0, 0, 0, 0], [0, 0, 1, 0]]
    assert y.tolist() == [1, -1, 2.5]


def test_result_can_be_changed_in_place(read):
    X, y = read(b"1 1:0 2:3\n")
    X.eliminate_zeros()
    y *= 2
    assert (X.data.tolist(), y.tolist()) == ([3], [2])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (b"1 2:5\n", {}, [[0, 5]]),
        (b"1 2:5\n1 0:7\n", {}, [[0, 0, 5], [7, 0, 0]]),
        (b"1 2:5\n", {"zero_based": True}, [[0, 0, 5]]),
        (b"1 2:5\n", {"zero_based": False, "n_features": 2}, [[0, 5]]),
        (b"1 2:5\n", {"n_features": np.int64(4)}, [[0, 5, 0, 0]]),
        (b"1 0:5\n", {"n_features": 1}, [[5]]),
        (b"1\n2\n", {}, [[], []]),
    ],
)
def test_base_and_width(read, content, options, expected):
    assert read(content, **options)[0].toarray().tolist() == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zero_based": False}, "line 2: the index 0 .* one-based"),
        ({"n_features": 2}, "line 1: the index 3 is past the last column"),
        ({"n_features": 3, "zero_based": True}, "line 1: the index 3 is past the last column"),
        ({"n_features": 3}, "from 0 to 3, which is more columns than n_features=3"),
        ({"n_features": -1}, "n_features must be"),
        ({"zero_based": "yes"}, "zero_based must be"),
    ],
)
def test_options_that_do_not_fit(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(b"1 3:1\n1 0:1\n", **options)


def test_repeated_indices_add_with_one_warning(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    with pytest.warns(UserWarning, match="line 101: an index is repeated") as caught:
        X, _ = read(b"1 1:1\n" * 100 + b"1 2:1 1:4 2:0.5\n" * 100)
    assert len(caught) == 1
    assert caught[0].filename.endswith("conftest.py")
    assert X[100:].toarray().tolist() == [[4, 1.5]] * 100


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        ("0.1", "0x1.999999999999ap-4"),
        ("9007199254740993", "0x1p53"),
        ("9007199254740993.000000000000000000000001", "0x1.0000000000001p53"),
        ("1e23", "0x1.52d02c7e14af6p76"),
        ("1.7976931348623157e308", "0x1.fffffffffffffp1023"),
        ("2.2250738585072011e-308", "0x0.fffffffffffffp-1022"),
        ("4.9e-324", "0x1p-1074"),
        ("1e-999", "0x0p0"),
    ],
)
def test_numbers_are_correctly_rounded(read, number, expected):
    X, y = read(f"{number} 1:-{number}\n".encode())
    assert y[0] == -X.data[0] == float.fromhex(expected)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"spam 1:1", "the label 'spam' is not a number"),
        (b"nan 1:1", "the label 'nan' is not finite"),
        (b"1 1:-Inf", "the value '-Inf' is not finite"),
        (b"1 1:1e999", "too large for float64"),
        (b"1 1:1e308 1:1e308", "repeated index 1 add up to infinity"),
        (b"1 1:0x10", "the value '0x10' is not a number"),
        (b"1 1:1_000", "the value '1_000' is not a number"),
        (b"1 1:+-1", "is not a number"),
        (b"1 1:2:3", "the value '2:3' is not a number"),
        (b"1 1:0,5", "write decimals with a point"),
        (b"1 1: 2", "expected index:value, not '1:'"),
        (b"1 1:2 3", "expected index:value, not '3'"),
        (b"1 -1:2", "the index '-1' is negative"),
        (b"1 1.5:2", "the index '1.5' is not a whole number"),
        (b"1 1:1 qid:2", "straight after the label"),
        (b"1 2147483647:1", "above the limit of 2147483646"),
        (b"1 18446744073709551617:1", "above the limit"),
        pytest.param(b"1 " + b"9" * 5000 + b":1", "above the limit", id="5000 digits"),
        (b"1:2 3:4", "the label is missing"),
        (b"1,2 3:4", "several labels on a line"),
        (b"1,0.5,3", "CSV"),
        (b"1, 0.5, 3", "CSV"),
        (b"age;income", "CSV"),
        (b"1\t0.5\t3", "CSV"),
        (b"1 1:1\0\0", "binary data"),
    ],
)
def test_malformed_line(read, line, cause):
    with pytest.raises(ValueError, match=rf"data\.svm, line 4: .*{cause}"):
        read(b"1 1:1\r\n\r# comment\n" + line + b"\n1 1:1\n")


@pytest.mark.parametrize(
    "content",
    [
        b"1\t0.5\n0\t2\n",
        b"1 0.5\n0 2\n",
        b"Sales\n\nlabel,price\n1,0.5\n",
        b"first name,age\nAda,36\n",
        b"day,at\n1,2020-01-01 10:30\n",
        '"y";"x"\r\n1;0,5\r\n'.encode("utf-16"),
    ],
)
def test_a_table_is_named(read, content):
    with pytest.raises(ValueError, match="line 1: this looks like CSV"):
        read(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"1 1:0,5", "has a comma"), (b"1\t-1:2", "is negative"), (b"spam", "is not a number")],
)
def test_a_lone_faulty_line_is_not_taken_for_a_table(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


@pytest.mark.parametrize("content", [b"", b"\n\n", b"# only a comment"])
def test_no_rows(read, content):
    with pytest.raises(ValueError, match="holds no rows"):
        read(content)


def test_the_greatest_index_costs_no_memory(read):
    X, _ = read(b"1 0:1 2147483646:2\n")
    assert X.shape == (1, 2**31 - 1)
    assert (X.indices.tolist(), X.indices.dtype) == ([0, 2**31 - 2], np.int32)


@pytest.mark.parametrize("threads", [1, 3])
def test_blocks_keep_their_order_and_the_first_fault_wins(tmp_path, parser, monkeypatch, threads):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    lines = [f"{i} {i + 1}:{i}.5\r\n".encode() for i in range(2000)]
    path = tmp_path / "data.svm"
    path.write_bytes(b"".join(lines))
    X, y, base = read_dataset(path, threads=threads)
    assert_array_equal(y, np.arange(2000))
    assert_array_equal(X.diagonal(), y + 0.5)
    assert (base, X.nnz) == (1, 2000)

    lines[1990] = lines[1995] = b"bad\r\n"
    path.write_bytes(lzma.compress(b"".join(lines))[:-1])
    with pytest.raises(ValueError, match="line 1991: the label 'bad'"):
        read_dataset(path, threads=threads)


def test_a_missing_library_is_announced(tmp_path, monkeypatch):
    monkeypatch.setattr(libraries, "load", lambda name: None)
    monkeypatch.setattr(libraries, "warn_missing", libraries.warn_missing.__wrapped__)
    (tmp_path / "data").write_text("1 1:2\n")
    with pytest.warns(RuntimeWarning, match="slower"):
        assert load_libsvm(tmp_path / "data")[0][0, 0] == 2


def test_reads_a_pipe_without_importing_jax():
    code = (
        "import sys, sagapp_jax; X, y = sagapp_jax.load_libsvm('/dev/stdin');"
        "print(X.toarray().tolist(), 'jax' in sys.modules)"
    )
    content = lzma.compress(b"1 2:3\n")
    output = subprocess.check_output([sys.executable, "-c", code], input=content)
    assert output == b"[[0.0, 3.0]] False\n"


@pytest.mark.parametrize(
    "name",
    [
        "a9a.t.xz",
        "abalone_scale.xz",
        "rcv1_small.train.xz",
        "formats/sklearn_svmlight_classification.txt",
        "formats/spark_sample_libsvm_data.txt",
    ],
)
def test_public_data_reads_as_in_scikit_learn(shared_data, parser, name):
    X, y = load_libsvm(shared_data / name)
    with (lzma.open if name.endswith(".xz") else open)(shared_data / name, "rb") as file:
        expected, labels = load_svmlight_file(file)
    assert X.shape == expected.shape
    assert_array_equal(y, labels)
    for part in ("data", "indices", "indptr"):
        assert_array_equal(getattr(X, part), getattr(expected, part))


def test_other_parsers_odd_files(shared_data, parser):
    X, _ = load_libsvm(shared_data / "formats/sklearn_svmlight_classification.txt")
    assert (X.shape[0], X.getnnz(axis=1).min()) == (6, 0)
    X, _ = load_libsvm(shared_data / "formats/spark_sample_libsvm_data.txt")
    assert (X.shape[0], X.nnz) == (100, 13_510)
    X, _ = load_libsvm(shared_data / "formats/sklearn_svmlight_invalid_order.txt")
    assert (X.indices.tolist(), X.data.tolist()) == ([1, 4, 14], [-5.2, 2.5, 1.5])
    with pytest.warns(UserWarning, match="repeated") as caught:
        X, _ = load_libsvm(shared_data / "formats/tfranking_test_qid.txt")
    assert (X.shape[0], len(caught)) == (36, 1)
    assert X[0, 1] == -0.713251 + 0.498115


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sklearn_svmlight_invalid.txt", "line 1: the label 'python' is not a number"),
        ("sklearn_svmlight_multilabel.txt", "line 2: .*several labels"),
        ("sofia_sf-data-set_test.dat", "line 1: the index '-1' is negative"),
    ],
)
def test_other_parsers_bad_files(shared_data, parser, name, message):
    with pytest.raises(ValueError, match=message):
        load_libsvm(shared_data / "formats" / name)
