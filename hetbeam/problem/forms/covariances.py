"""The form of `models/semidefinite.py`: a Hermitian matrix Xₖ for each user, which stands for wₖwₖᴴ."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hetbeam.conic.cones import congruence, to_matrix, to_vector
from hetbeam.conic.program import Program, key_of
from hetbeam.conic.reduction import Substitution
from hetbeam.errors import TooLarge
from hetbeam.network.network import Network
from hetbeam.network.physics import stream_of_antenna, worst_margins
from hetbeam.problem.forms.base import SAME_CHANNEL, Equation, Form, StandardRows, antennas_of
from hetbeam.problem.forms.rank_one import Rounding
from hetbeam.problem.operating_point import OperatingPoint, whitener

BYTES_PER_ENTRY = 100  # of a block's change of basis, which has order⁴ entries and is copied several times
MOST_BYTES = 8e9


class Covariances(Form):
    is_semidefinite = True

    def __init__(self, block: Any, network: Network) -> None:
        super().__init__(block, network)
        row: dict[Any, int] = {antenna: i for i, antenna in enumerate(antennas_of(network))}
        users = {u: k for k, u in enumerate(network.user_names)}
        re = [(*pair, u) for pair in block.antenna_pairs for u in users]
        im = [(*pair, u) for pair in block.distinct_pairs for u in users]
        self.columns = np.r_[self._take(block, "covariance_re", re), self._take(block, "covariance_im", im)]
        self.user, self.antenna, self.partner = np.array(
            [(users[k[4]], row[k[:2]], row[k[2:4]]) for k in re + im]
        ).T
        self.unit = np.r_[np.ones(len(re)), np.full(len(im), 1j)]  # a column's share of its entry
        self.on_diagonal = self.antenna == self.partner
        # τ of each robust user. An edit that rewrites `sinr` may have removed it.
        robust = [u for u in users if self.has_beams and u in getattr(block, "multiplier", ())]
        self.multiplier = np.full(len(users), -1)
        if robust:
            self.multiplier[[users[u] for u in robust]] = self._take(block, "multiplier", robust)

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

    def blocks(self, links: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The user and the antennas of each diagonal block, on these antenna-user links."""
        stream = stream_of_antenna(self.network)
        for k, usable in enumerate(links.T):
            for label in np.unique(stream[usable]):
                yield k, np.flatnonzero(usable & (stream == label))

    def fill(self, x: np.ndarray, beams: np.ndarray) -> None:
        entries = beams[self.antenna, self.user] * beams[self.partner, self.user].conj()
        x[self.columns] = (entries * self.unit.conj()).real
        # No τ of 0 meets `sinr`, so that is one which no solver has set.
        unset = (self.multiplier >= 0) & (x[self.multiplier] == 0)
        if unset.any():
            x[self.multiplier[unset]] = worst_margins(self.network, beams, self.network.sinr_target).tau[
                unset
            ]

    def usable(self, pinned: np.ndarray) -> np.ndarray:
        usable = np.ones(self.network.channel.shape, dtype=bool)
        dead = self.on_diagonal & pinned[self.columns]
        usable[self.antenna[dead], self.user[dead]] = False
        return usable

    def equations(self, x: np.ndarray, capped: Collection[int]) -> Iterator[Equation]:
        network, X, tau, p = self.network, self.covariances(x), x[self.multiplier], x[self.radiated]
        for l, power in enumerate(np.bincount(network.station_of_antenna, np.einsum("kii->i", X).real)):
            yield Equation("radiation", l, ("nonneg",), [p[l] - power])
        identity = np.eye(len(network.channel))
        for k, radius in enumerate(network.error_radius):
            yield Equation("covariance_psd", k, ("psd", "nonneg"), [to_vector(X[k])])
            Y = X[k] / network.sinr_target[k] - np.delete(X, k, axis=0).sum(axis=0)
            E = np.column_stack([identity, network.channel[:, k]])
            matrix = E.conj().T @ Y @ E
            matrix[-1, -1] -= network.noise_w[k]
            if radius:
                matrix += tau[k] * np.diag([*identity.diagonal(), -(radius**2)])
            yield Equation(
                "sinr", k, ("psd", "nonneg"), [to_vector(matrix) if radius else matrix[-1, -1].real]
            )

    def stated_channel(self, block: Any, program: Program) -> np.ndarray | None:
        """The last entry of each `sinr` row weighs Xₖ by hhᴴ/γ, and every other user's X by −hhᴴ."""
        network, channel = self.network, self.network.channel.copy()
        last_row = {key_of(cone.source, self.block): cone.rows.stop - 1 for cone in program.cones}
        everywhere = np.ones(channel.shape, dtype=bool)
        for k, antennas in self.blocks(everywhere):
            if (row := last_row.get(("sinr", network.user_names[k]))) is None:
                continue
            G = self.gradients(program.A[[row]].toarray()[0])[:, antennas][:, :, antennas]
            G[k] *= -network.sinr_target[k]
            values, vectors = np.linalg.eigh(-G[k])
            h, known = vectors[:, -1] * np.sqrt(max(values[-1], 0)), channel[antennas, k]
            if abs(G + np.outer(h, h.conj())).max() > len(h) * SAME_CHANNEL * values[-1]:
                return None
            if abs(G[k] + np.outer(known, known.conj())).max() > SAME_CHANNEL * values[-1]:
                channel[antennas, k] = h  # up to a phase, which changes no power
        return None if (channel == network.channel).all() else channel

    def sizes(self, x: np.ndarray) -> np.ndarray:
        sizes = abs(x)
        sizes[self.columns] = sizes[self.columns].max()  # an entry of w wᴴ is as exact as the largest
        return sizes

    def set_units(self, units: np.ndarray, point: OperatingPoint) -> None:
        super().set_units(units, point)
        units[self.columns] = point.power[self.user]
        units[self.multiplier[self.multiplier >= 0]] = point.power.sum()

    def conditioned(self, plain: Substitution, point: OperatingPoint, rows: StandardRows) -> Substitution:
        """Substitute Xₖ = T X̃ₖ Tᴴ, where T gives the nominal beam unit size and widens its nulls."""
        network = self.network
        h = network.channel / np.sqrt(network.noise_w)
        inverses = np.tile(np.eye(len(h), dtype=complex), (h.shape[1], 1, 1))
        position = np.full(len(plain.origin), -1)
        position[plain.columns] = np.arange(len(plain.columns))
        kept = ~np.isin(plain.columns, self.columns)
        entries = [(plain.columns[kept], np.flatnonzero(kept), plain.units[kept])]
        for k, antennas in _within_memory(list(self.blocks(point.links))):
            T = whitener(h[antennas], point.uplink)
            nominal = T @ h[antennas, k]  # the beam points along T·nominal
            if nominal.any():
                T *= np.linalg.norm(nominal) / np.linalg.norm(T @ nominal)
            T *= np.sqrt(point.power[k])
            inverses[k][np.ix_(antennas, antennas)] = np.linalg.inv(T)
            columns, block = self._congruence_on_columns(k, antennas, T)
            count = len(columns)
            entries.append((np.repeat(columns, count), np.tile(position[columns], count), block.ravel()))
        old, new, weights = map(np.concatenate, zip(*entries, strict=True))
        basis = sparse.csr_array((weights, (old, new)), shape=plain.basis.shape)

        frames = {cone: inverses[k] for k, cone in rows["covariance_psd"].items()}
        for k, cone in rows["sinr"].items():
            if radius := network.error_radius[k]:
                size = point.disturbance[k] + radius**2 * point.power.sum()
                frames[cone] = np.diag([*[radius] * len(h), 1]) / np.sqrt(size)
        return replace(plain, basis=basis, frames={c: T for c, T in frames.items() if c.kind == "psd"})

    def _congruence_on_columns(
        self, user: int, antennas: np.ndarray, T: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns of one diagonal block, and the real matrix that takes X to T X Tᴴ on them."""
        inside = np.isin(self.antenna, antennas) & np.isin(self.partner, antennas)
        own = np.flatnonzero((self.user == user) & inside)
        i, j = np.searchsorted(antennas, self.antenna[own]), np.searchsorted(antennas, self.partner[own])
        spread = np.zeros((len(antennas) ** 2, len(own)))  # from the columns to the matrix as a vector
        spread[j * len(antennas) + i, np.arange(len(own))] = np.where(self.unit[own] == 1, 1, -1)
        spread[i * len(antennas) + j, np.arange(len(own))] = 1
        return self.columns[own], np.linalg.solve(spread.T @ spread, spread.T @ congruence(T) @ spread)

    def candidates(self, x: np.ndarray, seed: int) -> tuple[Iterator[np.ndarray], list[int] | None]:
        rounding = Rounding(self.covariances(x), stream_of_antenna(self.network))
        return rounding.candidates(seed), rounding.ranks

    def target_price(self, user: int, dual: np.ndarray, x: np.ndarray, beams: np.ndarray) -> float:
        network, h = self.network, self.network.channel[:, user]
        E = np.column_stack([np.eye(len(h)), h]) if network.error_radius[user] else h[:, None]
        signal = E.conj().T @ self.covariances(x)[user] @ E
        return float(np.vdot(to_matrix(dual), signal).real / network.sinr_target[user])


class CovariancesWithoutRows(Covariances):
    """An edit uses the covariances, but the standard rows on them were never built."""

    has_beams = False

    def equations(self, x: np.ndarray, capped: Collection[int]) -> Iterator[Equation]:
        return iter(())


def _within_memory(blocks: list[tuple[int, np.ndarray]]) -> list[tuple[int, np.ndarray]]:
    """Scaling the blocks of the awake antennas can fill the memory before any solver sees them."""
    orders = [len(antennas) for _, antennas in blocks]
    needed = BYTES_PER_ENTRY * sum(order**4 for order in orders)
    if needed > MOST_BYTES:
        raise TooLarge(
            f"A conic solver would need about {needed / 1e9:.0f} GB of memory for covariances of order "
            f'{max(orders)}. Use method="auto" and name no solver, or use fewer antennas or users.'
        )
    return blocks
