"""The repository's pages as Sphinx needs them: with a menu, and no link that leaves the site."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)")
"""A link from a page to another file of the repository."""
RENAMED = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
LANGUAGES = {".py": "python", ".toml": "toml", ".sh": "bash", ".cff": "yaml"}


def collect(source: Path) -> dict[str, str]:
    """The text of each page by its name. Their pictures are copied to `source`."""
    shutil.copytree(ROOT / "docs", source, ignore=shutil.ignore_patterns("builder", "__pycache__"))
    texts = {page.name: page.read_text(encoding="utf-8") for page in source.glob("*.md")}
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    texts["changelog.md"] = re.sub(r"\]\((?!https?:|#)", "](../", changes).replace("../docs/", "")
    return texts


def page_of(file: str) -> str:
    """The page that stands for a file of the repository."""
    return RENAMED.get(file) or re.sub(r"[/.]", "-", file).lower() + ".md"


def listing(file: str, source: Path) -> str:
    """Markdown that shows a file of the repository, and offers it for download."""
    path = ROOT / file
    shutil.copy(path, source)
    code = f"````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text(encoding='utf-8')}````"
    return f"{code}\n\nDownload {{download}}`{path.name}`.\n"


def menu(pages: list[str], caption: str = "") -> str:
    """Markdown that puts pages in the side bar."""
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return f"\n```{{toctree}}\n{options}\n" + "\n".join(pages) + "\n```\n"


def _menus(index: str) -> str:
    """Each section of the index that has a table of pages is a part of the side bar."""
    menus = []
    for section in index.split("\n## ")[1:]:
        if pages := re.findall(r"^\| \[[^]]+\]\(([^)]+)\)", section, re.M):
            menus.append(menu(pages, section.partition("\n")[0]))
    return "".join(menus)


def write(texts: dict[str, str], source: Path) -> None:
    """Write the pages, and one more for each file of the repository that they link to."""
    linked = {file for text in texts.values() for file in OUTSIDE.findall(text)}
    listings = {
        page_of(file): f"---\norphan: true\n---\n# {file}\n\n{listing(file, source)}"
        for file in linked
        if page_of(file) not in texts
    }
    texts = {name: OUTSIDE.sub(lambda m: f"]({page_of(m[1])}", one) for name, one in texts.items()}
    texts["index.md"] += _menus(texts["index.md"])
    for name, text in (texts | listings).items():
        (source / name).write_text(text, encoding="utf-8")
