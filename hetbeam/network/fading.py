"""Small-scale fading, drawn on top of large-scale gains."""

from __future__ import annotations

from typing import Any

import numpy as np

from hetbeam.errors import InputError


def rayleigh(amplitudes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Antennas × users: each amplitude times its own complex Gaussian of mean power 1."""
    fading = rng.standard_normal((*amplitudes.shape[::-1], 2)).view(complex)[..., 0].T
    return amplitudes * fading / np.sqrt(2)


def antenna_counts(antennas: Any, stations: int) -> np.ndarray:
    counts = np.asarray(antennas)
    whole = (
        counts.dtype.kind in "iuf" and ((counts >= 1) & (counts < 2**31) & (counts == counts.round())).all()
    )
    if not whole or counts.shape not in ((), (stations,)):
        raise InputError(f"antennas must be a whole number of 1 or more, or a list of {stations}.")
    return np.broadcast_to(counts, stations).astype(int)
