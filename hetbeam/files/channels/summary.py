"""What an import understood, and what in it looks like a slip."""

from __future__ import annotations

import sys
from collections.abc import Iterable

import numpy as np

from hetbeam.files.text import log
from hetbeam.network.array_layout import SINGLE
from hetbeam.network.network import PAPER_POWER_MODEL, Network, sizes
from hetbeam.network.tables import link_power_w

PLAUSIBLE_SNR_DB = (-10, 100)  # for the median user's best link


def link_snr_db(network: Network) -> np.ndarray:
    """Stations × users: the SNR that a station at its cap gives a user alone."""
    with np.errstate(all="ignore"):
        gains = link_power_w(network, network.channel)
        return 10 * np.log10(network.max_power_w[:, None] * gains / network.noise_w)


def print_summary(source: str, axes: Iterable[tuple[str, int]], convention: str, network: Network) -> None:
    named = ", ".join(f"{name} {length}" for name, length in axes if name != SINGLE)
    received = "y = H x" if convention == "Hx" else "y = h^H x (for y = H x, give --convention Hx)"
    snr_db = link_snr_db(network)
    heard = snr_db[np.isfinite(snr_db)]
    span = f"{heard.min():.1f} to {heard.max():.1f} dB" if heard.size else "none"
    text = (
        f"Read {source.replace('×', 'x')}\n"
        f"  Axes: {named}\n"
        f"  Convention: {received}\n"
        f"  Network: {sizes(network)}\n"
        f"  Stations: {_ranges(network, PAPER_POWER_MODEL)}\n"
        f"  Users: {_ranges(network, ['sinr_db', 'noise_dbm'])}\n"
        f"  Single-link SNR at full power: {span}"
    )
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # a console may not show every name
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _ranges(network: Network, fields: Iterable[str]) -> str:
    ends = {field: np.unique(np.percentile(getattr(network, field), [0, 100])) for field in fields}
    return ", ".join(f"{field} {' to '.join(f'{end:.4g}' for end in ends[field])}" for field in ends)


def warn_of_slips(network: Network) -> None:
    deaf = ~network.channel.any(axis=0)
    if deaf.any():
        message = "Warning: %d of the users, first %r, have no channel, so no plan can serve them."
        log.warning(message, deaf.sum(), network.user_names[deaf.argmax()])
    best = np.sort(link_snr_db(network).max(axis=0)[~deaf])
    typical = best[len(best) // 2] if len(best) else 0
    slip = f"Warning: a typical user's best SNR is {typical:.0f} dB, which points to a unit slip."
    if not network.channel.imag.any() and (network.channel.real < -20).all():
        log.warning("Warning: every entry is below -20, like a gain in dB. Give amplitudes: 10^(dB/20).")
    elif typical > PLAUSIBLE_SNR_DB[1]:
        cure = "If it is already divided by the noise's amplitude, give --noise-dbm 30 (1 W)."
        log.warning("%s The channel must include path loss. %s", slip, cure)
    elif typical < PLAUSIBLE_SNR_DB[0]:
        sign = " Has the noise lost its minus sign?" * bool((network.noise_dbm > 30).any())
        log.warning(
            "%s The channel must be in amplitude, not power, and the noise in dBm, not W.%s", slip, sign
        )
