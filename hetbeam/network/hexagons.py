"""Places on a grid of hexagonal cells."""

from __future__ import annotations

import numpy as np

CELL_RADIUS_M = 1000.0

_CORNERS = CELL_RADIUS_M * np.exp(1j * np.pi * (np.arange(3) * 2 / 3 + 1 / 6))  # every second one


def centres(count: int) -> np.ndarray:
    """The `count` cell centres nearest the origin, as x + iy in metres."""
    reach = int(np.sqrt(count)) + 1
    a, b = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    points = np.sqrt(3) * CELL_RADIUS_M * (a + b * np.exp(1j * np.pi / 3))
    turn = np.round(np.angle(points), 9) % (2 * np.pi)
    return points[np.lexsort((turn, a * a + a * b + b * b))[:count]]


def uniform_points(cells: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points spread evenly over the hexagons with those centres. A hexagon is three equal rhombi."""
    cell, rhombus, u, v = rng.random((count, 4)).T
    side = (rhombus * 3).astype(int)
    return cells[(cell * len(cells)).astype(int)] + u * _CORNERS[side] + v * _CORNERS[(side + 1) % 3]
