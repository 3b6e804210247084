"""What an import understood, and what in it looks like a slip."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence

import numpy as np

from hetbeam.files.channels.members import Members
from hetbeam.files.channels.selection import NamedArray
from hetbeam.files.spreadsheets.places import extent
from hetbeam.files.text import log, wording
from hetbeam.network.array_layout import SINGLE
from hetbeam.network.network import PAPER_POWER_MODEL, Network, sizes
from hetbeam.network.tables import link_power_w

PLAUSIBLE_SNR_DB = (-10, 100)  # for the median user's best link
_SHOWN = 8  # names of those that were kept


def link_snr_db(network: Network) -> np.ndarray:
    """Stations × users: the SNR that a station at its cap gives a user alone."""
    with np.errstate(all="ignore"):
        gains = link_power_w(network, network.channel)
        return 10 * np.log10(network.max_power_w[:, None] * gains / network.noise_w)


def print_summary(
    source: str, array: NamedArray, steps: dict[str, str], members: Iterable[Members], network: Network
) -> None:
    """`steps` says what was done to the entries, by heading."""
    axes = zip(array.axes, array.variable.shape, strict=True)
    is_plain = network.layout is not None and network.layout.convention == "Hx"
    snr_db = link_snr_db(network)
    heard = snr_db[np.isfinite(snr_db)]
    span = f"{heard.min():.1f} to {heard.max():.1f} dB" if heard.size else "none"
    reword = wording.get()  # only for the lines that give advice: the others hold the user's names
    lines = {
        "Axes": ", ".join(f"{name} {length}" for name, length in axes if name != SINGLE),
        **{heading: reword(step) for heading, step in steps.items()},
        "Kept": "; ".join(_kept(own) for own in members if not own.is_all),
        "Convention": "y = H x" if is_plain else reword('y = h^H x (for y = H x, give convention="Hx")'),
        "Network": sizes(network),
        "Area": "" if network.station_positions_m is None else extent(network.station_positions_m),
        "Stations": _ranges(network, PAPER_POWER_MODEL),
        "Users": _ranges(network, ["sinr_db", "noise_dbm"]),
        "Single-link SNR at full power": span,
    }
    if steps.get("Fading"):  # the drawn channel is the network's own
        del lines["Convention"]
    text = f"Read {source.replace('×', 'x')}"
    text += "".join(f"\n  {heading}: {line}" for heading, line in lines.items() if line)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # a console may not show every name
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _kept(members: Members) -> str:
    names = members.names()
    shown = ", ".join(names[:_SHOWN]) + (", ..." if len(names) > _SHOWN else "")
    return f"{len(names)} of {members.count:,} {members.kind}s ({shown})"


def _ranges(network: Network, fields: Iterable[str]) -> str:
    ends = {field: np.unique(np.percentile(getattr(network, field), [0, 100])) for field in fields}
    return ", ".join(f"{field} {' to '.join(f'{end:.4g}' for end in ends[field])}" for field in ends)


def warn_of_slips(draws: Sequence[Network], is_assumed: bool) -> None:
    """`is_assumed` says that real entries were read as amplitudes only for want of a word on them."""
    deaf = ~np.array([draw.channel.any(axis=0) for draw in draws])
    for number in np.flatnonzero(deaf.any(axis=1))[:1]:
        message = "Warning: %d of the users, first %r, have no channel%s, so no plan can serve them."
        first = draws[number].user_names[deaf[number].argmax()]
        log.warning(message, deaf[number].sum(), first, f" in draw {number}" * (len(draws) > 1))
    network = draws[0]
    best = np.sort(link_snr_db(network).max(axis=0)[~deaf[0]])
    typical = best[len(best) // 2] if len(best) else 0
    slip = f"Warning: a typical user's best SNR is {typical:.0f} dB, which points to a unit slip."
    if is_assumed and (network.channel.real < -20).all():
        log.warning('Warning: every entry is below -20, like a gain in dB. If so, give values="gain-db".')
    elif is_assumed and (network.channel.real > 20).all() and typical > PLAUSIBLE_SNR_DB[1]:
        log.warning('Warning: every entry is above 20, like a loss in dB. If so, give values="loss-db".')
    elif typical > PLAUSIBLE_SNR_DB[1]:
        cure = "If it is already divided by the noise's amplitude, give noise_dbm=30 (1 W)."
        if is_assumed:
            cure += ' If the entries are in dB, give values="gain-db" or "loss-db".'
        log.warning("%s The channel must include path loss. %s", slip, cure)
    elif typical < PLAUSIBLE_SNR_DB[0]:
        cure = "The noise must be in dBm, not W."
        if (network.noise_dbm > 30).any():
            cure += " Has it lost its minus sign?"
        if is_assumed:
            cure += ' If the entries are powers, give values="power".'
        log.warning("%s %s", slip, cure)
