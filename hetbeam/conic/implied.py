"""Bounds on the variables that the rows imply, by propagating intervals."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, isqrt

import numpy as np
from scipy import sparse

from hetbeam.conic.program import Cone, Program

Box = tuple[np.ndarray, np.ndarray]  # a lower and an upper bound for each column

PASSES = 6  # enough for a chain from the beams through a few new variables to the objective
WIDENING = 1e-12  # of a row's terms: more than the rounding of their sum


def implied_bounds(program: Program, cones: Sequence[Cone], box: Box | None = None) -> Box:
    """Bounds on every point that meets these cones, and lies in the box or within the program's bounds."""
    lower, upper = (side.copy() for side in box or (program.lower, program.upper))
    nonnegative = [row for cone in cones for row in _nonnegative_rows(cone)]
    zero = [cone.rows.start for cone in cones if cone.kind == "zero"]
    # A row of a cone's tail is no longer than the cone's radius. One with a single term bounds that.
    is_single = np.diff(program.A.indptr) == 1
    round_cones = [cone for cone in cones if cone.kind in ("soc", "rotated")]
    tails = [[row for row in cone.tail if is_single[row]] for cone in round_cones]
    tail = [row for rows in tails for row in rows]
    rows = np.array(nonnegative + zero + tail + tail, dtype=int)
    sign = np.repeat([1.0, -1.0, 1.0, -1.0], [len(nonnegative), len(zero), len(tail), len(tail)])
    A, b = sparse.coo_array(sparse.diags_array(sign) @ program.A[rows]), sign * program.b[rows]
    for _ in range(PASSES if len(rows) else 0):
        highest = row_ranges(program, lower, upper)[1]
        radii = np.repeat([_radius(cone, highest) for cone in round_cones], [len(rows) for rows in tails])
        reach = np.r_[np.zeros(len(nonnegative) + len(zero)), radii, radii]
        if not _narrow(A, b + reach, lower, upper):
            break
    return lower, upper


def row_ranges(program: Program, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest value of each row of A x + b, within these bounds."""
    entries, count = sparse.coo_array(program.A), len(program.b)
    ends = np.sort(entries.data * np.array([lower[entries.col], upper[entries.col]]), axis=0)
    with np.errstate(invalid="ignore"):
        least, most = (program.b + np.bincount(entries.row, side, count) for side in ends)
        error = [WIDENING * (abs(program.b) + np.bincount(entries.row, abs(side), count)) for side in ends]
    return least - error[0], most + error[1]


def _nonnegative_rows(cone: Cone) -> range:
    if cone.kind == "psd":
        return range(cone.rows.start, cone.rows.stop, isqrt(cone.size) + 1)  # the diagonal
    return cone.heads


def _radius(cone: Cone, highest: np.ndarray) -> float:
    heads = np.maximum(highest[cone.heads], 0)
    if not heads.all():
        return 0.0
    return float(heads[0] if cone.kind == "soc" else np.sqrt(heads.prod()))


def _narrow(A: sparse.coo_array, b: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """One pass over A x + b ≥ 0, which changes the bounds in place. Return whether it changed any."""
    most = A.data * np.where(A.data > 0, upper[A.col], lower[A.col])
    is_open = np.isinf(most)
    most[is_open] = 0
    total = b + np.bincount(A.row, most, len(b)) + WIDENING * (abs(b) + np.bincount(A.row, abs(most), len(b)))
    others_are_open = np.bincount(A.row, is_open, len(b))[A.row] > is_open
    limit = -np.where(others_are_open, inf, total[A.row] - most) / A.data
    before = np.r_[lower, upper]
    np.maximum.at(lower, A.col[A.data > 0], limit[A.data > 0])
    np.minimum.at(upper, A.col[A.data < 0], limit[A.data < 0])
    return not np.array_equal(before, np.r_[lower, upper])
