"""Turn a report's content into the bytes of its files."""

import base64
import io
from collections.abc import Iterator, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from orchestrator.report.content import Content
from orchestrator.report.sheet import Sheet
from orchestrator.results.folder import REPORT

SCREEN_DPI, PRINT_DPI = 170, 300

_TEMPLATES = Environment(
    loader=PackageLoader("orchestrator.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(content: Content, formats: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    """(path in the folder, bytes) of the page, then of each figure in each format."""
    figures, images = {}, []
    for chart in content.charts:
        figure = figures[chart.name] = Figure(dpi=SCREEN_DPI, facecolor="white")
        figure.set_layout_engine("none")  # Whatever the user's matplotlibrc says.
        sheet, png = Sheet(figure), io.BytesIO()
        chart.draw(sheet)
        sheet.finish()
        FigureCanvasAgg(figure).print_png(  # type: ignore[no-untyped-call]
            png, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
        images.append((chart, base64.b64encode(png.getvalue()).decode()))
    page = _TEMPLATES.get_template(content.template).render(content.words, images=images)
    yield REPORT, page.encode(errors="replace")
    for name, figure in figures.items():
        for extension in formats:
            file = io.BytesIO()
            figure.savefig(file, format=extension, dpi=PRINT_DPI)
            yield f"figures/{name}.{extension}", file.getvalue()
