"""What given beams really deliver and draw, in physical units. No solver is involved."""

from __future__ import annotations

import numpy as np

from hetbeam.network.network import Network

TOLERANCE = 1e-6  # relative, on targets, caps and added rows


def radiated_w(network: Network, beams: np.ndarray) -> np.ndarray:
    return np.bincount(network.station_of_antenna, (abs(beams) ** 2).sum(axis=1))


def drawn_w(network: Network, active: np.ndarray, beams: np.ndarray) -> np.ndarray:
    standby = np.where(active, network.active_w, network.sleep_w)
    return standby + radiated_w(network, beams) / network.efficiency


def stream_of_antenna(network: Network) -> np.ndarray:
    """Amplitudes add within a stream, and powers add between streams."""
    return network.station_of_antenna * (network.transmission == "noncoherent")


def received_w(network: Network, channels: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """The power heard through each column of `channels` (rows) from each beam (columns)."""
    stream = stream_of_antenna(network)
    heard = np.zeros((channels.shape[1], beams.shape[1]))
    for rows in np.split(np.arange(len(stream)), np.flatnonzero(np.diff(stream)) + 1):
        heard += abs(channels[rows].conj().T @ beams[rows]) ** 2
    return heard


def worst_case(form: np.ndarray, centre: np.ndarray, radius: float) -> tuple[float, np.ndarray]:
    """Minimise gᴴ·form·g over ‖g − centre‖ ≤ radius: a bound that is tight to round-off, and a minimiser.

    This is the trust-region problem. Its dual has one variable, τ, and any τ gives a lower bound.
    """
    values, vectors = np.linalg.eigh(form)
    scale = abs(values).max()
    if not scale:
        return 0.0, centre
    c = vectors.conj().T @ centre
    shift = max(0.0, -values[0])
    shifted, pull = values + shift, abs(values * c) ** 2
    low, high = np.log(scale) - 60, np.log(scale) + 60
    for _ in range(9):  # the error's length falls as τ grows: narrow in on where it equals the radius
        grid = np.linspace(low, high, 65)
        outside = (pull / (shifted + np.exp(grid)[:, None]) ** 2).sum(axis=1) > radius**2
        at = min(int(outside.sum()), 64)
        low, high = grid[max(at - 1, 0)], grid[at]
    step = np.exp(high)
    tau = shift + step
    error = -values * c / (shifted + step)
    if shift:  # when the centre is orthogonal to the worst direction, the spare length goes there
        spare = max(radius**2 - np.linalg.norm(error[1:]) ** 2, 0.0)
        error[0] = np.sqrt(spare) * np.exp(1j * np.angle(c[0]))
    bound = (values * tau / (shifted + step)) @ abs(c) ** 2 - tau * radius**2
    return float(bound), centre + vectors @ error


def worst_margins(network: Network, beams: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's least signal/target − interference in W, and the channel at which it occurs."""
    weights = _weights(targets)
    margins = (received_w(network, network.channel, beams) * weights).sum(axis=1)
    channels = network.channel.copy()
    stream = stream_of_antenna(network)
    for k in np.flatnonzero(network.error_radius):
        form = (beams * weights[k]) @ beams.conj().T * (stream[:, None] == stream)
        margins[k], channels[:, k] = worst_case(form, network.channel[:, k], network.error_radius[k])
    return margins, channels


def sinr(network: Network, beams: np.ndarray) -> np.ndarray:
    """Each user's SINR as a linear ratio: the worst within their error radius."""

    def through(channels: np.ndarray) -> np.ndarray:
        heard = received_w(network, channels, beams)
        signal = heard.diagonal().copy()
        np.fill_diagonal(heard, 0)
        return signal / (heard.sum(axis=1) + network.noise_w)

    ratio = through(network.channel)
    for _ in range(50 if network.error_radius.any() else 0):  # Dinkelbach's iteration for a least ratio
        previous = ratio
        ratio = np.minimum(ratio, through(worst_margins(network, beams, np.maximum(ratio, 1e-30))[1]))
        if (ratio >= previous * (1 - 1e-12)).all():
            break
    return ratio


def decibels(ratio: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def missed_targets(network: Network, beams: np.ndarray) -> np.ndarray:
    """For each user, whether some channel within their radius leaves them below target."""
    margins, _ = worst_margins(network, beams, network.sinr_target * (1 - TOLERANCE))
    return ~(margins >= network.noise_w)


def fit_powers(network: Network, beams: np.ndarray, served: np.ndarray) -> np.ndarray | None:
    """Rescale the `served` users' beams to meet their targets exactly, or None if no powers can."""
    targets = network.sinr_target
    weights = _weights(targets)
    for _ in range(30):  # each pass solves for the present worst channels; they settle in a few
        gains = received_w(network, worst_margins(network, beams, targets)[1], beams) * weights
        gains /= network.noise_w[:, None]
        try:
            factors = np.linalg.solve(gains[np.ix_(served, served)], 1 - gains[served] @ ~served)
        except np.linalg.LinAlgError:
            return None
        if not (np.isfinite(factors) & (factors > 0)).all():
            return None
        beams = beams.copy()
        beams[:, served] *= np.sqrt(factors)
        if abs(factors - 1).max(initial=0) < 1e-10:
            break
    return beams


def _weights(targets: np.ndarray) -> np.ndarray:
    """Row k weighs the beams as user k's margin does."""
    weights = np.full((len(targets), len(targets)), -1.0)
    np.fill_diagonal(weights, 1 / targets)
    return weights
