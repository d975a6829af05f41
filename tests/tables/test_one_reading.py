"""A row is encoded in one way: alone or among others, and from any kind of source."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sagapp_jax import load_table
from sagapp_jax._files.encoding import Encoding
from sagapp_jax._tables.inputs import encoded, encoded_like
from sagapp_jax._tables.table import encode_like
from tests.tables.conftest import assert_same, columns_of

EPOCH = datetime.date(1970, 1, 1)
# The separator, what writes a number, and the form of a date.
STYLES = [
    (",", str, "%Y-%m-%d"),
    (";", lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")), "%m.%d.%Y"),
    ("\t", lambda x: f"{x:,}", "%d/%m/%y"),
    ("|", lambda x: str(x).replace(".", ","), "%m/%d/%Y"),
]
CELLS = {
    "amount": [1234.5, 2500, 2.125, 1000, -0.5, 17],
    "day": [datetime.date(1955, 3, 25), datetime.date(1969, 2, 3), datetime.date(2001, 12, 1)],
    "zip": ["01234", "99501", "10115"],
    "word": ["none", "Total", "# 1", 'a;b,"c"', "Malmö"],
    "flag": [True, False],
}


def as_text(rows, names, style):
    separator, number, day = style

    def cell(x):
        if isinstance(x, str):
            return '"' + x.replace('"', '""') + '"' if '"' in x else x
        if isinstance(x, datetime.date):
            return x.strftime(day)
        return "" if x is None else str(x) if isinstance(x, bool) else number(x)

    return "".join(separator.join(map(cell, row)) + "\n" for row in [names, *rows])


@pytest.mark.filterwarnings("ignore:.*years of two digits, taken for 1955 to 2001")
@pytest.mark.filterwarnings("ignore:.*bare separators")
@pytest.mark.parametrize("seed", range(12))
def test_a_row_gives_one_row_and_always_the_same(load, small_batches, tmp_path, seed):
    rng, style = np.random.default_rng(seed), STYLES[seed % 4]
    names = [str(name) for name in rng.permutation(list(CELLS))[: (5, 2, 1)[seed // 4]]]
    rows = [[CELLS[name][k % len(CELLS[name])] for name in names] for k in range(6)]
    rows += [
        [None if rng.random() < 0.3 else rng.choice(np.array(CELLS[n], object)) for n in names]
        for _ in range(40)
    ] + [[None] * len(names)]
    table = load(as_text([[*row, 1] for row in rows], [*names, "y"], style))

    for name, own in zip(names, zip(*rows, strict=True), strict=True):
        if name in ("zip", "word"):
            for level in CELLS[name]:
                assert columns_of(table)[f"{name}={level}"] == [x == level for x in own]
        else:
            values = [(x - EPOCH).days if name == "day" and x else x for x in own]
            values = np.array(values, float)
            assert_allclose(columns_of(table)[name], np.nan_to_num(values, nan=np.nanmean(values)))

    stored = Encoding.from_json(table._encoding.to_json())
    columns = {name: list(own) for name, own in zip(names, zip(*rows, strict=True), strict=True)}
    polars = pl.DataFrame(columns, strict=False)
    for chosen in [list(range(len(rows))), [1], [2], [len(rows) - 1], rng.integers(40, size=3)]:
        (tmp_path / "text").write_text(as_text([rows[k] for k in chosen], names, style), "utf-8")
        polars[chosen].write_parquet(tmp_path / "typed")
        frames = polars[chosen], polars[chosen].to_pandas()
        for source in (tmp_path / "text", tmp_path / "typed", *frames):
            assert_allclose(encode_like(source, stored).X.toarray(), table.X[chosen].toarray())


def first(table):
    return table.X[:, 0].toarray().ravel().tolist()


@pytest.mark.parametrize("decimal", [None, ","])
def test_the_decimal_mark_is_that_of_training(load, decimal):
    table = load("x;y\n1.234,5;0\n2.500;1\n", decimal=decimal)
    assert first(load("x\n2.500\n", like=table)) == [2500]
    assert first(load("x\n2.5\n7,5\n", like=table)) == [2.5, 7.5]
    assert first(load("x\n2.500\n", like=table, decimal=".")) == [2.5]
    with pytest.raises(ValueError, match=r"column 'x'.* should be ',', but some cells .*--decimal"):
        load("x\n2.5\n2.125\n", like=table)


def test_batches_share_a_mark(load, small_batches):
    whole = "7;1\n" * 400
    assert first(load(f"x;y\n{whole}0,5;1\n{whole}2.500;1\n"))[400::401] == [0.5, 2500]
    with pytest.raises(ValueError, match=r"line 2, column 'x': '2\.500' may have a decimal mark"):
        load(f"x;y\n2.500;1\n{whole}0,5;1\n")
    with pytest.raises(ValueError, match=r"column 'x': .* leaves a doubt"):
        load('x,y\n"2,500",1\n' + whole.replace(";", ",") + '"0,5",1\n')
    with pytest.raises(ValueError, match=r"column 'x': .* leaves a doubt"):
        load(f"x;y\n2.125;1\n{whole}0,5;1\n", like=load("x,y\n0.5,1\n"))


def test_words_before_a_column_shows_its_kind_are_kept(load, small_batches):
    text = "x,z,y\n" + "none,none,1\n" * 200 + "mild,3,0\n"
    assert columns_of(load(text))["x=none"] == [1] * 200 + [0]
    assert columns_of(load(text))["z=(blank)"] == [1] * 200 + [0]
    assert_same(load(text, like=load(text, hash_bits=5)), load(text, hash_bits=5))


def days(*dates):
    return [(datetime.date.fromisoformat(date) - EPOCH).days for date in dates]


def test_the_order_of_a_date_is_that_of_training(load):
    table = load("t,y\n03.25.2024,0\n")
    assert first(load("t\n02.03.2024\n", like=table)) == days("2024-02-03")
    with pytest.raises(ValueError, match=r"column 't'.* order should be 'mdy'.*--date-order"):
        load("t\n02.03.2024\n25.03.2024\n", like=table)
    with pytest.raises(ValueError, match="'30/02/24' is not a date"):
        load("t\n30/02/24\n", like=load("t,y\n25/03/24,0\n26/03/24,1\n"))


def test_years_of_two_digits(load):
    with pytest.warns(UserWarning, match="'born' has years of two digits, taken for 1955 to 1969"):
        table = load("born,y\n15/03/55,0\n14/01/69,1\n")
    assert first(table) == days("1955-03-15", "1969-01-14")
    assert first(load("born\n01/02/40\n", like=table)) == days("1940-02-01")
    assert first(load("born\n15/03/55\n", like=load("born,y\n1960-01-01,0\n"))) == first(table)[:1]
    for text in ("t,y\n24-01-31,0\n", "t,y\n24/01/31,0\n24/02/01,1\n"):
        with pytest.raises(ValueError, match=r"column 't': .* or the year; say which"):
            load(text)
        assert first(load(text, date_order="ymd"))[:1] == days("2024-01-31")
    assert first(load("t,y\n31/01/24,0\n01/02/24,1\n")) == days("2024-01-31", "2024-02-01")
    with pytest.warns(UserWarning), pytest.raises(ValueError, match=r"'t'.* span a century"):
        load("t,y\n" + "".join(f"25 Jan {year:02},0\n" for year in range(100)))


def test_names_of_months(load):
    cells = ["31. März 2024", "31 mars 2024", "31 de marzo de 2024", '"March 31st, 2024"']
    assert first(load("t,y\n" + "".join(f"{c},0\n" for c in cells))) == days("2024-03-31") * 4
    assert load("t,y\nMay 2024,0\n1.2.10,1\n").names == ["t=1.2.10", "t=May 2024"]


@pytest.mark.parametrize("unit", ["%", " kg", "k"])
def test_a_unit_that_only_some_cells_have(load, unit):
    text = "x,y\n" + "".join(f"{k * k}{unit},0\n" for k in range(1, 30))
    with pytest.raises(ValueError, match=r"line 31, column 'x': '0\.12' lacks this column's unit"):
        load(text + "0.12,1\n")
    table = load(text + "0,1\n")
    assert first(load(f"x\n12{unit}\n", like=table)) == [12]
    if unit == " kg":
        assert first(load("x\n12\n", like=table)) == [12]
    else:
        with pytest.raises(ValueError, match=r"column 'x': '0\.12' lacks"):
            load_table(pd.DataFrame({"x": [0.12]}), like=table)


def test_several_units_are_named(load):
    with pytest.warns(UserWarning, match="'x' has numbers in several units, as in '5k'"):
        load("x,y\n5k,0\n900,1\n1.5M,1\n")
    assert load("x,y\n1a,0\n2,1\n2c,1\n").names == ["x=1a", "x=2", "x=2c"]


def test_types_are_believed(load, tmp_path):
    zips = [str(98001 + 3 * k) for k in range(68)] * 2
    frame = pd.DataFrame({"zip": zips, "size": pd.Categorical([10, 20] * 68), "y": 1})
    frame = frame.set_axis(pd.Index(np.arange(136) * 7, name="key"))
    table = load_table(frame, "y")
    assert table.names == [*(f"zip={each}" for each in zips[:68]), "size=10", "size=20"]
    assert_same(load(frame.to_parquet()), table)
    assert load_table(frame, "y", numeric=["zip", "size"]).names == ["zip", "size"]
    with pytest.warns(UserWarning, match="'x' is stored as text.*numeric="):
        assert len(load_table(pd.DataFrame({"x": [f"{k}.5" for k in range(40)] * 2})).names) == 40
    assert load_table(pd.DataFrame({"x": ["1", "2"] * 20 + ["two"]})).X.shape == (41, 3)
    unparsed = pd.DataFrame({"t": ["1970-01-02", None], "cost": ["$1,200", "$3"], "n": ["4", "?"]})
    assert load_table(unparsed).X[0, :3].toarray().tolist() == [[1, 1200, 4]]


def test_text_shows_that_digits_are_codes(load):
    for text in ('zip,y\n"01234",0\n"99501",1\n', "zip,y\n01234,0\n99501,1\n"):
        table = load(text)
        assert table.names == ["zip=01234", "zip=99501"]
        assert first(load_table(pd.DataFrame({"zip": [1234, 99501]}), like=table)) == [1, 0]
    assert load('"","zip","y"\n"1","10115",0\n"2",NA,1\n').names == ["zip=(blank)", "zip=10115"]
    assert load('"n","y"\n"10115","0"\n"2","1"\n').names == ["n"]


def test_a_time_is_read_from_the_text_that_its_frame_writes(load):
    frame = pd.DataFrame({"wait": pd.to_timedelta([90.5, -9e4], "s"), "at": datetime.time(1, 2)})
    table = load_table(frame)
    assert_same(load(frame.to_csv(index=False), None, like=table), table)


def test_labels_keep_their_spelling(load, small_batches):
    for labels in (["1.1", "1.10"], ["01", "2"], ["+", "-"]):
        assert load("x,y\n1,{}\n2,{}\n".format(*labels)).y.tolist() == labels
    assert load("x,y\n1,+1\n2,-1\n3,2.50\n")._encoding.spellings == ((1, "+1"), (2.5, "2.50"))
    assert load("x,y\n1,TRUE\n2,false\n")._encoding.spellings == ((1, "TRUE"),)
    late = "x,y\n" + "1,1.1\n" * 300 + "1,1.10\n"
    with pytest.raises(ValueError, match=r"'y' has both '1\.1' and '1\.10'"):
        load(late)
    assert load(late, numeric=["y"]).y[-1] == 1.1 and load(late, categorical="y").y[-1] == "1.10"


@pytest.mark.filterwarnings("ignore:.*bare separators")
def test_no_row_to_predict_is_lost(load):
    assert first(load("x\n1\n\n3\n", like=load("x,y\n1,0\n3,1\n"))) == [1, 2, 3]
    assert first(load("x,z,y\n1,1,0\n,,\n3,3,\n", like=load("x,z,y\n1,1,0\n3,3,1\n"))) == [1, 2, 3]
    sparse = "no,,,,a\n" + "yes,1,2,3,b\n" * 3
    assert load(sparse, 5, header=False).y.tolist() == ["a", "b", "b", "b"]
    table = load("None,1,0\n0,1,2\n5,6,1\n", 3, header=False)
    for text in ("None,1,0\n7,8,9\n", "0,1,2\n7,8,9\n", ",,\n7,8,9\n", ",,\n,,\n"):
        for header in (None, False):
            assert load(text, None, like=table, header=header).X.shape[0] == 2
    years = load("2019,2020,y\n5,6,7\n")
    assert first(load("2019,2020\n1,2\n", like=years)) == [1]


@pytest.mark.parametrize(
    ("needed", "other"),
    [("change", "% change"), ("cost $", "cost €"), ("t+1", "t-1"), ("x1.1", "x11"), ("n", "#n")],
)
def test_another_column_is_not_taken(load, needed, other):
    table = load(f"net_sales,{needed},y\n1,2,0\n")
    assert first(load(f"Net Sales,{needed}\n5,2\n", like=table)) == [5]
    with pytest.raises(ValueError, match=r"has no column .*, which the model needs"):
        load(f"net_sales,{other}\n1,2\n", like=table)


def test_a_folder_of_parts(load, tmp_path):
    frame = pd.DataFrame({"x": [0.5, 1, 2, 7], "town": ["a/b", "a/b", "c", "c"], "y": [0, 1, 0, 1]})
    table = load_table(frame, "y")
    frame.to_parquet(tmp_path / "pandas", partition_cols=["town"])
    pl.from_pandas(frame).write_parquet(tmp_path / "polars", partition_by="town")
    (spark := tmp_path / "spark").mkdir()
    with pytest.raises(ValueError, match="spark holds no rows"):
        load_table(spark, "y")
    for name, part in {"part-10": frame[2:], "part-2": frame[:2], "part-3": frame[:0]}.items():
        part.to_csv(spark / name, index=False)
    (spark / "_SUCCESS").touch()
    (spark / ".part-2.crc").write_bytes(b"crc\0\1")
    for folder in ("pandas", "polars", "spark"):
        assert_same(load_table(tmp_path / folder, "y"), table)
        assert_same(load_table(tmp_path / folder, like=table), table)


def test_a_column_of_numbers_may_name_the_folders(tmp_path):
    frame = pd.DataFrame({"x": [0.5, 1, 2], "year": [2020, 2021, 2024], "y": [0, 1, 0]})
    frame.to_parquet(tmp_path / "parts", partition_cols=["year", "y"])
    assert_same(load_table(tmp_path / "parts", "y"), load_table(frame, "y"))


@pytest.mark.filterwarnings("ignore:.*identifier")
@pytest.mark.parametrize("options", [{"min_count": None}, {"hash_bits": 8}])
def test_an_encoding_holds_no_uncommon_level(options):
    frame = pd.DataFrame({"mail": [f"{k}@example.com" for k in range(1000)] + ["shop"] * 20})
    table = load_table(frame, **options)
    assert b"@" not in table._encoding.to_json() and b"shop" in table._encoding.to_json()
    assert_same(load_table(frame, like=table), table)


def test_an_earlier_encoding_applies_as_it_did(tmp_path):
    stored = b"""{"header": ["x", "p", "w", "t"], "fields": [
        {"name": "x", "kind": "number", "mean": 4, "has_blanks": true},
        {"name": "p", "kind": "number", "unit": "%"},
        {"name": "w", "kind": "levels", "levels": ["a"], "rare": ["b"]},
        {"name": "t", "kind": "date"}]}"""
    (path := tmp_path / "new").write_text("x;p;w;t\n2.500;12;b;15/03/55\n;1%;c;14/01/69\n")
    encoding = Encoding.from_json(Encoding.from_json(stored).to_json())
    with pytest.warns(UserWarning, match="'w' in 1 of 2 rows"):
        table = encode_like(path, encoding)
    assert table.names == ["x", "x=(blank)", "p", "w=a", "w=(rare)", "t"]
    expected = [[2.5, 0, 12, 0, 1, *days("2055-03-15")], [4, 1, 1, 0, 0, *days("1969-01-14")]]
    assert table.X.toarray().tolist() == expected and encoding.numeric.tolist() == [0, 2, 5]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, lambda c: pl.DataFrame(c).to_arrow()])
def test_a_blank_moves_no_column_of_a_frame(kind):
    gappy = kind({"a": [1.0, None, 3.0], "b": [True, False, True]})
    matrix, encoding = encoded(gappy)
    assert (
        matrix.tolist()
        == [[1, 1, 0], [2, 0, 1], [3, 1, 0]]
        == load_table(gappy).X.toarray().tolist()
    )
    assert encoding.names(range(3)) == ["a", "b", "a=(blank)"]
    _, plain = encoded(kind({"a": [1.0, 7.0], "b": [0, 1]}))
    assert encoded_like(gappy, plain).tolist() == [[1, 1], [4, 0], [3, 1]]
    assert encoded_like(kind({"b": [1], "a": [None]}), plain).toarray().tolist() == [[4, 1]]


@pytest.mark.parametrize("units", [("mW", "MW"), ("MB", "Mb")])
def test_units_that_differ_only_in_case_are_not_one(units, tmp_path):
    def table(first, second):
        lines = (f"{k + 0.5} {second if k == 7 else first},{k % 2}" for k in range(30))
        (tmp_path / "t.csv").write_text("size,y\n" + "\n".join(lines) + "\n")
        return load_table(tmp_path / "t.csv", "y")

    with pytest.raises(ValueError, match=r"size.*differ in size"):
        table(*units)
    assert list(table("kg", "KG").names) == ["size"]
