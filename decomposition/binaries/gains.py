"""A user's uplink SINR for each unit of power, when only some antennas listen. Compiled.

With noise and prices of 1, and the others sending powers q, that gain on the listening antennas is

    hₖᴴ(I + Σᵢ≠ₖ qᵢhᵢhᵢᴴ)⁻¹hₖ = min over y of ‖hₖ − Σᵢ≠ₖ yᵢhᵢ‖² + Σᵢ≠ₖ |yᵢ|²/qᵢ.

The right side is what is evaluated, so an inexact y overstates the gain and never overstates a bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hetbeam.kernel.jit import entry_point, merged

ROUNDING = 1e-14  # of a sum, relative to the sum of its terms' moduli


class Scratch(NamedTuple):
    covariance: np.ndarray  # I + Σᵢ≠ₖ qᵢhᵢhᵢᴴ
    factor: np.ndarray  # Cholesky's, on the listening antennas, with the reciprocals on its diagonal
    receiver: np.ndarray
    rows: np.ndarray  # the listening antennas
    y: np.ndarray


def gains(
    channel: np.ndarray, q: np.ndarray, user: np.ndarray, listens: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gain of each `user` on its row of `listens`, and how fast that falls with each power."""
    antennas, users = channel.shape
    square = np.empty((2, antennas, antennas), complex)
    scratch = Scratch(
        square[0],
        square[1],
        np.empty(antennas, complex),
        np.empty(antennas, np.int64),
        np.empty(users, complex),
    )
    gain, leak = np.empty(len(user)), np.empty((len(user), users))
    fill_gains(channel, q, user, listens, scratch, gain, leak)
    return gain, leak


def compile_gains() -> None:
    gains(np.ones((2, 2), complex), np.ones(2), np.arange(2), np.ones((2, 2), bool))


@entry_point
def fill_gains(
    channel: np.ndarray,
    q: np.ndarray,
    user: np.ndarray,
    listens: np.ndarray,
    scratch: Scratch,
    gain: np.ndarray,
    leak: np.ndarray,
) -> None:
    for option in range(len(user)):
        k = user[option]
        if option == 0 or k != user[option - 1]:
            _fill_covariance(channel, q, k, scratch.covariance)
        size = 0
        for antenna in range(len(channel)):
            if listens[option, antenna]:
                scratch.rows[size] = antenna
                size += 1
        _fill_receiver(channel, k, size, scratch)
        gain[option] = _gain(channel, q, k, size, scratch, leak[option])


@merged
def _fill_covariance(channel: np.ndarray, q: np.ndarray, k: int, covariance: np.ndarray) -> None:
    for a in range(len(channel)):
        for b in range(a + 1):
            total = 1 + 0j if a == b else 0j
            for i in range(len(q)):
                if i != k:
                    total += q[i] * channel[a, i] * channel[b, i].conjugate()
            covariance[a, b] = total


@merged
def _fill_receiver(channel: np.ndarray, k: int, size: int, scratch: Scratch) -> None:
    """Solve covariance · receiver = hₖ on the listening antennas."""
    factor, receiver, rows = scratch.factor, scratch.receiver, scratch.rows
    for a in range(size):
        for b in range(a + 1):
            total = scratch.covariance[rows[a], rows[b]]
            for c in range(b):
                total -= factor[a, c] * factor[b, c].conjugate()
            if b < a:
                factor[a, b] = total * factor[b, b].real
            else:  # only rounding takes a pivot below 1
                factor[a, a] = 1 / math.sqrt(max(total.real, 1.0))
        total = channel[rows[a], k]
        for c in range(a):
            total -= factor[a, c] * receiver[c]
        receiver[a] = total * factor[a, a].real
    for a in range(size - 1, -1, -1):
        total = receiver[a]
        for c in range(a + 1, size):
            total -= factor[c, a].conjugate() * receiver[c]
        receiver[a] = total * factor[a, a].real


@merged
def _gain(channel: np.ndarray, q: np.ndarray, k: int, size: int, scratch: Scratch, leak: np.ndarray) -> float:
    """The right side at yᵢ = qᵢhᵢᴴ·receiver, rounded up. It writes |hᵢᴴ·receiver|² to `leak`."""
    rows, y, gain = scratch.rows, scratch.y, 0.0
    for i in range(len(q)):
        heard = 0j
        if i != k:
            for a in range(size):
                heard += channel[rows[a], i].conjugate() * scratch.receiver[a]
        y[i], leak[i] = q[i] * heard, heard.real**2 + heard.imag**2
        gain += q[i] * leak[i]
    for a in range(size):
        rest, moduli = channel[rows[a], k], 0.0
        for i in range(len(q)):
            term = y[i] * channel[rows[a], i]
            rest -= term
            moduli += abs(term.real) + abs(term.imag)
        gain += (math.sqrt(rest.real**2 + rest.imag**2) + ROUNDING * moduli) ** 2
    return gain * (1 + ROUNDING)
