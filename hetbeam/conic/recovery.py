"""Duals from a solver that gives none, or gives only their lengths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hetbeam.conic import cones as geometry
from hetbeam.conic.program import Program
from hetbeam.conic.repair import repair


def recover_duals(program: Program, x: np.ndarray) -> np.ndarray:
    """Each cone's dual points along its normal at x. Fit the lengths to stationarity and complementarity."""
    from scipy.optimize import nnls

    values = program.A @ x + program.b
    normals = []
    for cone in program.cones:
        y = np.zeros(len(values))
        y[cone.rows] = geometry.normal(cone, values[cone.rows])
        normals += [y, -y] if cone.kind == "zero" else [y]
    Y = np.array(normals).reshape(-1, len(values)).T
    has_lower, has_upper = np.isfinite(program.lower), np.isfinite(program.upper)
    identity = np.eye(len(x))
    gradients = np.hstack([program.A.T @ Y, identity[:, has_lower], -identity[:, has_upper]])
    slacks = np.r_[values @ Y, (x - program.lower)[has_lower], (program.upper - x)[has_upper]]
    system = np.vstack([gradients, np.maximum(slacks, 0)])
    size = np.linalg.norm(system, axis=0).clip(1e-300)
    try:
        lengths = nnls(system / size, np.r_[program.cost, 0], maxiter=50 * len(size))[0] / size
    except RuntimeError:  # out of iterations: zero duals are valid, only useless
        return np.zeros(len(values))
    return sharpen_duals(program, x, Y @ lengths[: Y.shape[1]])


def sharpen_duals(program: Program, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Restore stationarity. Normals carry the error of x, which a strong channel magnifies in the cuts."""
    inside = (x - program.lower > 1e-6) & (program.upper - x > 1e-6)
    lower, upper = np.where(inside, -np.inf, program.lower), np.where(inside, np.inf, program.upper)
    columns, movable = np.arange(len(x)), np.ones(len(y), dtype=bool)
    sharp = repair(replace(program, lower=lower, upper=upper), y, program.cost, columns, movable, steps=4)
    return min(y, sharp, key=lambda dual: dual_error(program, x, dual))


def dual_error(program: Program, x: np.ndarray, y: np.ndarray) -> float:
    """How far y is from stationarity and complementarity at x."""
    reduced = program.cost - y @ program.A
    room = np.minimum(np.where(reduced > 0, x - program.lower, program.upper - x), 1)
    return float(np.linalg.norm(reduced * room) + abs(y @ (program.A @ x + program.b)))
