"""A list of links: columns such as station, antenna, user, re and im, with a row for every combination."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.cells import is_label, is_number, numbers
from hetbeam.files.channels.parts import split_parts
from hetbeam.files.labels import cartesian_pairs, part_pairs, stated_values, words
from hetbeam.files.spreadsheets.numerals import complex_number
from hetbeam.files.spreadsheets.tables import Row, check_no_total, key
from hetbeam.files.text import log
from hetbeam.files.variables import Catalogue, held
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_CHANNEL_ENTRIES, check_limit

_STATION = "station|basestation|bs|ap|accesspoint|gnb|gnodeb|enb|enodeb|trp|rrh|rru|ru|site"
_USER = "user|usr|ue|ms|mobile|terminal|device|imsi|rnti"
_ANTENNA = "antenna|ant|element|port"
# An axis goes to the first of these that a column matches. So `rx` is the user only if no `user` is there.
_SPELLINGS = (
    *((axis, axis) for axis in ("station", "antenna", "user", "draw", "subcarrier", "receiver")),
    ("station", _STATION),
    ("user", _USER),
    ("antenna", f"(tx|transmit|{_STATION})?({_ANTENNA})"),
    ("receiver", f"(rx|receive|{_USER})({_ANTENNA})"),
    ("draw", "reali[sz]ation|snapshot|sample|drop|trial"),
    ("subcarrier", "sc|subc|tone"),
    ("part", "part|component"),
    ("station", "tx|transmitter|cell|sector|pci|eci"),
    ("user", "rx"),
    ("antenna", "tx"),
    ("receiver", "rx"),
)
_COUNTER = "(id|idx|index|ind|no|nr|num|number|name)?"
_CHANNEL_KEYS = {"h", "channel", "value", "gain", "coefficient", "coeff"}


def axis_columns(header: list[str]) -> dict[int, str]:
    """The columns that say which link a row is, with the axis that each stands for."""
    keys = [key(title) for title in header]
    found: dict[int, str] = {}
    for axis, spellings in _SPELLINGS:
        pattern = re.compile(f"{_COUNTER}({spellings}){_COUNTER}")
        columns = [
            column for column, name in enumerate(keys) if column not in found and pattern.fullmatch(name)
        ]
        if columns and axis not in found.values():
            found[min(columns, key=lambda column: keys[column] != axis)] = axis
    if "transmitter" in keys and "user" not in found.values():
        found = {column: "user" if axis == "receiver" else axis for column, axis in found.items()}
    return dict(sorted(found.items()))


def is_link_list(header: list[str], row: Sequence[str] = ()) -> bool:
    """A first `row` tells it from a matrix whose stations happen to be called Port and Terminal."""
    entries = {column for column, cell in enumerate(row) if _is_entry(cell)}
    return len(axis_columns(header).keys() - entries) > 1


def _is_entry(cell: str) -> bool:
    """Whether a cell holds a number that is no index."""
    number = complex_number(cell, ";") if is_number(cell) else 0j
    return bool(number.imag or number.real % 1)


@dataclass
class _Grid:
    """Where each row belongs."""

    axes: tuple[str, ...]
    labels: dict[int, list[str]]
    places: np.ndarray  # in the flattened array

    def filled(self, columns: np.ndarray) -> np.ndarray:
        """The columns on a further last axis. A missing link is NaN: a fault, unless it pads a station."""
        shape = (*map(len, self.labels.values()), columns.shape[1])
        check_limit("combinations of " + ", ".join(self.axes), math.prod(shape), 2 * MAX_CHANNEL_ENTRIES)
        array = np.full(shape, np.nan, columns.dtype)
        array.reshape(-1, shape[-1])[self.places] = columns
        return array


def read_links(header: list[str], rows: list[Row], delimiter: str, path: PathLike) -> Catalogue:
    for line, cells in rows:
        if len(cells) > len(header):
            raise InputError(f"line {line} has {len(cells)} cells and the header {len(header)}.")
        cells += [""] * (len(header) - len(cells))
    check_no_total(rows[-1][0], rows[-1][1][0])
    axes = _needed(axis_columns(header), header, rows)
    others = [column for column, title in enumerate(header) if column not in axes and _may_be_values(title)]
    parts = {
        title for pair in part_pairs(header).items() for title in pair
    }  # a fault if they hold no numbers
    others = [
        column
        for column in others
        if header[column] in parts or any(cells[column] and not is_label(cells[column]) for _, cells in rows)
    ]
    if not others:
        raise InputError("a list of links needs values: columns re and im, or one such as h or pathloss_db.")
    grid = _grid(header, rows, axes)
    across = _axis_across([header[column] for column in others], grid.axes)
    used = others if across else _value_columns(header, others)
    if not used:  # `variable` chooses
        used = [column for column in others if all(is_number(cells[column]) for _, cells in rows)] or others
    if unused := [header[column] for column in sorted(set(others) - set(used))]:
        log.warning("%s: the columns %s are not used.", path, ", ".join(map(repr, unused)))
    titles = [header[column] for column in used]
    array = grid.filled(numbers(((n, [cells[c] for c in used]) for n, cells in rows), used, delimiter))
    if across:
        return split_parts(array, grid.labels | {len(grid.axes): titles}, (*grid.axes, across))
    if len({key(title) for title in titles}) < len(titles):
        raise InputError(f"the columns {', '.join(map(repr, titles))} repeat a name. Keep each once.")
    if "part" in grid.axes:
        return _parts_in_rows(array, grid)
    columns = [column if column.imag.any() else column.real for column in np.moveaxis(array, -1, 0)]
    return {
        title: held(column, labels=grid.labels, axes=grid.axes)
        for title, column in zip(titles, columns, strict=True)
    }


def _needed(axes: dict[int, str], header: list[str], rows: list[Row]) -> dict[int, str]:
    """A column such as `sample` or `port` is only a remark if the rows differ without it."""
    sure = {
        c: axis for c, axis in axes.items() if key(header[c]) == axis != "part" or axis in ("station", "user")
    }
    if len(sure) in (0, 1, len(axes)):
        return axes
    return sure if len({tuple(cells[c] for c in sure) for _, cells in rows}) == len(rows) else axes


def _may_be_values(title: str) -> bool:
    """pandas' row numbers and a second name of the station or user are not."""
    return key(title) not in ("", "unnamed0", "index", "id") and not axis_columns([title])


