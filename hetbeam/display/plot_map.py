"""The map: which stations are awake, and who serves whom."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba

from hetbeam.display.plot_names import Names
from hetbeam.display.plot_style import BLUE, GREY, RED, colour, label_axes, legend_above, literal
from hetbeam.network import hexagons, tables
from hetbeam.network.network import Network
from hetbeam.network.result import Result

MAX_NAMES = 40
MAX_CELLS_IN_LEGEND = 8  # past it the colours repeat


def draw_map(axes: Axes, network: Network, result: Result | None = None) -> None:
    stations, users = _places(axes, network)
    marks = np.vstack([stations, users])
    size = float(np.clip(2500 / len(stations), 14, 110))
    awake = np.ones(len(stations), dtype=bool)
    if result is None or result.beams is None:
        _mark(axes, stations, s=size, c=GREY, marker="^", label="Station", zorder=3)
    else:
        awake = np.isin(network.station_names, result.active)
        _mark(axes, stations[awake], s=size, c=BLUE, marker="^", label="Awake", zorder=3)
        _mark(axes, stations[~awake], s=size, c="white", marker="^", ec=GREY, label="Asleep", zorder=2)
        servers = tables.main_servers(network, result.beams)
        links = [(stations[l], users[k]) for k, main in enumerate(servers) for l in main]
        widths = [(0.3 + 3 * share) * (size / 110) ** 0.5 for main in servers for share in main.values()]
        axes.add_collection(LineCollection(links, linewidths=widths, color=BLUE, alpha=0.45, zorder=1.5))
        axes.plot([], [], color=BLUE, alpha=0.45, linewidth=2, label="Share of the beam")
    user_size = max(size / 2.5, 12)
    _mark(axes, users, s=user_size, c=RED, ec="white", linewidths=0.6, label="User", zorder=4)
    _mark_cells(axes, network, marks, 2.5 * size)

    sizes = np.r_[np.full(len(stations), size), np.full(len(users), user_size)]
    names = Names(axes, marks, np.sqrt(sizes) / 2)  # a mark's size is its width squared
    named = np.flatnonzero(awake | (len(stations) <= MAX_NAMES)).tolist()
    if len(named) <= MAX_NAMES:
        station_names = _with_cells(network.station_names, network.station_cells)
        names.add(named, [station_names[l] for l in named], "black")
    if len(users) <= MAX_NAMES / 2:
        names.add(range(len(stations), len(marks)), _with_cells(network.user_names, network.user_cells), RED)
    axes.margins(0.08)
    legend_above(axes)


def _places(axes: Axes, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Where to draw stations and users: on the ground if all their places are known, or else in two rows."""
    stations, users = network.station_positions_m, network.user_positions_m
    if stations is None or users is None or np.isnan(stations).any() or np.isnan(users).any():
        axes.set(xticks=[], yticks=[0, 1], yticklabels=["Users", "Stations"], ylim=(-0.25, 1.25))
        axes.set_xlabel("In file order: positions are not known")
        axes.tick_params(left=False)
        axes.spines[:].set_visible(False)
        return _row(len(network.station_names), 1), _row(len(network.user_names), 0)
    unit, metres = ("km", 1000) if np.ptp(np.vstack([stations, users]), axis=0).max() > 2000 else ("m", 1)
    label_axes(axes, f"x ({unit})", f"y ({unit})")
    axes.grid(False)
    axes.set_aspect("equal", adjustable="datalim")
    tints = _cell_colours(network)
    fills = [to_rgba(tints[cell], 0.08) for cell in network.station_cells or ()] or "none"
    axes.add_collection(PolyCollection(_hexagons(stations) / metres, fc=fills, ec="0.85", zorder=1))
    return stations / metres, users / metres


def _mark(axes: Axes, places: np.ndarray, **style: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], **style)


def _cell_colours(network: Network) -> dict[str, str]:
    cells = sorted({*(network.station_cells or ()), *(network.user_cells or ())})
    return {
        cell: colour(index + 2) for index, cell in enumerate(cells)
    }  # stations and users have the first two


def _mark_cells(axes: Axes, network: Network, places: np.ndarray, size: float) -> None:
    """A disc of its cell's colour behind each mark: a user may stand on another cell's ground."""
    cells = np.array([*(network.station_cells or ()), *(network.user_cells or ())])
    tints = _cell_colours(network)
    for cell, tint in tints.items():
        label = f"Cell {literal(cell, 12)}" if len(tints) <= MAX_CELLS_IN_LEGEND else None
        _mark(axes, places[cells == cell], s=size, c=tint, alpha=0.25, linewidths=0, label=label, zorder=1.2)


def _row(count: int, height: float) -> np.ndarray:
    return np.column_stack([(np.arange(count) + 0.5) / count, np.full(count, height)])


def _hexagons(stations: np.ndarray) -> np.ndarray:
    """The hexagons' corners, for as many of the first stations as stand on the generator's grid."""
    centres = hexagons.centres(len(stations))
    on_grid = np.logical_and.accumulate(abs(stations @ [1, 1j] - centres) < 1)
    centres = centres[on_grid] if on_grid.sum() > 1 else centres[:0]
    corners = centres[:, None] + hexagons.CELL_RADIUS_M * np.exp(1j * np.pi * (np.arange(6) / 3 + 1 / 6))
    return np.stack([corners.real, corners.imag], axis=-1)


def _with_cells(names: tuple[str, ...], cells: tuple[str, ...] | None) -> list[str]:
    shown = [literal(name, 18) for name in names]
    if cells is None:
        return shown
    return [f"{name} ({literal(cell, 8)})" for name, cell in zip(shown, cells, strict=True)]
