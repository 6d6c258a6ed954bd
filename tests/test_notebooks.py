"""Every notebook runs from top to bottom, without a warning, and is stored without outputs."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def test_the_tour_links_to_all_the_others():
    tour, *others = NOTEBOOKS
    assert others
    assert all(f"({path.name})" in tour.read_text("utf-8") for path in others)


@each_notebook
def test_it_is_stored_clean_and_its_links_lead_somewhere(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    for cell in notebook.cells:
        assert not cell.get("outputs")
        assert cell.get("execution_count") is None
        if cell.cell_type == "markdown":
            assert all((FOLDER / link).exists() for link in re.findall(r"\]\(([^)#]+)", cell.source))


@each_notebook
def test_it_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))  # no start-up file of the developer's own
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook, before = nbformat.read(path, as_version=4), set(FOLDER.iterdir())
    NotebookClient(notebook, timeout=600, startup_timeout=180, resources={"metadata": {"path": FOLDER}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text]
    assert set(FOLDER.iterdir()) == before
