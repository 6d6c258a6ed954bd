"""Every notebook runs from top to bottom, without a warning, and is stored with its outputs.

`python3 dev.py notebooks [NUMBERS]` runs this file, which saves them again.
"""

import base64
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def executed(path, profile):
    """`profile` is an empty folder, so that no start-up file of the developer's own is run."""
    notebook = nbformat.read(path, as_version=4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    client = NotebookClient(
        notebook, timeout=600, startup_timeout=180, record_timing=False, resources={"metadata": {"path": FOLDER}}
    )
    return client.execute(env=environment | {"IPYTHONDIR": str(profile), "ACCUMQ_QUIET": "1"})


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def test_the_tour_links_to_all_the_others():
    tour, *others = NOTEBOOKS
    assert others
    assert all(f"({path.name})" in tour.read_text("utf-8") for path in others)


@each_notebook
def test_it_is_stored_with_small_outputs_and_its_links_lead_somewhere(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "save it with `python3 dev.py notebooks`"
    outputs = outputs_of(notebook)
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.output_type == "error" or output.get("name") == "stderr"]
    assert path.stat().st_size < 300_000
    assert not re.search(r"/(home|Users|root|tmp|work)/\w|site-packages", path.read_text("utf-8"))
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            assert all((FOLDER / link).exists() for link in re.findall(r"\]\(([^)#]+)", cell.source))


@each_notebook
def test_it_runs(path, tmp_path):
    before = set(FOLDER.iterdir())
    outputs = outputs_of(executed(path, tmp_path))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text]
    assert set(FOLDER.iterdir()) == before


def save_with_outputs(path):
    with tempfile.TemporaryDirectory() as profile:
        notebook = executed(path, profile)
    notebook.metadata.language_info = {"name": "python"}  # the rest is the version of this Python
    for output in outputs_of(notebook):
        if picture := output.get("data", {}).get("image/png"):  # with a palette it takes a third of the room
            image = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB")
            image.quantize(method=Image.Quantize.MAXCOVERAGE).save(smaller := io.BytesIO(), "png", optimize=True)
            output.data["image/png"] = base64.b64encode(smaller.getvalue()).decode()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in NOTEBOOKS:
        if path.name.startswith(tuple(sys.argv[1:]) or ""):
            save_with_outputs(path)
