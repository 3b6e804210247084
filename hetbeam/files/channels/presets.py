"""The layouts of other tools' channels, and the files that only look like them."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from hetbeam.errors import InputError
from hetbeam.files.text import log
from hetbeam.files.variables import Catalogue, Variable
from hetbeam.network.array_layout import SINGLE


@dataclass(frozen=True)
class Preset:
    name: str
    axes: str
    source: str
    cell_axes: int = 0  # how many of the last axes index MATLAB cells
    variable: str = ""  # how the channel's name ends, where the tool fixes it


_DEEPMIMO_CELLS = f"{SINGLE} user {SINGLE} station"
_ALL = (
    Preset("deepmimo", "user receiver antenna subcarrier", "one station's dataset.channel"),
    Preset(
        "deepmimo-stations", "station user receiver antenna subcarrier", "numpy.stack of stations' channels"
    ),
    Preset(
        "deepmimo-matlab",
        f"receiver antenna subcarrier {_DEEPMIMO_CELLS}",
        "dataset{station}.user{user}.channel",
        4,
        ".user.channel",
    ),
    Preset("sionna", "draw user receiver station antenna draw subcarrier", "the frequency response h_freq"),
    Preset("sionna-rt", "user receiver station antenna draw subcarrier", "Paths.cfr()"),
    Preset(
        "quadriga",
        "receiver antenna subcarrier draw user station",
        "H{user, station} = c(user, station).fr()",
        2,
    ),
)
PRESETS = {preset.name: preset for preset in _ALL}

DEEPMIMO_SCALE = (
    "DeepMIMO divides power by the number of subcarriers: 27.09 dB at 512, its default in Python. That suits "
    "caps for the whole band with the noise of one subcarrier. If caps and noise are for the same band, undo "
    "it with scale_db=27.09, or 10 log10 of your number. scale_db=0 keeps it, without this note."
)
_SINCE_DEEPMIMO_2 = re.compile(r"\.(basestation|user\.(path_params|LoS_status|pathloss|distance|rotation))")
_FREQUENCY_NAME = re.compile(r"(?i)freq|cfr|ofdm|h_?f$")
_PATH_NAME = re.compile(r"(?i)(^|[._])(a|cir|coeffs?|coefficients)($|_)")


def preset_axes(preset: Preset, variable: Variable) -> tuple[Variable, tuple[str, ...]]:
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
            f'the array is {variable}, and preset="{preset.name}" reads {preset.source}, with the axes '
            f"{named}. Choose another preset, or give axes=."
        )
    return variable, axes


def recognised(preset: Preset, catalogue: Catalogue, name: str, variable: Variable) -> Preset:
    """The preset as it applies to this variable, given what else the file holds."""
    if preset.name.startswith("sionna"):
        _check_no_paths(catalogue, name, variable.shape)
    is_flat = len(variable.shape) == len(variable.cells) + 2
    if preset.name != "deepmimo-matlab" or not is_flat:
        return preset
    # Version 1 stores antennas × subcarriers. With one subcarrier, later ones store receivers × antennas.
    has_old_parameters = any(key.endswith(".num_ant_x") for key in catalogue)
    if not has_old_parameters and any(map(_SINCE_DEEPMIMO_2.search, catalogue)):
        return preset
    if has_old_parameters or (name.removesuffix("channel") + "loc" in catalogue and variable.shape[0] > 1):
        log.warning(
            "This has the fields of DeepMIMO version 1, so each channel was read as antennas x subcarriers. "
            'For a later version, give axes="receiver,antenna,user,station" and convention="Hx".'
        )
        return replace(preset, axes=f"antenna subcarrier {_DEEPMIMO_CELLS}")
    log.warning(
        "Each channel was read as receive antennas x antennas, as DeepMIMO stores it since version 2. "
        'For version 1, give axes="antenna,subcarrier,user,station" and convention="Hx".'
    )
    return preset


def _check_no_paths(catalogue: Catalogue, name: str, shape: tuple[int, ...]) -> None:
    """Sionna's path coefficients have the rank of its frequency response, with paths where that has times."""
    if len(shape) == 5 and _PATH_NAME.search(name):
        raise InputError(
            f"{name!r} holds Sionna's path coefficients, with no delays applied. Save Paths.cfr()."
        )
    if len(shape) not in (6, 7) or shape[-2] == 1 or _FREQUENCY_NAME.search(name):
        return
    *batch, users, _, stations, _, paths, _ = shape
    delay_shapes = (shape[:-1], (*batch, users, stations, paths))
    has_delays = any(
        isinstance(other, Variable) and not other.is_complex and other.shape in delay_shapes
        for other in catalogue.values()
    )
    axes = ("draw," if batch else "") + "user,receiver,station,antenna,path,draw"
    cure = (
        "Save the frequency response (cfr or cir_to_ofdm_channel), or add up the baseband paths of cir(), "
        f'which gives the channel at the carrier: axes="{axes}" and convention="Hx".'
    )
    if has_delays or _PATH_NAME.search(name):
        raise InputError(f"{name!r} holds Sionna's path coefficients, and one path is no channel. {cure}")
    log.warning(
        "The axis of length %d was read as time. In Sionna's path coefficients it is paths. %s", paths, cure
    )
