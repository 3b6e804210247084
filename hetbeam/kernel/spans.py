"""Each station's channel in a basis of its own span, which has no more dimensions than there are users."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

RANK_TOLERANCE = 1e-14  # a smaller singular value, beside the largest, is the rounding of a zero


class Spans:
    """A beam outside the span of a station's channel reaches no one, so nothing is lost."""

    def __init__(self, channel: np.ndarray, antennas: np.ndarray) -> None:
        self._first_antenna = np.cumsum(antennas) - antennas
        self._antennas = antennas
        sizes = np.minimum(antennas, channel.shape[1])
        self.first_row = np.cumsum(sizes) - sizes
        self.rows = np.zeros((sizes.sum(), channel.shape[1]), complex)
        self.rank = np.zeros(len(antennas), np.int64)
        self._bases = np.zeros((len(channel), sizes.max()), complex)
        for count in np.unique(antennas):
            stations = np.flatnonzero(antennas == count)
            own = self._first_antenna[stations, None] + np.arange(count)
            # With unit columns, a weak user's direction counts as much as a strong user's.
            norms = np.linalg.norm(channel[own], axis=1, keepdims=True)
            basis, values, _ = np.linalg.svd(channel[own] / np.where(norms > 0, norms, 1), False)
            kept = values > RANK_TOLERANCE * values[:, :1]
            basis *= kept[:, None, :]
            self.rank[stations] = kept.sum(axis=1)
            self._bases[own, : kept.shape[1]] = basis
            rows = self.first_row[stations, None] + np.arange(kept.shape[1])
            self.rows[rows] = basis.conj().mT @ channel[own]

    def by_rank(self, stations: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each rank above 0: its places in `stations`, and their channels as stations × rank × users."""
        ranks = self.rank[stations]
        for rank in np.unique(ranks[ranks > 0]):
            places = np.flatnonzero(ranks == rank)
            yield places, self.rows[self.first_row[stations[places], None] + np.arange(rank)]

    def on_antennas(self, stations: np.ndarray, users: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Antennas × users, from one vector in its station's basis for each link."""
        beams = np.zeros((len(self._bases), self.rows.shape[1]), complex)
        for station in np.unique(stations):
            first, own = self._first_antenna[station], stations == station
            rows = slice(first, first + self._antennas[station])
            beams[rows, users[own]] = self._bases[rows, : vectors.shape[1]] @ vectors[own].T
        return beams
