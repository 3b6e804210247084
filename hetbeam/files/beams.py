"""Beams written in the layout of the array that the channel came from."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hetbeam.files.documents import FORMAT
from hetbeam.files.writing import PathLike, atomic_path, write_text
from hetbeam.network.array_layout import SINGLE, Layout
from hetbeam.network.network import Network
from hetbeam.network.result import Result

_NUMBERS = ("power_w", "objective", "bound", "gap", "sinr_db", "radiated_w", "drawn_w")


def write_beams(result: Result, path: PathLike) -> None:
    """Beams are the weights x as sent, in either convention: it was the channel that import conjugated."""
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        write_text(path, _csv(result))
        return
    variables = _variables(result, matlab=suffix == ".mat")
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        if suffix == ".npz":
            np.savez(file, **variables)
        else:
            from scipy.io import savemat

            savemat(file, variables, oned_as="column")


def _variables(result: Result, matlab: bool) -> dict[str, Any]:
    network = result.network
    layout = network.layout if network else None
    variables: dict[str, Any] = {"format": FORMAT, "status": result.status}
    variables["convention"] = layout.convention if layout else "hHx"
    variables["axes"] = ",".join(layout.axes) if layout else "antenna,user"
    variables |= {name: getattr(result, name) for name in _NUMBERS if getattr(result, name) is not None}
    if result.beams is not None:
        variables["beams"] = result.beams
    if network:
        text = object if matlab else str  # a cell array in MATLAB; numpy would pickle objects
        variables["stations"] = np.array(network.station_names, dtype=text)
        variables["users"] = np.array(network.user_names, dtype=text)
    if network and result.beams is not None:
        variables["active"] = np.isin(network.station_names, result.active)
        if layout:
            array = layout.scatter(result.beams, network.antennas)
            variables["beams"] = _cells(array, layout, network) if matlab and layout.cell_axes else array
    return variables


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
