"""What each axis of a user's array means, and the channel matrix that follows."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.variables import Variable, joined
from hetbeam.network.array_layout import ROLES, SINGLE, Layout
from hetbeam.network.limits import MAX_AXES, check_limit, check_size

PICK_FLAGS = {"draw": "--index", "subcarrier": "--subcarrier", "receiver": "--receiver"}
NAMES = (*ROLES, *PICK_FLAGS, "part")


@dataclass(frozen=True)
class Preset:
    axes: str
    source: str
    cell_axes: int = 0  # how many of the last axes index MATLAB cells
    variable: str = ""  # how the channel's name ends, where the tool fixes it


PRESETS = {
    "deepmimo": Preset("user receiver antenna subcarrier", "one station's dataset.channel"),
    "deepmimo-stations": Preset(
        "station user receiver antenna subcarrier", "numpy.stack of stations' channels"
    ),
    "deepmimo-matlab": Preset(
        f"receiver antenna subcarrier {SINGLE} user {SINGLE} station",
        "dataset{station}.user{user}.channel",
        4,
        ".user.channel",
    ),
    "sionna": Preset("draw user receiver station antenna draw subcarrier", "the frequency response h_freq"),
    "sionna-rt": Preset("user receiver station antenna draw subcarrier", "Paths.cfr()"),
    "quadriga": Preset(
        "receiver antenna subcarrier draw user station", "H{user, station} = c(user, station).fr()", 2
    ),
}


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    given = re.findall(r"[^\s,;]+", axes) if isinstance(axes, str) else axes
    return tuple(_axis_name(str(typed)) for typed in given)


def _axis_name(typed: str) -> str:
    name = typed.lower().removesuffix("s")
    if name not in NAMES:
        raise InputError(f"--axes has {typed!r}: name each axis {', '.join(NAMES[:-1])} or {NAMES[-1]}.")
    return name


def name_axes(
    variable: Variable, axes: Sequence[str] | None, preset: str | None
) -> tuple[Variable, tuple[str, ...]]:
    """A name for every axis of the variable. Those of length 1 that were left out are `SINGLE`."""
    check_limit("axes", len(variable.shape), MAX_AXES)
    if preset is not None:
        return _apply_preset(variable, preset)
    if variable.axes is not None:
        if axes is not None and sorted(axes) != sorted(variable.axes):
            raise InputError(f"its header names the axes {','.join(variable.axes)}: leave out --axes.")
        return variable, variable.axes
    example = "such as antenna,user,station"
    if axes is None:
        raise InputError(f"the array is {variable}. Name its axes in that order with --axes, {example}.")
    shape = variable.shape
    ones = [axis for axis, length in enumerate(shape) if length == 1]
    readings = {}
    for dropped in combinations(ones, len(shape) - len(axes)) if len(axes) <= len(shape) else ():
        names = iter(axes)
        full = tuple(SINGLE if axis in dropped else next(names) for axis in range(len(shape)))
        readings[tuple(name for name, length in zip(full, shape, strict=True) if length > 1)] = full
    if len(readings) != 1:
        cure = "Name each, in that order; one of length 1 may be left out"
        if readings:
            cure = "Which of length 1 were left out is unclear: name all of them, or none"
        raise InputError(f"the array is {variable}: {len(shape)} axes, and --axes names {len(axes)}. {cure}.")
    return variable, next(iter(readings.values()))


def _apply_preset(variable: Variable, name: str) -> tuple[Variable, tuple[str, ...]]:
    preset = PRESETS[name]
    axes = tuple(preset.axes.split())
    if preset.cell_axes and len(variable.cells) == preset.cell_axes:
        variable = replace(variable, least_axes=len(axes) - preset.cell_axes)
    shape = variable.shape
    if (
        len(shape) != len(axes)
        or len(variable.cells) not in (0, preset.cell_axes)
        or any(axis == SINGLE and length > 1 for axis, length in zip(axes, shape, strict=True))
    ):
        named = ", ".join(axis for axis in axes if axis != SINGLE)
        raise InputError(
            f"the array is {variable}, and --preset {name} reads {preset.source}, with the axes {named}. "
            "Choose another preset, or give --axes."
        )
    return variable, axes


def pick(array: np.ndarray, axes: Sequence[str], picks: Mapping[str, int | None], order: Any) -> np.ndarray:
    """The array with one draw, subcarrier and receive antenna left, on axes of length 1."""
    for name, flag in PICK_FLAGS.items():
        own = [axis for axis in range(array.ndim) if axes[axis] == name]
        lengths = [array.shape[axis] for axis in own]
        count, index = math.prod(lengths), picks[name]
        if index is None and count > 1:
            raise InputError(f"it has {count} {name}s: choose one with {flag}, from 0 to {count - 1}.")
        if index is not None and not (isinstance(index, Integral) and 0 <= index < count):
            reason = f"give 0 to {count - 1}" if own else f"no axis is named {name}"
            raise InputError(f"{flag} is {index}: {reason}.")
        for axis, position in zip(own, np.unravel_index(index or 0, lengths or 1, order), strict=False):
            array = array.take([position], axis)
    return array


def join_parts(array: np.ndarray, axes: Sequence[str]) -> np.ndarray:
    """Complex numbers from an axis that holds the real and then the imaginary part."""
    if "part" not in axes:
        return array
    axis = axes.index("part")
    if axes.count("part") > 1 or array.shape[axis] != 2 or np.iscomplexobj(array):
        raise InputError("the axis named part must be one axis of length 2, in an array of real numbers.")
    return joined(array.take([0], axis), array.take([1], axis))


def stack_stations(
    array: np.ndarray, present: np.ndarray | None, layout: Layout, antennas: Any
) -> tuple[np.ndarray, Any]:
    """The antennas × users matrix and the stations' antenna counts. `present` marks uneven cells' entries."""
    stations, slots, users = (layout.size(role) for role in ROLES)
    check_size(stations, stations * slots, users)
    with np.errstate(all="ignore"):  # what is not finite is reported below
        cube = layout.gather(array).astype(complex)
    if "station" not in layout.axes:
        if antennas is None:
            raise InputError(
                f"no axis is named station: split the {slots} antennas with --antennas N or N,N,..."
            )
        counts = np.array([slots])
    else:
        own = slots if present is None else layout.gather(present).any(axis=2).sum(axis=1)
        counts = antennas = _station_counts(own if antennas is None else antennas, stations, slots)
    used = np.arange(slots) < counts[:, None]
    if present is not None and not layout.gather(present)[used].all():
        raise InputError(
            "its cells differ in size, and only stations' antennas may. Check --axes and --antennas."
        )
    for station in np.argwhere(np.nan_to_num(cube).any(axis=2) & ~used)[:1, 0]:
        raise InputError(
            f"antennas gives station {station} only {counts[station]}, but the array has entries for more. "
            "Unused antennas must hold 0 or NaN."
        )
    for station, antenna, user in np.argwhere(~np.isfinite(cube) & used[:, :, None])[:1]:
        where = f"station {station}, " * (stations > 1) + f"antenna {antenna}, user {user} (from 0)"
        raise InputError(f"the channel at {where} is missing or not finite: use 0 for a blocked link.")
    return cube[used], antennas


def _station_counts(antennas: Any, stations: int, slots: int) -> np.ndarray:
    counts = np.asarray(antennas)
    if counts.shape not in ((), (stations,)) or not np.isin(counts, np.arange(1, slots + 1)).all():
        raise InputError(f"antennas must be from 1 to {slots}, for each of the array's {stations} stations.")
    return np.broadcast_to(counts, stations).astype(int)
