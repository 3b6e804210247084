"""The judge's cuts, kept to rule out later leaves and nodes without asking again."""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.tree.leaves import Verdict

MAX_ENTRIES = 100_000  # of each kind of cut, so that a test costs less than a solve. The oldest go first.
CUTS_PER_VERDICT = 6
ROUNDING = 1e-14  # of each term, in the sum that evaluates a cut
NEIGHBOURS = 48  # the patterns on which a verdict's cuts compete


class CutStore:
    """One thread adds cuts, and any may read them: the arrays are replaced, never changed."""

    def __init__(self, stations: int) -> None:
        self._cost = self._feasibility = np.zeros((0, 1 + stations))
        self._most = max(4 * CUTS_PER_VERDICT, MAX_ENTRIES // (1 + stations))
        self._rng = np.random.default_rng(0)

    def __len__(self) -> int:
        return len(self._cost) + len(self._feasibility)

    def add(self, verdict: Verdict, active: np.ndarray, cutoff: float) -> None:
        if verdict.cost_cuts is not None:
            self._cost = np.vstack([_lowered(self._useful(verdict.cost_cuts, active, cutoff)), self._cost])[
                : self._most
            ]
        if verdict.feasibility_cuts is not None:
            self._feasibility = np.vstack([_lowered(verdict.feasibility_cuts), self._feasibility])[
                : self._most
            ]

    def bound(self, awake: np.ndarray, free: np.ndarray | None = None) -> float:
        """On the true cost of the patterns that wake these stations, and any of the free ones."""
        if (_least(self._feasibility, awake, free) > 0).any():
            return np.inf
        return float(_least(self._cost, awake, free).max(initial=-np.inf))

    def _useful(self, cuts: np.ndarray, active: np.ndarray, cutoff: float) -> np.ndarray:
        """The few of a large family that do most for the patterns near the one that it was made at."""
        if len(cuts) <= CUTS_PER_VERDICT:
            return cuts
        near = np.tile(active, (NEIGHBOURS, 1))
        for stations in (np.flatnonzero(active), np.flatnonzero(~active)):
            if len(stations):
                changed = np.flatnonzero(self._rng.random(NEIGHBOURS) < 0.8)
                near[changed, self._rng.choice(stations, len(changed))] ^= True
        values = np.minimum(cuts[:, :1] + cuts[:, 1:] @ near.T, cutoff)
        # Of the cuts that reach the cutoff, the flattest holds up best further away.
        order = np.argsort(cuts[:, 0], kind="stable")
        wins = np.bincount(order[values[order].argmax(axis=0)], minlength=len(cuts))
        best = np.argsort(-wins, kind="stable")[:CUTS_PER_VERDICT]
        return cuts[best[wins[best] > 0]]


def _lowered(cuts: np.ndarray) -> np.ndarray:
    return cuts - ROUNDING * np.abs(cuts)


def _least(cuts: np.ndarray, awake: np.ndarray, free: np.ndarray | None) -> np.ndarray:
    values = cuts @ np.append(1.0, awake)
    if free is None:
        return values
    return values + np.minimum(cuts[:, 1:][:, free], 0).sum(axis=1)
