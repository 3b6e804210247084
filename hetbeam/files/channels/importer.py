"""A network from a channel that another tool saved."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.errors import InputError
from hetbeam.files.channels.arrays import open_arrays
from hetbeam.files.channels.axes import Names, parse_axes, stack_stations
from hetbeam.files.channels.gains import check_values
from hetbeam.files.channels.members import Given, members_of
from hetbeam.files.channels.numpy_files import in_memory
from hetbeam.files.channels.presets import DEEPMIMO_SCALE, PRESETS, Preset
from hetbeam.files.channels.selection import (
    Indices,
    NamedArray,
    sample_heard,
    shuffled,
)
from hetbeam.files.channels.source import Entries, find_source
from hetbeam.files.channels.summary import print_summary, warn_of_slips
from hetbeam.files.text import log, naming
from hetbeam.files.writing import PathLike
from hetbeam.network.array_layout import ROLES, SINGLE, Layout
from hetbeam.network.fading import antenna_counts, rayleigh
from hetbeam.network.limits import check_size
from hetbeam.network.network import Network

_CONVENTIONS = {"hhx": "hHx", "hx": "Hx"}
_MAX_SCALE_DB = 400  # as for the noise


def import_channel(
    source: PathLike | np.ndarray,
    *,
    axes: str | Sequence[str] | None = None,
    preset: str | None = None,
    convention: str | None = None,
    variable: str | None = None,
    imaginary: PathLike | None = None,
    values: str | None = None,
    scale_db: float | None = None,
    fading: str | None = None,
    seed: int = 0,
    index: int | None = None,
    subcarrier: int | None = None,
    receiver: int | None = None,
    users: Indices | None = None,
    stations: Indices | None = None,
    sample_users: int | None = None,
    sample_stations: int | None = None,
    antennas: int | Sequence[int] | None = None,
    sinr_db: ArrayLike | None = None,
    noise_dbm: ArrayLike | None = None,
    max_power_w: ArrayLike | None = None,
    active_w: ArrayLike | None = None,
    sleep_w: ArrayLike | None = None,
    efficiency: ArrayLike | None = None,
    station_table: PathLike | None = None,
    user_table: PathLike | None = None,
    transmission: str = "coherent",
    uncertainty: float = 0.0,
    quiet: bool = False,
) -> Network:
    """Make a network from a file of channels or gains, or from an array, and print what was understood.

    Stations get the paper's power model by default. The network remembers the array's layout, so that
    `save_result` can write beams in it. docs/importing.md describes the formats.

    Args:
        source: A .mat, .npy, .npz, HDF5, Excel, CSV or Octave file, or an array.
        axes: The array's axes in order, such as `antenna,user,station`.
        preset: A tool's axes and convention, such as `deepmimo` or `sionna`.
        convention: `hHx` if a user receives hᴴx, or `Hx` if there is no conjugate.
        variable: The channel's name in the file.
        imaginary: A variable or a file that holds the imaginary part.
        values: What real entries are: `amplitude`, `power`, `gain-db` or `loss-db`.
        scale_db: Added to every link's gain.
        fading: `rayleigh` draws a channel from real gains.
        seed: Of the fading and the samples.
        index: The draw to take, counted from 0.
        subcarrier: The subcarrier to take.
        receiver: The receive antenna to take.
        users: The positions of the users to keep.
        stations: The positions of the stations to keep.
        sample_users: Keep this many users, at random.
        sample_stations: Keep this many stations, at random.
        antennas: One count, or one for each station, if the axes do not show it.
        sinr_db: Each user's target.
        noise_dbm: Each user's noise power.
        max_power_w: Each station's cap.
        active_w: What each station draws awake.
        sleep_w: What each station draws asleep.
        efficiency: Of each station's amplifier.
        station_table: A file with a row of values for each station. A column overrides its argument.
        user_table: The same for users.
        transmission: `coherent` or `noncoherent`.
        uncertainty: Each user's error radius, as a share of their channel's norm.
        quiet: Do not print the summary.
    """
    names, tool, convention = _check_layout(axes, preset, convention)
    values = check_values(values)
    _check_draws(scale_db, fading, seed)
    station_rng, user_rng, fading_rng = np.random.default_rng(seed).spawn(3)
    power = _given(max_power_w=max_power_w, active_w=active_w, sleep_w=sleep_w, efficiency=efficiency)
    given = Given(
        {"station": _given(antennas=antennas) | power, "user": _given(sinr_db=sinr_db, noise_dbm=noise_dbm)},
        _given(station=station_table, user=user_table),
    )
    is_file = isinstance(source, str | os.PathLike)
    label: Any = source if is_file else "the channel"

    with ExitStack() as files, naming(label):
        catalogue = files.enter_context(open_arrays(label)) if is_file else {"": in_memory(source)}
        found = find_source(catalogue, variable, imaginary, names, tool, files)
        array = found.array
        if scale_db is None and ((tool and "deepmimo" in tool.name) or "deepmimo" in found.name.lower()):
            log.warning(DEEPMIMO_SCALE)
        if tool and tool.name == "deepmimo":
            given.arguments["station"].setdefault("antennas", array.size("antenna"))
        chosen = array.picks({"draw": index, "subcarrier": subcarrier, "receiver": receiver})
        members = {"user": members_of("user", array, users)}
        if "station" in array.axes or stations is not None or sample_stations is not None:
            counts = None if "station" in array.axes else given.antennas(array.size("antenna"))
            members["station"] = own = members_of("station", array, stations, counts)
            if sample_stations is not None:
                order = shuffled(own.kept, sample_stations, "station", station_rng)
                own.kept = np.sort(order[:sample_stations])
            chosen |= own.chosen()
        if sample_users is not None:
            order = shuffled(members["user"].kept, sample_users, "user", user_rng)
            heard = _hearing(lambda some: found.read(chosen | {"user": some}, values), array)
            members["user"].kept = sample_heard(order, sample_users, heard)
        entries = found.read(chosen | members["user"].chosen(), values)

    arguments = given.network_arguments(members)
    labels = {kind: own.names() for kind, own in members.items() if own.labels or not own.is_all}
    with naming(label):
        layout = _layout(array, entries, convention)
        matrix, arguments["antennas"], layout = _matrix(
            entries, layout, arguments.get("antennas"), labels, fading_rng if fading else None
        )
    matrix = matrix * 10 ** (scale_db / 20) if scale_db else matrix
    network = Network(matrix, transmission=transmission, layout=layout, **arguments)
    if uncertainty:
        network = network.with_uncertainty(uncertainty)
    if not quiet:
        steps = {"Entries": entries.reading, "Scale": f"{scale_db:+g} dB" if scale_db else ""}
        steps["Fading"] = f"Rayleigh, drawn with seed {seed}" if fading else ""
        print_summary(f"{label}: {found.description}", array, steps, members.values(), network)
    elif entries.is_assumed:
        log.warning("%s: the entries are %s.", label, entries.reading)
    warn_of_slips(network, entries.is_assumed)
    return network


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _check_layout(
    axes: str | Sequence[str] | None, preset: str | None, convention: str | None
) -> tuple[tuple[str, ...] | None, Preset | None, str]:
    if preset is not None:
        if preset.lower() not in PRESETS:
            raise InputError(f"preset= is {preset!r}: use one of {', '.join(PRESETS)}.")
        if axes is not None:
            raise InputError("give axes= or preset=, not both.")
    convention = convention or ("Hx" if preset else "hHx")
    if convention.lower() not in _CONVENTIONS:
        raise InputError(f"convention= is {convention!r}: use hHx for y = h^H x, or Hx for y = H x.")
    names = None if axes is None else parse_axes(axes)
    return names, PRESETS[preset.lower()] if preset else None, _CONVENTIONS[convention.lower()]


def _check_draws(scale_db: Any, fading: str | None, seed: Any) -> None:
    if scale_db is not None and not (isinstance(scale_db, Real) and math.fabs(scale_db) <= _MAX_SCALE_DB):
        raise InputError(f"scale_db= is {scale_db!r}: give a number of dB within ±{_MAX_SCALE_DB}.")
    if fading is not None and str(fading).lower() != "rayleigh":
        raise InputError(f"fading= is {fading!r}: give rayleigh, or leave it out.")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed= is {seed!r}: give a whole number of 0 or more.")


def _layout(array: NamedArray, entries: Entries, convention: str) -> Layout:
    roles = tuple(name if name in ROLES else SINGLE for name in array.axes)
    return Layout(convention, roles, entries.values.shape, len(array.variable.cells), array.variable.order)


def _hearing(read: Callable[[np.ndarray], Entries], array: NamedArray) -> Callable[[np.ndarray], np.ndarray]:
    """A test of which of some users have a channel."""

    def heard(users: np.ndarray) -> np.ndarray:
        entries = read(users)
        return np.nan_to_num(_layout(array, entries, "hHx").gather(entries.values)).any(axis=(0, 1))

    return heard


def _matrix(
    entries: Entries, layout: Layout, antennas: Any, names: Names, fading_rng: np.random.Generator | None
) -> tuple[np.ndarray, Any, Layout]:
    """The network's channel, its stations' antennas, and the layout in which to write beams."""
    if fading_rng is None:
        matrix, antennas = stack_stations(entries.values, entries.present, layout, antennas, names)
        return matrix.conj() if layout.convention == "Hx" else matrix, antennas, layout
    if np.iscomplexobj(entries.values):
        raise InputError(
            "fading= draws a channel from real gains, and these have phases already: leave it out."
        )
    is_per_station = "station" in layout.axes and layout.size("antenna") == 1
    matrix, counts = stack_stations(
        entries.values, entries.present, layout, None if is_per_station else antennas, names
    )
    if (matrix.real < 0).any():
        raise InputError('fading= needs gains, and an amplitude is negative. For dB, give values="gain-db".')
    if is_per_station:
        counts = antenna_counts(1 if antennas is None else antennas, len(matrix))
        check_size(len(counts), counts.sum(dtype=float), matrix.shape[1])
        matrix = np.repeat(matrix, counts, axis=0)
    return rayleigh(matrix.real, fading_rng), counts, Layout("hHx", ("antenna", "user"), matrix.shape)
