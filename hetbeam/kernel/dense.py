"""Compiled linear algebra on small padded matrices."""

from __future__ import annotations

import numpy as np

from hetbeam.kernel.jit import compiled, inlined
from hetbeam.kernel.lanes import COMPLEXES, REALS, add_scaled, item, load, store, zeros

_PANEL = 64  # rows of H that stay in the cache while they are used


@compiled
def gram(h: np.ndarray, weighted: np.ndarray, rows: int, size: int, out: np.ndarray) -> None:
    """out = weightedᵀh over the first rows, where that is Hermitian. Four rows share each load."""
    for top in range(0, max(rows, 1), _PANEL):
        for i in range(0, size, 4):
            for j in range(i, size, COMPLEXES):
                s0 = s1 = s2 = s3 = zeros()
                if top:
                    s0, s1, s2, s3 = (
                        load(out, i, j),
                        load(out, i + 1, j),
                        load(out, i + 2, j),
                        load(out, i + 3, j),
                    )
                for n in range(top, min(top + _PANEL, rows)):
                    v = load(h, n, j)
                    s0 = add_scaled(s0, item(weighted, n, i), v)
                    s1 = add_scaled(s1, item(weighted, n, i + 1), v)
                    s2 = add_scaled(s2, item(weighted, n, i + 2), v)
                    s3 = add_scaled(s3, item(weighted, n, i + 3), v)
                store(out, i, j, s0)
                store(out, i + 1, j, s1)
                store(out, i + 2, j, s2)
                store(out, i + 3, j, s3)
    for i in range(size):
        for j in range(i & -4):
            out[i, j] = item(out, j, i).conjugate()


@compiled
def invert(m: np.ndarray, size: int, columns: np.ndarray) -> bool:
    """Invert a positive definite matrix in place, by Gauss-Jordan steps. False if a pivot is lost.

    Four pivots are first worked out among their own rows, and then applied to the others at once.
    """
    for top in range(0, size, 4):
        for k in range(top, min(top + 4, size)):
            pivot = item(m, k, k).real
            if not pivot > 0:
                return False
            _pivot_within(m, size, top, k, 1 / pivot)
        for i in range(size):
            if i < top or i >= top + 4:
                store(columns, i, 0, add_scaled(zeros(), -1.0, load(m, i, top)))
                store(m, i, top, zeros())
        for j in range(0, size, COMPLEXES):
            r0, r1, r2, r3 = load(m, top, j), load(m, top + 1, j), load(m, top + 2, j), load(m, top + 3, j)
            for i in range(size):
                if i < top or i >= top + 4:
                    s = add_scaled(
                        add_scaled(load(m, i, j), item(columns, i, 0), r0), item(columns, i, 1), r1
                    )
                    store(
                        m, i, j, add_scaled(add_scaled(s, item(columns, i, 2), r2), item(columns, i, 3), r3)
                    )
    return True


@inlined
def _pivot_within(m: np.ndarray, size: int, top: int, k: int, scale: float) -> None:
    """One Gauss-Jordan step on the four rows from `top`. The inverse's column takes column k's place."""
    f0, f1, f2, f3 = -item(m, top, k), -item(m, top + 1, k), -item(m, top + 2, k), -item(m, top + 3, k)
    for i in range(top, top + 4):
        m[i, k] = 1.0 if i == k else 0.0
    for j in range(0, size, COMPLEXES):
        row = add_scaled(zeros(), scale, load(m, k, j))
        store(m, top, j, add_scaled(load(m, top, j), f0, row))
        store(m, top + 1, j, add_scaled(load(m, top + 1, j), f1, row))
        store(m, top + 2, j, add_scaled(load(m, top + 2, j), f2, row))
        store(m, top + 3, j, add_scaled(load(m, top + 3, j), f3, row))
        store(m, k, j, row)


@compiled
def solve_m_matrix(m: np.ndarray, size: int, out: np.ndarray) -> bool:
    """Solve the system whose right side is column `size`. False unless it is an M-matrix."""
    for k in range(size):
        if not item(m, k, k) > 0:
            return False
        out[k] = scale = 1 / item(m, k, k)
        for i in range(k + 1, size):
            factor = -scale * item(m, i, k)
            for j in range((k + 1) & -REALS, size + 1, REALS):
                store(m, i, j, add_scaled(load(m, i, j), factor, load(m, k, j)))
    for k in range(size - 1, -1, -1):
        total = item(m, k, size)
        for j in range(size - 1, k, -1):
            total -= item(m, k, j) * out[j]
        out[k] *= total
    return True


@compiled
def multiply(
    h: np.ndarray, top: int, bottom: int, m: np.ndarray, size: int, first: int, last: int, out: np.ndarray
) -> None:
    """out = hm on the rows from `top` to `bottom` and the columns from `first` to `last`, or a few more."""
    for n in range(top, bottom, 4):
        for j in range(first, last, COMPLEXES):
            s0 = s1 = s2 = s3 = zeros()
            for k in range(size):
                v = load(m, k, j)
                s0 = add_scaled(s0, item(h, n, k), v)
                s1 = add_scaled(s1, item(h, n + 1, k), v)
                s2 = add_scaled(s2, item(h, n + 2, k), v)
                s3 = add_scaled(s3, item(h, n + 3, k), v)
            store(out, n, j, s0)
            store(out, n + 1, j, s1)
            store(out, n + 2, j, s2)
            store(out, n + 3, j, s3)


@compiled
def trace_of_quotient(t: np.ndarray, u: np.ndarray, size: int) -> float:
    """tr(t⁻¹u) from the upper triangles of two Hermitian matrices, which it overwrites."""
    trace = 0.0
    for k in range(size):
        scale, own = 1 / t[k, k].real, u[k, k].real
        trace += scale * own
        for i in range(k + 1, size):
            alpha = -scale * t[k, i].conjugate()
            beta = -scale * (u[k, i].conjugate() + alpha * own)
            for j in range(i, size):
                u[i, j] += alpha * u[k, j] + beta * t[k, j]
                t[i, j] += alpha * t[k, j]
    return trace
