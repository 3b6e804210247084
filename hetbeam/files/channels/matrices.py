"""From the entries that were read to the channel matrix of each draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.axes import Names, stack_stations
from hetbeam.files.channels.selection import NamedArray
from hetbeam.files.channels.source import Entries
from hetbeam.network.array_layout import ROLES, SINGLE, Layout
from hetbeam.network.fading import antenna_counts, rayleigh
from hetbeam.network.limits import check_size


def each_draw(array: NamedArray, entries: Entries) -> list[Entries]:
    if "draw" not in array.axes:
        return [entries]
    axis = array.axes.index("draw")
    count = entries.values.shape[axis]
    masks = [None] * count if entries.present is None else np.split(entries.present, count, axis)
    parts = zip(np.split(entries.values, count, axis), masks, strict=True)
    return [replace(entries, values=values, present=present) for values, present in parts]


def layout_of(array: NamedArray, entries: Entries, convention: str) -> Layout:
    roles = tuple(name if name in ROLES else SINGLE for name in array.axes)
    return Layout(convention, roles, entries.values.shape, len(array.variable.cells), array.variable.order)


def hearing(read: Callable[[np.ndarray], Entries], array: NamedArray) -> Callable[[np.ndarray], np.ndarray]:
    """A test of which of some users have a channel in every draw."""

    def heard(users: np.ndarray) -> np.ndarray:
        draws = each_draw(array, read(users))
        layout = layout_of(array, draws[0], "hHx")
        return np.all([np.nan_to_num(layout.gather(draw.values)).any(axis=(0, 1)) for draw in draws], axis=0)

    return heard


def channel_matrix(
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
