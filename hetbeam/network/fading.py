"""Small-scale fading, drawn on top of large-scale gains."""

from __future__ import annotations

from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.network.network import Network


def rayleigh(amplitudes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Antennas × users: each amplitude times its own complex Gaussian of mean power 1."""
    fading = rng.standard_normal((*amplitudes.shape[::-1], 2)).view(complex)[..., 0].T
    return amplitudes * fading / np.sqrt(2)


def faded(mean: Network, draws: int, rng: np.random.Generator, uncertainty: float) -> tuple[Network, ...]:
    """Draws of a network whose channel holds the large-scale amplitudes."""
    networks = (mean.replace(channel=rayleigh(mean.channel.real, rng)) for _ in range(draws))
    return tuple(network.with_uncertainty(uncertainty) if uncertainty else network for network in networks)


def antenna_counts(antennas: Any, stations: int) -> np.ndarray:
    counts = np.asarray(antennas)
    whole = (
        counts.dtype.kind in "iuf" and ((counts >= 1) & (counts < 2**31) & (counts == counts.round())).all()
    )
    if not whole or counts.shape not in ((), (stations,)):
        raise InputError(f"antennas must be a whole number of 1 or more, or a list of {stations}.")
    return np.broadcast_to(counts, stations).astype(int)
