"""Names beside the marks of a map, each where no mark covers it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation, Text

CLEARANCE_PT = 1.5
RINGS_PT = (0, 8, 16)  # how far out a name may move. Beyond the first ring, a line leads to it
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_BACKING = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.5}


class Names(Artist):
    """It places the names whenever the map is drawn, since only then is the size of the axes known."""

    def __init__(self, axes: Axes, marks: np.ndarray, radii_pt: np.ndarray) -> None:
        super().__init__()
        self._marks, self._radii_pt = marks, radii_pt
        self._names: list[tuple[int, Annotation]] = []
        self.set(zorder=-1, in_layout=False)  # so that it is drawn before the names are
        self._map = axes
        axes.add_artist(self)

    def add(self, marks: Sequence[int], names: Sequence[str], ink: str) -> None:
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center", "size": 8}
        for mark, name in zip(marks, names, strict=True):
            line = {"arrowstyle": "-", "color": ink, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
            text = self._map.annotate(
                name,
                self._marks[mark],
                (0, 0),
                arrowprops=line,
                color=ink,
                bbox=_BACKING,
                zorder=3.5,
                **style,
            )
            text.set_in_layout(False)
            self._names.append((mark, text))

    def draw(self, renderer: Any) -> None:
        """All lengths here are in points. A box is its centre and half its width and height."""
        pixels = renderer.points_to_pixels(1.0)
        places = self._map.transData.transform(self._marks) / pixels
        centres, halves = places, np.column_stack([self._radii_pt] * 2)
        low, high = self._map.get_window_extent(renderer).get_points() / pixels
        for mark, text in self._names:
            text.set_visible(True)
            half = np.array(Text.get_window_extent(text, renderer).size) / pixels / 2
            reach = half + self._radii_pt[mark] + CLEARANCE_PT
            offsets = np.vstack([_DIRECTIONS * (reach + ring) for ring in RINGS_PT])
            tried = places[mark] + offsets
            hits_something = (abs(tried[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
            is_inside = ((tried - half >= low) & (tried + half <= high)).all(axis=1)
            free = np.flatnonzero(is_inside & ~hits_something)
            if not len(free):  # better no name than one that cannot be read
                text.set_visible(False)
                continue
            text.xyann = tuple(offsets[free[0]])
            assert text.arrow_patch is not None
            text.arrow_patch.set_visible(free[0] >= len(_DIRECTIONS))
            centres, halves = np.vstack([centres, tried[free[0]]]), np.vstack([halves, half])
