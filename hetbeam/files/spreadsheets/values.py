"""Tables with a row for each station or user: names, places and values in the units their headers give."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.labels import words
from hetbeam.files.spreadsheets import geojson
from hetbeam.files.spreadsheets.coordinates import Coordinate, find_coordinates, read_degrees
from hetbeam.files.spreadsheets.headers import FIELDS, FLAT, Headers, bare_xy
from hetbeam.files.spreadsheets.numerals import Ambiguous, decimal_mark, real_number, tidy
from hetbeam.files.spreadsheets.tables import Table, find_header, key, read_sheets, read_table
from hetbeam.files.text import log, naming, read_bytes
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_TABLE_BYTES
from hetbeam.network.network import NOT_TEXT

LONG_NAME = 40  # characters; past it a name column holds descriptions, and an id serves better
_SHEETS = {"station": r"station|site|^bss?$", "user": r"user|^ues?$"}
_ANGLE_WORD = re.compile(
    r"\b(lat|latitude|lon|long|longitude)\b|^(lat|long?)?(min|se[ck])(s|ut\w*|[ou]nd\w*)?$"
)
_PLAIN_DEGREES = re.compile(r"lat(itude)?(deg|degrees|dd|wgs84)?")

Columns = dict[str, np.ndarray]  # NaN marks a blank number


def read_columns(path: PathLike, kind: str, *, places: bool = False) -> Columns:
    """A table's columns by field, with `where` (such as "line 5") and any `name`, `id` and `cell`.

    A list of `places` is often a register with many other columns, so those are no fault.
    """
    headers = Headers(kind)
    with naming(path):
        table = _open(path, headers, places)
        coordinates = find_coordinates(table)
        if len(coordinates) < 2 and not any(map(headers.is_flat, table.keys)):
            table.keys = [bare_xy(name) for name in table.keys]
        taken = {column for coordinate in coordinates.values() for column in coordinate.columns.values()}
        headers.check_unread(table, taken, path, strict=not places)
        used = {
            index: headers.numbers[name] for index, name in enumerate(table.keys) if name in headers.numbers
        }
        mark = decimal_mark((cells[index] for _, cells in table.rows for index in used), table.delimiter)
        columns = {"where": np.array([f"{table.row_word} {line}" for line, _ in table.rows], dtype=object)}
        for index, (field, unit, convert) in used.items():
            if field in columns:
                raise InputError(f"{table.titles[index]!r} is a second column for {field}. Keep one.")
            columns[field] = _numbers(table, index, field, unit, convert, mark)
        if not _prefers_flat(table, columns, coordinates):
            columns |= {axis: read_degrees(table, axis, own) for axis, own in coordinates.items()}
        if "latitude" in columns and "longitude" in columns:
            _check_parts(table, columns, coordinates, path)
            _tell_assumed_side(columns, coordinates, path)
        elif columns.keys() >= FLAT.keys():
            bare = [table.titles[i] for i, (field, unit, _) in used.items() if field in FLAT and not unit]
            _tell_assumed_unit(bare, columns, path)
    if "cell" in table.keys:
        columns["cell"] = _texts(table, "cell")
    if named := [_texts(table, name) for name in headers.names if name in table.keys]:
        columns["name"] = min(named, key=_name_faults)
    elif ids := list(filter(headers.is_id, table.keys)):
        columns["id"] = _texts(table, ids[0])
    return {name: column for name, column in columns.items() if column.dtype != object or any(column)}


def _open(path: PathLike, headers: Headers, places: bool) -> Table:
    """The table in a file of text or GeoJSON, or on the one sheet of a workbook that fits."""
    kind = headers.kind
    sheets = read_sheets(read_bytes(path, MAX_TABLE_BYTES), path)
    if "" in sheets and geojson.is_json(text := "\n".join(sheets[""].lines)):
        return geojson.read_points(text, headers.is_place)
    names = list(sheets)
    if len(names) > 1:
        is_telling = headers.is_place if places else headers.is_known
        names = [name for name in names if find_header(sheets[name], is_telling)] or names[:1]
    fitting = names if len(names) == 1 else [name for name in names if re.search(_SHEETS[kind], key(name))]
    if len(fitting) != 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, names))} could each list the {kind}s. "
            f"Name only the right one '{kind}s', or save it alone."
        )
    expected = "latitude and longitude, or x_m and y_m" if places else ", ".join(["name", *FIELDS[kind]])
    return read_table(sheets[fitting[0]], headers.is_known, expected)


def _prefers_flat(table: Table, columns: Columns, coordinates: dict[str, Coordinate]) -> bool:
    """Beside x and y in metres, degrees count only under a plain name: `gps_lat` may be another place."""
    if not columns.keys() >= FLAT.keys() or _look_like_degrees(columns):
        return False
    return len(coordinates) < 2 or not any(map(_PLAIN_DEGREES.fullmatch, table.keys))


def _look_like_degrees(columns: Columns) -> bool:
    nearer, farther = sorted(abs(np.nan_to_num(columns[field])).max() for field in FLAT)
    return nearer <= 90 and farther <= 180


def _tell_assumed_unit(bare: list[str], columns: Columns, path: PathLike) -> None:
    if not bare:
        return
    assumed = f"{path}: no unit is stated for {' and '.join(bare)}, so metres were assumed"
    if _look_like_degrees(columns):
        cure = "If so, head them longitude and latitude; if not, x_m and y_m."
        log.warning("Warning: %s, but they look like degrees. %s", assumed, cure)
    else:
        log.warning("%s. To state it, head them x_m and y_m, or x_km and y_km.", assumed)


def _tell_assumed_side(columns: Columns, coordinates: dict[str, Coordinate], path: PathLike) -> None:
    """Where only one coordinate has a column for its hemisphere, the other's may be lost."""
    bare = [axis for axis, own in coordinates.items() if "side" not in own.columns and not own.side]
    if len(bare) == 1 and not (columns[bare[0]] < 0).any():
        side = "north" if bare == ["latitude"] else "east"
        log.warning("%s: no column gives the %s's hemisphere, so %s was assumed.", path, bare[0], side)


