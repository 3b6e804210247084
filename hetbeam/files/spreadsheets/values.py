"""Tables with a row for each station or user: names, places and values in the units their headers give."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable
from difflib import get_close_matches
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.numerals import Ambiguous, decimal_mark, real_number, tidy
from hetbeam.files.spreadsheets.tables import Table, key, read_table
from hetbeam.files.text import log, naming
from hetbeam.files.writing import PathLike
from hetbeam.network.network import NOT_TEXT

LONG_NAME = 40  # characters; past it a name column holds descriptions, and an id serves better

Units = dict[str, Callable[[float], float]]

_PLAIN: Units = {"": float}
_WATTS: Units = {
    "w": float,
    "watt": float,
    "watts": float,
    "mw": lambda v: v / 1e3,
    "kw": lambda v: v * 1e3,
    "dbm": lambda v: 10 ** (v / 10 - 3),
    "dbw": lambda v: 10 ** (v / 10),
}
_DBM: Units = {
    "dbm": float,
    "dbw": lambda v: v + 30,
    "w": lambda v: 10 * math.log10(v) + 30,
    "mw": lambda v: 10 * math.log10(v),
}
_METRES: Units = {"": float, "m": float, "metres": float, "meters": float, "km": lambda v: v * 1e3}
_DEGREES: Units = dict.fromkeys(("", "deg", "degrees", "dd", "wgs84"), float)

# For each field, the words that begin its header and the units that may end it.
_PLACES: dict[str, tuple[tuple[str, ...], Units]] = {
    "latitude": (("latitude", "lat"), _DEGREES),
    "longitude": (("longitude", "lon", "long", "lng"), _DEGREES),
    "x_m": (("x", "easting", "east"), _METRES),
    "y_m": (("y", "northing", "north"), _METRES),
}
_FIELDS: dict[str, dict[str, tuple[tuple[str, ...], Units]]] = {
    "station": {
        "antennas": (("antennas", "numantennas", "nantennas", "numberofantennas"), _PLAIN),
        "max_power_w": (("maxpower", "maximumpower", "pmax"), _WATTS),
        "active_w": (("active", "activepower"), _WATTS),
        "sleep_w": (("sleep", "sleeppower"), _WATTS),
        "efficiency": (("efficiency",), _PLAIN | {"percent": lambda v: v / 100}),
    },
    "user": {
        "sinr_db": (("sinr", "sinrtarget", "targetsinr", "target"), {"db": float}),
        "noise_dbm": (("noise", "noisepower"), _DBM),
        "error_radius": (("errorradius",), _PLAIN),
    },
}
_OWNERS = {"station": ("", "station", "site", "bs"), "user": ("", "user", "ue")}
_SEXAGESIMAL = re.compile(
    r"([+-]?)([\d.,]+) ?°? ?(?:([\d.,]+) ?['′] ?(?:([\d.,]+) ?(?:\"|''|′′|”))?)? ?([NSEW]?)"
)

Columns = dict[str, np.ndarray]  # NaN marks a blank number


def read_columns(path: PathLike, kind: str, *, places: bool = False) -> Columns:
    """A table's columns by field, with `line` and any `name` and `cell`.

    A list of `places` is often a register with many other columns, so those are no fault.
    """
    fields = _FIELDS[kind] | _PLACES
    headers = {
        word + unit: (field, unit, convert)
        for field, (words, units) in fields.items()
        for word in words
        for unit, convert in units.items()
    }
    name_keys = [owner + word for word in ("name", "", "id") for owner in _OWNERS[kind] if owner + word]
    known = {*headers, *name_keys, "cell"}
    expected = "latitude and longitude, or x_m and y_m" if places else ", ".join(["name", *_FIELDS[kind]])
    with naming(path):
        table = read_table(path, known, expected)
        _check_unread(table, known, kind, path, strict=not places)
        used = {index: headers[name] for index, name in enumerate(table.keys) if name in headers}
        mark = decimal_mark((cells[index] for _, cells in table.rows for index in used), table.delimiter)
        columns = {"line": np.array([line for line, _ in table.rows])}
        for index, (field, unit, convert) in used.items():
            if field in columns:
                raise InputError(f"{table.titles[index]!r} is a second column for {field}. Keep one.")
            columns[field] = _numbers(table, index, field, unit, convert, mark)
        if "cell" in table.keys:
            columns["cell"] = _texts(table, "cell")
        if named := [_texts(table, name) for name in name_keys if name in table.keys]:
            columns["name"] = min(named, key=_name_faults)
        columns = {name: column for name, column in columns.items() if column.dtype != object or any(column)}
    return columns


def _texts(table: Table, name: str) -> np.ndarray:
    index = table.keys.index(name)
    return np.array([re.sub(r"\s*\n\s*", " ", cells[index]) for _, cells in table.rows], dtype=object)


def _name_faults(names: np.ndarray) -> tuple[bool, bool]:
    return len(set(names) - {""}) < len(names), max(map(len, names)) > LONG_NAME


def _check_unread(table: Table, known: set[str], kind: str, path: PathLike, strict: bool) -> None:
    """A misspelt header, or one with no unit, would otherwise leave a default in force unseen."""
    stems = {word: field for field, (words, _) in _FIELDS[kind].items() for word in (*words, key(field))}
    for title, name in zip(table.titles, table.keys, strict=True):
        if name in known or not name:
            continue
        close = get_close_matches(name, stems, 1, 0.75) or [stem for stem in stems if name.startswith(stem)]
        cure = f" If it is {stems[close[0]]}, name it so, with its unit." if close else ""
        if close and strict:
            raise InputError(f"the column {title!r} is not understood.{cure} Otherwise remove it.")
        if close or strict:
            log.warning("%s: the column %r is not used.%s", path, title, cure)


def _numbers(
    table: Table, index: int, field: str, unit: str, convert: Callable[[float], float], mark: str | None
) -> np.ndarray:
    values = np.full(len(table.rows), np.nan)
    for row, (line, cells) in enumerate(table.rows):
        if not (text := tidy(cells[index])):
            continue
        try:
            if field in ("latitude", "longitude"):
                values[row] = _degrees(text, "NS" if field == "latitude" else "EW")
            elif field == "efficiency" and text.endswith("%"):
                values[row] = real_number(text[:-1], mark) / 100
            else:
                values[row] = convert(real_number(text.lower().removesuffix(unit), mark))
            if not math.isfinite(values[row]):
                raise ValueError(text)
        except (ValueError, OverflowError) as error:
            cure = error.cure if isinstance(error, Ambiguous) else "give a finite number in the header's unit"
            raise InputError(
                f"line {line}: {table.titles[index]} is {cells[index][:40]!r}: {cure}."
            ) from None
    return values


def _degrees(text: str, sides: str) -> float:
    """Decimal degrees, or such as 37°48'54.6"S. They are too small to have grouped digits."""
    match = _SEXAGESIMAL.fullmatch(text.upper())
    if not match:
        return float(text.replace(",", "."))
    sign, *parts, side = match.groups("0")
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
    if side not in sides or (sign and side) or max(minutes, seconds) >= 60:
        raise ValueError(text)
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if sign == "-" or side == sides[1] else 1)


