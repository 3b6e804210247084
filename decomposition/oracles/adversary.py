"""Good duals of the robust SDP, without solving it.

A target that holds for every error in a ball holds on average over any distribution in it. For fixed
second moments Rₖ of the channels, uplink-downlink duality gives the least power from K unknowns. The
adversary moves each distribution towards the worst error of the resulting beams (Frank-Wolfe steps).
The moments, weighted by the uplink powers, are duals of the S-procedure rows. This is only a guess:
the cut that is made from it is checked like any other.
"""

from __future__ import annotations

import numpy as np

from hetbeam.conic.cones import to_vector
from hetbeam.network.physics import worst_case
from hetbeam.problem.problem import Problem

STEPS = 16


def adversary_duals(problem: Problem, awake: np.ndarray, enough: float) -> np.ndarray:
    """Duals for the rows of the problem's program. It stops once they are worth `enough` watts."""
    network, kernel = problem.network, problem.shortcuts.relaxation
    assert kernel is not None
    users, rows = np.flatnonzero(problem.radio.served), np.flatnonzero(awake[network.station_of_antenna])
    h, noise = kernel.channel[rows].T, network.noise_w[users]
    radius, count = network.error_radius[users] / np.sqrt(noise), len(rows)
    # No pattern can draw more than its caps allow, so a bound above that proves it infeasible.
    ceiling = 1.01 * min(enough, kernel.price[awake] @ kernel.cap[awake])
    uplink = _Uplink(
        kernel.price[network.station_of_antenna[rows]],
        problem.radio.usable[rows][:, users].T,
        kernel.target,
        ceiling,
    )

    E = np.concatenate(
        [np.tile(np.eye(count), (len(users), 1, 1)), h[:, :, None]], axis=2
    )  # (error, 1) -> channel
    Z = np.array(
        [np.diag([*[r**2 / count] * count, 1]) for r in radius], dtype=complex
    )  # moments of (error, 1)
    best, best_moments = 0.0, Z
    y = np.zeros(len(problem.program.b))
    try:
        for step in range(STEPS):
            beams = uplink.solve(E @ Z @ E.conj().transpose(0, 2, 1), passes=2 if step else 5)
            if uplink.q.sum() > best or uplink.is_beyond:
                best, best_moments = uplink.q.sum(), Z.copy()
            if uplink.is_beyond:
                break
            for k in np.flatnonzero(radius).tolist():
                weights = np.where(np.arange(len(users)) == k, 1 / kernel.target[k], -1)
                form = (beams.T * weights) @ beams.conj()
                worst = np.r_[worst_case(form[None], h[[k]], radius[[k]])[1][0] - h[k], 1]
                Z[k] += 2 / (step + 4) * (np.outer(worst, worst.conj()) - Z[k])
        uplink.solve(E @ best_moments @ E.conj().transpose(0, 2, 1), passes=5)
    except np.linalg.LinAlgError:
        return y

    for k, user in enumerate(users.tolist()):
        to_physical = np.zeros((len(network.channel) + 1, count + 1))
        to_physical[[*rows, -1], np.arange(count + 1)] = [*[1] * count, noise[k] ** -0.5]
        dual = uplink.q[k] * to_physical @ best_moments[k] @ to_physical.T
        y[problem.radio.standard["sinr"][user].rows] = to_vector(dual) if radius[k] else dual[-1, -1].real
    for l in np.flatnonzero(awake).tolist():
        y[problem.radio.standard["radiation"][l].rows] = kernel.price[l]
    return y


class _Uplink:
    """Uplink powers q that meet the targets, or else the fairest ones that sum to `ceiling`."""

    def __init__(self, price: np.ndarray, usable: np.ndarray, target: np.ndarray, ceiling: float) -> None:
        self.price, self.target, self.ceiling = price, target, ceiling
        self.mask = usable[:, :, None] & usable[:, None, :]
        self.q = np.zeros(len(target))
        self.is_beyond = False

    def solve(self, R: np.ndarray, passes: int) -> np.ndarray:
        """Alternate between receive filters and powers. Return the downlink beams, one in each row."""
        for _ in range(passes):
            others = np.einsum("j,jab->ab", self.q, R) - self.q[:, None, None] * R
            whiten = np.linalg.inv(np.linalg.cholesky(others * self.mask + np.diag(self.price)))
            principal = np.linalg.eigh(whiten @ (R * self.mask) @ whiten.conj().transpose(0, 2, 1))[1][
                :, :, -1
            ]
            v = np.einsum("kba,kb->ka", whiten.conj(), principal)
            v /= np.sqrt(abs(v) ** 2 @ self.price)[:, None]
            gains = np.einsum("ia,kab,ib->ki", v.conj(), R, v).real  # of beam i at user k
            self.q = self._powers(gains.T)
        return v * np.sqrt(self._powers(gains))[:, None]

    def _powers(self, gains: np.ndarray) -> np.ndarray:
        need = self.target / gains.diagonal().clip(1e-300)
        coupling = need[:, None] * (gains - np.diag(gains.diagonal()))
        powers = np.linalg.solve(np.eye(len(need)) - coupling, need)
        self.is_beyond = not ((powers > 0).all() and powers.sum() <= self.ceiling)
        if not self.is_beyond:
            return powers
        values, vectors = np.linalg.eig(coupling + need[:, None] / self.ceiling)
        perron = abs(vectors[:, values.real.argmax()])
        return perron * self.ceiling / perron.sum()
