"""What becomes of each kind of column."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import murmurhash3_32

from sagapp_jax import load_table
from sagapp_jax._tables import tally
from tests.tables.conftest import assert_same, columns_of


def random_frame(seed, n=300):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "amount": rng.normal(size=n).round(2),
            "town": rng.choice(["Oslo", "São Paulo", 'the "Hague"', "a,b", "x;y"], n),
            "count": rng.integers(0, 3, n).astype(float),
            "code": [f"k{k}" for k in rng.integers(0, 40, n)],
        }
    ).mask(rng.random((n, 4)) < rng.choice([0, 0.1, 0.5], 4))
    frame.iloc[: n // 2, seed % 4] = None  # Its kind shows only in a later batch.
    return frame.assign(y=rng.choice(["no", "yes"], n))


def by_pandas(frame):
    expected = {}
    for name, column in frame.drop(columns="y").items():
        if column.dtype.kind == "f":
            expected[name] = column.fillna(column.mean())
            expected |= {f"{name}=(blank)": column.isna()} if column.isna().any() else {}
        else:
            expected |= pd.get_dummies(column.fillna("(blank)"), name, "=").items()
    return expected


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_pandas(load, small_batches, seed):
    frame = random_frame(seed)
    table, expected = load(frame.to_csv(index=False)), by_pandas(frame)
    assert sorted(table.names) == sorted(expected)
    for name, column in columns_of(table).items():
        assert_allclose(column, expected[name].astype(float), atol=1e-14)
    assert_array_equal(table.y, frame["y"])
    assert table.X.data.all() and (np.diff(table.X[0].indices) > 0).all()
    assert_same(load_table(frame, "y"), table)
    assert_same(load(frame.to_csv(index=False), like=table), table)


@pytest.mark.parametrize("seed", range(4))
def test_hashed_levels_go_where_the_manual_says(load, small_batches, seed):
    frame = random_frame(seed).rename(columns={"town": "Town"})
    table = load(frame.to_csv(index=False), hash_bits=3, crosses=[("Town", "code")])
    levels = frame[["Town", "code"]].fillna("")
    levels["Town:code"] = levels["Town"] + "\x1f" + levels["code"]
    expected = np.zeros((len(frame), 8))
    for field, column in levels.items():
        own = murmurhash3_32(field.lower(), 0, positive=True)
        for row, level in enumerate(column):
            expected[row, murmurhash3_32(level, own, positive=True) % 8] += 1
    assert_array_equal(table.X[:, -8:].toarray(), expected)
    assert table.names[0] == "amount" and table.names[-8].startswith("#0")
    assert_same(load_table(frame, like=table), table)


def test_named_columns_crosses_and_rare_levels(load):
    text = "a,b,c,y\n1,u,7,0\n1.0,u,7,1\n2,v,8,0\n2,u,9,1\n3,,9,1\n"
    table = load(text, categorical=["a"], drop="c", crosses=[("a", "b")], min_count=2)
    assert columns_of(table) == {
        **{"a=1": [1, 1, 0, 0, 0], "a=2": [0, 0, 1, 1, 0], "a=(rare)": [0, 0, 0, 0, 1]},
        **{"b=(blank)": [0, 0, 0, 0, 1], "b=u": [1, 1, 0, 1, 0], "b=(rare)": [0, 0, 1, 0, 0]},
        **{"a:b=1:u": [1, 1, 0, 0, 0], "a:b=(rare)": [0, 0, 1, 1, 1]},
    }
    assert table.groups.tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    new = load("B,A\nv,3\nw,4\n", like=table)
    assert new.y is None and new.X.toarray().tolist() == [[0, 0, 1, 0, 0, 1, 0, 1]] * 2


def test_new_rows_are_matched_by_name(load):
    table = load("age,Age,town,y\n1,10,u,a\n3,30,v,b\n")
    new = load("y,extra,town,Age,age\nc,5,v,20,\n,5,u,7,8\n", like=table)
    assert new.X.toarray().tolist() == [[2, 20, 0, 1], [8, 7, 1, 0]]
    assert new.y.tolist() == ["c", ""]
    with pytest.raises(ValueError, match="no column 'Age', which the model needs"):
        load("age,town\n1,u\n", like=table)
    with pytest.raises(ValueError, match=r"line 2, column 'age': 'old' is not a number.* training"):
        load("age,Age,town\nold,1,u\n", like=table)
    for empty in ("", "\n\n", "age,Age,town\n"):
        assert load(empty, like=table).X.shape == (0, 4)
    with pytest.warns(UserWarning, match="no header, so its columns are taken in the order"):
        assert load("5,6,u\n7,8,u\n", like=table).X[0].toarray().tolist() == [[5, 6, 1, 0]]
    with pytest.warns(UserWarning, match="did not see.* 'town' in 12 of 12 rows"):
        load("age,Age,town\n" + "1,1,w\n" * 12, like=table)
    with pytest.warns(UserWarning, match="such as 'U', where training had 'u'"):
        load("age,Age,town\n1,1,U\n", like=table)


@pytest.mark.parametrize("filler", ["", " \n"])
def test_a_row_of_blanks_keeps_its_place_among_rows_to_predict(load, small_batches, filler):
    table = load("x,z,y\n1,1,0\n,,\n3,3,1\n")
    assert table.X.shape == (2, 2)
    with pytest.warns(UserWarning, match="ends with lines of bare separators"):
        new = load("x,z\n" + f",\n,\n{filler}5,5\n" * 300 + ",\n,\n", like=table)
    assert new.X.toarray()[:, 0].tolist() == [2, 2, 5] * 300 + [2, 2]


def test_labels_keep_their_kind(load):
    text = "x,n,word,flag\n1,2.5,b,TRUE\n2,0,a,false\n"
    assert load(text, "n").y.tolist() == [2.5, 0]
    assert load(text, "word").y.tolist() == ["b", "a"]
    assert load(text, "flag").y.tolist() == [True, False]
    assert load(text, ["n", "x"]).y.tolist() == [[2.5, 1], [0, 2]]
    assert load(text, None).y is None


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("row", range(30)),
        ("n", np.random.default_rng(0).permutation(30)),
        ("rownames", np.random.default_rng(0).permutation(900)[:30]),
        ("n", np.random.default_rng(0).permutation(900)[:300]),
        ("IDpol", range(0, 90, 3)),
        ("user", [f"u{k}" for k in range(30)]),
    ],
)
def test_an_identifier_draws_a_warning(load, name, cells):
    text = f"{name},price,y\n" + "".join(f"{c},{k * k},{k % 2}\n" for k, c in enumerate(cells))
    with pytest.warns(UserWarning, match=f": '{name}' looks like an identifier"):
        load(text)
    load(text, drop=[name])


@pytest.mark.parametrize("where", [1, 30, 2999])
@pytest.mark.parametrize("kinds", [2, 3000])
def test_a_stray_word_is_reported(load, small_batches, where, kinds):
    cells = [str(k * 7 % kinds) for k in range(3000)]
    cells[where] = "twelve"
    text = "x,y\n" + "".join(f"{cell},1\n" for cell in cells)
    with pytest.raises(ValueError, match=f"line {where + 2}, column 'x': 'twelve' is not a number"):
        load(text)


def test_words_among_numbers_that_are_no_accident(load):
    doors = "doors,y\n" + "2,0\n3,1\n4,0\n5more,1\n" * 5
    assert load(doors).names == ["doors=2", "doors=3", "doors=4", "doors=5more"]
    tickets = "ticket,y\n" + "".join(f"{'PC ' * (k % 4 == 0)}{k},1\n" for k in range(60)) * 2
    with pytest.warns(UserWarning, match="mixes numbers with words such as 'PC 0'"):
        assert len(load(tickets).names) == 60
    with pytest.warns(UserWarning, match="has both 'Oslo' and 'oslo'"):
        load("town,y\nOslo,1\noslo,0\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "clams"}, "no column 'clams'; did you mean 'claims'"),
        ({"drop": ["z"]}, "no column 'z'; its columns are 'x', 'claims', 'y'"),
        ({"drop": ["x", "claims"]}, "no column left"),
        ({"drop": ["y"]}, "'y' is the label"),
        ({"crosses": [("x", "y")]}, "and no label"),
        ({"hash_bits": 31}, "from 1 to 30"),
        ({"min_count": 0}, "1 or more"),
        ({"decimal": ";"}, "decimal must be"),
    ],
)
def test_wrong_arguments(load, options, message):
    with pytest.raises(ValueError, match=message):
        load("x,claims,y\n1,2,3\n", **options)


@pytest.mark.filterwarnings("ignore:.*identifier")
def test_levels_and_classes_have_limits(monkeypatch):
    words = pa.table({"x": [1] * 70_000, "word": [f"w{k}" for k in range(70_000)]})
    with pytest.raises(ValueError, match="'word' has more than the limit of 65,536 classes"):
        load_table(words, "word")
    monkeypatch.setattr(tally, "MAX_LEVELS", 1000)
    with pytest.raises(ValueError, match=r"limit of 1,000 levels, most .* 'word'.*--hash-bits"):
        load_table(words, "x")
    assert load_table(words, "x", hash_bits=10).X.shape == (70_000, 1024)
    with pytest.raises(ValueError, match=r"row 1, column 'word'.* limit of 65,536 bytes"):
        load_table(pa.table({"word": ["a", "b" * 70_000]}))
