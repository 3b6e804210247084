"""The geometry of the cones and of their duals."""

from __future__ import annotations

from math import isqrt

import numpy as np

from hetbeam.conic.program import HEADS, Cone


def to_vector(matrix: np.ndarray) -> np.ndarray:
    """A Hermitian matrix as n² reals. Its real and imaginary parts are orthogonal, so this is an isometry."""
    return (matrix.real + matrix.imag).ravel()


def to_matrix(vector: np.ndarray) -> np.ndarray:
    square = vector.reshape(isqrt(len(vector)), -1)
    return (square + square.T) / 2 + 0.5j * (square - square.T)


def congruence(T: np.ndarray) -> np.ndarray:
    """The real matrix that takes `to_vector(M)` to `to_vector(T M Tᴴ)`."""
    order = T.shape[1]
    product = np.kron(T, T.conj())
    return product.real + product.imag[:, np.arange(order**2).reshape(order, order).T.ravel()]


def slack(cone: Cone, v: np.ndarray) -> float:
    """How far inside the cone v lies: negative outside. A zero cone gives its signed value."""
    if cone.kind == "psd":
        return float(np.linalg.eigvalsh(to_matrix(v))[0])
    if cone.kind == "rotated":
        return float(v[0] * v[1] - v[2:] @ v[2:])
    return float(v[0] - np.linalg.norm(v[1:]))


def normal(cone: Cone, v: np.ndarray) -> np.ndarray:
    """A dual vector y with y·v = 0 where v is on the boundary, and y·v < 0 where v is outside."""
    if cone.kind == "psd":
        worst = np.linalg.eigh(to_matrix(v))[1][:, 0]
        return to_vector(np.outer(worst, worst.conj()))
    if cone.kind == "zero":
        return np.array([-1.0 if v[0] > 0 else 1.0])
    tail = v[HEADS[cone.kind] :]
    if cone.kind != "rotated":
        length = np.linalg.norm(tail)
        return np.r_[1.0, -tail / (length or 1)]
    if v[1] > 0:
        return np.r_[v[1], tail @ tail / v[1], -2 * tail]
    if v[0] > 0:
        return np.r_[tail @ tail / v[0], v[0], -2 * tail]
    return np.r_[np.linalg.norm(tail), np.linalg.norm(tail), -2 * tail] if tail.any() else np.r_[1, 1, tail]


def into_dual_cones(cones: list[Cone], y: np.ndarray) -> np.ndarray:
    """A point of the dual cones near y. Whatever a solver returned, this makes it a valid multiplier."""
    y = np.nan_to_num(y, nan=0.0, posinf=0.0, neginf=0.0)
    for cone in cones:
        part = y[cone.rows]
        if cone.kind == "psd":
            part[:] = to_vector(_nearby_psd(to_matrix(part)))
        elif cone.kind != "zero":
            heads, tail = part[: HEADS[cone.kind]], part[HEADS[cone.kind] :]
            np.maximum(heads, 0, out=heads)
            if len(tail):
                room = heads[0] if cone.kind == "soc" else 2 * np.sqrt(heads[0] * heads[1])
                length = np.linalg.norm(tail)
                if length > room:
                    tail *= room / length
    return y


def _nearby_psd(matrix: np.ndarray) -> np.ndarray:
    # Physical units spread the diagonal over many decades, so clip the eigenvalues of the unit-diagonal form.
    size = np.sqrt(np.maximum(matrix.diagonal().real, 0))
    inverse = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    values, vectors = np.linalg.eigh(matrix * np.outer(inverse, inverse))
    return (vectors * np.maximum(values, 0)) @ vectors.conj().T * np.outer(size, size)
