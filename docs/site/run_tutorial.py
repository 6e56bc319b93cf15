"""Runs the tutorial in an empty folder, and stores its outputs in it, for `make tutorial`."""

import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[2] / "examples" / "tutorial.ipynb"

notebook = nbformat.read(TUTORIAL, as_version=4)
with tempfile.TemporaryDirectory() as folder:
    NotebookClient(notebook, record_timing=False).execute(cwd=folder)
for cell in notebook.cells:
    if cell.cell_type == "code":
        # A progress bar leaves an empty display, and a warning names the kernel's temporary file.
        cell.outputs = [o for o in cell.outputs if o.get("data", {}).get("text/plain") != ""]
        for output in cell.outputs:
            if output.get("name") == "stderr":
                output.text = re.sub(r"^\S+\.py:\d+: ", "", output.text, flags=re.MULTILINE)
nbformat.write(notebook, TUTORIAL)
