"""Beams from covariance matrices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

RANK_TOLERANCE = 1e-4  # an eigenvalue below this share of a user's power is the solver's round-off
DRAWS = 60


def rank_faults(ranks: list[int] | None) -> list[str]:
    """Why no beams verified, if the ranks are the reason."""
    if not ranks or max(ranks) == 1:
        return []
    return [f"the covariances have ranks {ranks}, and no rounding of them met every row"]


class Rounding:
    """A user's covariance has a diagonal block for each stream. Its rank is the largest of theirs."""

    def __init__(self, covariances: np.ndarray, stream: np.ndarray) -> None:
        self._shape = len(stream), len(covariances)
        self._factors = []
        self.ranks = [0] * len(covariances)
        for k, X in enumerate(covariances):
            live = X.diagonal().real > 0
            for label in np.unique(stream[live]):
                rows = np.flatnonzero(live & (stream == label))
                values, vectors = np.linalg.eigh(X[np.ix_(rows, rows)])
                self._factors.append((k, rows, vectors * np.sqrt(np.maximum(values, 0))))
                self.ranks[k] = max(self.ranks[k], int((values > RANK_TOLERANCE * X.trace().real).sum()))

    def candidates(self, seed: int) -> Iterator[np.ndarray]:
        """The principal eigenvectors, then seeded Gaussian draws if a rank is above one."""
        beams = np.zeros(self._shape, dtype=complex)
        for k, rows, factor in self._factors:
            beams[rows, k] = factor[:, -1]
        yield beams.copy()
        generator = np.random.default_rng(seed)
        for _ in range(DRAWS if max(self.ranks) > 1 else 0):
            for k, rows, factor in self._factors:
                draw = factor @ (generator.normal(size=(len(rows), 2)) @ [1, 1j])
                beams[rows, k] = draw * np.linalg.norm(factor) / (np.linalg.norm(draw) or 1)
            yield beams.copy()
