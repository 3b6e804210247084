"""What each axis of a user's array means, and the channel matrix that follows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.cells import BLOCKED
from hetbeam.files.variables import Variable, held, joined
from hetbeam.network.array_layout import ROLES, SINGLE, Layout
from hetbeam.network.fading import antenna_counts
from hetbeam.network.limits import MAX_AXES, MAX_STATIONS, MAX_USERS, check_limit, check_size

PICK_ARGUMENTS = {"draw": "index", "subcarrier": "subcarrier", "receiver": "receiver"}
Names = dict[str, list[str]]  # of the stations and of the users, where they have any
NAMES = (*ROLES, *PICK_ARGUMENTS, "path", "part")


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    given = re.findall(r"[^\s,;]+", axes) if isinstance(axes, str) else axes
    return tuple(_axis_name(str(typed)) for typed in given)


def _axis_name(typed: str) -> str:
    name = typed.lower().removesuffix("s")
    if name not in NAMES:
        raise InputError(f"axes= has {typed!r}: name each axis {', '.join(NAMES[:-1])} or {NAMES[-1]}.")
    return name


def name_axes(variable: Variable, axes: Sequence[str] | None) -> tuple[Variable, tuple[str, ...]]:
    """A name for every axis of the variable. Those of length 1 that were left out are `SINGLE`."""
    check_limit("axes", len(variable.shape), MAX_AXES)
    if variable.axes is not None:
        if axes is not None and sorted(axes) != sorted(variable.axes):
            raise InputError(f"its header names the axes {','.join(variable.axes)}: leave out axes=.")
        return variable, variable.axes
    if variable.matrices > 1 and axes is not None and len(axes) == 3:
        variable = _unstacked(variable)
    if variable.is_refused:
        cure = "Save the channel alone"
        if variable.matrices > 1:
            cure = (
                "Name three axes, the first for the matrices: part (real, then imaginary), station, or draw "
                "to pick one"
            )
        raise InputError(f"{variable.doubt}. {cure}. If they are one matrix, remove the lines between them.")
    example = 'as in axes="antenna,user,station"'
    if axes is None:
        raise InputError(f"the array is {variable}. Name its axes in that order, {example}.")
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
        raise InputError(f"the array is {variable}: {len(shape)} axes, and axes= names {len(axes)}. {cure}.")
    return variable, next(iter(readings.values()))


def _unstacked(variable: Variable) -> Variable:
    """The matrices of a text file, along a new first axis."""
    array = variable.array({})[0]
    labels = {2: variable.labels[1]} if 1 in variable.labels else {}
    return held(array.reshape(variable.matrices, -1, array.shape[1]), labels=labels)


def join_parts(array: np.ndarray, axes: Sequence[str]) -> np.ndarray:
    """Complex numbers from an axis that holds the real and then the imaginary part."""
    if "part" not in axes:
        return array
    axis = axes.index("part")
    if axes.count("part") > 1 or array.shape[axis] != 2 or np.iscomplexobj(array):
        raise InputError("the axis named part must be one axis of length 2, in an array of real numbers.")
    return joined(array.take([0], axis), array.take([1], axis))


def stack_stations(
    array: np.ndarray, present: np.ndarray | None, layout: Layout, antennas: Any, names: Names
) -> tuple[np.ndarray, Any]:
    """The antennas × users matrix and the stations' antenna counts. `present` marks uneven cells' entries."""
    stations, slots, users = (layout.size(role) for role in ROLES)
    check_limit("users", users, MAX_USERS, "keep some with users= or sample_users=")
    check_limit("stations", stations, MAX_STATIONS, "keep some with stations= or sample_stations=")
    check_size(stations, stations * slots, users)
    with np.errstate(all="ignore"):  # what is not finite is reported below
        cube = layout.gather(array).astype(complex)
    if "station" not in layout.axes:
        _check_given(antennas, slots)
        counts = np.array([slots])
    else:
        own = slots if present is None else layout.gather(present).any(axis=2).sum(axis=1)
        counts = antennas = _station_counts(own if antennas is None else antennas, stations, slots)
    used = np.arange(slots) < counts[:, None]
    if present is not None and not layout.gather(present)[used].all():
        raise InputError(
            "its cells differ in size, and only stations' antennas may. Check axes= and antennas=."
        )
    for station in np.argwhere(np.nan_to_num(cube).any(axis=2) & ~used)[:1, 0]:
        raise InputError(
            f"antennas gives station {station} only {counts[station]}, but the array has entries for more. "
            "Unused antennas must hold 0 or NaN."
        )
    faults = np.argwhere(~np.isfinite(cube) & used[:, :, None])
    if len(faults):
        where = ", ".join(
            f"{role} {names[role][index]!r}" if role in names and role in layout.axes else f"{role} {index}"
            for role, index in zip(ROLES, faults[0], strict=True)
            if role != "station" or stations > 1
        )
        raise InputError(f"the channel at {where} (counted from 0) is missing or not finite: {BLOCKED}.")
    return cube[used], antennas


def split_antennas(antennas: Any, total: int) -> np.ndarray:
    """Each station's antennas, where `total` of them are stacked along one axis."""
    _check_given(antennas, total)
    stations = len(antennas) if np.ndim(antennas) else total // antenna_counts(antennas, 1)[0]
    counts = antenna_counts(antennas, stations)
    if counts.sum() != total:
        raise InputError(f"antennas is {antennas}, which does not split the array's {total} into stations.")
    return counts


def _check_given(antennas: Any, total: int) -> None:
    if antennas is None:
        raise InputError(
            f"no axis is named station: split the {total} antennas with antennas=N, "
            "or a list such as antennas=[4, 2, 2]."
        )


def _station_counts(antennas: Any, stations: int, slots: int) -> np.ndarray:
    counts = np.asarray(antennas)
    if counts.shape not in ((), (stations,)) or not np.isin(counts, np.arange(1, slots + 1)).all():
        allowed = (
            '1 (to draw more from gains, give fading="rayleigh")' if slots == 1 else f"from 1 to {slots}"
        )
        raise InputError(f"antennas must be {allowed}, for each of the array's {stations} stations.")
    return np.broadcast_to(counts, stations).astype(int)
