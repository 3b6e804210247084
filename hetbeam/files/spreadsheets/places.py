"""Real places: lists of sites and users, in degrees or metres, on one flat map."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.geojson import EQUATOR_M
from hetbeam.files.spreadsheets.values import Columns, network_arguments, read_columns
from hetbeam.files.text import log, naming
from hetbeam.files.writing import PathLike

MAX_REACH_M = 1e6  # from the middle of the map
MARGIN_M = 100.0  # round the sites, for users that are drawn

_ECCENTRICITY_SQUARED = 6.69437999014e-3  # WGS 84
_DEGREES, _METRES = ("latitude", "longitude"), ("x_m", "y_m")


def read_places(
    sites: PathLike,
    user_positions: PathLike | None,
    stations: int | None,
    users: int | None,
    site_rng: np.random.Generator,
    user_rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """The places of stations and of users, as x + iy in metres, and the other values in their files."""
    paths = [sites] if user_positions is None else [sites, user_positions]
    tables = [
        read_columns(path, kind, places=True) for path, kind in zip(paths, ("station", "user"), strict=False)
    ]
    if sum("cell" in table for table in tables) == 1:
        log.warning("The column 'cell' is not used: it must be in the files of both sites and users.")
        tables = [{name: column for name, column in table.items() if name != "cell"} for table in tables]
    places = []
    arguments: dict[str, Any] = {}
    requests = zip(("station", "user"), (stations, users), (site_rng, user_rng), strict=True)
    listed = zip(paths, tables, locate(tables, paths), strict=True)
    for (kind, count, rng), (path, table, points) in zip(requests, listed, strict=False):
        if count is not None and count > len(points):
            raise InputError(f"{path}: it lists {len(points)} {kind}s, so {kind}s= cannot be {count}.")
        table["name"] = _distinct(table.get("name", [""] * len(points)), kind, path)
        chosen = np.sort(rng.permutation(len(points))[:count])
        arguments |= network_arguments({name: column[chosen] for name, column in table.items()}, kind, path)
        places.append(points[chosen])
    if user_positions is None:
        corners = np.column_stack([places[0].real, places[0].imag])
        drawn = user_rng.uniform(
            corners.min(axis=0) - MARGIN_M, corners.max(axis=0) + MARGIN_M, (users or 6, 2)
        )
        places.append(drawn @ [1, 1j])
    return places[0], places[1], arguments


def extent(positions_m: np.ndarray) -> str:
    """The size of the area that these places span, by which a slip of units shows."""
    spans = np.ptp(positions_m, axis=0)
    east, north = (f"{span / 1000:,.1f} km" if span >= 999 else f"{span:.3g} m" for span in spans)
    return f"{east} from west to east and {north} from south to north"


def has_places(table: Columns) -> bool:
    return any(field in table for field in _DEGREES + _METRES)


def locate(tables: Sequence[Columns], paths: Sequence[PathLike]) -> list[np.ndarray]:
    """Each table's places as x + iy in metres. Degrees are projected about the middle of the first."""
    for table, path in zip(tables, paths, strict=True):
        if not any(table.keys() >= set(pair) for pair in (_DEGREES, _METRES)):
            raise InputError(f"{path}: it needs the columns latitude and longitude, or x_m and y_m.")
    pair = next((p for p in (_DEGREES, _METRES) if all(table.keys() >= set(p) for table in tables)), None)
    if pair is None:
        raise InputError(f"{paths[0]} and {paths[1]}: one is in degrees and one in metres. Use one kind.")
    places, middle = [], None
    for table, path in zip(tables, paths, strict=True):
        with naming(path):
            _check_coordinates(table, pair)
            a, b = (table[field] for field in pair)
            points = _earth_centred(a, b) if pair == _DEGREES else np.column_stack([a, b])
            middle = np.median(points, axis=0) if middle is None else middle
            for where in table["where"][abs(points - middle).max(axis=1) > MAX_REACH_M][:1]:
                raise InputError(
                    f"{where} is over {MAX_REACH_M / 1000:,.0f} km from the middle of the sites. "
                    "Check its signs and unit, and the order of the columns."
                )
            places.append(_flattened(points, middle) if pair == _DEGREES else a + 1j * b)
    return places


def _check_coordinates(table: Columns, pair: tuple[str, str]) -> None:
    for field in pair:
        for where in table["where"][np.isnan(table[field])][:1]:
            raise InputError(f"{where} has no {field}: fill it in, or remove it.")
        limit = {"latitude": 90, "longitude": 360}.get(field, 1e9)
        for row in np.flatnonzero(abs(table[field]) > limit)[:1]:
            raise InputError(
                f"{table['where'][row]}: {field} is {table[field][row]:g}, beyond ±{limit:g}. "
                "Check that latitude and longitude are not swapped, and that they are degrees. "
                "In a table, head metres x_m and y_m."
            )
    both = np.column_stack([table[field] for field in pair])
    if pair == _METRES and abs(both).max() <= 180 and 0 < np.ptp(both, axis=0).max() < 1:
        raise InputError(
            "all places are within 1 m. If x and y are degrees, head them longitude and latitude."
        )


def _earth_centred(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    north, east = np.radians(latitude), np.radians(longitude)
    radius = EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2)
    ring, height = radius * np.cos(north), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(north)
    return np.column_stack([ring * np.cos(east), ring * np.sin(east), height])


def _flattened(points: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """East and north on the plane that touches the earth at `middle`, so the date line is no edge."""
    up = middle / [1, 1, 1 - _ECCENTRICITY_SQUARED]
    longitude = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    return (points - middle) @ (east + 1j * np.cross(up / np.linalg.norm(up), east))


def _distinct(names: Any, kind: str, path: PathLike) -> np.ndarray:
    """Registers repeat a site's name for each operator or sector, so a repeat gets its row's number."""
    counts = Counter(name for name in names if name)
    for name in [name for name, count in counts.items() if count > 1][:1]:
        log.warning("%s: names such as %r are repeated, so those got their row's number.", path, name)
    distinct = [
        name if counts[name] == 1 else f"{name} ({row})" if name else f"{kind[0]}{row}"
        for row, name in enumerate(names)
    ]
    return np.array(distinct, dtype=object)
