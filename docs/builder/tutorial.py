"""Runs docs/tutorial.md as a notebook in an empty folder, and puts each output under its cell.

A comment `<!-- check: EXPRESSION -->` backs a claim of the text: the build fails if it is false.
"""

import base64
import re
import shutil
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode, v4
from traitlets.config import Config

CELL = re.compile(r"^```python\n(.*?)\n```$|^<!-- check: (.*?) -->$", re.S | re.M)
HANG = 300  # Seconds for a cell.
DOWNLOAD = "<!-- download -->"
PICTURE = "tutorial.png"


def _cells(text: str) -> list[NotebookNode]:
    cells, end = [], 0
    for match in CELL.finditer(text):
        code, claim = match.groups()
        cells.append(v4.new_markdown_cell(text[end : match.start()].strip()))
        cells.append(v4.new_code_cell(code or f"assert {claim}", metadata={"check": bool(claim)}))
        end = match.end()
    return [cell for cell in [*cells, v4.new_markdown_cell(text[end:].strip())] if cell.source]


def _shown(output: NotebookNode, picture: Path) -> str:
    data = output.get("data") or {"text/plain": output.text}
    if "image/png" in data:
        picture.write_bytes(base64.b64decode(data["image/png"]))
        return f"![The figure that this cell draws]({picture.name})"
    if "text/html" in data:
        return f'```{{raw}} html\n<div class="cell-output">{data["text/html"]}</div>\n```'
    return f"```{{code-block}} text\n:class: printed\n{data['text/plain'].rstrip()}\n```"


def _markdown(cell: NotebookNode, number: int, source: Path) -> str:
    if cell.cell_type == "markdown":
        return cell.source.replace(DOWNLOAD, "You can also download {download}`tutorial.ipynb`.")
    outputs = [_shown(one, source / f"cell-{number}-{i}.png") for i, one in enumerate(cell.outputs)]
    return "\n\n".join([f"```python\n{cell.source}\n```", *outputs])


def with_outputs(text: str, source: Path) -> str:
    """The page with its outputs. Its pictures and the notebook go to `source`."""
    print("Running the tutorial", flush=True)
    notebook = v4.new_notebook(cells=_cells(text))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    with tempfile.TemporaryDirectory() as folder:
        local = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
        client = NotebookClient(notebook, timeout=HANG, coalesce_streams=True, config=local)
        client.execute(cwd=folder)
        shutil.copy(Path(folder) / PICTURE, source)
    notebook.cells = [cell for cell in notebook.cells if not cell.metadata.pop("check", False)]
    page = "\n\n".join(_markdown(cell, i, source) for i, cell in enumerate(notebook.cells))
    for cell in notebook.cells:
        if cell.cell_type == "markdown":  # A notebook has none of the site's files beside it.
            cell.source = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", re.sub(r"!\[.*", "", cell.source))
    nbformat.write(notebook, source / "tutorial.ipynb")
    return page + "\n"
