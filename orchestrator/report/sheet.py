"""Rows of axes, placed in inches. A layout engine would draw each figure twice."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from orchestrator.report.labels import drawable, tick

# The text width of a two-column paper, in inches, and the size of its captions, in points.
WIDTH, FONT = 7.0, 8
LEFT, RIGHT = 1.1, 0.3
# Room for tick labels: beside an axis, beside it with its label, and below it with its label.
TICKS, BESIDE, BELOW = 0.58, 1.0, 0.34
# A generous width for a character, in inches.
LETTER = 0.075

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PINK, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
INK, GREY = "#1a1a1a", "#777777"
# Curves that share an axes differ in dashes and in lightness, so that they read in grey too.
SHORT, LONG_DASH, DOTS = (0, (3, 1.2)), (0, (7, 2.5)), (0, (1, 1.2))
CURVES: tuple[tuple[str, Any], ...] = (
    (INK, "-"), (BLUE, SHORT), (ORANGE, "-"), (GREEN, DOTS),
    (PINK, (0, (4, 1, 1, 1, 1, 1))), (SKY, SHORT), (RED, DOTS), (GREY, "-"),
)  # fmt: skip
# TrueType: many publishers refuse Type 3 fonts.
FONT_TYPES: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}


class Sheet:
    """Fills a figure from the top. `finish` gives it the height that its rows need."""

    def __init__(self, figure: Figure) -> None:
        self._figure, self._depth = figure, 0.08
        self._axes: list[tuple[Axes, float, float, float, float]] = []
        self._legends: list[tuple[Legend, float]] = []
        self._notes: list[tuple[Text, float]] = []

    def skip(self, inches: float) -> None:
        """Leave room."""
        self._depth += inches

    def row(
        self, height: float, columns: int = 1, gap: float = BESIDE, left: float = LEFT
    ) -> list[Axes]:
        """The next row of axes."""
        width, row = (WIDTH - left - RIGHT - gap * (columns - 1)) / columns, []
        self._depth += height
        for column in range(columns):
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=FONT, length=2.5, pad=2)
            for axis, most in ((axes.xaxis, 1.3 * width + 0.5), (axes.yaxis, 2 * height + 2.5)):
                axis.set_major_locator(MaxNLocator(max(int(most), 2), steps=[1, 2, 5, 10]))
                axis.set_major_formatter(FuncFormatter(tick))
                axis.label.set_fontsize(FONT)
            axes.xaxis.set_label_coords(0.5, -0.22 / height)
            axes.yaxis.set_label_coords(-TICKS / width, 0.5)
            self._axes.append((axes, left + column * (width + gap), self._depth, width, height))
            row.append(axes)
        self._depth += 0.14
        return row

    def legend(self, entries: Mapping[str, Artist]) -> None:
        """A key across the sheet, in as many lines as it needs."""
        labels = [drawable(text, 80) for text in entries]
        widths = [LETTER * len(text) + 0.45 for text in labels]
        columns = len(labels) if sum(widths) < WIDTH else max(int(WIDTH / max(widths)), 1)
        legend = self._figure.legend(
            list(entries.values()),
            [f" {text}" for text in labels],  # Matplotlib hides a label that starts with "_".
            loc="upper center",
            ncols=columns,
            fontsize=FONT,
            frameon=False,
            borderaxespad=0,
            handletextpad=0.3,
            columnspacing=1.4,
        )
        self._legends.append((legend, self._depth))
        self._depth += 0.17 * -(-len(labels) // columns) + 0.14

    def note(self, text: str) -> None:
        """Small print across the sheet."""
        lines = drawable(text, 110, 4)
        self._notes.append((self._figure.text(0.5, 0, lines, ha="center", va="top"), self._depth))
        self._notes[-1][0].set(fontsize=FONT, style="italic")
        self._depth += 0.15 * (lines.count("\n") + 1) + 0.1

    def finish(self) -> None:
        """Size the figure, and put everything in its place."""
        total = self._depth
        self._figure.set_size_inches(WIDTH, total)
        for axes, left, bottom, width, height in self._axes:
            axes.set_position((left / WIDTH, 1 - bottom / total, width / WIDTH, height / total))
        for legend, top in self._legends:
            legend.set_bbox_to_anchor((0.5, 1 - top / total))
        for text, top in self._notes:
            text.set_y(1 - top / total)


@dataclass(frozen=True)
class Chart:
    """One figure of a report. `name` is the stem of its files."""

    name: str
    title: str
    caption: str
    draw: Callable[[Sheet], None]
    left_out: str = ""
    """What the figure has no room for. The caption says so too."""


def first_few(shown: int, count: int, things: str) -> str:
    """A sentence for a caption, if a figure leaves something out."""
    return f" The first {shown} of {count:,} {things} are shown." if count > shown else ""
