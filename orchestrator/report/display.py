"""A result as one pyplot figure, for a notebook or a window. Reports never import this."""

from collections.abc import Sequence

from matplotlib import pyplot
from matplotlib.figure import Figure

from orchestrator.report.sheet import Chart, Sheet


class ResultFigure(Figure):
    """A Matplotlib figure that a notebook shows once."""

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
    if not charts:
        figure.text(0.5, 0.5, "Nothing was simulated.", ha="center", va="center")
        sheet.skip(1)
    sheet.finish()
    return figure
