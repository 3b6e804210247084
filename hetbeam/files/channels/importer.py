"""A network from a channel that another tool saved."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetbeam.errors import InputError
from hetbeam.files.channels import axes as axis_names
from hetbeam.files.channels.arrays import in_memory, open_arrays, reading
from hetbeam.files.channels.summary import print_summary, warn_of_slips
from hetbeam.files.spreadsheets.places import has_places, locate
from hetbeam.files.spreadsheets.values import Columns, network_arguments, overlay, read_columns
from hetbeam.files.text import naming
from hetbeam.files.variables import Catalogue, Variable, choose, joined, listing, side_by_side
from hetbeam.files.writing import PathLike
from hetbeam.network.array_layout import ROLES, SINGLE, Layout
from hetbeam.network.network import PAPER_POWER_MODEL, Network

_CONVENTIONS = {"hhx": "hHx", "hx": "Hx"}


@dataclass
class _Channel:
    """The chosen variable, read."""

    description: str
    variable: Variable
    axes: tuple[str, ...]
    values: np.ndarray
    present: np.ndarray | None

    def shapes(self) -> list[tuple[int, ...]]:
        """Of the whole, and of each cell."""
        return [self.values.shape, *(block.shape for block in self.variable.blocks)]


def import_channel(
    source: PathLike | np.ndarray,
    *,
    axes: str | Sequence[str] | None = None,
    preset: str | None = None,
    convention: str | None = None,
    variable: str | None = None,
    imaginary: PathLike | None = None,
    index: int | None = None,
    subcarrier: int | None = None,
    receiver: int | None = None,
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
    """Make a network from a MATLAB, numpy, HDF5 or CSV file, or an array, and print what was understood.

    The arguments are the flags of `hetbeam import`. Stations get the paper's power model by default,
    and a table's column overrides an argument. The network remembers the array's layout for `save_result`.
    """
    names, preset, convention = _check_request(axes, preset, convention)
    paths = {
        kind: path for kind, path in (("station", station_table), ("user", user_table)) if path is not None
    }
    tables = {kind: read_columns(path, kind) for kind, path in paths.items()}
    is_file = isinstance(source, str | os.PathLike)
    label: Any = source if is_file else "the channel"
    with naming(label):
        opened = open_arrays(label) if is_file else nullcontext({"": in_memory(source)})
        with opened as catalogue:
            channel = _read(catalogue, variable, imaginary, names, preset)
        layout = _narrow(channel, {"draw": index, "subcarrier": subcarrier, "receiver": receiver}, convention)

    if antennas is None and preset == "deepmimo":
        antennas = layout.size("antenna")
    flags: dict[str, Any] = {
        "antennas": antennas,
        "sinr_db": sinr_db,
        "noise_dbm": noise_dbm,
        "max_power_w": max_power_w,
        "active_w": active_w,
        "sleep_w": sleep_w,
        "efficiency": efficiency,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    labels = _labels(channel)
    values = overlay(PAPER_POWER_MODEL | given | labels, _listed(tables, paths, layout, labels))
    for field in sorted({"sinr_db", "noise_dbm"} - values.keys()):
        raise InputError(f"give --{field.replace('_', '-')}, or a {field} column in --user-table.")
    with naming(label):
        matrix, values["antennas"] = axis_names.stack_stations(
            channel.values, channel.present, layout, values.get("antennas")
        )
    matrix = matrix.conj() if convention == "Hx" else matrix
    network = Network(matrix, transmission=transmission, layout=layout, **values)
    if uncertainty:
        network = network.with_uncertainty(uncertainty)
    if not quiet:
        lengths = zip(channel.axes, channel.variable.shape, strict=True)
        print_summary(f"{label}: {channel.description}", lengths, convention, network)
    warn_of_slips(network)
    return network


def _check_request(
    axes: str | Sequence[str] | None, preset: str | None, convention: str | None
) -> tuple[tuple[str, ...] | None, str | None, str]:
    if preset is not None:
        preset = preset.lower()
        if preset not in axis_names.PRESETS:
            raise InputError(f"--preset is {preset!r}: use one of {', '.join(axis_names.PRESETS)}.")
        if axes is not None:
            raise InputError("give --axes or --preset, not both.")
    convention = convention or ("Hx" if preset else "hHx")
    if convention.lower() not in _CONVENTIONS:
        raise InputError(f"--convention is {convention!r}: use hHx for y = h^H x, or Hx for y = H x.")
    return None if axes is None else axis_names.parse_axes(axes), preset, _CONVENTIONS[convention.lower()]


def _read(
    catalogue: Catalogue,
    name: str | None,
    imaginary: PathLike | None,
    axes: tuple[str, ...] | None,
    preset: str | None,
) -> _Channel:
    def fits(variable: Variable) -> bool:
        try:
            axis_names.name_axes(variable, axes, preset)
        except InputError:
            return False
        return True

    def load(found: Any) -> _Channel:
        if not isinstance(found, Variable):
            raise InputError(f"the imaginary part is {found}.")
        description = str(found)
        variable, names = axis_names.name_axes(found, axes, preset)
        with reading():
            return _Channel(description, variable, names, *variable.array())

    if name is not None and name not in catalogue and set(name.split(",")) <= catalogue.keys():
        catalogue[name] = side_by_side([catalogue[part] for part in name.split(",")])
    ending = axis_names.PRESETS[preset].variable if preset else ""
    if name is None and len(own := [key for key in catalogue if ending and key.endswith(ending)]) == 1:
        [name] = own
    name, partner = choose({key: catalogue[key] for key in catalogue if key != imaginary}, name, fits)
    channel = load(catalogue[name])
    channel.description = f"{name!r} " * bool(name) + f"({channel.description})"
    if (second := imaginary if imaginary is not None else partner) is None:
        return channel
    if isinstance(second, str) and second in catalogue:
        other = load(catalogue[second])
    elif os.path.exists(second):
        with naming(second), open_arrays(second) as others:
            other = load(others[choose(others, None, fits)[0]])
    else:
        raise InputError(f"--imaginary {second} is no file, and no variable: there are {listing(catalogue)}.")
    if channel.shapes() != other.shapes() or channel.variable.is_complex or other.variable.is_complex:
        raise InputError(
            f"the real part is {channel.variable} and the imaginary part {other.variable}: "
            "they must be real arrays of one shape."
        )
    channel.values = joined(channel.values, other.values)
    channel.description += f" with the imaginary part {os.fspath(second)!r}"
    return channel


def _narrow(channel: _Channel, picks: dict[str, int | None], convention: str) -> Layout:
    """Leave only stations, antennas and users in the channel, and return how they are laid out."""
    axes, order = channel.axes, channel.variable.order
    channel.values = axis_names.join_parts(axis_names.pick(channel.values, axes, picks, order), axes)
    if channel.present is not None:
        parts = tuple(axis for axis, name in enumerate(axes) if name == "part")
        channel.present = np.asarray(
            axis_names.pick(channel.present, axes, picks, order).all(parts, keepdims=True)
        )
    roles = tuple(name if name in ROLES else SINGLE for name in axes)
    return Layout(convention, roles, channel.values.shape, len(channel.variable.cells), order)


def _labels(channel: _Channel) -> dict[str, Any]:
    """The names that a CSV file gives its stations or users."""
    return {
        f"{channel.axes[axis]}_names": names
        for axis, names in channel.variable.labels.items()
        if channel.axes[axis] in ("station", "user")
        and channel.axes.count(channel.axes[axis]) == 1
        and len(set(names) - {""}) == len(names)
    }


def _listed(
    tables: dict[str, Columns], paths: dict[str, PathLike], layout: Layout, labels: dict[str, Any]
) -> dict[str, Any]:
    """Arguments of `Network` from the tables. Rows go by name if the channel has it, else in order."""
    listed: dict[str, Any] = {}
    for kind, table in tables.items():
        rows = len(table["line"])
        if (kind in layout.axes or kind == "user") and rows != layout.size(kind):
            raise InputError(
                f"{paths[kind]}: it has {rows} rows, and the channel has {layout.size(kind)} {kind}s."
            )
        names = labels.get(f"{kind}_names") or [f"{kind[0]}{i}" for i in range(rows)]
        row_of = {name: row for row, name in enumerate(table.get("name", ()))}
        if row_of.keys() == set(names):
            tables[kind] = table = {
                field: column[[row_of[n] for n in names]] for field, column in table.items()
            }
        elif f"{kind}_names" in labels and (shared := row_of.keys() & set(names)):
            odd = next(name for name in names if name not in shared)
            raise InputError(
                f"{paths[kind]}: it has no row for the channel's {kind} {odd!r}. Check the names."
            )
        listed |= network_arguments(table, kind, paths[kind])
    placed = [kind for kind in tables if has_places(tables[kind])]
    places = locate([tables[kind] for kind in placed], [paths[kind] for kind in placed])
    for kind, points in zip(placed, places, strict=True):
        listed[f"{kind}_positions_m"] = np.column_stack([points.real, points.imag])
    return listed