def network_arguments(columns: Columns, kind: str, path: PathLike) -> dict[str, Any]:
    """The columns that `Network` takes, under its names for them."""
    arguments: dict[str, Any] = {field: columns[field] for field in _FIELDS[kind] if field in columns}
    for field in ("name", "cell"):
        if field in columns:
            texts = list(columns[field])
            counts = Counter(texts)
            for line, text in zip(columns["line"], texts, strict=True):
                if NOT_TEXT.search(text):
                    raise InputError(
                        f"{path}: line {line}: the {field} holds a control character. Remove it."
                    )
                if not text or (field == "name" and counts[text] > 1):
                    fault = f"{text!r} is repeated" if text else "is blank"
                    raise InputError(f"{path}: line {line}: the {field} {fault}. Give each {kind} one.")
            arguments[f"{kind}_{field}s"] = texts
    return arguments


def overlay(defaults: dict[str, Any], listed: dict[str, Any]) -> dict[str, Any]:
    """Arguments of `Network` from tables, with the default for each blank cell."""
    merged = defaults | listed
    for field, column in listed.items():
        if isinstance(column, np.ndarray) and column.ndim == 1 and np.isnan(column).any():
            default = defaults.get(field, 0.0 if field == "error_radius" else None)
            if default is None or np.shape(default) not in ((), column.shape):
                row, flag = np.isnan(column).argmax() + 1, field.replace("_", "-")
                raise InputError(f"{field} is blank in row {row} of its table: fill it, or give --{flag}.")
            if field != "error_radius":
                log.warning(
                    "%s is blank in %d of its table's rows: the default is used.",
                    field,
                    np.isnan(column).sum(),
                )
            merged[field] = np.where(np.isnan(column), default, column)
    return merged
