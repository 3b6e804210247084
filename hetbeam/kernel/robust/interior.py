"""A primal-dual interior-point method for the robust SDP: Mehrotra's steps, with Nesterov-Todd scaling."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hetbeam.kernel.robust.newton import ArrowSystem, BlockSystem, Cones, Coordinates, Terms
from hetbeam.kernel.robust.problem import adjoint
from hetbeam.kernel.robust.scaled import Iterate, ScaledSdp

TO_BOUNDARY = 0.96  # the share of the longest step that is taken


class _MatrixScaling:
    """For a batch of matrix cones, R such that R·primal·Rᴴ = R⁻ᴴ·dual·R⁻¹ is a diagonal matrix, `point`."""

    def __init__(self, primal: np.ndarray, dual: np.ndarray) -> None:
        left, right = np.linalg.cholesky(primal), adjoint(np.linalg.cholesky(dual))
        U, d, Vh = np.linalg.svd(right @ left)
        root = np.sqrt(d)
        self.R, self.inverse = adjoint(U) @ right / root[:, :, None], left @ adjoint(Vh) / root[:, None, :]
        self.identity = np.eye(d.shape[1])
        self.point = d[:, :, None] * self.identity
        self.sums, self.means = d[:, :, None] + d[:, None, :], root[:, :, None] * root[:, None, :]

    def shrinkage(self, move: np.ndarray) -> float:
        """1 over the length at which this move from the point leaves the cones."""
        return -np.linalg.eigvalsh(move / self.means).min()

    def to_centre(self, mu: float, move: np.ndarray, dual_move: np.ndarray) -> np.ndarray:
        """The sum of two moves that make primal·dual = μI, if their product is that of the given ones."""
        product = move @ dual_move
        return (2 * mu * self.identity - product - adjoint(product)) / self.sums - self.point


class _Scaling:
    """Units for all cones in which the primal and the dual are the same `point`. A move is a step in them."""

    def __init__(self, sdp: ScaledSdp, primal: Cones, dual: Cones) -> None:
        self.entries = sdp.problem.entries
        # An identity on other cells' antennas lets all users share one batch. No step changes it.
        padding = np.eye(len(sdp.frame)) * ~sdp.problem.usable[:, :, None]
        self.own = own = _MatrixScaling(primal.covariance + padding, dual.covariance + padding)
        self.target = target = _MatrixScaling(primal.target, dual.target)
        self.row = np.sqrt(dual.row / primal.row)
        self.point = Cones(own.point, target.point, self.row * primal.row)
        J = _congruent(target.R, sdp.J)
        self.terms = Terms(own.R, own.inverse, target.R @ sdp.Eh, J, self.row[:, None, None] * sdp.Q)

    def move(self, step: Cones) -> Cones:
        """X is a variable and has no residual, so that part of `step` is 0 in any units."""
        return Cones(step.covariance, _congruent(self.target.R, step.target), self.row * step.row)

    def primal_step(self, move: Cones) -> Cones:
        covariance = _congruent(self.own.inverse, move.covariance) * self.entries
        return Cones(covariance, _congruent(self.target.inverse, move.target), move.row / self.row)

    def dual_step(self, move: Cones) -> Cones:
        covariance = _congruent(adjoint(self.own.R), move.covariance) * self.entries
        return Cones(covariance, _congruent(adjoint(self.target.R), move.target), move.row * self.row)

    def length(self, move: Cones) -> float:
        """How much of this move to take, so as to stay inside the cones."""
        on_rows = (-move.row / self.point.row).max(initial=0)
        shrinkage = max(self.own.shrinkage(move.covariance), self.target.shrinkage(move.target), on_rows)
        return TO_BOUNDARY / max(shrinkage, TO_BOUNDARY)

    def to_centre(self, mu: float, move: Cones, dual_move: Cones) -> Cones:
        return Cones(
            self.own.to_centre(mu, move.covariance, dual_move.covariance),
            self.target.to_centre(mu, move.target, dual_move.target),
            (mu - move.row * dual_move.row) / self.point.row - self.point.row,
        )


def iterates(sdp: ScaledSdp) -> Iterator[Iterate]:
    """Ever better points, without end. It raises LinAlgError once round-off stops it.

    If the problem is infeasible, the duals grow along a ray that proves it.
    """
    problem = sdp.problem
    coordinates = Coordinates(problem.same_block)
    system_type = ArrowSystem if problem.is_coherent else BlockSystem
    antennas, users = problem.channel.shape
    own = np.eye(antennas, dtype=complex) * problem.entries
    target = np.tile(np.eye(antennas + 1, dtype=complex), (users, 1, 1))
    primal = dual = Cones(own, target, sdp.constant.row)
    tau, degree = np.zeros(users), primal.inner(dual)
    while True:
        residual = sdp.forward(primal.covariance, tau).plus(sdp.constant).plus(primal, -1)
        on_X, on_tau = sdp.backward(dual)
        on_X -= sdp.D
        gap, cost = primal.inner(dual), np.vdot(sdp.D, primal.covariance).real
        misses = (abs(miss).max(initial=0) for miss in (*residual, on_X, on_tau))
        yield sdp.unscaled(primal.covariance, dual, max(gap / cost, *misses))

        scaling = _Scaling(sdp, primal, dual)
        system, owed = system_type(problem, coordinates, scaling.terms), scaling.move(residual)

        # The predictor aims at the optimum: the primal and the dual move add up to −point.
        aim = Cones(*(-part for part in scaling.point))
        move = system.solve(aim.plus(owed, -1), on_X, on_tau)[0].plus(owed)
        dual_move = aim.plus(move, -1)
        reached = primal.plus(scaling.primal_step(move), scaling.length(move))
        gap_left = reached.inner(dual.plus(scaling.dual_step(dual_move), scaling.length(dual_move)))

        # The further it got, the less the corrector needs to centre.
        aim = scaling.to_centre(gap / degree * min(gap_left / gap, 1) ** 2, move, dual_move)
        move, dtau = system.solve(aim.plus(owed, -1), on_X, on_tau)
        move = move.plus(owed)
        dual_move, length = aim.plus(move, -1), scaling.length(move)
        primal, tau = primal.plus(scaling.primal_step(move), length), tau + length * dtau
        dual = dual.plus(scaling.dual_step(dual_move), scaling.length(dual_move))


def _congruent(A: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """A·matrices·Aᴴ, kept Hermitian against round-off."""
    product = A @ matrices @ adjoint(A)
    return (product + adjoint(product)) / 2
