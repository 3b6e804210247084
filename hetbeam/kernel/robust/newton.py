"""The Newton system of the interior-point method, which is a least-squares problem.

A step (dX, dτ), with dS = Σₖ dXₖ, moves the three kinds of cones, each in its own scaling, by

    Pₖ dXₖ Pₖᴴ,     Cₖ(βₖ dXₖ − dS)Cₖᴴ + dτₖJₖ,     −tr(Qⱼ dS).

It minimises half the squared distance of these moves from the wanted ones, less Σₖ tr(rₖ dXₖ) + ρ·dτ.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # it loads scipy.linalg on first use

from hetbeam.kernel.robust.problem import RobustProblem, adjoint

FLOPS, OVERHEAD_S = 2e10, 2e-3  # of an iteration on one core


class Cones(NamedTuple):
    """A value for each cone: the users' covariances, the users' targets, and the power rows."""

    covariance: np.ndarray
    target: np.ndarray
    row: np.ndarray

    def plus(self, other: Cones, times: float = 1.0) -> Cones:
        return Cones(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))

    def inner(self, other: Cones) -> float:
        return sum(np.vdot(mine, theirs).real for mine, theirs in zip(self, other, strict=True))


@dataclass(frozen=True)
class Terms:
    P: np.ndarray  # users × antennas × antennas
    P_inverse: np.ndarray
    C: np.ndarray  # users × (antennas + 1) × antennas
    J: np.ndarray  # users × (antennas + 1) × (antennas + 1)
    Q: np.ndarray  # rows × antennas × antennas


class Coordinates:
    """A block-diagonal Hermitian matrix as reals: Re + Im of each entry, which keeps inner products."""

    def __init__(self, same_block: np.ndarray) -> None:
        self.order = n = len(same_block)
        self.row, self.column = i, j = np.nonzero(same_block)
        self.size = len(i)
        # Where `operator` finds the share of the entry (p, q), and of (q, p), in the entry (i, j).
        self._direct = ((i[:, None] * n + i) * n + j[:, None]) * n + j
        self._mirrored = ((i[:, None] * n + j) * n + j[:, None]) * n + i

    def vector(self, matrices: np.ndarray) -> np.ndarray:
        entries = matrices[..., self.row, self.column]
        return entries.real + entries.imag

    def matrix(self, vectors: np.ndarray) -> np.ndarray:
        square = np.zeros((*vectors.shape[:-1], self.order, self.order))
        square[..., self.row, self.column] = vectors
        return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(-1, -2)

    def operator(self, A: np.ndarray, weights: np.ndarray, B: np.ndarray) -> np.ndarray:
        """The matrix of X → Σₖ Aₖ(weightsₖ ∘ BₖᴴXBₖ)Aₖᴴ.

        It is Σₖ FₖweightsₖFₖᴴ, reordered, with F[(i, p), a] = A[i, a]·conj(B[p, a]). That takes n⁵ operations
        for each user, where multiplying Kronecker products takes n⁶.
        """
        F = np.multiply(A.swapaxes(1, 2)[:, :, :, None], adjoint(B)[:, :, None, :], order="C")
        F = F.reshape(len(A), -1, self.order**2)
        weighted = (weights @ F.view(float)).view(complex).conj()
        shares = (F.reshape(-1, self.order**2).T @ weighted.reshape(-1, self.order**2)).ravel()
        return shares.real[self._direct] + shares.imag[self._mirrored]

    def congruences(self, W: np.ndarray) -> np.ndarray:
        """The matrix of X → WₖXWₖ for each user."""
        i, j = self.row[:, None], self.column[:, None]
        return (W[:, i, i.T] * W[:, j.T, j]).real + (W[:, i, j.T] * W[:, i.T, j]).imag


class ArrowSystem:
    """For users with one block each: dXₖ is eliminated, which leaves dS, its multiplier Λ, and dτ.

    Take the SVD CₖPₖ⁻¹ = UσVᴴ, and put dXₖ = G x Gᴴ with G = Pₖ⁻¹V, and T = UᴴCₖ. In the bases V and U the
    user's two moves are x and b ∘ x − e, with b = βσσᵀ and e = T dS Tᴴ − dτₖJₖ. So each entry of x
    stands alone. If the wanted moves are a and c, then

        x = (a + Gᴴ(rₖ − Λ)G + b ∘ (c + e))/(1 + b²).

    Near the optimum the scalings span 20 decades. This form keeps its digits because it never leaves them.
    """

    def __init__(self, problem: RobustProblem, coordinates: Coordinates, terms: Terms) -> None:
        self.coordinates = coordinates
        own = problem.usable[:, :, None] * terms.P_inverse
        U, sigma, Vh = np.linalg.svd(terms.C @ own)
        # C has one more row than X, so V and σ get a zero to match.
        users, n = sigma.shape
        self.U, self.V = U, np.concatenate([adjoint(Vh), np.zeros((users, n, 1))], axis=2)
        self.G = G = own @ self.V
        sigma = np.concatenate([sigma, np.zeros((users, 1))], axis=1)
        self.T, self.J = T, J = adjoint(U) @ terms.C, adjoint(U) @ terms.J @ U
        self.Gh, self.Th = Gh, Th = adjoint(G), adjoint(T)
        b = problem.beta[:, None, None] * sigma[:, :, None] * sigma[:, None, :]
        self.d = d = 1 / (1 + b**2)
        self.bd = bd = b * d

        self.Q = Q = coordinates.vector(terms.Q)
        m = coordinates.size
        multiplier, total, tau = slice(m), slice(m, 2 * m), slice(2 * m, None)
        system = np.empty((2 * m + users, 2 * m + users))
        system[multiplier, multiplier] = -coordinates.operator(G, d, G)
        system[multiplier, total] = coordinates.operator(G, bd, Th) - np.eye(m)
        system[total, total] = coordinates.operator(Th, d, Th) + Q.T @ Q
        system[tau, multiplier] = -coordinates.vector(G @ (bd * J) @ Gh)
        system[tau, total] = -coordinates.vector(Th @ (d * J) @ T)
        system[tau, tau] = np.diag((d * abs(J) ** 2).sum(axis=(1, 2)))
        system[total, multiplier] = system[multiplier, total].T
        system[: 2 * m, tau] = system[tau, : 2 * m].T
        self.factors = _Factors(system)

    def solve(self, wanted: Cones, r: np.ndarray, rho: np.ndarray) -> tuple[Cones, np.ndarray]:
        """The moves, and dτ."""
        G, Gh, T, Th, U, V, d, bd = self.G, self.Gh, self.T, self.Th, self.U, self.V, self.d, self.bd
        a, c = adjoint(V) @ wanted.covariance @ V + Gh @ r @ G, adjoint(U) @ wanted.target @ U
        x, miss = d * a + bd * c, bd * a - d * c  # the miss is b ∘ x − e − c. So far Λ and e are 0.
        right = [
            -self.coordinates.vector((G @ x @ Gh).sum(axis=0)),
            self.coordinates.vector((Th @ miss @ T).sum(axis=0)) - wanted.row @ self.Q,
            rho - (self.J.conj() * miss).real.sum(axis=(1, 2)),
        ]
        solution = self.factors.solve(np.concatenate(right))
        vectors, dtau = solution[: -len(rho)].reshape(2, -1), solution[-len(rho) :]
        multiplier, dS = self.coordinates.matrix(vectors)
        charge, e = Gh @ multiplier @ G, T @ dS @ Th - dtau[:, None, None] * self.J
        x, miss = x - d * charge + bd * e, miss - bd * charge - d * e
        return Cones(V @ x @ adjoint(V), wanted.target + U @ miss @ adjoint(U), -self.Q @ vectors[1]), dtau


class BlockSystem:
    """For non-coherent users: their blocks are small, so the normal equations are solved as they stand."""

    def __init__(self, problem: RobustProblem, coordinates: Coordinates, terms: Terms) -> None:
        self.coordinates, self.terms, self.beta = coordinates, terms, problem.beta[:, None, None]
        users, m = len(problem.target), coordinates.size
        beta, each = self.beta, np.arange(users)
        A = coordinates.congruences(adjoint(terms.P) @ terms.P)
        B = coordinates.congruences(adjoint(terms.C) @ terms.C)
        self.Q = Q = coordinates.vector(terms.Q)
        hessian = B.sum(axis=0) + Q.T @ Q - (beta * B)[:, None] - beta * B  # users × users × m × m
        hessian[each, each] += A + beta**2 * B
        with_tau = coordinates.vector(adjoint(terms.C) @ terms.J @ terms.C)
        border = ((np.diag(problem.beta) - 1)[:, :, None] * with_tau[:, None, :]).reshape(users, -1)
        corner = np.diag((abs(terms.J) ** 2).sum(axis=(1, 2)))

        self.free = problem.usable[:, coordinates.row]
        free = self.free.ravel()
        hessian = hessian.swapaxes(1, 2).reshape(users * m, -1)[np.ix_(free, free)]
        self.factors = _Factors(np.block([[hessian, border[:, free].T], [border[:, free], corner]]))

    def solve(self, wanted: Cones, r: np.ndarray, rho: np.ndarray) -> tuple[Cones, np.ndarray]:
        """The moves, and dτ."""
        P, C, J, coordinates = self.terms.P, self.terms.C, self.terms.J, self.coordinates
        pull = adjoint(C) @ wanted.target @ C
        on_X = r + adjoint(P) @ wanted.covariance @ P + self.beta * pull - pull.sum(axis=0)
        on_tau = rho + (J.conj() * wanted.target).real.sum(axis=(1, 2))
        right = (coordinates.vector(on_X) - wanted.row @ self.Q)[self.free]
        solution = self.factors.solve(np.concatenate([right, on_tau]))
        vectors, dtau = np.zeros(self.free.shape), solution[-len(rho) :]
        vectors[self.free] = solution[: -len(rho)]
        dX = coordinates.matrix(vectors)
        target = C @ (self.beta * dX - dX.sum(axis=0)) @ adjoint(C) + dtau[:, None, None] * J
        return Cones(P @ dX @ adjoint(P), target, -self.Q @ vectors.sum(axis=0)), dtau


def seconds(problem: RobustProblem) -> float:
    """Roughly what one iteration takes."""
    antennas, users = problem.channel.shape
    forming = 24 * users * antennas**5 if problem.is_coherent else 200 * users * antennas**3
    return OVERHEAD_S + (forming + _order(problem) ** 3) / FLOPS


def memory_bytes(problem: RobustProblem) -> float:
    return 32.0 * _order(problem) ** 2 + 16.0 * problem.is_coherent * len(problem.price) ** 4


def _order(problem: RobustProblem) -> float:
    return float(problem.same_block.sum()) * (2 if problem.is_coherent else len(problem.target))


class _Factors:
    """The LU factors of a symmetric matrix, which is overwritten."""

    def __init__(self, matrix: np.ndarray) -> None:
        # scipy's own wrappers take longer than the work on a small system.
        self.lu, self.pivots, failed = scipy.linalg.lapack.dgetrf(matrix.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the Newton system is singular")

    def solve(self, right: np.ndarray) -> np.ndarray:
        return scipy.linalg.lapack.dgetrs(self.lu, self.pivots, right)[0]
