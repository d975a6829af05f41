"""What training settles about a table reaches `fit`'s model, its file, and the command alike."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sagapp_jax import fit, load_model
from tests.cli.test_tables import as_json, succeed

EXACT = {"loss": "squared", "l2": 1e-12, "tol": 1e-12}


def saved(text, **options):
    """Fits this text, and returns the model as its file has it."""
    Path("data.csv").write_text(text, "utf-8")
    fit("data.csv", "y", **options).save("model")
    return load_model("model")


def predicted(sagapp, text):
    """The command's lines, which must be what Python predicts."""
    Path("new.csv").write_text(text, "utf-8")
    lines = succeed(sagapp, "predict new.csv model -").out.splitlines()
    assert_allclose(load_model("model").predict("new.csv"), np.array(lines, float), 1e-5)
    return list(map(float, lines))


@pytest.mark.filterwarnings("ignore:.*years of two digits")
@pytest.mark.parametrize(
    ("training", "new", "expected"),
    [
        ("x;y\n1.234,5;1234,5\n2.500;2500\n7;7\n", "x\n2.500\n", [2500]),
        ("x,y\n03.25.2024,85\n01.15.2024,15\n01.31.2024,31\n", "x\n02.03.2024\n", [34]),
        ("x,y\n15/03/55,74\n14/01/55,14\n20/01/55,20\n", "x\n01/01/69\n", [5115]),
        ("x,y\n12%,12\n50%,50\n7%,7\n", "x\n30%\n", [30]),
        ("x,y\n1,1\n3,3\n8,8\n", "x\n1\n\n3\n", [1, 4, 3]),
        ("x,y\n1,1\n3,3\n8,8\n", "x,y\n1,\n,\n3,\n", [1, 4, 3]),
    ],
    ids=["decimal mark", "order", "century", "unit", "empty line", "bare separators"],
)
def test_new_rows_are_read_as_training_was(sagapp, training, new, expected):
    saved(training, **EXACT)
    assert_allclose(predicted(sagapp, new), expected, 1e-4)


@pytest.mark.parametrize(
    ("training", "new", "message"),
    [
        ("x,y\n12%,12\n50%,50\n7%,7\n", "x\n0.12\n", "column 'x': '0.12' lacks this column's unit"),
        ("change,y\n1,1\n3,3\n8,8\n", "% change\n1\n", "no column 'change', which the model needs"),
    ],
)
def test_new_rows_are_not_guessed_at(sagapp, training, new, message):
    model = saved(training, **EXACT)
    Path("new.csv").write_text(new)
    result = sagapp("predict", "new.csv", "model", "-")
    assert result.code and message in result.err
    with pytest.raises(ValueError, match=message):
        model.predict("new.csv")


@pytest.mark.parametrize("labels", [("1.1", "1.10"), ("01", "02"), ("+", "-"), ("+1", "-1")])
def test_labels_come_back_as_they_were_spelled(sagapp, labels):
    saved("x,y\n-1,{0}\n1,{1}\n-2,{0}\n2,{1}\n".format(*labels), l2=0.01)
    assert succeed(sagapp, "predict data.csv model -").out.split() == [*labels, *labels]


def test_a_row_has_one_prediction_from_every_source(sagapp):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "amount": np.where(rng.random(60) < 0.2, np.nan, rng.integers(8000, size=60) / 8),
            "zip": rng.choice(["01234", "10115", "99501"], 60),
            "size": pd.Categorical(rng.choice([10, 20], 60)),
            "day": pd.to_datetime(rng.integers(19_000, 20_000, 60), unit="D"),
            "y": rng.normal(size=60),
        }
    )
    frame.to_parquet("data.parquet")
    succeed(sagapp, "train data.parquet model --label y --loss squared --l2 0.1 --tol 1e-12")
    model, direct = load_model("model"), fit(frame, "y", loss="squared", l2=0.1, tol=1e-12)
    assert dict(model.weights) == pytest.approx(dict(direct.weights))
    w = model.weights
    expected = model.intercept + w["amount"] * frame.amount.fillna(frame.amount.mean())
    expected += w["amount=(blank)"] * frame.amount.isna()
    expected += w["day"] * (frame.day - pd.Timestamp(0)).dt.days
    expected += [w[f"zip={a}"] + w[f"size={b}"] for a, b in frame[["zip", "size"]].values]
    for rows in (range(60), [0], [frame.amount.isna().argmax()], rng.integers(60, size=3)):
        part = frame.iloc[rows].drop(columns="y")
        part.to_parquet("new.parquet")
        text = part.to_csv(index=False)
        for source in (part, pl.read_parquet("new.parquet"), pd.read_csv(io.StringIO(text))):
            assert_allclose(model.predict(source), expected.iloc[rows], 1e-9)
        assert_allclose(model.predict("new.parquet"), expected.iloc[rows], 1e-9)
        assert_allclose(predicted(sagapp, text), expected.iloc[rows], 1e-5)


@pytest.mark.parametrize("flags", ["", "--hash-bits 8"])
def test_no_file_holds_an_uncommon_level(sagapp, flags):
    rows = "".join(f"{k}@example.com,{k % 7},{k % 2}\n" for k in range(1000))
    Path("data.csv").write_text(f"mail,x,y\n{rows}")
    succeed(sagapp, f"convert data.csv data.npz --label y {flags}")
    succeed(sagapp, f"train data.csv model --label y --l2 0.1 {flags}")
    assert not any(b"@example" in Path(name).read_bytes() for name in ("model", "data.npz"))
    assert "@" not in str(as_json(sagapp, "show model"))


def test_a_shuffled_row_number_draws_a_warning(sagapp):
    rows = "".join(f"{k},{int(k > 50)}\n" for k in np.random.default_rng(0).permutation(100))
    Path("data.csv").write_text(f"rownames,y\n{rows}")
    warning = succeed(sagapp, "train data.csv model --label y --l2 0.1").err
    assert "'rownames' looks like an identifier" in warning
