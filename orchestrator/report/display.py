"""A result as one pyplot figure, for a notebook or a window. Reports never import this."""

from collections.abc import Sequence
from typing import Any

from matplotlib import pyplot, rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from orchestrator.report.sheet import FONT_TYPES, Chart, Sheet


class ResultFigure(Figure):
    """A Matplotlib figure that a notebook shows once, and that is saved without Type 3 fonts."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """As Matplotlib's, with TrueType fonts in a PDF or PostScript file."""
        # PdfPages embeds its fonts when it closes, so a page must follow the settings of that time.
        with rc_context({} if isinstance(fname, PdfPages) else FONT_TYPES):
            super().savefig(fname, **options)

    def _repr_mimebundle_(self, **options: object) -> dict[str, object]:
        # The inline backend shows every open figure after a cell, even one shown as its value.
        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def plot(charts: Sequence[Chart]) -> Figure:
    """The charts, one above the other."""
    figure = pyplot.figure(FigureClass=ResultFigure, layout="none")
    sheet = Sheet(figure)
    for chart in charts:
        chart.draw(sheet)
        if chart.left_out:
            sheet.note(f"{chart.left_out} Choose others with plot(signals).")
    if not charts:
        figure.text(0.5, 0.5, "Nothing was simulated.", ha="center", va="center")
        sheet.skip(1)
    sheet.finish()
    return figure
