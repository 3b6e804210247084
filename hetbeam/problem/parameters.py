"""The network that a model describes now, after any change to its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np
import pyomo.core as pyo

from hetbeam.errors import InputError
from hetbeam.network.network import Network
from hetbeam.problem.forms.base import antennas_of

# What a `Network` allows, in the parameters' own units.
RANGES = {
    "sinr_target": (1e-10, 1e10),
    "noise_power": (1e-43, 1e37),
    "efficiency": (1e-9, 1.0),
    "hours": (1e-300, np.inf),
    **dict.fromkeys(("max_power", "active_power", "sleep_power", "wake_energy"), (0.0, np.inf)),
}


def current_network(block: Any) -> Network:
    network = getattr(block, "network", None)
    if not isinstance(network, Network):
        raise InputError("This model has no network: make it with hetbeam.build(network), then edit it.")
    users, stations = network.user_names, network.station_names
    for name, members in (("stations", stations), ("users", users), ("antennas", antennas_of(network))):
        if set(getattr(block, name, members)) != set(members):
            raise InputError(
                f"The set '{name}' was changed, but the model's rows are built already. To drop a user, "
                "deactivate their 'sinr'. To drop a station, fix its 'active' at 0. Or change the network."
            )
    target, noise = current_values(block, "sinr_target", users), current_values(block, "noise_power", users)
    present = {
        "sinr_db": np.where(target == network.sinr_target, network.sinr_db, 10 * np.log10(target)),
        "noise_dbm": np.where(noise == network.noise_w, network.noise_dbm, 10 * np.log10(noise) + 30),
        "max_power_w": current_values(block, "max_power", stations),
        "active_w": current_values(block, "active_power", stations),
        "sleep_w": current_values(block, "sleep_power", stations),
        "efficiency": current_values(block, "efficiency", stations),
    }
    return network.replace(**{name: v for name, v in present.items() if (v != getattr(network, name)).any()})


def current_values(block: Any, name: str, index: Sequence[str]) -> np.ndarray:
    values: list[Any]
    try:
        values = [pyo.value(getattr(block, name)[i], exception=False) for i in index]
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        values = [None]
    if None in values:
        raise InputError(
            f"'{name}' is no longer a parameter with a value for each member. The model's rows keep the "
            "parameter that they were built with: change its values, or write new rows for a variable."
        )
    least, most = RANGES[name]
    for member, value in zip(index, values, strict=True):
        if not (least <= value <= most and isfinite(value)):
            allowed = f"from {least:g} to {most:g}" if most < np.inf else f"of {least:g} or more"
            raise InputError(f"'{name}[{member}]' is {value}: give a finite number {allowed}.")
    return np.array(values, dtype=float)
