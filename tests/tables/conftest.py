import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sagapp_jax import load_table
from sagapp_jax._files import text
from sagapp_jax._tables import delimited, typed


@pytest.fixture
def load(tmp_path):
    """Loads this text or these bytes as a file."""

    def load(content, label="y", **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_table(path, label, **options)

    return load


@pytest.fixture
def small_batches(monkeypatch):
    """A few rows each, so that a small table goes as a large one does."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    monkeypatch.setattr(delimited, "BATCH_BYTES", 600)
    monkeypatch.setattr(delimited, "BATCH_LINES", 8)
    monkeypatch.setattr(typed, "BATCH_CELLS", 1)


def columns_of(table):
    return dict(zip(table.names, table.X.toarray().T.tolist(), strict=True))


def assert_same(found, expected):
    """Up to the order of the columns, and the letter case of their names."""
    ours, theirs = ({k.lower(): v for k, v in columns_of(t).items()} for t in (found, expected))
    assert sorted(ours) == sorted(theirs)
    assert_allclose(np.array([ours[name] for name in theirs]), list(theirs.values()), rtol=1e-12)
    assert_array_equal(found.y, expected.y)
