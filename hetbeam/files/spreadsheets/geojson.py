"""GeoJSON points, as a table: a row for each, with its properties as columns."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable
from typing import Any

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.tables import Table, key
from hetbeam.network.limits import MAX_TABLE_BYTES, MAX_TABLE_ROWS, check_limit

EQUATOR_M = 6378137.0  # WGS 84

# The standard has only degrees, but GIS programs still write a `crs`. These are EPSG codes.
_IN_DEGREES = re.compile(r"|CRS84|CRS83|4326|4979|4258|4269|4283|7844|4171|4167|4617|4674|4612|6668|4490")
_IN_METRES = re.compile(
    r"32[67]\d\d|258[23]\d|269[012]\d|283[45]\d|785\d|27700|2154|2056|28992|3067|3006|2193"
)
_WEB_MERCATOR = re.compile(r"3857|900913")  # its metres are too long by 1 / cos(latitude)


def is_json(text: str) -> bool:
    return re.match(r'\s*(\[\s*)?\{\s*["}]', text) is not None


def read_points(text: str, is_place: Callable[[str], bool]) -> Table:
    """`is_place` tells the properties that repeat the geometry, which wins."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}). Export it again as GeoJSON.") from None
    kind = _member(document, "type")
    features = _member(document, "features") if kind == "FeatureCollection" else [document]
    if not isinstance(kind, str) or not isinstance(features, list) or not features:
        raise InputError("it is JSON, but holds no GeoJSON points. Give a FeatureCollection of them, or CSV.")
    titles, convert = _system(_member(document, "crs"))
    columns: dict[str, str] = {}  # titles by key
    records = []
    for number, feature in enumerate(features, 1):
        given = _member(feature, "properties")
        properties = {"id": _member(feature, "id")} | (given if isinstance(given, dict) else {})
        record = {}
        for title, value in properties.items():
            if isinstance(value, str | int | float):
                columns.setdefault(key(title), title)
                record[key(title)] = str(value).strip()
        records += [(number, convert(*point), record) for point in _points(feature, number)]
    keys = [name for name, title in columns.items() if not is_place(title)]
    check_limit("points", len(records), MAX_TABLE_ROWS)
    check_limit("points × properties", len(records) * len(keys), MAX_TABLE_BYTES)
    rows = [
        (n, [*map(repr, point), *(record.get(name, "") for name in keys)]) for n, point, record in records
    ]
    titles += [columns[name] for name in keys]
    return Table(titles, [key(title) for title in titles], rows, ",", "feature")


def _member(holder: Any, name: str) -> Any:
    return holder.get(name) if isinstance(holder, dict) else None


def _system(crs: Any) -> tuple[list[str], Callable[[float, float], tuple[float, float]]]:
    """The titles of the two coordinates, and what turns a position into them."""
    properties = _member(crs, "properties")
    name = "" if crs is None else str(_member(properties, "name") or _member(properties, "code") or crs)
    code = re.split(r"[:/]", name)[-1].upper()
    if _IN_DEGREES.fullmatch(code):
        return ["longitude", "latitude"], lambda x, y: (x, y)
    if _IN_METRES.fullmatch(code):
        return ["x_m", "y_m"], lambda x, y: (x, y)
    if _WEB_MERCATOR.fullmatch(code):
        return ["longitude", "latitude"], _from_mercator
    raise InputError(f"its coordinate system {name[:60]!r} is not known. Export it in WGS 84 (EPSG:4326).")


def _from_mercator(x: float, y: float) -> tuple[float, float]:
    return math.degrees(x / EQUATOR_M), math.degrees(math.asin(math.tanh(y / EQUATOR_M)))


def _points(feature: Any, number: int) -> list[list[float]]:
    geometry = _member(feature, "geometry") if _member(feature, "type") == "Feature" else feature
    kind, positions = _member(geometry, "type"), _member(geometry, "coordinates")
    if kind not in ("Point", "MultiPoint"):
        what = f"is a {str(kind)[:30]!r}" if kind else "has no geometry"
        raise InputError(f"feature {number} {what}. Give it a point, such as its centroid, or remove it.")
    positions = [positions] if kind == "Point" else positions
    if not isinstance(positions, list) or not positions or not all(map(_is_position, positions)):
        raise InputError(f"feature {number} has no valid coordinates: give [longitude, latitude] as numbers.")
    return [position[:2] for position in positions]


def _is_position(position: Any) -> bool:
    is_pair = isinstance(position, list) and len(position) >= 2
    return is_pair and all(type(number) in (int, float) and abs(number) < 1e9 for number in position[:2])
