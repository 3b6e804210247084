"""What a network file holds."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from hetbeam.errors import InputError
from hetbeam.files.documents import FORMAT, complex_matrix, read_document, validate
from hetbeam.files.text import naming
from hetbeam.files.writing import PathLike
from hetbeam.network.array_layout import Layout
from hetbeam.network.limits import MAX_ANTENNAS, check_size
from hetbeam.network.network import Network

STATION_NUMBERS = ("antennas", "max_power_w", "active_w", "sleep_w", "efficiency")
USER_NUMBERS = ("sinr_db", "noise_dbm", "error_radius")
TEXT_KEYS = ("name", "cell", "networks")

# A whole number has one spelling in JSON, so it can stand for a name. 1e3 and 1000.0 cannot.
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class _Member(Entry):
    name: Name | None = None
    cell: Name | None = None
    position_m: tuple[float, float] | None = None


class _Station(_Member):
    antennas: int = Field(ge=1, le=MAX_ANTENNAS)
    max_power_w: float
    active_w: float
    sleep_w: float = 0.0
    efficiency: float = 1.0


class _User(_Member):
    sinr_db: float
    noise_dbm: float
    error_radius: float = 0.0


class _Layout(Entry):
    convention: str
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    cell_axes: int = 0
    order: str = "C"


class _File(Entry):
    format: int = Field(FORMAT, ge=1)
    transmission: str = "coherent"
    stations: list[_Station] = Field(min_length=1)
    users: list[_User] = Field(min_length=1)
    layout: _Layout | None = None
    channel: Any


def kind_of(data: Any) -> str | None:
    """`network`, `schedule` or `result`, where the keys tell."""
    if not isinstance(data, dict):
        return None
    if "channel" in data:
        return "network"
    periods = data.get("periods")
    first = periods[0] if isinstance(periods, list) and periods else None
    if data.keys() & {"beams", "status"} or (isinstance(first, dict) and first.keys() >= {"active", "draws"}):
        return "result"
    return "schedule" if data.keys() & {"periods", "wake_wh", "cyclic"} else None


def load_network(path: PathLike) -> Network:
    """Read a file that must hold one network."""
    return network_from(read_document(path, TEXT_KEYS), path)


def network_from(data: Any, path: PathLike) -> Network:
    with naming(path):
        _check_outline(data)
        file = validate(_File, data, path)
        check_size(len(file.stations), sum(station.antennas for station in file.stations), len(file.users))
        return Network(
            complex_matrix("channel", file.channel),
            transmission=file.transmission.strip().lower().replace("-", ""),
            layout=Layout(**dict(file.layout)) if file.layout else None,
            **_columns("station", file.stations, STATION_NUMBERS),
            **_columns("user", file.users, USER_NUMBERS),
        )


def _check_outline(data: Any) -> None:
    if isinstance(data, str):
        raise InputError("it is no network file. If it holds a channel, `hetbeam import` makes one of it.")
    if (kind := kind_of(data)) in ("result", "schedule"):
        raise InputError(f"it holds a {kind}: give the network file here.")
    if isinstance(data, dict):
        stations, users = (len(v) if isinstance(v := data.get(k), list) else 0 for k in ("stations", "users"))
        check_size(stations, stations, users)


def _columns(kind: str, members: list[Any], numbers: tuple[str, ...]) -> dict[str, Any]:
    columns = {field: [getattr(member, field) for member in members] for field in numbers}
    columns[f"{kind}_names"] = [f"{kind[0]}{i}" if m.name is None else m.name for i, m in enumerate(members)]
    cells = [member.cell for member in members]
    if any(cell is not None for cell in cells):
        if None in cells:
            raise InputError(f"{kind}s[{cells.index(None)}] has no cell: give one to all, or to none.")
        columns[f"{kind}_cells"] = cells
    if any(member.position_m for member in members):
        columns[f"{kind}_positions_m"] = [member.position_m or (np.nan, np.nan) for member in members]
    return columns


def network_to_dict(network: Network) -> dict[str, Any]:
    user_numbers = [field for field in USER_NUMBERS if field != "error_radius" or network.error_radius.any()]
    data = {
        "format": FORMAT,
        "transmission": network.transmission,
        "stations": _members(network, "station", list(STATION_NUMBERS)),
        "users": _members(network, "user", user_numbers),
    }
    if network.layout:
        data["layout"] = {
            k: list(v) if isinstance(v, tuple) else v for k, v in asdict(network.layout).items()
        }
    data["channel"] = {"re": network.channel.real.tolist(), "im": network.channel.imag.tolist()}
    return data


def _members(network: Network, kind: str, numbers: list[str]) -> list[dict[str, Any]]:
    cells, positions = getattr(network, f"{kind}_cells"), getattr(network, f"{kind}_positions_m")
    members = []
    for index, name in enumerate(getattr(network, f"{kind}_names")):
        member = {"name": name} | {field: getattr(network, field)[index].item() for field in numbers}
        if cells is not None:
            member["cell"] = cells[index]
        if positions is not None and np.isfinite(positions[index]).all():
            member["position_m"] = positions[index].tolist()
        members.append(member)
    return members
