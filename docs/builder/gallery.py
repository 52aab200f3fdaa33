"""Runs each script in the table of docs/gallery.md, and gives it a page with its results."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .pages import ROOT, listing, menu, page_of

ROW = re.compile(r"^\| \[([^]]+)\]\(\.\./([^)]+)\) \| (.+) \|$", re.M)
HANG = 300  # Seconds. A script needs a few.


def _page(title: str, file: str, about: str, source: Path) -> str:
    runner = ["-m", "pytest", "-q", "--disable-warnings"] if "/test_" in file else []
    command = [*runner, file]
    print("Running", file, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder) / "examples")
        done = subprocess.run(
            [sys.executable, *command], cwd=folder, capture_output=True, text=True, timeout=HANG
        )
        if done.returncode:
            sys.exit(f"{file} failed:\n{done.stdout}{done.stderr}")
        pictures = [Path(shutil.copy(one, source)).name for one in Path(folder).glob("*.png")]
    shown = [f"![{title}]({name})" for name in pictures]
    printed = f"$ python {' '.join(command)}\n{done.stdout}"
    parts = [f"# {title}", about, *shown, f"```{{code-block}} text\n:class: printed\n{printed}```"]
    return "\n\n".join([*parts, listing(file, source)])


def pages(gallery: str, source: Path) -> dict[str, str]:
    """The text of the gallery and of each example, by page. Pictures go to `source`."""
    rows = ROW.findall(gallery)
    found = {page_of(file): _page(title, file, about, source) for title, file, about in rows}
    return found | {"gallery.md": gallery + menu(list(found))}
