"""The notebooks run, use only public names, and are stored with clean outputs."""

import ast
import re
import runpy
from pathlib import Path

import nbformat
import pytest

import hetbeam
import hetbeam.models

FOLDER = Path(__file__).parents[2] / "notebooks"
PUBLIC = {"hetbeam", "hetbeam.models"} | {
    f"{module.__name__}.{name}" for module in (hetbeam, hetbeam.models) for name in module.__all__
}
LOCAL_PATH = re.compile(r"(?<![\w/<.])/\w+/\w|\b[A-Z]:\\\w|site-packages")
execute = runpy.run_path(str(FOLDER / "refresh.py"))["execute"]
each_notebook = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def kinds_of_output(notebook):
    """For each cell. Standard error is left out, since a first solve says there that it is compiling."""
    return [
        {kind for output in cell.outputs for kind in output.get("data") or [output.name]} - {"stderr"}
        for cell in code_cells(notebook)
    ]


def private_names(source):
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute):
            names.add(ast.unparse(node))
    return {name for name in names - PUBLIC if re.search(r"^hetbeam[\w.]*$|\._\w*$", name)}


@each_notebook
def test_it_runs_and_shows_what_is_stored(path, tmp_path):
    assert kinds_of_output(execute(path, tmp_path)) == kinds_of_output(nbformat.read(path, as_version=4))


@each_notebook
def test_it_is_stored_with_clean_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any("execution" in cell.metadata for cell in cells), "Run notebooks/refresh.py."
    outputs = [output for cell in cells for output in cell.outputs]
    assert outputs
    for output in outputs:
        assert output.output_type != "error" and output.get("name") != "stderr"
        texts = [text for kind, text in output.get("data", {}).items() if kind.startswith("text/")]
        text = "\n".join([output.get("text", ""), *texts])
        assert not LOCAL_PATH.search(text) and "warning" not in text.lower()


@each_notebook
def test_it_uses_only_public_names(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert private_names("\n".join(cell.source for cell in cells)) == set()


def test_private_names_are_caught():
    source = "from hetbeam.models import split, build_master\nhetbeam.routing\nhetbeam.solve(n)._repr_html_()"
    assert private_names(source) == {
        "hetbeam.models.split",
        "hetbeam.routing",
        "hetbeam.solve(n)._repr_html_",
    }
