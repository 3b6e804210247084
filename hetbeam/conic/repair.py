"""Make inexact duals feasible on the variables that have no bound to absorb the error."""

from __future__ import annotations

import numpy as np

from hetbeam.conic import cones as geometry
from hetbeam.conic.program import HEADS, Cone, Program

ROUND_OFF = 1e-13  # a reduced cost this small beside its own terms is zero
# A bound beyond FAR, such as 1e10 for none, would magnify a reduced cost that is only a solver's error.
FAR, SOLVER_ERROR = 1e3, 1e-5
VANISHED = 1e-12  # of its value before a step: a dual that must vanish does so exactly
ROOM_AT_ZERO = 1e-6  # how freely the dual of an inequality may leave 0, where that of an equation has 1


def repair(
    program: Program,
    y: np.ndarray,
    cost: np.ndarray,
    columns: np.ndarray,
    movable: np.ndarray,
    steps: int = 30,
) -> np.ndarray:
    """Move the `movable` rows of y until no reduced cost in `columns` points to an infinite or far bound.

    Each step is the least change relative to y itself, so that y stays in its cones. It may fail:
    the caller computes the bound from the result, which is then minus infinity.
    """
    A = program.A[:, columns].toarray() * movable[:, None]
    cost, lower, upper = cost[columns], program.lower[columns], program.upper[columns]
    touched = [cone for cone in program.cones if A[cone.rows].any()]
    pinned = np.zeros(len(columns), dtype=bool)
    for _ in range(steps):
        reduced, terms = cost - y @ A, abs(cost) + abs(y) @ abs(A)
        bound = abs(np.where(reduced > 0, lower, upper))
        is_costly = np.isinf(bound) | ((bound > FAR) & (abs(reduced) < SOLVER_ERROR * terms))
        wrong = is_costly & (abs(reduced) > 0.1 * ROUND_OFF * terms)
        if not wrong.any():
            break
        pinned |= wrong
        live = pinned & (terms > 0)  # the others are exactly 0 already
        B = A[:, live] / terms[live]
        moves = np.zeros_like(B)
        for cone in touched:
            moves[cone.rows] = _weigh(cone, y[cone.rows], B[cone.rows])
        if not np.isfinite(system := B.T @ moves).all():
            break
        step = np.linalg.lstsq(system, reduced[live] / terms[live], rcond=None)[0]
        moved = y + moves @ step
        moved[abs(moved) < VANISHED * abs(y)] = 0
        y = geometry.into_dual_cones(touched, moved)
    return y


def _weigh(cone: Cone, y: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Apply the metric in which y can move freely without leaving its cone."""
    if cone.kind == "psd":
        Z = geometry.to_matrix(y)
        return np.column_stack([geometry.to_vector(Z @ geometry.to_matrix(d) @ Z) for d in directions.T])
    if cone.size == 1:  # a little room even at zero, and plenty where the sign is free
        room = (1.0 if cone.kind == "zero" else ROOM_AT_ZERO) / (abs(directions).max() or 1)
        return (y[0] ** 2 + room**2) * directions
    heads = HEADS[cone.kind]
    outward = np.r_[-y[0], y[1:]] if heads == 1 else np.r_[-2 * y[1], -2 * y[0], y[2:]]
    weighted, along = y[:, None] ** 2 * directions, y**2 * outward
    return weighted - np.outer(along, outward @ weighted) / (outward @ along or 1)
