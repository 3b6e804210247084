"""Optimality cuts that wait outside the master. One multiplier gives a cut for every t, and few matter."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.proof.cuts import UNLIMITED, Cuts


class CutPool:
    def __init__(self, binaries: int) -> None:
        self.cuts = Cuts(np.zeros(0), np.zeros((0, binaries)))
        self.floor = -inf  # θ is at least this at every pattern

    def add(self, cuts: Cuts, pattern: np.ndarray, ceiling: float) -> None:
        """Keep the best cut at `pattern`, and those that rise to near `ceiling`, the largest useful θ."""
        if not len(cuts):
            return
        least = float((cuts.constants + np.minimum(cuts.coefficients, 0).sum(axis=1)).max())
        if least > -1e-10 * UNLIMITED:
            self.floor = max(self.floor, least)
        useful = np.ones(len(cuts), dtype=bool)
        if (span := ceiling - self.floor) < inf:
            rise = cuts.heights - self.floor
            useful = (rise > span / 256) & (rise < 4 * span)
            useful[cuts.at(pattern).argmax()] = True
        self.cuts += cuts[useful]

    def best(self, cuts: Cuts, pattern: np.ndarray, above: float, level: float, unit: float) -> Cuts | None:
        """The one of `cuts` that best lifts θ at this pattern from `above` towards `level`, if any does.

        Its numbers are brought into a range that solvers keep exactly. That only weakens it elsewhere.
        """
        values = cuts.at(pattern)
        reached = min(values.max(initial=-inf), level)
        if reached <= max(above, self.floor):
            return None
        # Of the cuts that reach it, the tangent at the level itself rules out the most other patterns.
        strong = cuts[values >= reached]
        rise = strong.heights - self.floor
        row = abs(rise - 2 * min(level - self.floor, rise.max())).argmin()
        constant, coefficients = strong.constants[row], np.maximum(strong.coefficients[row], -rise[row])
        lift = constant + coefficients @ pattern - self.floor
        weight = min(1.0, 4 * max(level - self.floor, unit) / lift) if lift > 0 else 1.0
        return Cuts(np.array([self.floor + weight * (constant - self.floor)]), weight * coefficients[None])
