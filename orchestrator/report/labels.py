"""Text for figures. Users' words are drawn as they are, and never read as mathematics."""

import re
import textwrap

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, get_font

from lossympc_core.scenario.model import PlantSection


def _has_glyph(character: str) -> bool:
    fonts = (get_font(findfont(FontProperties(family=[one]))) for one in rcParams["font.family"])
    return character.isprintable() and (
        character.isascii() or any(font.get_char_index(ord(character)) for font in fonts)
    )


def drawable(text: str, width: int, lines: int = 1) -> str:
    """Text folded and cut to fit, with "?" for each character that the fonts lack."""
    folded = textwrap.wrap(" ".join(text.split()), width) if lines > 1 else []
    rest = " ".join(folded[lines - 1 :] if folded else text.split())
    kept = [*folded[: lines - 1], rest if len(rest) <= width else rest[: width - 1] + "…"]
    plain = ("".join(c if _has_glyph(c) else "?" for c in line) for line in kept if line)
    return "\n".join(plain).replace("$", r"\$")


def signal_names(plant: PlantSection, what: str) -> list[tuple[str, str]]:
    """(name, unit) of each "state", "input" or "output". The default name is its column's."""
    (nx, nu), ny = plant.B.shape, len(plant.C)
    letter, count = {"state": ("x", nx), "input": ("u", nu), "output": ("y", ny)}[what]
    names, units = (getattr(plant, f"{what}_{key}") or [""] * count for key in ("names", "units"))
    return [(names[i].strip() or f"{letter}{i + 1}", units[i].strip()) for i in range(count)]


def signal_label(name: str, unit: str) -> str:
    """The label of a short vertical axis."""
    return drawable(name, 15, 2) + (f"\n({drawable(unit, 13)})" if unit else "")


def time_label(plant: PlantSection) -> str:
    """Time counts in steps where the plant has no sample time."""
    return "time (s)" if plant.dt else "step"


def tick(value: float, position: int | None = None) -> str:
    """A short number, with no offset or multiplier to be missed at the end of the axis."""
    text = f"{value:.3g}" if abs(value) >= 1e6 or abs(value) < 1e-3 else f"{value:g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "−")
