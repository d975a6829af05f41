"""Parquet, and the tables of pandas, Polars and Arrow."""

import datetime
import decimal
import gzip

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sagapp_jax import load_table
from tests.tables.conftest import assert_same, columns_of

TEXT = """n,x,flag,town,day,grade,y
1,0.5,true,Oslo,2020-01-01,7,a
,1.5,false,,2020-01-03,8,b
3,,true,Rome,,7,a
"""
DAYS = [datetime.date(2020, 1, 1), datetime.date(2020, 1, 3), None]
ARROW = pa.table(
    {
        "n": pa.array([1, None, 3], pa.int16()),
        "x": pa.array([0.5, 1.5, None], pa.float32()),
        "flag": [True, False, True],
        "town": pa.array(["Oslo", None, "Rome"]).dictionary_encode(),
        "day": DAYS,
        "grade": [7.0, 8.0, 7.0],
        "y": ["a", "b", "a"],
    }
)
FRAMES = {
    "arrow": lambda: ARROW,
    "batch": lambda: ARROW.to_batches()[0],
    "chunks": lambda: pa.concat_tables([ARROW[:1], ARROW[1:]]),
    "pandas": lambda: ARROW.to_pandas().set_axis([5, 5, 9]),
    "objects": lambda: ARROW.to_pandas().astype(object),
    "nullable": lambda: ARROW.to_pandas().convert_dtypes(),
    "arrow in pandas": lambda: ARROW.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda: pl.from_arrow(ARROW),
    "lazy": lambda: pl.from_arrow(ARROW).lazy(),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_reads_as_its_text(load, name):
    text, frame = load(TEXT, categorical=["grade"]), FRAMES[name]()
    assert_same(load_table(frame, "y", categorical=["grade"]), text)
    assert_same(load_table(frame, like=text), text)


def test_parquet_reads_as_its_text(load, tmp_path):
    text, path = load(TEXT), tmp_path / "table"
    pq.write_table(ARROW, path, row_group_size=2)
    assert_same(load_table(path, "y"), text)
    assert_same(load(gzip.compress(path.read_bytes())), text)
    ARROW.to_pandas().set_axis([5, 3, 9]).to_parquet(path)
    assert_same(load_table(path, "y"), text)
    with pytest.raises(ValueError, match="truncated or corrupt"):
        load(path.read_bytes()[:-20])


def test_other_types():
    frame = pd.DataFrame(
        {
            "money": [decimal.Decimal("1.25"), decimal.Decimal("2.50")],
            "wait": pd.to_timedelta([90, 30], unit="s"),
            "clock": [datetime.time(1), datetime.time(0, 1)],
            "zoned": pd.to_datetime(["1970-01-02 13:00"] * 2).tz_localize("Etc/GMT-1"),
            "month": pd.period_range("1970-01", periods=2, freq="M"),
            "band": pd.cut([1, 9], [0, 5, 10]),
            "rank": pd.Categorical([3, 1]),
            "zip": ["01234", "99501"],
            "mixed": ["a", 1],
            "sparse": pd.arrays.SparseArray([0.0, 2.0]),
            "half": np.array([1, 2], np.float16),
            "nothing": [None, None],
            7: np.array([2**63, 0], np.uint64),
        }
    )
    assert columns_of(load_table(frame)) == {
        **{"money": [1.25, 2.5], "wait": [90, 30], "clock": [3600, 60], "zoned": [1.5, 1.5]},
        **{"month": [0, 31], "band=(0, 5]": [1, 0], "band=(5, 10]": [0, 1]},
        **{"rank=1": [0, 1], "rank=3": [1, 0], "zip=01234": [1, 0], "zip=99501": [0, 1]},
        **{"mixed=1": [0, 1], "mixed=a": [1, 0], "sparse": [0, 2], "half": [1, 2], "7": [2**63, 0]},
    }


def test_what_cannot_be_encoded():
    lists = pa.table({"tags": [[1], [2]], "x": [1.0, np.inf], "z": [1, 2]})
    with pytest.raises(ValueError, match="'tags' has the type list"):
        load_table(lists)
    with pytest.raises(ValueError, match="row 1, column 'x': 'inf' is not finite"):
        load_table(lists, drop=["tags"])
    with pytest.raises(TypeError, match="pandas, Polars or Arrow, not ndarray"):
        load_table(np.eye(2))


def test_without_arrow_the_error_says_how_to_install_it(python):
    script = "import sys; sys.modules['pyarrow'] = None; import sagapp_jax as s; s.load_table('a')"
    assert 'pip install "sagapp-jax[tables]"' in python(script).communicate()[1]
