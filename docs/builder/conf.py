"""Sphinx's settings. The site loads nothing from another host, and opens from the disk."""

from sphinx.ext.napoleon import GoogleDocstring

from lossympc import __version__

project = "lossympc"
release = __version__
copyright = "The lossympc contributors"

extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 4  # The anchors that a repository's viewer makes, so links work in both.
default_role = "code"  # A docstring's backticks mean what they do in Markdown.
smartquotes = False  # They would turn --flag into a dash.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # Aliases such as ArrayLike expand to several lines.
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"lossympc {release}"
html_copy_source = False
html_show_search_summary = False  # A browser may not fetch the pages from the disk.
html_static_path = ["static"]
html_css_files = ["site.css"]


def _sections(app, what, name, thing, options, lines):
    """Format "Args:" and its like. Napoleon itself would also take "x: y" for a type and a text."""
    if what in ("function", "method", "class", "exception"):
        lines[:] = GoogleDocstring(lines, what=what).lines()


def setup(app):
    app.connect("autodoc-process-docstring", _sections)
