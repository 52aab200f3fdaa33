"""`python -m docs.builder [OUT]`: run the tutorial and the gallery, and build the site in OUT."""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from . import api, gallery, pages, tutorial


def main(out: Path) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "source"
        texts = pages.collect(source)
        texts["api.md"] += api.entries()
        texts["tutorial.md"] = tutorial.with_outputs(texts["tutorial.md"], source)
        texts |= gallery.pages(texts["gallery.md"], source)
        pages.write(texts, source)

        built, settings = Path(scratch) / "html", Path(__file__).parent
        strictly = ["--fail-on-warning", "--quiet", "--doctree-dir", f"{scratch}/doctrees"]
        if status := build_main([*strictly, "--conf-dir", str(settings), str(source), str(built)]):
            return status
        shutil.copytree(built, out, dirs_exist_ok=True)
    print(f"Open {out / 'index.html'}")
    return 0


sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "site")))
