"""The same scaled SDP on a general conic solver, which takes over if the interior-point method stalls."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np
from scipy import sparse

from hetbeam.conic.cones import to_matrix, to_vector
from hetbeam.conic.program import Cone, Program
from hetbeam.kernel.robust.newton import Cones, Coordinates
from hetbeam.kernel.robust.problem import RobustProblem
from hetbeam.kernel.robust.scaled import Iterate, ScaledSdp
from hetbeam.kernel.robust.sdp import Method
from hetbeam.solvers.adapters import Answer

LIFT = 1e-13  # of a dual matrix's size: this much of the identity moves it off the cone's boundary
RAY_LENGTH = 1e3  # times the dearest plan: so far along a ray, the objective no longer counts
FLOPS, BYTES_PER_ENTRY = 2e8, 150  # fitted to Clarabel


def general_method(solve: Callable[[Program], Answer]) -> Method:
    """Such a solver factors a dense square of each matrix cone's real triangle, which has 2n² entries."""

    def entries(problem: RobustProblem) -> float:
        return 2.0 * len(problem.price) ** 2

    return Method(
        partial(_last_point, solve),
        iteration_s=lambda problem: len(problem.target) * entries(problem) ** 3 / FLOPS,
        memory_bytes=lambda problem: BYTES_PER_ENTRY * len(problem.target) * entries(problem) ** 2,
    )


def _last_point(solve: Callable[[Program], Answer], sdp: ScaledSdp) -> Iterator[Iterate]:
    """The solver's last point. It claims no error, because what it proves is checked in any case."""
    problem, coordinates = sdp.problem, Coordinates(sdp.problem.same_block)
    free = problem.usable[:, coordinates.row]
    users, rows = len(free), len(sdp.Q)
    blocks = [
        (k, np.flatnonzero(problem.block == label))
        for k, usable in enumerate(problem.usable)
        for label in np.unique(problem.block[usable])
    ]

    def unknowns(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vectors = np.zeros(free.shape)
        vectors[free] = x[:-users]
        return coordinates.matrix(vectors), x[-users:]

    def parts(cones: Cones) -> list[np.ndarray]:
        own = [cones.covariance[k][np.ix_(block, block)] for k, block in blocks]
        return [*cones.row[:, None], *map(to_vector, cones.target), *map(to_vector, own)]

    count = int(free.sum()) + users
    columns, cost = [], np.zeros(count)
    for j in range(count):
        X, tau = unknowns(np.eye(1, count, j)[0])
        columns.append(sparse.csc_array(np.concatenate(parts(sdp.forward(X, tau)))[:, None]))
        cost[j] = np.vdot(sdp.D, X).real
    constants = parts(sdp.constant._replace(covariance=0 * sdp.D))
    ends = np.cumsum([len(part) for part in constants]).tolist()
    cones = [
        Cone("psd" if len(part) > 1 else "nonneg", slice(end - len(part), end), "sinr")
        for part, end in zip(constants, ends, strict=True)
    ]
    A, b, unbounded = sparse.hstack(columns, format="csr"), np.concatenate(constants), np.full(count, inf)
    answer = solve(
        Program(A, b, cones, cost, 0.0, -unbounded, unbounded, np.zeros(count, bool), ["X"] * count)
    )
    if answer.y is None:
        return

    y = (
        answer.y
        if answer.x is not None
        else answer.y * RAY_LENGTH * problem.most / sdp.unit / abs(b @ answer.y)
    )
    Z = np.array([to_matrix(y[cone.rows]) for cone in cones[rows : rows + users]])
    values = np.linalg.eigvalsh(Z)
    Z += (LIFT * values.max() - values[:, 0].clip(max=0))[:, None, None] * np.eye(len(sdp.J))
    X = 0 * sdp.D if answer.x is None else unknowns(answer.x)[0]
    point = sdp.unscaled(X, Cones(0 * X, Z, y[:rows]), error=inf if answer.x is None else 0.0)
    yield replace(point, dual_value=inf)
