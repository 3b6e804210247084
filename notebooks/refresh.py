"""Run the notebooks and store their outputs: `python notebooks/refresh.py [NOTEBOOK ...]`."""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import hetbeam


def execute(path: Path, folder: Path) -> nbformat.NotebookNode:
    """Run a notebook in `folder`, on this interpreter. Nothing about the time or the machine is recorded."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=600,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(folder)}},
    )
    # The user's own "python3" kernel may belong to another environment.
    client.create_kernel_manager().kernel_spec_manager.kernel_dirs = []
    client.execute(cleanup_kc=True)
    notebook.metadata.language_info = {"name": "python"}
    return notebook


if __name__ == "__main__":
    hetbeam.solve(hetbeam.generate(19, 12))  # a first solve compiles, and says so
    for path in [*map(Path, sys.argv[1:])] or sorted(Path(__file__).parent.glob("*.ipynb")):
        with tempfile.TemporaryDirectory() as folder:
            text = nbformat.writes(execute(path, Path(folder)))
        path.write_text(text + "\n", encoding="utf-8", newline="\n")
        print(path.name)
