"""What all pictures share: colours, plain text, and saving without a display or global state."""

from __future__ import annotations

import io
import logging
import warnings
from colorsys import hsv_to_rgb
from functools import cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text

from hetbeam.files.writing import PathLike, atomic_path

# Okabe and Ito's colours stay apart for colour-blind readers. Markers and dashes do so in print.
BLUE, RED, GREEN, ORANGE, PINK, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#777777",
)
_COLOURS = (BLUE, RED, GREEN, "#000000", PINK, ORANGE, SKY, GREY)
# Paul Tol's colours, and a brown, go on where those end.
_LINE_COLOURS = (
    *_COLOURS,
    "#332288",
    "#882255",
    "#999933",
    "#8C510A",
    "#AA4499",
    "#44AA99",
    "#117733",
    "#EE3377",
)
_GOLDEN_TURN = 0.381966  # hues this far apart never repeat
_MARKERS = "os^xDv+P*<>hd"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_OTHER_SCRIPTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
    "Arial Unicode MS",
)


class Picture(Figure):
    """A figure that shows in a notebook although pyplot never hears of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def picture(width: float, height: float) -> Picture:
    return Picture(figsize=(width, height), layout="constrained")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    """No two indices share a colour."""
    if index < len(_LINE_COLOURS):
        ink = _LINE_COLOURS[index]
    else:
        ink = to_hex(hsv_to_rgb(index * _GOLDEN_TURN % 1, 0.75, 0.7))
    return {
        "color": ink,
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",  # so that lines which coincide all show
    }


def literal(text: object, longest: int = 60) -> str:
    """A user's text, which matplotlib will neither typeset as maths nor hide from a legend."""
    shown = " ".join(str(text).split())
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def label_axes(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y, title=title, axisbelow=True)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)


def legend_above(axes: Axes) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")


def say(axes: Axes, text: str) -> None:
    """Explain an empty panel."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Let names in other scripts find a font, and write the picture if there is a path."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily([*text.get_fontfamily(), *_fallback_fonts()])
    if path is not None:
        with atomic_path(path) as temporary, warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "Glyph")
            figure.savefig(temporary, dpi=150)
        if any("Glyph" in str(warning.message) for warning in caught):
            message = "%s: no installed font has every letter of the names."
            logging.getLogger("hetbeam").warning(message, path)
    return figure


@cache
def _fallback_fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in _OTHER_SCRIPTS if name in installed]
