"""What a report says, and which figures it has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.report.results import load_result
from orchestrator.report.run_charts import run_charts
from orchestrator.report.sheet import Chart
from orchestrator.report.study_charts import study_charts
from orchestrator.results import study_wording as wording
from orchestrator.results.run_record import RunRecord
from orchestrator.results.run_wording import run_facts, run_verdict
from orchestrator.results.study_record import StudyRecord
from orchestrator.words import ONE_RUN


@dataclass(frozen=True)
class Content:
    """A template, the words that fill it, and the figures."""

    template: str
    words: dict[str, Any]
    charts: list[Chart]


def content_of(folder: Path) -> Content:
    """The report of a run's or a study's folder."""
    result = load_result(folder)
    return _run(result) if isinstance(result, RunRecord) else _study(result)


def _run(run: RunRecord) -> Content:
    summary = run.summary
    findings = [(one["level"], one["message"]) for one in summary["findings"]]
    bounded = summary["constraints"] or summary["cost_bound"] is not None
    over = any(c["value"] is None or c["value"] > c["bound"] for c in summary["constraints"])
    words = {
        "summary": summary,
        "verdict": run_verdict(summary),
        "tone": "error"
        if run.status == "failed"
        else "warning"
        if over or summary["diverged"]
        else run.status,
        "caveat": ONE_RUN if bounded and summary["steps_done"] else "",
        "findings": findings + [("info", notice) for notice in summary["loss"]["notices"]],
        "facts": run_facts(summary) if summary["steps_done"] else [],
    }
    return Content("run.html", words, run_charts(run))


def _study(study: StudyRecord) -> Content:
    summary, rows = study.summary, study.results
    doubt = any(
        row["reason"]
        or row.get("diverged")
        or any(c["verdict"] != "met" for c in row["constraints"])
        for row in rows
    )
    status = summary["status"]
    header, table = wording.study_table(summary)
    words = {
        "summary": summary,
        "verdict": wording.study_verdict(summary),
        "tone": "error" if status == "failed" else "warning" if doubt else status,
        "caveat": summary["error"]["message"] if summary["error"] else "",
        "findings": wording.study_findings(summary),
        "header": header,
        "table": table,
        "table_key": wording.TABLE_KEY,
        "remarks": wording.study_remarks(summary),
    }
    return Content("study.html", words, study_charts(study))
