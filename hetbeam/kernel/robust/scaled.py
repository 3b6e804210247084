"""The robust SDP of one pattern, in units that a solver can work in.

By the S-procedure, with Eₖ = [hₖ, radiusₖ·I] and J = diag(−1, I), the problem and its dual are

    minimise Σₖ tr(DXₖ):   Xₖ ⪰ 0,   Mₖ = Eₖᴴ(βₖXₖ − S)Eₖ + τₖJ − e₀e₀ᵀ ⪰ 0,   sⱼ = 1 − tr(QⱼS) ≥ 0;
    maximise Σₖ Zₖ[0, 0] − Σⱼ νⱼ:   Zₖ ⪰ 0,   ν ≥ 0,   tr(JZₖ) = 0,
                                    Vₖ = D + Σⱼ νⱼQⱼ + Σᵢ EᵢZᵢEᵢᴴ − βₖEₖZₖEₖᴴ ⪰ 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hetbeam.kernel.robust.newton import Cones
from hetbeam.kernel.robust.problem import Duals, RobustProblem, adjoint


@dataclass(frozen=True)
class Iterate:
    """A point on the way, in the problem's own units."""

    covariances: np.ndarray
    duals: Duals
    dual_value: float  # what the duals would prove if they were feasible
    error: float  # the largest of the relative gap and the residuals


class ScaledSdp:
    """The SDP in units where the guessed duals are near 1. Xₖ is frame·X̃ₖ·frame, with wider nulls."""

    def __init__(self, problem: RobustProblem, guess: Duals) -> None:
        self.problem, self.beta = problem, problem.beta[:, None, None]
        antennas, users = problem.channel.shape
        self.unit = guess.uplink.sum()
        self.noise = guess.uplink / self.unit
        heard = guess.moments(problem).sum(axis=0) * problem.same_block
        values, vectors = np.linalg.eigh(problem.cost_matrix(guess.row_prices) + heard)
        self.frame = frame = (vectors * np.sqrt(self.unit / values)) @ adjoint(vectors) * problem.same_block
        balls = problem.radius[:, None, None] * np.eye(antennas)
        E = np.concatenate([problem.channel.T[:, :, None], balls], axis=2)
        self.E = frame @ E * np.sqrt(self.noise)[:, None, None]
        self.Eh = adjoint(self.E)
        self.J = np.diag([-1.0, *[1.0] * antennas])
        self.D = (frame * problem.price) @ frame / self.unit * problem.entries
        rows = [problem.rows.matrix(prices) for prices in np.diag(1 / problem.rows.limit)]
        self.Q = frame @ np.reshape(rows, (-1, antennas, antennas)) @ frame * problem.same_block
        self.constant = Cones(np.zeros(1), np.zeros((users, *self.J.shape)), np.ones(len(rows)))
        self.constant.target[:, 0, 0] = -self.noise

    def forward(self, X: np.ndarray, tau: np.ndarray) -> Cones:
        """The linear part of (X, M, s)."""
        S = X.sum(axis=0)
        M = self.Eh @ (self.beta * X - S) @ self.E + tau[:, None, None] * self.J
        return Cones(X, M, -(self.Q * S.conj()).real.sum(axis=(1, 2)))

    def backward(self, dual: Cones) -> tuple[np.ndarray, np.ndarray]:
        """The adjoint of `forward`. At feasible duals it is (D, 0)."""
        R = self.E @ dual.target @ self.Eh
        shared = R.sum(axis=0) + (dual.row[:, None, None] * self.Q).sum(axis=0)
        on_tau = dual.target.diagonal(axis1=1, axis2=2).real @ self.J.diagonal()
        return (dual.covariance + self.beta * R - shared) * self.problem.entries, on_tau

    def unscaled(self, X: np.ndarray, dual: Cones, error: float) -> Iterate:
        factor = np.linalg.cholesky(dual.target)  # its first column is √Z₀₀·(1, the mean error)
        root = factor[:, 0, 0].real
        uplink, prices = self.unit * self.noise * root**2, self.unit * dual.row
        duals = Duals(uplink, factor[:, 1:] / root[:, None, None], prices / self.problem.rows.limit)
        return Iterate(self.frame @ X @ self.frame, duals, uplink.sum() - prices.sum(), error)
