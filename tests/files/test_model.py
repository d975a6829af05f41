import dataclasses
import zlib
from pathlib import Path

import numpy as np
import pytest

from sagapp_jax._files.model_file import load_model, save_model
from sagapp_jax._files.store import Store

# Never write these files again: they stand for the models that users already have.
VERSION_1 = Path(__file__).with_name("version_1.model")
VERSION_2 = Path(__file__).with_name("version_2.model")
VERSION_3 = Path(__file__).with_name("version_3.model")
SETTINGS = {"tweedie_power": 1.25, "standardize": True}
NAMES = ["age", "age=(blank)", "day", "#1 (town=Malmö)"]


def check_is_the_fixture(model):
    assert (model.loss, model.l1, model.l2, model.fit_intercept) == ("logistic", 1e-4, 0.5, True)
    assert (model.classes, model.index_base, model.weights.shape) == ((-1, 2.5), 1, (1, 2 * 10**9))
    assert model.weights.indices.tolist() == [0, 7, 1_999_999_999]
    assert model.weights.data.tolist() == [1 / 3, -5e-324, 1e300]
    assert model.intercepts.tolist() == [-0.1]


def test_version_1_opens():
    check_is_the_fixture(load_model(VERSION_1))


def test_version_2_opens():
    model = load_model(VERSION_2)
    assert (model.loss, model.l1, model.l2, model.fit_intercept) == ("multinomial", 0.01, 0, True)
    assert (model.classes, model.index_base) == ((-1, 2, 7), 0)
    assert model.weights.toarray().tolist() == [[1 / 3, 0, 0, -2], [0, 0, 0, 0], [0, 1e-300, 0, 0]]
    assert model.intercepts.tolist() == [0.5, -0.125, -0.375]


def test_version_3_opens():
    model = load_model(VERSION_3)
    assert (model.loss, model.settings, model.offsets) == ("tweedie", SETTINGS, ("exposure",))
    assert model.encoding == Store(VERSION_3.with_name("version_2.npz")).encoding
    assert model.names(model.weights.indices) == NAMES
    assert model.weights.data.tolist() == [0.5, -1, 2, 0.25]


@pytest.mark.parametrize("fixture", [VERSION_1, VERSION_2, VERSION_3])
def test_a_model_is_written_in_the_oldest_version_that_holds_it(tmp_path, fixture):
    save_model(tmp_path / "model", load_model(fixture))
    assert (tmp_path / "model").read_bytes() == fixture.read_bytes()


def test_a_saved_model_is_exact_and_sparse(tmp_path):
    save_model(tmp_path / "model", load_model(VERSION_1))
    check_is_the_fixture(load_model(tmp_path / "model"))
    assert (tmp_path / "model").stat().st_size < 300


def test_weights_must_be_finite():
    with pytest.raises(ValueError, match="not finite"):
        dataclasses.replace(load_model(VERSION_1), intercepts=np.array([np.nan]))


@pytest.mark.parametrize("fixture", [VERSION_1, VERSION_2, VERSION_3])
def test_any_cut_or_changed_byte_is_an_error(tmp_path, fixture):
    content, path = fixture.read_bytes(), tmp_path / "model"
    for place in range(len(content)):
        path.write_bytes(content[:place])
        with pytest.raises(ValueError, match="truncated or corrupt"):
            load_model(path)
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        with pytest.raises(ValueError, match=r"corrupt|not a sagapp model|format version"):
            load_model(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"sagapp-model 1", b"svm_type c_svc", "a model of LIBSVM"),
        (b"sagapp-model 1", b"sagapp-model 4", "format version 4.* upgrade"),
        (b"sagapp-model 1", b"sagapp-model 1\r", "line ends, spaces or encoding were changed"),
        (b"sagapp-model 1", b"\xef\xbb\xbfsagapp-model 1", "encoding were changed"),
        (b'"logistic"', b'"squared_hinge"', "its version cannot hold"),
        (b'"nonzeros": [3]', b'"nonzeros": [9, -6]', "a size is not a whole number"),
        (b"[-1.0, 2.5]", b"[2.5, -1.0]", "ascending"),
        pytest.param(b"{", b"[" * 10**5, "corrupt", id="deeply nested"),
        (b'"logistic"', b'"other"', "no loss 'other'; upgrade"),
        (b'"width": 2000000000', b'"width": 5', "corrupt"),
        (b'"nonzeros": [3]', b'"nonzeros": [30000000000]', "corrupt"),
        (b"[-1.0, 2.5]", b"[1.0]", "corrupt"),
        (b'"l1"', b'"other"', "corrupt"),
        (b"{", b"[", "corrupt"),
    ],
)
def test_a_wrong_header_with_a_right_checksum(tmp_path, old, new, message):
    content = VERSION_1.read_bytes()[:-4].replace(old, new, 1)
    (tmp_path / "model").write_bytes(content + zlib.crc32(content).to_bytes(4, "little"))
    with pytest.raises(ValueError, match=message):
        load_model(tmp_path / "model")
