"""A network, or a schedule of its draws, from a channel that another tool saved."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.errors import InputError
from hetbeam.files.channels.arrays import open_arrays
from hetbeam.files.channels.axes import parse_axes
from hetbeam.files.channels.gains import check_values
from hetbeam.files.channels.matrices import channel_matrix, each_draw, hearing, layout_of
from hetbeam.files.channels.members import Given, members_of
from hetbeam.files.channels.numpy_files import in_memory
from hetbeam.files.channels.presets import DEEPMIMO_SCALE, PRESETS, Preset
from hetbeam.files.channels.selection import Indices, sample_heard, shuffled
from hetbeam.files.channels.source import find_source
from hetbeam.files.channels.summary import print_summary, warn_of_slips
from hetbeam.files.text import log, naming
from hetbeam.files.writing import PathLike
from hetbeam.network.array_layout import ROLES
from hetbeam.network.limits import check_schedule
from hetbeam.network.network import Network
from hetbeam.network.schedule import ONLY_PERIOD, Period, Schedule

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
    draws: int | str | None = None,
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
) -> Network | Schedule:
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
        draws: `all`, or how many to keep from the first on. It gives a `Schedule` of one period.
            With `fading`, one array of gains gives that many draws.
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
    draws = _check_count(draws, index, fading)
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
        chosen = array.draws(index, draws, can_repeat=bool(fading))
        chosen |= array.picks({"subcarrier": subcarrier, "receiver": receiver})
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
            heard = hearing(lambda some: found.read(chosen | {"user": some}, values), array)
            members["user"].kept = sample_heard(order, sample_users, heard)
        chosen |= members["user"].chosen()
        count = draws if isinstance(draws, int) else len(chosen["draw"])
        if draws:
            each = math.prod(len(chosen[role]) if role in chosen else array.size(role) for role in ROLES)
            check_schedule(1, count, count * each)
        entries = found.read(chosen, values)

    arguments = given.network_arguments(members)
    labels = {kind: own.names() for kind, own in members.items() if own.labels or not own.is_all}
    antennas, parts, networks = arguments.pop("antennas", None), each_draw(array, entries), []
    for number in range(count):
        part = parts[number % len(parts)]
        with naming(label), naming(f"draw {number}") if len(parts) > 1 else nullcontext():
            layout = layout_of(array, part, convention)
            matrix, counts, layout = channel_matrix(
                part, layout, antennas, labels, fading_rng if fading else None
            )
            if draws:
                check_schedule(1, count, count * matrix.size)
        matrix = matrix * 10 ** (scale_db / 20) if scale_db else matrix
        network = Network(matrix, antennas=counts, transmission=transmission, layout=layout, **arguments)
        networks.append(network.with_uncertainty(uncertainty) if uncertainty else network)
    with naming(label):
        made = Schedule([Period(ONLY_PERIOD, 1.0, tuple(networks))]) if draws else networks[0]
    if not quiet:
        steps = {"Entries": entries.reading, "Scale": f"{scale_db:+g} dB" if scale_db else ""}
        steps["Fading"] = f"Rayleigh, drawn with seed {seed}" if fading else ""
        steps["Draws"] = f"{count}, as one period of 1 hour. The figures below are of draw 0" if draws else ""
        print_summary(f"{label}: {found.description}", array, steps, members.values(), networks[0])
    elif entries.is_assumed:
        log.warning("%s: the entries are %s.", label, entries.reading)
    warn_of_slips(networks, entries.is_assumed)
    return made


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


def _check_count(draws: Any, index: int | None, fading: str | None) -> int | str | None:
    if draws is None:
        return None
    text = str(draws).strip().lower()
    if not re.fullmatch(r"all|0*[1-9][0-9]{0,17}", text):
        raise InputError(f"draws= is {draws!r}: give all, or how many to keep.")
    if index is not None and (text == "all" or not fading):
        raise InputError("index= takes one draw and draws= several: give only one of them.")
    return text if text == "all" else int(text)
