"""The kernel's cut for thousands of pairs of a draw and a pattern at once, in numpy.

It gives bounds and no beams. As in `kernel.uplink.cut_of`, each cut is worked out from whatever matrix Y
the iteration has reached, so a poor iteration weakens it and leaves it valid.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hetbeam.kernel.problem import KernelProblem
from hetbeam.kernel.uplink import LONGEST_STEP, squared
from hetbeam.proof.stations import station_minimum

MAX_STEPS = 14
CONVERGED = 2e-3  # in log SINR and log radiated: the bound's error is about its square
START_SNR = 1e3  # over the target: from so high, one step of the fixed point is near zero forcing
LOUDEST_SNR = 1e13  # beyond this, I + AᴴA has lost its I
ROUNDING = 1e-15  # of a sum, for each of its terms
MARGIN = 1e-11  # by which c is lowered: more than any sum of its terms loses
BATCH_ENTRIES = 2**17  # of the channels in one batch, so that it stays in the processor's cache


@dataclass(frozen=True)
class PairCuts:
    """For each pair, a bound on θ, and a cut that holds at all patterns of its draw: c ≤ Σₗ gₗ‖Wₗ‖."""

    bounds: np.ndarray
    c: np.ndarray  # 0 if there is no cut
    g: np.ndarray  # pairs × stations

    def __getitem__(self, pairs: slice | np.ndarray) -> PairCuts:
        return PairCuts(self.bounds[pairs], self.c[pairs], self.g[pairs])


class Stack:
    """Draws with as many users and cells as one another. A non-coherent one is relaxed to a coherent one."""

    def __init__(self, draws: Sequence[KernelProblem]) -> None:
        antennas = draws[0].antennas
        self.station = np.repeat(np.arange(len(antennas)), antennas)
        self.first_antenna = np.cumsum(antennas) - antennas
        self.channel = np.array([draw.channel for draw in draws], complex)
        self.target = np.array([draw.target for draw in draws], float)
        self.price = np.array([draw.price for draw in draws], float)
        self.cap = np.array([draw.cap for draw in draws], float)
        cells = np.array([np.unique(draw.user_cell) for draw in draws])[:, :, None]
        self.cell_stations = np.array([draw.station_cell for draw in draws])[:, None] == cells
        self.cell_users = np.array([draw.user_cell for draw in draws])[:, None] == cells
        self.serves = np.einsum("dcl,dck->dlk", self.cell_stations, self.cell_users)
        gains = self._by_station(squared(self.channel))
        self.amplitudes, self.gains = np.sqrt(gains), gains * self.serves

    @staticmethod
    def kind(draw: KernelProblem) -> tuple[int, int]:
        """Draws of one kind can share a stack."""
        return len(draw.target), len(np.unique(draw.user_cell))

    def cuts(self, draws: np.ndarray, awake: np.ndarray, enough: np.ndarray) -> PairCuts:
        """Work on a pair ends once its bound is `enough`."""
        found = PairCuts(np.zeros(len(draws)), np.zeros(len(draws)), np.zeros(awake.shape))
        size = max(1, BATCH_ENTRIES // (self.channel[0].size * self.cell_users.shape[1]))
        for start in range(0, len(draws), size):
            part = slice(start, start + size)
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                self._iterate(draws[part], awake[part], enough[part], found[part])
        return found

    def _iterate(self, draws: np.ndarray, awake: np.ndarray, enough: np.ndarray, found: PairCuts) -> None:
        """Newton's method on the uplink powers q. A station that passes its cap gets a lower weight x."""
        most, bounds = awake * (self.cap[draws] > 0) / self.price[draws], found.bounds
        gain = np.einsum("nl,nlk->nk", most, self.gains[draws])
        bounds[~gain.all(axis=1)] = np.inf  # a user hears none of the awake stations
        pairs = np.flatnonzero(gain.all(axis=1))
        x, d = most[pairs], draws[pairs]
        grams = self._grams(d, x)
        q = START_SNR * self.target[d] / gain[pairs]
        for step in range(MAX_STEPS):
            q = np.minimum(q, LOUDEST_SNR / gain[pairs])
            inverse = self._inverse(d, grams, q)
            error = np.einsum("nkk->nk", inverse).real
            rest = np.maximum(1 - error, ROUNDING)
            shortfall = np.log(self.target[d] * error / rest)
            if step == 0:
                q = q * np.exp(shortfall)
                continue
            leak = squared(inverse)
            np.einsum("nkk->nk", leak)[:] = 0
            c, g = self._cut(d, q, inverse, leak, error)
            cap, price = self.cap[d], self.price[d]
            bound = _bound_of(c, g, price, cap * awake[pairs])
            better = bound > bounds[pairs]
            at = pairs[better]
            bounds[at], found.c[at], found.g[at] = bound[better], c[better], g[better]

            worst = abs(shortfall).max(axis=1)
            capped = np.where((x > 0) & np.isfinite(g), np.minimum(most[pairs], 2 * np.sqrt(cap) / g), x)
            moved = abs(np.log(np.where(x > 0, capped / x, 1.0))).max(axis=1)
            goes_on = (bounds[pairs] < enough[pairs]) & (worst + moved > CONVERGED)
            if not goes_on.any():
                return
            kept = (pairs, d, x, q, grams, leak, error * rest, shortfall, worst, capped, moved)
            pairs, d, x, q, grams, leak, signal, shortfall, worst, capped, moved = (a[goes_on] for a in kept)
            damped = (1 + worst[:, None] / LONGEST_STEP) * signal
            change = _solve(damped, leak.transpose(0, 2, 1), signal * shortfall)
            q = q * np.exp(np.clip(np.nan_to_num(change), -LONGEST_STEP, LONGEST_STEP))
            if (binds := (moved > 0) & (worst < 0.5)).any():
                x[binds] = capped[binds]
                grams[binds] = self._grams(d[binds], x[binds])

    def _grams(self, draws: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Pairs × cells × users × users: G = Σₗ xₗHₗᴴHₗ over each cell's stations."""
        channel = self.channel[draws][:, None]
        weights = (x[:, None] * self.cell_stations[draws])[:, :, self.station, None]
        return (channel.conj() * weights).transpose(0, 1, 3, 2) @ channel

    def _inverse(self, draws: np.ndarray, grams: np.ndarray, q: np.ndarray) -> np.ndarray:
        """M = (I + Q^½GQ^½)⁻¹, with column k from the cell of user k."""
        root = np.sqrt(q)
        matrices = grams * (root[:, :, None] * root[:, None])[:, None]
        np.einsum("nckk->nck", matrices)[:] += 1
        inverses = np.linalg.inv(matrices)
        if grams.shape[1] == 1:
            return inverses[:, 0]
        return (inverses * self.cell_users[draws][:, :, None]).sum(axis=1)

    def _cut(
        self, draws: np.ndarray, q: np.ndarray, inverse: np.ndarray, leak: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """c and g of Y = 2Q^½MP^½, where P makes c = 2Σq. Where no P ≥ 0 does, c is not a number."""
        own, rounding = self.target[draws] * error**2, ROUNDING * (q.shape[1] + 4)
        p = _solve(own, leak, q)
        others = np.einsum("nki,ni->nk", leak, p)
        c = 2 * (1 - MARGIN) * np.sqrt(q * ((1 - rounding) * own * p - others)).sum(axis=1)
        dual = inverse * (2 * np.sqrt(q)[:, :, None] * np.sqrt(p)[:, None])
        product = self.channel[draws] @ dual
        if self.cell_users.shape[1] > 1:
            product *= self.serves[draws][:, self.station]
        parts = product.view(float)
        g = np.sqrt(self._by_station(np.einsum("nak,nak->na", parts, parts)))
        rows = 2 * np.sqrt(q * (others + error**2 * p))  # the norms of Y's rows
        g += rounding * np.einsum("nlk,nk->nl", self.amplitudes[draws], rows)
        return c, g * self.cell_stations[draws].any(axis=1)

    def _by_station(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.first_antenna, axis=1)


def _bound_of(c: np.ndarray, g: np.ndarray, price: np.ndarray, cap: np.ndarray) -> np.ndarray:
    """The best of the reciprocal cut, the cut at t = 1 and the feasibility cut. A sleeping cap is 0."""
    reciprocal = c**2 / ((cap > 0) * g**2 / price).sum(axis=1)
    linear = c + station_minimum(g, price, cap)[0].sum(axis=1)
    return np.where((g * np.sqrt(cap)).sum(axis=1) < c, np.inf, np.maximum(reciprocal, linear))


def _solve(diagonal: np.ndarray, less: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solutions of (diag(diagonal) − less)·x = right."""
    matrices = less / -diagonal[:, :, None]
    np.einsum("nkk->nk", matrices)[:] = 1
    return np.linalg.solve(matrices, (right / diagonal)[:, :, None])[:, :, 0]
