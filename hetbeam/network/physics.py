"""What given beams really deliver and draw, in physical units. No solver is involved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hetbeam.network.network import Network

TOLERANCE = 1e-6  # relative, on targets, caps and added rows
# The search for a worst error covers e^±60 of the form's size, and 14 grids of 16 narrow that to round-off.
LOG_RANGE, GRID, NARROWINGS = 60.0, 16, 14
BATCH_ENTRIES = 2**20  # of the users' matrices that are held at once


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
    if network.transmission == "coherent":
        return abs(channels.conj().T @ beams) ** 2
    stream = stream_of_antenna(network)
    heard = np.zeros((channels.shape[1], beams.shape[1]))
    for rows in np.split(np.arange(len(stream)), np.flatnonzero(np.diff(stream)) + 1):
        sent = np.flatnonzero(beams[rows].any(axis=0))  # a station serves few of the users
        heard[:, sent] += abs(channels[rows].conj().T @ beams[np.ix_(rows, sent)]) ** 2
    return heard


class Worst(NamedTuple):
    values: np.ndarray  # lower bounds, tight to round-off
    points: np.ndarray  # where they are reached
    tau: np.ndarray  # the multipliers of the balls, as in the S-procedure


def worst_case(forms: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> Worst:
    """Minimise each gᴴ·form·g over ‖g − centre‖ ≤ radius.

    This is the trust-region problem. Its dual has one variable, τ, and any τ gives a lower bound.
    """
    values, vectors = np.linalg.eigh(forms)
    scale = abs(values).max(axis=1, keepdims=True)
    scale[scale == 0] = 1
    values = values / scale
    c = np.einsum("kna,kn->ka", vectors.conj(), centres)
    shift = np.maximum(-values[:, :1], 0)
    shifted, pull = values + shift, abs(values * c) ** 2
    # The error's length falls as τ grows, so narrow in on where it equals the radius.
    log_step, width = np.full(len(radii), -LOG_RANGE), 2 * LOG_RANGE
    for _ in range(NARROWINGS):
        width /= GRID
        steps = np.exp(log_step[:, None] + width * np.arange(1, GRID))
        lengths = (pull[:, None] / (shifted[:, None] + steps[:, :, None]) ** 2).sum(axis=2)
        log_step += width * (lengths > radii[:, None] ** 2).sum(axis=1)
    step = np.exp(log_step + width)[:, None]
    tau = shift + step
    errors = -values * c / (shifted + step)
    # When the centre is orthogonal to the worst direction, the spare length goes there.
    spare = np.sqrt((radii**2 - (abs(errors[:, 1:]) ** 2).sum(axis=1)).clip(0))
    errors[:, 0] = np.where(shift[:, 0] > 0, spare * np.exp(1j * np.angle(c[:, 0])), errors[:, 0])
    bounds = (values * tau / (shifted + step) * abs(c) ** 2).sum(axis=1) - tau[:, 0] * radii**2
    return Worst(
        bounds * scale[:, 0], centres + np.einsum("kna,ka->kn", vectors, errors), (tau * scale)[:, 0]
    )


def worst_margins(network: Network, beams: np.ndarray, targets: np.ndarray) -> Worst:
    """Each user's least signal/target − interference in W, and the channel at which it occurs."""
    weights = _weights(targets)
    margins = (received_w(network, network.channel, beams) * weights).sum(axis=1)
    channels, tau = network.channel.copy(), np.zeros(len(margins))
    robust, live = np.flatnonzero(network.error_radius), np.flatnonzero(beams.any(axis=1))
    if not (len(robust) and len(live)):
        return Worst(margins, channels, tau)
    # An error does nothing on a silent antenna, nor, within one stream, outside the span of the beams.
    stream, basis = stream_of_antenna(network)[live], np.eye(len(live))
    if network.transmission == "coherent" and len(live) > len(margins):
        stream, basis = stream[: len(margins)], np.linalg.qr(beams[live])[0]
    sent, centres = basis.conj().T @ beams[live], (basis.conj().T @ network.channel[live]).T
    for users in np.array_split(robust, min(len(robust), 1 + len(robust) * len(sent) ** 2 // BATCH_ENTRIES)):
        forms = (sent * weights[users, None]) @ sent.conj().T * (stream[:, None] == stream)
        margins[users], worst, tau[users] = worst_case(forms, centres[users], network.error_radius[users])
        channels[np.ix_(live, users)] += basis @ (worst - centres[users]).T
    return Worst(margins, channels, tau)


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
        ratio = np.minimum(ratio, through(worst_margins(network, beams, np.maximum(ratio, 1e-30)).points))
        if (ratio >= previous * (1 - 1e-12)).all():
            break
    return ratio


def decibels(ratio: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def missed_targets(network: Network, beams: np.ndarray) -> np.ndarray:
    """For each user, whether some channel within their radius leaves them below target."""
    margins = worst_margins(network, beams, network.sinr_target * (1 - TOLERANCE)).values
    return ~(margins >= network.noise_w)


def fit_powers(network: Network, beams: np.ndarray, served: np.ndarray) -> np.ndarray | None:
    """Rescale the `served` users' beams to meet their targets exactly, or None if no powers can."""
    targets = network.sinr_target
    weights = _weights(targets)
    for _ in range(30):  # each pass solves for the present worst channels; they settle in a few
        gains = received_w(network, worst_margins(network, beams, targets).points, beams) * weights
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
