"""Turn a result folder into the bytes of its report's files."""

import base64
import contextlib
import io
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context, rcParamsDefault
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from lossympc_core.showing import prose
from orchestrator.report.results import load_result
from orchestrator.report.run_charts import run_charts
from orchestrator.report.sheet import FONT_TYPES, Sheet
from orchestrator.report.study_charts import study_charts
from orchestrator.results import study_wording as wording
from orchestrator.results.folder import REPORT
from orchestrator.results.run_record import RunRecord
from orchestrator.results.run_wording import in_doubt, run_caveat, run_facts, run_verdict

SCREEN_DPI, PRINT_DPI = 170, 300

_TEMPLATES = Environment(
    loader=PackageLoader("orchestrator.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["prose"] = prose


# Matplotlib's settings are global, so simulations that end together take turns.
_DRAWING = threading.Lock()


@contextlib.contextmanager
def own_style() -> Iterator[None]:
    """Matplotlib's defaults in place of the user's settings, which come back afterwards."""
    style: dict[Any, Any] = {
        key: rcParamsDefault[key] for key in rcParamsDefault if key != "backend"
    }
    with _DRAWING, rc_context(style | FONT_TYPES):
        yield


def render(folder: Path, formats: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    """(path in the folder, bytes) of the page, then of each figure in each format."""
    result = load_result(folder)
    if isinstance(result, RunRecord):
        template, words, charts = "run.html", _run_words(result.summary), run_charts(result)
    else:
        template, words, charts = "study.html", _study_words(result.summary), study_charts(result)
    figures, images = {}, []
    for chart in charts:
        figure = figures[chart.name] = Figure(dpi=SCREEN_DPI, facecolor="white")
        sheet, png = Sheet(figure), io.BytesIO()
        chart.draw(sheet)
        sheet.finish()
        FigureCanvasAgg(figure).print_png(  # type: ignore[no-untyped-call]
            png, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
        images.append((chart, base64.b64encode(png.getvalue()).decode()))
    page = _TEMPLATES.get_template(template).render(words, summary=result.summary, images=images)
    yield REPORT, page.encode(errors="replace")
    for name, figure in figures.items():
        for extension in formats:
            file = io.BytesIO()
            figure.savefig(file, format=extension, dpi=PRINT_DPI)
            yield f"figures/{name}.{extension}", file.getvalue()


def _run_words(summary: dict[str, Any]) -> dict[str, Any]:
    findings = [(one["level"], one["message"]) for one in summary["findings"]]
    return {
        "verdict": run_verdict(summary),
        "tone": _tone(summary["status"], in_doubt(summary)),
        "caveat": run_caveat(summary),
        "findings": findings + [("info", notice) for notice in summary["loss"]["notices"]],
        "facts": run_facts(summary) if summary["steps_done"] else [],
    }


def _study_words(summary: dict[str, Any]) -> dict[str, Any]:
    doubt = any(
        row["reason"]
        or row.get("diverged")
        or any(c["verdict"] != "met" for c in row["constraints"])
        for row in summary["results"]
    )
    header, table = wording.study_table(summary)
    return {
        "verdict": wording.study_verdict(summary),
        "tone": _tone(summary["status"], doubt),
        "caveat": summary["error"]["message"] if summary["error"] else "",
        "findings": wording.study_findings(summary),
        "header": header,
        "table": table,
        "table_key": wording.TABLE_KEY,
        "remarks": wording.study_remarks(summary),
    }


def _tone(status: str, doubt: bool) -> str:
    return "error" if status == "failed" else "warning" if doubt else status