def _check_parts(table: Table, columns: Columns, coordinates: dict[str, Coordinate], path: PathLike) -> None:
    """Minutes or seconds under a header that is not understood would move every place."""
    taken = {column for own in coordinates.values() for column in own.columns.values()}
    is_whole = not (np.nan_to_num([columns["latitude"], columns["longitude"]]) % 1).any()
    lacks_seconds = any(
        own.columns.keys() & {"minutes", "seconds"} == {"minutes"} for own in coordinates.values()
    )
    cure = "Head any further parts lat_min, lat_sec and lat_dir, and likewise for lon."
    for column, (title, name) in enumerate(zip(table.titles, table.keys, strict=True)):
        is_unnamed = column - 1 in taken and re.fullmatch(r"(unnamed\d+)?", name)
        may_be_part = column not in taken and (is_unnamed or _ANGLE_WORD.search(" ".join(words(title))))
        if may_be_part and is_whole:
            raise InputError(f"all its degrees are whole, and the column {title!r} is not understood. {cure}")
        if may_be_part and lacks_seconds:
            log.warning("Warning: %s: the column %r is not used. %s", path, title, cure)
    if is_whole:
        log.warning("Warning: %s: all its degrees are whole. %s", path, cure)


def _texts(table: Table, name: str) -> np.ndarray:
    index = table.keys.index(name)
    return np.array([re.sub(r"\s*\n\s*", " ", cells[index]) for _, cells in table.rows], dtype=object)


def _name_faults(names: np.ndarray) -> tuple[bool, bool]:
    return len(set(names) - {""}) < len(names), max(map(len, names)) > LONG_NAME


def _numbers(
    table: Table, index: int, field: str, unit: str, convert: Callable[[float], float], mark: str | None
) -> np.ndarray:
    values = np.full(len(table.rows), np.nan)
    for row, (line, cells) in enumerate(table.rows):
        if not (text := tidy(cells[index])):
            continue
        try:
            if field == "efficiency" and text.endswith("%"):
                values[row] = real_number(text[:-1], mark) / 100
            else:
                values[row] = convert(real_number(text.lower().removesuffix(unit), mark))
            if not math.isfinite(values[row]):
                raise ValueError(text)
        except (ValueError, OverflowError) as error:
            cure = error.cure if isinstance(error, Ambiguous) else "give a finite number in the header's unit"
            raise InputError(
                f"{table.row_word} {line}: {table.titles[index]} is {cells[index][:40]!r}: {cure}."
            ) from None
    return values


def network_arguments(columns: Columns, kind: str, path: PathLike) -> dict[str, Any]:
    """The columns that `Network` takes, under its names for them."""
    arguments: dict[str, Any] = {field: columns[field] for field in FIELDS[kind] if field in columns}
    for field in ("name", "cell"):
        if field in columns:
            texts = list(columns[field])
            counts = Counter(texts)
            for where, text in zip(columns["where"], texts, strict=True):
                if NOT_TEXT.search(text):
                    raise InputError(f"{path}: {where}: the {field} holds a control character. Remove it.")
                if not text or (field == "name" and counts[text] > 1):
                    fault = f"{text!r} is repeated" if text else "is blank"
                    raise InputError(f"{path}: {where}: the {field} {fault}. Give each {kind} one.")
            arguments[f"{kind}_{field}s"] = texts
    return arguments


def overlay(defaults: dict[str, Any], listed: dict[str, Any]) -> dict[str, Any]:
    """Arguments of `Network` from tables, with the default for each blank cell."""
    merged = defaults | listed
    for field, column in listed.items():
        if isinstance(column, np.ndarray) and column.ndim == 1 and np.isnan(column).any():
            default = defaults.get(field, 0.0 if field == "error_radius" else None)
            if default is None or np.shape(default) not in ((), column.shape):
                row = np.isnan(column).argmax() + 1
                raise InputError(f"{field} is blank in row {row} of its table: fill it, or give {field}=.")
            if field != "error_radius":
                log.warning(
                    "%s is blank in %d of its table's rows: the default is used.",
                    field,
                    np.isnan(column).sum(),
                )
            merged[field] = np.where(np.isnan(column), default, column)
    return merged
