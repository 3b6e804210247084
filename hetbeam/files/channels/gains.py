"""What real entries mean: amplitudes, powers, gains or losses in dB, or magnitudes that have a phase."""

from __future__ import annotations

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.cells import BLOCKED
from hetbeam.files.labels import UNCLEAR, VALUES, stated_angle_unit, stated_values
from hetbeam.files.text import log

MEANINGS = {
    "amplitude": "amplitudes",
    "power": "power gains",
    "gain-db": "gains in dB",
    "loss-db": "losses in dB",
}
BY_DEFAULT = "by default"
_CHOICES = 'values="amplitude", "power", "gain-db" or "loss-db"'
REAL_LOSS_DB = 30  # no link of a cellular network loses less: it is the loss over a metre at 750 MHz
_FULL_TURN = 2 * np.pi + 0.01  # with room for a phase that was rounded up


def check_values(values: str | None) -> str | None:
    spelt = None if values is None else str(values).lower().replace("_", "-")
    if spelt not in (None, *VALUES):
        raise InputError(f"values= is {values!r}: give {_CHOICES}.")
    return spelt


def meaning_of(name: str, values: str | None) -> tuple[str, str]:
    """What the real entries under this name are, and a few words on how that is known."""
    stated = stated_values(name.rpartition(".")[2]) or stated_values(name)
    if values is not None:
        return values, f'as values="{values}" says'
    if stated == UNCLEAR:
        raise InputError(
            f"by its name, {name!r} holds no amplitudes, but its unit or sign is unclear: give {_CHOICES}. "
            "A received power in dBm is a gain once scale_db= takes off the transmit power, as -43."
        )
    if stated:
        return stated, f"as the name {name!r} says (values= overrides that)"
    return "amplitude", f'{BY_DEFAULT} (for powers or dB, give values="power", "gain-db" or "loss-db")'


def amplitudes(entries: np.ndarray, meaning: str, absent: np.ndarray | None, by_name: bool) -> np.ndarray:
    """`absent` marks the zeros that a sparse matrix or padding leaves, which are no 0 dB."""
    if meaning == "amplitude":
        return entries
    entries = entries.astype(float)
    known = entries[np.isfinite(entries) if absent is None else np.isfinite(entries) & ~absent]
    if meaning == "power":
        if (known < 0).any():
            raise InputError(f"it has the entry {known.min():g}, and no power is negative: give {_CHOICES}.")
        return np.sqrt(entries)
    sign = 1 if meaning == "gain-db" else -1
    others = sign * known[known != 0]
    if 0 < len(others) < len(known) and others.max() < -REAL_LOSS_DB:
        raise InputError(
            f"it has entries of 0 dB, which is no loss at all, among far weaker links: {BLOCKED}."
        )
    if len(others) and others.min() > REAL_LOSS_DB:
        other = "loss-db" if meaning == "gain-db" else "gain-db"
        doubt = f"as {MEANINGS[meaning]}, every link would amplify by {others.min():.0f} dB or more"
        if by_name:
            raise InputError(
                f'{doubt}. Give values="{other}" if the sign is the other way, or values="{meaning}".'
            )
        log.warning('Warning: %s. If the sign is the other way, give values="%s".', doubt, other)
    with np.errstate(over="ignore"):  # what is not finite is reported with its place
        linear = 10 ** (sign * entries / 20)
    return linear if absent is None else np.where(absent, 0, linear)


def with_phases(magnitudes: np.ndarray, phases: np.ndarray, name: str) -> tuple[np.ndarray, str]:
    """Complex numbers, and a few words on the phases' unit."""
    if (magnitudes < 0).any():
        raise InputError('a magnitude is negative. If they are in dB, give values="gain-db".')
    unit = said = stated_angle_unit(name)
    if unit is None:
        unit = "degrees" if (abs(phases) > _FULL_TURN).any() else "radians"
        said = f"{unit}, to judge by their size (end the name in _deg or _rad to say)"
    with np.errstate(invalid="ignore"):
        turned = magnitudes * np.exp(1j * (np.radians(phases) if unit == "degrees" else phases))
    return np.where(magnitudes == 0, 0, turned), f"phases in {said}"
