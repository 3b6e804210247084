"""Prove that some users' channels are too alike for their targets, where iterating would take for ever.

Take any users S, and the singular values σᵢ of their channels. With a total power of at most P,

    Σₖ γₖ/(1 + γₖ) ≤ Σᵢ Pσᵢ²/(1 + Pσᵢ²).

By duality the left side is the trace of QG(I + QG)⁻¹, where G is the channels' Gram matrix and Q holds
uplink powers of at most P. As P grows this becomes the antenna count, with the rank for the antennas.
Two users with one channel at 0 dB miss it by about 1/SNR, and their uplink powers grow only linearly.
"""

from __future__ import annotations

from math import fsum

import numpy as np

from hetbeam.kernel.problem import KernelProblem

SINGULAR_ERROR = 1e-15  # of the largest singular value, for each user
TARGET_ERROR = 2e-16  # of each share γ/(1 + γ)


def is_crowded(problem: KernelProblem, awake: np.ndarray, uplink: np.ndarray) -> bool:
    """Try the users who are received loudest at these uplink powers: theirs are the powers that diverge."""
    station = np.repeat(np.arange(len(awake)), problem.antennas)
    for cell in np.unique(problem.user_cell):
        own, users = awake & (problem.station_cell == cell), np.flatnonzero(problem.user_cell == cell)
        channel = problem.channel[own[station]][:, users]
        order = np.argsort(-uplink[users] * (abs(channel) ** 2).sum(axis=0))
        for count in range(2, len(users) + 1):
            chosen = order[:count]
            if _is_too_much(channel[:, chosen], problem.target[users[chosen]], problem.cap[own].sum()):
                return True
    return False


def _is_too_much(channel: np.ndarray, target: np.ndarray, power: float) -> bool:
    singular = np.linalg.svd(channel, compute_uv=False)
    gain = power * (singular + SINGULAR_ERROR * len(target) * singular.max(initial=0)) ** 2
    # A share near 1 is summed as 1 less its complement, which keeps the digits that decide.
    room = [*np.where(gain > 1, 1.0, 0.0), *np.where(gain > 1, -1.0, gain) / (1 + gain)]
    return fsum([*target / (1 + target), *np.negative(room)]) > TARGET_ERROR * len(target)
