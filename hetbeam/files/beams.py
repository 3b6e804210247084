"""Beams written in the layout of the array that the channel came from."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hetbeam.files.documents import FORMAT
from hetbeam.files.writing import PathLike, atomic_path, csv_text, write_text
from hetbeam.network.array_layout import SINGLE, Layout
from hetbeam.network.network import Network
from hetbeam.network.result import Result
from hetbeam.network.schedule_result import ScheduleResult

_NUMBERS = ("power_w", "objective", "bound", "gap", "sinr_db", "radiated_w", "drawn_w")
_SCHEDULE_NUMBERS = ("energy_wh", "waking_wh", "objective", "bound", "gap")


def write_beams(result: Result | ScheduleResult, path: PathLike) -> None:
    """Beams are the weights x as sent, in either convention: it was the channel that import conjugated."""
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        write_text(path, _csv(result) if isinstance(result, Result) else _schedule_csv(result))
        return
    matlab = suffix == ".mat"
    variables = (
        _variables(result, matlab) if isinstance(result, Result) else _schedule_variables(result, matlab)
    )
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        if suffix == ".npz":
            np.savez(file, **variables)
        else:
            from scipy.io import savemat

            savemat(file, variables, oned_as="column")


def _variables(result: Result, matlab: bool) -> dict[str, Any]:
    network = result.network
    variables = _heading(result, network, _NUMBERS, matlab)
    if network:
        variables["users"] = _text(network.user_names, matlab)
    if result.beams is not None:
        variables["beams"] = _laid_out(result.beams, network, matlab)
        if network:
            variables["active"] = np.isin(network.station_names, result.active)
    return variables


def _schedule_variables(result: ScheduleResult, matlab: bool) -> dict[str, Any]:
    """Draws differ in their users, so each has its own array: a cell in MATLAB, a variable in numpy."""
    schedule, periods = result.schedule, result.periods
    variables = _heading(result, schedule.first_network if schedule else None, _SCHEDULE_NUMBERS, matlab)
    if not periods:
        return variables
    variables["periods"] = _text([period.name for period in periods], matlab)
    variables["hours"] = np.array([period.hours for period in periods])
    variables["power_w"] = np.array([period.power_w for period in periods])
    if schedule:
        variables["active"] = np.array([np.isin(schedule.station_names, period.active) for period in periods])
    cells = np.empty((len(periods), max(len(period.draws) for period in periods)), dtype=object)
    cells.fill(np.empty((0, 0)))
    for t, period in enumerate(periods):
        for d, draw in enumerate(period.draws):
            cells[t, d] = _laid_out(draw.beams, schedule.periods[t].networks[d] if schedule else None, matlab)
    if matlab:
        return variables | {"beams": cells}
    return variables | {f"beams_{t}_{d}": beams for (t, d), beams in np.ndenumerate(cells) if beams.size}


def _heading(
    result: Result | ScheduleResult, network: Network | None, numbers: Sequence[str], matlab: bool
) -> dict[str, Any]:
    layout = network.layout if network else None
    variables: dict[str, Any] = {"format": FORMAT, "status": result.status}
    variables["convention"] = layout.convention if layout else "hHx"
    variables["axes"] = ",".join(layout.axes) if layout else "antenna,user"
    variables |= {name: getattr(result, name) for name in numbers if getattr(result, name) is not None}
    if network:
        variables["stations"] = _text(network.station_names, matlab)
    return variables


def _text(names: Sequence[str], matlab: bool) -> np.ndarray:
    return np.array(names, dtype=object if matlab else str)  # a cell array; numpy would pickle objects


def _laid_out(beams: np.ndarray, network: Network | None, matlab: bool) -> np.ndarray:
    if network is None or (layout := network.layout) is None:
        return beams
    array = layout.scatter(beams, network.antennas)
    return _cells(array, layout, network) if matlab and layout.cell_axes else array


def _cells(array: np.ndarray, layout: Layout, network: Network) -> np.ndarray:
    """A cell array whose entries have their own stations' numbers of antennas."""
    real = layout.scatter(np.ones(network.channel.shape, dtype=bool), network.antennas)
    cells = np.empty(layout.shape[-layout.cell_axes :], dtype=object)
    for index in np.ndindex(cells.shape):
        used = np.nonzero(real[(..., *index)])
        cells[index] = array[(*(slice(along.max(initial=-1) + 1) for along in used), *index)]
    return cells


def _csv(result: Result) -> str:
    if result.beams is None:
        return f"# no beams: the status is {result.status}\n"
    layout = result.network.layout if result.network else None
    axes = [axis for axis in layout.axes if axis != SINGLE] if layout else []
    matrix = result.beams.T if len(axes) == 2 and axes[0] == "user" else result.beams
    return "".join(",".join(f"{z.real!r}{z.imag:+}j" for z in row) + "\n" for row in matrix.tolist())


def _schedule_csv(result: ScheduleResult) -> str:
    """A row for each weight that is not zero. Antennas and users are counted as in the channel."""
    if not result.periods:
        return f"# no beams: the status is {result.status}\n"
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["period", "draw", "antenna", "user", "re", "im"])
    for period in result.periods:
        for number, draw in enumerate(period.draws):
            for n, k in np.argwhere(draw.beams).tolist():
                weight = complex(draw.beams[n, k])
                writer.writerow([csv_text(period.name), number, n, k, weight.real, weight.imag])
    return text.getvalue()
