"""A study's folder, read back as named arrays."""

from pathlib import Path
from typing import Any

from orchestrator.results.folder import PathLike, read_summary


class StudyResult:
    """A finished study."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()
        self.summary: dict[str, Any] = read_summary(self.folder)
        """The content of summary.json."""
