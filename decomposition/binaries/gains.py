"""A user's uplink SINR for each unit of power, when only some antennas listen.

With noise and prices of 1, and the others sending powers q, that gain on the listening antennas is

    hₖᴴ(I + Σᵢ≠ₖ qᵢhᵢhᵢᴴ)⁻¹hₖ = min over y of ‖hₖ − Σᵢ≠ₖ yᵢhᵢ‖² + Σᵢ≠ₖ |yᵢ|²/qᵢ.

The right side is what is evaluated, so an inexact y overstates the gain and never overstates a bound.
"""

from __future__ import annotations

import numpy as np

from hetbeam.kernel.uplink import ROUNDING, squared


def gains(
    channel: np.ndarray, q: np.ndarray, user: np.ndarray, listens: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gain of each `user` on its row of `listens`, and how fast that falls with each power."""
    users = len(q)
    is_other = user[:, None] != np.arange(users)
    root = np.sqrt(q) * is_other
    products = np.ascontiguousarray(channel.conj()[:, :, None] * channel[:, None])
    gram = (listens @ products.reshape(len(channel), users**2).view(float)).view(complex)
    matrix = gram.reshape(-1, users, users)
    right = root * matrix[np.arange(len(user)), :, user]
    matrix *= root[:, :, None] * root[:, None]
    diagonal = gram[:, :: users + 1]
    diagonal += 1 + ROUNDING * diagonal  # the matrix stays regular where rounding would lose the 1
    z = np.linalg.solve(matrix, right[:, :, None])[:, :, 0]
    y = root * z
    receiver = (channel.T[user] - y @ channel.T) * listens
    rounded_up = abs(receiver) + ROUNDING * (abs(y) @ abs(channel.T)) * listens
    gain = (rounded_up**2).sum(axis=1) + squared(z).sum(axis=1)
    # zᵢ/√qᵢ is hᵢᴴ·receiver, without the digits that a deep null loses.
    heard = np.divide(z, root, out=receiver @ channel.conj() * is_other, where=root > 0)
    return gain * (1 + ROUNDING), squared(heard)
