"""Optimality cuts that wait outside the master. One multiplier gives a cut for every t, and few matter."""

from __future__ import annotations

from math import inf

import numpy as np

from hetbeam.proof.certificates import UNLIMITED, Cuts

# A cut's rise is its height above the floor. It is worth keeping if that is within these multiples of
LEAST_RISE, MOST_RISE = 1 / 256, 4  # the range of θ that can still improve on the best plan
MOST_LIFT = 4  # in that range too: a cut that lifts θ further is flattened, to keep its numbers small
NO_FLOOR = -1e-10 * UNLIMITED  # a least value below this comes from a coefficient that is UNLIMITED


class CutPool:
    def __init__(self, integers: int) -> None:
        self.cuts = Cuts.none(integers)
        self.floor = -inf  # θ is at least this at every pattern

    def add(self, cuts: Cuts, pattern: np.ndarray, ceiling: float) -> None:
        """Keep the best cut at `pattern`, and those that rise to near `ceiling`, the largest useful θ."""
        if not len(cuts):
            return
        if (least := float(cuts.least().max())) > NO_FLOOR:
            self.floor = max(self.floor, least)
        useful = np.ones(len(cuts), dtype=bool)
        if (span := ceiling - self.floor) < inf:
            rise = cuts.heights - self.floor
            useful = (rise > LEAST_RISE * span) & (rise < MOST_RISE * span)
            useful[cuts.at(pattern).argmax()] = True
        self.cuts += cuts[useful]

    def best(self, cuts: Cuts, pattern: np.ndarray, above: float, level: float, unit: float) -> Cuts | None:
        """The one of `cuts` that best lifts θ at this pattern from `above` towards `level`, if any does."""
        values = cuts.at(pattern)
        reached = min(values.max(initial=-inf), level)
        if reached <= max(above, self.floor):
            return None
        cut = self._tangent_at(cuts[values >= reached], level).clipped(self.floor)
        return self._flattened(cut, pattern, MOST_LIFT * max(level - self.floor, unit))

    def _tangent_at(self, cuts: Cuts, level: float) -> Cuts:
        """The cut that rules out the most other patterns.

        The cuts of one multiplier are tangents of a curve θ = 1/z. The tangent at a given level rises to
        twice that level.
        """
        rise = cuts.heights - self.floor
        wanted = 2 * min(level - self.floor, rise.max())
        return cuts[[int(abs(rise - wanted).argmin())]]

    def _flattened(self, cut: Cuts, pattern: np.ndarray, most: float) -> Cuts:
        """A blend of the cut and the floor that lifts θ by at most `most` here. That only weakens it."""
        lift = cut.at(pattern)[0] - self.floor
        weight = most / lift if lift > most else 1.0
        return Cuts(self.floor + weight * (cut.values - self.floor), weight * cut.coefficients, cut.centres)
