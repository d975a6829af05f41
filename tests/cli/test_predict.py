from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from sagapp_jax import Model


@pytest.fixture
def predict(sagapp):
    """Applies the weights (1, 0, -2) and the intercept 0.25 to a text."""

    def predict(text, *, classes=(), index_base=1, output="output"):
        model = Model(
            loss="logistic" if classes else "squared",
            l1=0.0,
            l2=0.0,
            fit_intercept=True,
            labels=classes,
            index_base=index_base,
            coefficients=sp.csr_matrix([[1.0, 0.0, -2.0]]),
            intercepts=np.array([0.25]),
        )
        model.save("model")
        Path("data").write_text(text)
        return sagapp("predict", "data", "model", output)

    return predict


@pytest.mark.parametrize(("low", "high"), [("-1", "1"), ("0", "1"), ("1", "2"), ("0.1", "1234567")])
def test_labels_are_the_training_files_own(predict, low, high):
    result = predict(
        f"{high} 1:1\n{low} 3:1\n{low}\n{high} 2:9\n", classes=(float(low), float(high))
    )
    assert Path("output").read_text() == f"{high}\n{low}\n{high}\n{high}\n"
    assert (result.code, result.out, result.err) == (0, "accuracy 75.0000% (3/4)\n", "")


def test_regression_is_written_in_full(predict):
    result = predict("0 1:0.1234567890123\n1 3:1\n")
    first = 0.1234567890123 + 0.25
    assert np.loadtxt("output").tolist() == [first, -1.75]
    assert float(result.out.split()[-1]) == pytest.approx((first**2 + 2.75**2) / 2)


@pytest.mark.parametrize(
    ("text", "index_base", "expected"),
    [
        ("0 2:1\n", 0, "-1.75\n"),
        ("0 0:1\n", 0, "1.25\n"),
        ("0 1:1\n", 1, "1.25\n"),
        ("0 3:1 4:9 2000000000:9\n", 1, "-1.75\n"),
        ("0\n", 1, "0.25\n"),
    ],
    ids=["no column 0", "column 0", "narrower", "wider", "no entries"],
)
def test_columns_line_up(predict, text, index_base, expected):
    assert predict(text, index_base=index_base).err == ""
    assert Path("output").read_text() == expected


def test_index_0_does_not_shift_a_one_based_model(predict):
    result = predict("0 0:9 1:1\n0 3:1\n")
    assert Path("output").read_text() == "1.25\n-1.75\n"
    assert result.err.startswith("sagapp: warning: data uses the index 0")


def test_labels_of_another_convention_are_pointed_out(predict):
    result = predict("-1 3:1\n1 1:1\n", classes=(0.0, 1.0))
    assert "has the label -1, but the model's classes are 0 and 1" in result.err
    assert "(1/2)" in result.out


def test_standard_output_holds_only_predictions(predict):
    result = predict("1 1:1\n0 3:1\n", classes=(0.0, 1.0), output="/dev/stdout")
    assert (result.out, result.err) == ("1\n0\n", "accuracy 100.0000% (2/2)\n")


def test_an_overflowing_score_is_an_error(predict):
    result = predict("0 1:1\n0 3:1e308\n")
    assert (result.code, Path("output").exists()) == (1, False)
    assert "row 2 overflows" in result.err