def _grid(header: list[str], rows: list[Row], axes: dict[int, str]) -> _Grid:
    labels, places = {}, []
    for axis, column in enumerate(axes):
        texts = [_plain(cells[column]) for _, cells in rows]
        if "" in texts:
            raise InputError(
                f"line {rows[texts.index('')][0]}: {header[column]} is empty or merged. Fill it in."
            )
        names = list(dict.fromkeys(texts))
        if all(label.isdecimal() and len(label) < 20 for label in names):
            names.sort(key=int)
        labels[axis] = names
        position = {label: index for index, label in enumerate(names)}
        places.append([position[label] for label in texts])
    roles = list(axes.values())
    if "station" in roles and "antenna" in roles:
        antenna = roles.index("antenna")
        places[antenna] = _within_stations(places[antenna], places[roles.index("station")])
        labels[antenna] = labels[antenna][: max(places[antenna]) + 1]
    shape = tuple(map(len, labels.values()))
    check_limit("combinations of " + ", ".join(axes.values()), math.prod(shape), MAX_CHANNEL_ENTRIES)
    flat = np.ravel_multi_index(places, shape)
    repeats = np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])
    if len(repeats):
        raise InputError(
            f"line {rows[repeats[0]][0]} repeats a link: the same {', '.join(header[c] for c in axes)}. Keep "
            "one, or name the column that tells them apart station, antenna, user, draw or subcarrier."
        )
    return _Grid(tuple(axes.values()), labels, flat)


def _within_stations(antennas: list[int], stations: list[int]) -> list[int]:
    """Antennas that are numbered through the whole network, as counted within their own stations."""
    owned = sorted(set(zip(stations, antennas, strict=True)))
    if len(owned) > len(set(antennas)):
        return antennas
    groups = groupby(owned, key=lambda pair: pair[0])
    rank = {antenna: index for _, group in groups for index, (_, antenna) in enumerate(group)}
    return [rank[antenna] for antenna in antennas]


def _plain(label: str) -> str:
    """numpy.savetxt writes the index 2 as 2.000e+00."""
    is_whole = "e+0" in label and re.fullmatch(r"\d\.\d+e\+0\d", label) and float(label).is_integer()
    return str(int(float(label))) if is_whole else label


def _axis_across(titles: list[str], axes: tuple[str, ...]) -> str | None:
    """The axis that columns such as u0, u1 and u2 run along, after `station` and `antenna`."""
    pairs = part_pairs(titles)
    firsts = [title for title in titles if title not in pairs.values()]
    if len(firsts) < 2 or len(pairs) == 1:
        return None
    if len({_names_the_channel(title) for title in firsts}) > 1:
        return None
    if "user" not in axes:
        return "user"
    stems = {re.sub(r"\d+", "0", key(title)) for title in firsts}
    if len(stems) > 1:
        return None
    named = axis_columns([re.split(r"\d", firsts[0])[0]]).get(0)
    missing = [axis for axis in ("station", "antenna") if axis not in axes]
    if named and named not in axes:
        return named
    return missing[0] if missing else None


def _names_the_channel(title: str) -> bool:
    return bool(stated_values(title)) or key(title) in _CHANNEL_KEYS


def _value_columns(header: list[str], others: list[int]) -> list[int]:
    """The column of the channel, or those of its two parts, if their names single them out."""
    titles = [header[column] for column in others]
    named = [column for column in others if _names_the_channel(header[column])]
    if pairs := cartesian_pairs(titles) or part_pairs(titles):
        parts = [column for column in others if header[column] in (*pairs, *pairs.values())]
        is_rivalled = not cartesian_pairs(titles) and set(named) - set(parts)  # r and theta may be a place
        return [] if is_rivalled else parts
    for title in titles:
        own = set(words(title))
        if own & {"im", "imag", "imaginary", "phase"} or (own & {"re", "real"} and len(titles) > 1):
            raise InputError(
                f"the column {title!r} has no partner. Name the two re and im, or abs and phase."
            )
    return named if len(named) == 1 else []


def _parts_in_rows(array: np.ndarray, grid: _Grid) -> Catalogue:
    """A column `part` says of each row whether it is the real or the imaginary part."""
    axis = grid.axes.index("part")
    pairs = part_pairs(grid.labels[axis])
    if array.shape[-1] > 1 or array.shape[axis] != 2 or not pairs:
        raise InputError("beside a column of parts, which must hold re and im, give one column of values.")
    labels = dict(enumerate(names for own, names in grid.labels.items() if own != axis))
    axes = tuple(name for name in grid.axes if name != "part")
    return {
        name: held(array[..., 0].take(index, axis), labels=labels, axes=axes)
        for index, name in enumerate(grid.labels[axis])
    }
