import gzip

import pytest

from sagapp_jax import load_model
from sagapp_jax._files import text

MODEL = """solver_type L2R_LR
nr_class 3
label 7 -2 3
nr_feature 2
bias 2
w
0.5 0 -1e-3 \n0 0 4 \n1 -1 0.25 \n"""
FORMS = {
    "clean": MODEL.encode(),
    "crlf": MODEL.replace("\n", "\r\n").encode(),
    "cr": MODEL.replace("\n", "\r").encode(),
    "trimmed lines": MODEL.replace(" \n", "\n").encode(),
    "no final line end": MODEL[:-1].encode(),
    "stray white space": MODEL.replace("\n", "\t\n\n ").encode(),
    "no-break spaces": MODEL.replace(" ", "\u00a0").encode(),
    "gzip": gzip.compress(MODEL.encode()),
    **{encoding: MODEL.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")},
}


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "model").write_bytes(content)
        return load_model(tmp_path / "model")

    return load


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_model(load, form):
    model = load(FORMS[form])
    assert (model.loss, model.labels, model.index_base) == ("logistic", (7, -2, 3), 1)
    assert model.coefficients.toarray().tolist() == [[0.5, 0], [0, 0], [-1e-3, 4]]
    assert model.intercepts.tolist() == [2, -2, 0.5]


def test_it_can_be_saved_in_our_format(load, tmp_path):
    two = "solver_type L2R_LR\nnr_class 2\nlabel 7 -2\nnr_feature 1\nbias -1\nw\n3 \n"
    load(two.encode()).save(tmp_path / "ours")
    assert load_model(tmp_path / "ours").predict([[1], [0], [-1]]).tolist() == [7, -2, -2]


def test_weights_and_line_numbers_carry_across_blocks(load, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 50)
    content = "solver_type L1R_LR\r\nnr_class 2\r\nlabel 1 0\r\nnr_feature 500\r\nbias -1\r\nw\r\n"
    content += "".join(f"{j} \r\n" for j in range(500))
    assert load(content.encode()).coefficients.toarray().tolist() == [list(range(500))]
    with pytest.raises(ValueError, match="line 407: the weight 'x'"):
        load(content.replace("400", "x").encode())


def test_a_cut_anywhere_is_an_error(load):
    for size in range(len(MODEL.rstrip()) + 1):
        with pytest.raises(ValueError, match="truncated"):
            load(MODEL[:size].encode())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("L2R_LR", "OTHER", "line 1: the solver type 'OTHER' is unknown"),
        ("nr_class 3", "nr_class 0", "line 2: nr_class must be whole"),
        ("7 -2 3", "7 -2", "line 3: label has 2 values, but needs 3"),
        ("7 -2 3", "7 7 3", "corrupt"),
        ("nr_feature 2", "nr_feature 2000000000", "truncated: it has 9 weights"),
        ("nr_feature 2", "nr_feature 1", "corrupt: it has 9 weights, but needs 6"),
        ("bias 2\n", "", "no line for bias"),
        ("bias 2\n", "bias 2\nbias 1\n", "line 6: .*corrupt"),
        ("0.5", "0,5", "line 7: .*write decimals with a point"),
        ("0 4", "0 nan", "line 8: the weight 'nan' is not finite"),
        ("0 4", "0 4_0", "line 8: the weight '4_0' is not a number"),
        ("0.25", "1e308", "not finite"),
    ],
)
def test_a_fault_is_named(load, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(MODEL.replace(old, new).encode())
