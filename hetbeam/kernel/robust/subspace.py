"""A robust problem needs no more dimensions than it has users, however many antennas are awake.

Group the antennas that share a block, a price and their weight in every power row. Within each group,
project the covariances onto the span of the channels and probes. No load changes for the worse, and every
target still holds, because the projection leaves hₖ alone and only shortens an error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hetbeam.kernel.robust.problem import Limits, RobustProblem, adjoint


def reduced(problem: RobustProblem) -> tuple[RobustProblem, np.ndarray]:
    """The same problem on fewer antennas, and the orthonormal columns that they stand for."""
    rows = problem.rows
    spanned = np.column_stack([problem.channel, rows.probes])
    traits = np.column_stack([problem.block, problem.price, rows.on_antennas.T])
    group = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    parts, like = [], []  # `like` holds an antenna of its group for each new one
    for label in range(group.max() + 1):
        members = np.flatnonzero(group == label)
        size = min(len(members), spanned.shape[1])
        part = np.zeros((len(group), size), dtype=complex)
        part[members] = np.linalg.qr(spanned[members])[0] if size < len(members) else np.eye(size)
        parts.append(part)
        like += [members[0]] * size
    basis = np.hstack(parts)
    smaller = replace(
        problem,
        channel=adjoint(basis) @ problem.channel,
        price=problem.price[like],
        block=problem.block[like],
        usable=problem.usable[:, like],
        rows=Limits(rows.on_antennas[:, like], rows.on_probes, adjoint(basis) @ rows.probes, rows.limit),
    )
    return smaller, basis
