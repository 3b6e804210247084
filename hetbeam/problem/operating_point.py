"""A rough solution of the nominal problem. It only sets units, so nothing rests on its accuracy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hetbeam.network.network import Network

UPLINK_STEPS = 12
DOWNLINK_STEPS = 4
LEAST_SHARE = 1e-12  # of a user's received uplink power that is not their own: it keeps q positive


@dataclass(frozen=True)
class OperatingPoint:
    links: np.ndarray  # antennas × users: those that carry a beam
    uplink: np.ndarray  # q, each user's dual power
    power: np.ndarray  # of each user's beam, W
    disturbance: np.ndarray  # each user's interference and noise, W


def operating_point(network: Network, links: np.ndarray) -> OperatingPoint:
    """A few steps of the uplink-downlink iteration, on the given antenna-user links."""
    h, target = network.channel / np.sqrt(network.noise_w), network.sinr_target
    limit = network.max_power_w.sum() or 1.0
    cells = [(rows, np.equal(links.T, rows).all(axis=1)) for rows in np.unique(links.T, axis=0)]
    q, filters = np.zeros(len(target)), np.zeros_like(h)
    for _ in range(UPLINK_STEPS):
        for rows, users in cells:
            T = whitener(h[rows], q)
            filters[np.ix_(rows, users)] = T @ (T @ h[np.ix_(rows, users)])
        gain = (h.conj() * filters).sum(axis=0).real  # hₖᴴ(I + Σ qⱼhⱼhⱼᴴ)⁻¹hₖ
        heard = gain > 0
        needed = target * np.maximum(1 - q * gain, LEAST_SHARE) / np.where(heard, gain, 1)
        q[heard] = np.minimum(needed, limit)[heard]
    total = q.sum() or 1.0
    gains = abs(h.conj().T @ filters / np.where(heard, np.linalg.norm(filters, axis=0), 1)) ** 2
    signal = np.where(heard, gains.diagonal(), np.inf)
    np.fill_diagonal(gains, 0)
    power = q
    for _ in range(DOWNLINK_STEPS):
        power = np.minimum(target * (1 + gains @ power) / signal, total)
    return OperatingPoint(links, q, np.where(power > 0, power, total), network.noise_w * (1 + gains @ power))


def whitener(h: np.ndarray, q: np.ndarray) -> np.ndarray:
    """(I + Σ qₖhₖhₖᴴ)^(−1/2)."""
    values, vectors = np.linalg.eigh((h * q) @ h.conj().T)
    return (vectors / np.sqrt(1 + np.maximum(values, 0))) @ vectors.conj().T
