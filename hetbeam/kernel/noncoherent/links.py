"""What it costs a station to serve a user, given the users' uplink powers q and the station's price D:

    needₗₖ = γₖ / hₗₖᴴ(Dₗ I + Σᵢ≠ₖ qᵢhₗᵢhₗᵢᴴ)⁻¹hₗₖ.

It is concave, rising and homogeneous in (q, D). The dual problem is to maximise Σq − Σₗ (Dₗ − priceₗ)capₗ
with qₖ ≤ needₗₖ on every link. The multiplier of that row is the link's load: its signal divided by γₖ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.uplink import squared


@dataclass(frozen=True)
class Links:
    """Some links with their best beams, each scaled to a load of 1."""

    place: np.ndarray  # of the link's station among the awake ones
    user: np.ndarray
    need: np.ndarray
    leak: np.ndarray  # links × users: the interference that the beam causes, and ∂need/∂q
    radiated: np.ndarray  # by the beam, and ∂need/∂D
    heard: np.ndarray  # links × users: hᵢᴴR⁻¹hₖ
    gain: np.ndarray  # hₖᴴR⁻¹hₖ


class Receivers:
    """The awake stations at one choice of q and D, each in the eigenbasis of R = D I + Σᵢ qᵢhᵢhᵢᴴ.

    R is never formed, so the answer keeps its digits however the users' strengths differ.
    """

    def __init__(
        self, problem: KernelProblem, stations: np.ndarray, q: np.ndarray, price: np.ndarray
    ) -> None:
        self.problem, self.stations, self.q, self.price = problem, stations, q, price
        size = problem.spans.rank[stations].max(initial=1)
        self._white = np.zeros((len(stations), size, len(q)), complex)  # R^-½ H
        self._gain = np.zeros((len(stations), len(q)))  # hₖᴴR⁻¹hₖ
        self._inverse = np.zeros((len(stations), size))  # the eigenvalues of R⁻¹
        self._bases = np.zeros((len(stations), size, size), complex)
        for places, channel in problem.spans.by_rank(stations):
            rank = channel.shape[1]
            basis, values, _ = np.linalg.svd(channel * np.sqrt(q), full_matrices=False)
            inverse = 1 / (price[places, None] + values**2)
            self._inverse[places, :rank], self._bases[places, :rank, :rank] = inverse, basis
            white = np.sqrt(inverse)[:, :, None] * (basis.conj().mT @ channel)
            self._white[places, :rank], self._gain[places] = white, squared(white).sum(axis=1)

    def needs(self) -> np.ndarray:
        """Stations × users, and inf where there is no link. It loses a few digits at high targets."""
        problem, gain = self.problem, self._gain
        serves = problem.station_cell[self.stations, None] == problem.user_cell
        return np.where(serves & (gain > 0), problem.target * (1 / gain - self.q), np.inf)

    def links(self, place: np.ndarray, user: np.ndarray) -> Links:
        own, each = self._white[place, :, user], np.arange(len(user))
        heard = (own.conj()[:, None, :] @ self._white[place])[:, 0].conj()
        gain = heard[each, user].real
        scale = self.problem.target[user] / gain**2
        leak = scale[:, None] * squared(heard)
        leak[each, user] = 0
        radiated = scale * (self._inverse[place] * squared(own)).sum(axis=1)
        return Links(place, user, leak @ self.q + radiated * self.price[place], leak, radiated, heard, gain)

    def curvature(self, links: Links, load: np.ndarray) -> np.ndarray:
        """Minus the Hessian of Σ load·need, in q and then D.

        With u = R⁻¹hₖ, a variable that adds B to R has the column R^-½Bu. The Hessian of 1/gain is
        −2/gain² times the real Gram matrix of these columns, less their parts along R^-½hₖ.
        """
        users, own = len(self.q), self._white[links.place, :, links.user]
        columns = np.zeros((*own.shape, users + len(self.stations)), complex)
        columns[:, :, :users] = self._white[links.place] * links.heard[:, None, :]
        columns[np.arange(len(own)), :, users + links.place] = self._inverse[links.place] * own
        columns -= own[:, :, None] * ((own.conj() / links.gain[:, None])[:, None, :] @ columns)
        columns *= (np.sqrt(2 * load * self.problem.target[links.user]) / links.gain)[:, None, None]
        flat = columns.reshape(-1, columns.shape[2])
        return flat.real.T @ flat.real + flat.imag.T @ flat.imag

    def beams(self, links: Links, load: np.ndarray) -> np.ndarray:
        """Antennas × users. Each link's beam points along R⁻¹hₖ."""
        place, user = links.place, links.user
        along = np.sqrt(self._inverse[place]) * self._white[place, :, user]
        along *= (np.sqrt(load * self.problem.target[user]) / links.gain)[:, None]
        vectors = (self._bases[place] @ along[:, :, None])[:, :, 0]
        return self.problem.spans.on_antennas(self.stations[place], user, vectors)
