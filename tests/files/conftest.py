import pytest

from sagapp_jax import load_libsvm
from sagapp_jax._system import libraries


@pytest.fixture
def library():
    if (library := libraries.load("reader")) is None:
        pytest.skip("the native reader is not built")
    return library


@pytest.fixture(params=["native", "python"])
def parser(request, monkeypatch):
    """Runs a test with the native library, and again as if it were missing."""
    if request.param == "native":
        request.getfixturevalue("library")
    else:
        monkeypatch.setattr(libraries, "load", lambda name: None)
        monkeypatch.setattr(libraries, "warn_missing", lambda: None)


@pytest.fixture
def read(tmp_path, parser):
    """Reads bytes as the file data.svm."""

    def read(content, **options):
        path = tmp_path / "data.svm"
        path.write_bytes(content)
        return load_libsvm(path, **options)

    return read
