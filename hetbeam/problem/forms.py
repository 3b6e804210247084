"""Where the beams lie among a program's columns: as vectors, as covariance matrices, or nowhere."""

from __future__ import annotations

from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.network.network import Network


class Layout:
    """`active` and `radiated` come first. A model too large to hold its beams has only those."""

    def __init__(self, model: Any, network: Network) -> None:
        self.network = network
        self.variables: list[Any] = []
        self.active = self._take(model, "active", list(model.stations))
        self.radiated = self._take(model, "radiated", list(model.stations))
        self.columns = np.zeros(0, dtype=int)  # of the beams or covariances
        # For each of those columns: its user, and the two antennas that it joins (the same one, for a beam).
        self.user = self.antenna = self.partner = self.columns

    def _take(self, model: Any, name: str, keys: list[Any]) -> np.ndarray:
        try:
            variable = getattr(model, name)
            self.variables += [variable[key] for key in keys]
        except (AttributeError, KeyError, TypeError):
            raise InputError(f"The model has lost its variable '{name}', which every method needs.") from None
        return np.arange(len(self.variables) - len(keys), len(self.variables))

    def fill(self, x: np.ndarray, beams: np.ndarray) -> None:
        """Write beams into x."""

    def usable(self, pinned: np.ndarray) -> np.ndarray:
        """Antennas × users: the links that may carry a beam, given the columns that are fixed at zero."""
        return self.network.may_serve[self.network.station_of_antenna]


class BeamLayout(Layout):
    def __init__(self, model: Any, network: Network) -> None:
        super().__init__(model, network)
        keys = [(*antenna, u) for antenna in model.antennas for u in model.users]
        self.re = self._take(model, "beam_re", keys).reshape(network.channel.shape)
        self.im = self._take(model, "beam_im", keys).reshape(network.channel.shape)
        self.columns = np.r_[self.re.ravel(), self.im.ravel()]
        self.antenna, self.user = (np.tile(index.ravel(), 2) for index in np.indices(self.re.shape))
        self.partner = self.antenna

    def beams(self, x: np.ndarray) -> np.ndarray:
        return x[self.re] + 1j * x[self.im]

    def fill(self, x: np.ndarray, beams: np.ndarray) -> None:
        x[self.re], x[self.im] = beams.real, beams.imag

    def usable(self, pinned: np.ndarray) -> np.ndarray:
        return ~(pinned[self.re] & pinned[self.im])


class CovarianceLayout(Layout):
    def __init__(self, model: Any, network: Network) -> None:
        super().__init__(model, network)
        row = {antenna: i for i, antenna in enumerate(model.antennas)}
        users = {u: k for k, u in enumerate(model.users)}
        re = [(*pair, u) for pair in model.antenna_pairs for u in model.users]
        im = [(*pair, u) for pair in model.distinct_pairs for u in model.users]
        self.columns = np.r_[self._take(model, "covariance_re", re), self._take(model, "covariance_im", im)]
        self.user, self.antenna, self.partner = np.array(
            [(users[k[4]], row[k[:2]], row[k[2:4]]) for k in re + im]
        ).T
        self.unit = np.r_[np.ones(len(re)), np.full(len(im), 1j)]  # a column's share of its entry
        self.on_diagonal = self.antenna == self.partner
        # τ of each robust user. An edit that rewrites `sinr` may have removed it.
        robust = [u for u in model.users if u in getattr(model, "multiplier", ())]
        self.multiplier = np.full(len(users), -1)
        if robust:
            self.multiplier[[users[u] for u in robust]] = self._take(model, "multiplier", robust)

    def covariances(self, x: np.ndarray) -> np.ndarray:
        """Users × antennas × antennas."""
        antennas, users = self.network.channel.shape
        upper = np.zeros((users, antennas, antennas), dtype=complex)
        entries = x[self.columns] * self.unit / (1 + self.on_diagonal)
        np.add.at(upper, (self.user, self.antenna, self.partner), entries)
        return upper + upper.conj().transpose(0, 2, 1)

    def gradients(self, cost: np.ndarray) -> np.ndarray:
        """The matrices G with cost·x = Σₖ trace(Gₖ Xₖ) over the covariance columns."""
        halved = cost.copy()
        halved[self.columns[~self.on_diagonal]] /= 2
        return self.covariances(halved)

    def fill(self, x: np.ndarray, beams: np.ndarray) -> None:
        entries = beams[self.antenna, self.user] * beams[self.partner, self.user].conj()
        x[self.columns] = (entries * self.unit.conj()).real

    def usable(self, pinned: np.ndarray) -> np.ndarray:
        usable = np.ones(self.network.channel.shape, dtype=bool)
        dead = self.on_diagonal & pinned[self.columns]
        usable[self.antenna[dead], self.user[dead]] = False
        return usable


def layout_of(model: Any, network: Network) -> Layout:
    if getattr(model, "without_beams", False):
        return Layout(model, network)
    return (CovarianceLayout if network.is_semidefinite else BeamLayout)(model, network)
