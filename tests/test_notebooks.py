import os
import re

import nbclient
import nbformat
import pytest

from tests.conftest import CHECKOUT

NOTEBOOKS = sorted((CHECKOUT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def check_outputs(notebook):
    """Every cell ran, in order, there is a plot, and nothing warned or named a local path."""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error" and output.get("name") != "stderr", output
        texts = [text for kind, text in output.get("data", {}).items() if kind.startswith("text")]
        for text in [*texts, output.get("text", "")]:
            assert not re.search(r"(?<![\w.])/(home|root|tmp|usr|work|Users)/", text), text


def test_there_are_notebooks():
    assert NOTEBOOKS


@each_notebook
def test_it_is_committed_small_and_with_its_plots(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    check_outputs(notebook)
    assert path.stat().st_size < 400_000


@each_notebook
@pytest.mark.long
def test_it_runs_at_a_reduced_size(path, native):
    import matplotlib.font_manager  # noqa: F401  A first import may say that it builds a cache.

    notebook = nbformat.read(path, as_version=4)
    environment = os.environ | {"SAGAPP_NOTEBOOK_QUICK": "1", "PYTHONPATH": str(CHECKOUT)}
    environment.pop("MPLBACKEND", None)
    nbclient.NotebookClient(notebook, timeout=300).execute(cwd=path.parent, env=environment)
    check_outputs(notebook)
