"""Estimates of what waking, dropping or swapping a station does to the amplifier power.

At the optimum θ = Σₖ (1 + γₖ)Mₖₖ, and at fixed uplink powers a station changes M by a term of low rank.
With F = X^½H on the stations that change, T = FMFᴴ and U = FM diag(1 + γ) MFᴴ, the sum changes by
−tr((S + T)⁻¹U), where the diagonal matrix S is 1 for an antenna that wakes and −1 for one that sleeps.
No bound rests on this.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from hetbeam.kernel.dense import trace_of_quotient
from hetbeam.kernel.jit import entry_point, is_cached
from hetbeam.kernel.problem import KernelProblem


def estimate_moves(
    problem: KernelProblem,
    active: np.ndarray,
    weight: np.ndarray,
    q: np.ndarray,
    lift: float,
    leaving: np.ndarray,
    joining: np.ndarray,
) -> np.ndarray:
    """The change in θ for each station leaving and each joining. The last row and column are for none.

    Mₖₖ never exceeds qₖ, so a strong user would seem to lose its station for free. Hence each q is
    raised by `lift`, to a power that a weak user might need.
    """
    stations = np.concatenate([leaving, joining])
    antennas = problem.antennas[stations]
    first = np.append(0, np.cumsum(antennas)).astype(np.int64)
    rows = np.arange(first[-1]) + np.repeat(np.cumsum(problem.antennas)[stations] - first[1:], antennas)
    scale, cell = (
        np.repeat(np.sqrt(weight), problem.antennas),
        np.repeat(problem.station_cell, problem.antennas),
    )
    f = scale[rows, None] * problem.channel[rows]
    fm, priced = np.zeros_like(f), np.zeros_like(f)
    for number in set(problem.user_cell.tolist()):
        own, members = problem.user_cell == number, cell[rows] == number
        awake = np.repeat(active, problem.antennas) & (cell == number)
        h = scale[awake, None] * problem.channel[awake]
        fm[members] = product = f[members] @ np.linalg.inv(h.conj().T @ h + np.diag(1 / (q + lift * own)))
        priced[members] = product * (own * np.sqrt(1 + problem.target))
    split = first[len(leaving)]
    across = np.empty((2, len(f) - split, split), complex)
    across[0] = fm[split:] @ f[:split].conj().T
    across[0] *= cell[rows[split:], None] == cell[rows[:split]]
    across[1] = priced[split:] @ priced[:split].conj().T
    width = int(antennas.max(initial=1))
    within = np.zeros((2, len(f), width), complex)  # entry [a, a + d] at [a, d]
    for d in range(width):
        within[0, : len(f) - d, d] = np.vecdot(f[d:], fm[: len(f) - d])
        within[1, : len(f) - d, d] = np.vecdot(priced[d:], priced[: len(f) - d])
    changes = np.zeros((len(leaving) + 1, len(joining) + 1))
    _pair_changes(within, across, first, np.zeros((2, 2 * width, 2 * width), complex), changes)
    return changes


@cache
def compile_moves() -> None:
    """Compile now, with the rest, so that no later search stalls in the middle of its time limit."""
    if not is_cached(_pair_changes):
        empty = np.zeros((2, 1, 1), complex)
        _pair_changes(empty, empty, np.zeros(1, np.int64), empty, np.zeros((1, 1)))


@entry_point
def _pair_changes(
    within: np.ndarray, across: np.ndarray, first: np.ndarray, blocks: np.ndarray, changes: np.ndarray
) -> None:
    leaving, joining = changes.shape[0] - 1, changes.shape[1] - 1
    for out in range(leaving + 1):
        lost = first[out + 1] - first[out] if out < leaving else 0
        for new in range(joining + 1):
            start = first[leaving + new]
            gained = first[leaving + new + 1] - start if new < joining else 0
            # The joining antennas come first: that keeps the pivots away from 0.
            for part in range(2):
                for i in range(gained):
                    for j in range(i, gained):
                        blocks[part, i, j] = within[part, start + i, j - i]
                    for j in range(lost):
                        blocks[part, i, gained + j] = across[part, start - first[leaving] + i, first[out] + j]
                for i in range(lost):
                    for j in range(i, lost):
                        blocks[part, gained + i, gained + j] = within[part, first[out] + i, j - i]
            for i in range(gained + lost):
                blocks[0, i, i] += 1.0 if i < gained else -1.0
            changes[out, new] = -trace_of_quotient(blocks[0], blocks[1], gained + lost)
