"""Files as people save them give the clean file's result, or a message that names the cause."""

import csv
import datetime
import gzip
import io
import lzma
import re
import unicodedata

import numpy as np
import pytest

from sagapp_jax._tables import delimited
from sagapp_jax._tables.source import Clues
from tests.tables.conftest import assert_same, columns_of

HEADER = ["price", "town", "member", "joined", "y"]
TOWNS = ["Malmö", "New York", "a, b; c", 'the "Hague"', ""]


def rows(price=str, member=lambda flag: str(flag).lower(), day=str):
    rng = np.random.default_rng(0)
    return [
        [
            "" if k == 3 else price(round(rng.normal(1000, 1500), 2)),
            TOWNS[k % 5],
            member(k % 3 == 0),
            day(datetime.date(2019, 1, 25) + datetime.timedelta(47 * k)),
            str(k % 2),
        ]
        for k in range(40)
    ]


def written(body=None, header=HEADER, **dialect):
    file = io.StringIO()
    writer = csv.writer(file, **{"lineterminator": "\n"} | dialect)
    writer.writerows([*([header] if header else []), *(body or rows())])
    return file.getvalue()


def continental(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


CLEAN = written()
TOP, *LINES = CLEAN.splitlines(keepends=True)
DAYS = "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y"
DAYS += "%m/%d/%y 12:00 AM", "%Y-%m-%dT05:30:00+05:30", "%a, %d %b %Y 01:00:00 +0100"
DAYS += "%d%b%Y", "%Y-%b-%d", "%Y-%m-%d 00:00:00.0000000 UTC", "%Y-%m-%d 02:00:00+02"
SAME = {
    "crlf": written(lineterminator="\r\n"),
    "cr": written(lineterminator="\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": written(delimiter="\t"),
    "bars": written(delimiter="|"),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "decimal commas": written(rows(lambda x: str(x).replace(".", ",")), delimiter=";"),
    "quoted decimal commas": written(rows(lambda x: str(x).replace(".", ","))),
    "points between thousands": written(rows(continental), delimiter=";"),
    "spaces between thousands": written(rows(lambda x: continental(x).replace(".", "\xa0"))),
    "commas between thousands": written(rows(lambda x: f"{x:,}")),
    "dollars": written(rows(lambda x: f"${x:,}" if x > 0 else f"(${-x:,})")),
    "units": written(rows(lambda x: f"{x} kg".replace("-", "−"))),
    "exponents": written(rows(lambda x: f"{x:.8E}")),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": written(delimiter="\t").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "split accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "broken lines": written([[a, b.replace(" ", "\r\n"), *rest] for a, b, *rest in rows()]),
    "empty rows": "\n"
    + TOP
    + "\n".join(LINES[:20])
    + ",,,,\n  \n"
    + "".join(LINES[20:])
    + ",,,,\n",
    "title": "Members, as of May\n\n" + CLEAN,
    "padded title": "Members,,,,\n,,,,\n" + CLEAN,
    "comments": "# by: me, today\n" + TOP + "# a note\n" + "".join(LINES) + "\x1a",
    "stated separator": "sep=;\n" + written(delimiter=";"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "names in capitals": written(header=[f" {name.upper()} " for name in HEADER]),
    "padded cells": written([[f" {cell} " for cell in row] for row in rows()]),
    "space before quotes": written(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "reversed": written([row[::-1] for row in rows()], HEADER[::-1]),
    "last separator": CLEAN.replace("\n", ",\n"),
    "last separator below the header": TOP + "".join(LINES).replace("\n", ",\n"),
    "last separator in the header": TOP.replace("\n", ",\n") + "".join(LINES),
    "index": written([[k, *row] for k, row in enumerate(rows())], ["", *HEADER]),
    "index of R": written([[k, *row] for k, row in enumerate(rows())]),
    "quotes of Spark": written(doublequote=False, escapechar="\\", quoting=csv.QUOTE_ALL),
    "write.table of R": written(
        [[str(k), float(a) if a else "NA", *rest] for k, (a, *rest) in enumerate(rows())],
        delimiter=" ",
        quoting=csv.QUOTE_NONNUMERIC,
        doublequote=False,
        escapechar="\\",
    )
    .replace('"0"\n', "0\n")
    .replace('"1"\n', "1\n"),
    "psql": written(delimiter="|").replace("\n", "\n-----+----\n", 1) + "(40 rows)\n\n",
    "mysql": "+---+--+\n" + written(delimiter="|").replace("\n", "\n+---+--+\n", 1) + "+---+--+\n",
    "sqlcmd": TOP + "-----,----,------,------,-\n" + "".join(LINES) + "\n(40 rows affected)\n",
    "TRUE": written(rows(member=lambda flag: str(flag).upper())),
    **{
        f"blank as {word}": written([[cell or word for cell in row] for row in rows()])
        for word in ("NA", "n/a", "NULL", "NaN", "#N/A", " ")
    },
    **{form: written(rows(day=lambda day, form=form: day.strftime(form))) for form in DAYS},
}


@pytest.mark.parametrize("name", SAME)
def test_it_reads_as_the_clean_file(load, name, request):
    clean = load(CLEAN)
    assert_same(load(SAME[name]), clean)
    request.getfixturevalue("small_batches")
    assert_same(load(SAME[name]), clean)
    if name not in ("dollars", "units", "empty rows"):  # Another unit, and rows to predict.
        assert_same(load(SAME[name], like=clean), clean)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_one_sign_tells_the_encoding(load, encoding):
    for level in ("€", "£", "ÀÉÎ", "Côte d’Azur", "µg/m³"):
        for others in (1, 70_000):  # It may come in a later block.
            table = load(("t,y\n" + "Oslo,10\n" * others + f"{level},0\n").encode(encoding))
            assert sorted(table.names) == sorted(["t=Oslo", f"t={level}"])


def test_the_clean_file(load):
    found = columns_of(load(CLEAN))
    towns = ["(blank)", "Malmö", "New York", "a, b; c", 'the "Hague"']
    assert list(found) == ["price", *(f"town={t}" for t in towns), *HEADER[2:4], "price=(blank)"]
    assert found["joined"][:2] == [17921, 17968] and found["member"][:4] == [1, 0, 0, 1]


def test_no_header_and_numbers_as_names(load):
    table = load(written(header=None), 5, categorical=["2-3"], drop=["column4"])
    assert table.names[0] == "column1" and table.names[-2] == "column3=true"
    assert table.y.tolist() == [0, 1] * 20
    unlabelled = load(written([row[:4] for row in rows()], None), None, like=table)
    assert (unlabelled.X != table.X).nnz == 0
    with pytest.raises(ValueError, match="it has no header, so its columns are called 1 to 5"):
        load(written(header=None))
    assert load("0,1,2\n5,6,7\n", "2").y.tolist() == [7]
    assert load("0,1,2\n5,6,7\n", "2", header=False).y.tolist() == [1, 6]
    assert load("2019,2020,y\n5,6,7\n").names == ["2019", "2020"]


def test_repeated_names(load):
    assert load("x,x,x.1,,y\n1,2,3,4,5\n").names == ["x", "x.2", "x.1", "column4"]
    with pytest.raises(ValueError, match="two columns are called 'y'"):
        load("x,y,y\n1,2,3\n")


def test_one_column_and_bare_quotes(load):
    table = load('disk,y\n5" floppy,0\n"3.5"" one",1\n5" floppy,1\n')
    assert table.names == ['disk=3.5" one', 'disk=5" floppy']
    with pytest.warns(UserWarning, match="'disk' in 1 of 2 rows"):
        assert load('disk\n5" floppy\n""\n', like=table).X.toarray().tolist() == [[0, 1], [0, 0]]


def test_times(load):
    cells = ["1970-01-02 06:00", "2 Jan 1970 6:00:00.5 PM", "1970-01-02T00:00:00-06:00"]
    cells += ["1970/01/02 24:00"]
    found = columns_of(load("t,y\n" + "".join(f"{cell},1\n" for cell in cells)))["t"]
    assert found == pytest.approx([1.25, 1.75 + 0.5 / 86400, 1.25, 2], abs=1e-12)


def test_what_is_ambiguous_takes_an_option(load):
    amounts, days = "x;y\n1,234;0\n15;1\n", "t,y\n01/02/1970,0\n01/03/1970,1\n"
    with pytest.raises(ValueError, match=r"line 2, column 'x': '1,234' may have a decimal mark"):
        load(amounts)
    assert [load(amounts, decimal=mark).X[0, 0] for mark in ",."] == [1.234, 1234]
    assert load("x;z;y\n1.234;0,5;0\n15;1;1\n").X[0, 0] == 1234
    with pytest.raises(ValueError, match=r"line 2, column 't': '01/02/1970' may have the day or"):
        load(days)
    assert [load(days, date_order=order).X[0, 0] for order in ("dmy", "mdy")] == [31, 1]
    assert load(days, like=load("t,y\n25/02/1970,0\n")).X[0, 0] == 31


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("5,Oslo", "line 43: the row has 2 of the table's 5 columns, and ends before 'member'"),
        ("5,a,b,true,2020-01-01,1", "line 43: the row has 6 cells, but the table has 5"),
        ('5,"Oslo,true,2020-01-01,1', "line 43: a quote is never closed"),
        ('5,"a,true,2020-01-01,1\n5,"b,true,2020-01-01,1', "line 43: the quote in column 2 is"),
        ("5,a,true,2020-01-01,", "line 43, column 'y': the cell is blank, but every row needs"),
        ("5,a,true,2020-02-30,1", "line 43, column 'joined': '2020-02-30' is not a date"),
        ("5,a,true,2020-02-03 10:00:99,1", "column 'joined': '2020-02-03 10:00:99' is not a date"),
        ("inf,a,true,2020-01-01,1", "line 43, column 'price': 'inf' is not finite"),
        ("1e60,a,true,2020-01-01,1", "line 43, column 'price': '1e60' is above 1e+50"),
        ('"1,5",a,true,2020-01-01,1', "'1,5' does not have this column's decimal mark"),
        ("\x1b[2J,a,true,2020-01-01,1", r"'\x1b[2J' is not a number"),
        (",Total,,,20", "line 43: the row 'Total' looks like a sum"),
    ],
)
def test_a_fault_names_its_line(load, last, message, request):
    text = CLEAN.replace("New York", '"New\nYork"', 1) + last
    for _ in range(2):
        with pytest.raises(ValueError, match=re.escape(message)):
            load(text)
        request.getfixturevalue("small_batches")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no rows"),
        (b"x,y\n", "holds no rows"),
        (b"PK\x03\x04" + bytes(40), "a spreadsheet"),
        (b"\x7fELF\x02\x01\0\0\0\x03\n", "binary data"),
        (b"\xff\xd8\xff\xe0\0\x10JFIF\0\1\n", "binary data"),
        (b"t,y\n\xe9,0\n\xc3\xa9,1\n", "line 3: this line is UTF-8, but others are not"),
        (gzip.compress(CLEAN.encode())[:-30], "archive is truncated"),
        (b"PAR1\x15\x04", "Parquet file is truncated"),
        (b"x," * 2**20 + b"y\n", "1,048,577 columns, but the limit is 1,048,576"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("filler", "message"),
    [(b"a", "limit of 64 MiB"), (b"\n", "nearly all blanks"), (b" \n", "nearly all blanks")],
)
def test_a_small_archive_of_endless_text_is_refused(load, filler, message):
    with pytest.raises(ValueError, match=message):
        load(gzip.compress(b"x,y\n1,2\n") + gzip.compress(filler * 2**24, 1) * 200)


@pytest.mark.parametrize("seed", range(20))
def test_rows_are_cut_as_the_csv_module_cuts_them(small_batches, seed):
    rng = np.random.default_rng(seed)
    pieces = ["a", "b", "é", ",", '"', "\n", "\r\n", "\r", " "]
    cells = [
        ["z" + "".join(rng.choice(pieces, rng.integers(5))) for _ in "abc"] for _ in range(200)
    ]
    content = written(cells, ["p", "q", "r"], lineterminator="\r\n").encode()
    blocks = iter(content.splitlines(keepends=True))
    source, found = delimited.open_text("t", blocks, Clues(["p"])), []
    for parse in source.batches:
        found += zip(*(column.to_pylist() for column in parse().columns), strict=True)
    assert found == list(map(tuple, cells))
