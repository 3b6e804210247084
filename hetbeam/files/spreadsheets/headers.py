"""What the headers of a table of stations or users may say, and in which units."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from difflib import get_close_matches

from hetbeam.errors import InputError
from hetbeam.files.spreadsheets.coordinates import title_parts
from hetbeam.files.spreadsheets.tables import Table, key
from hetbeam.files.text import log
from hetbeam.files.writing import PathLike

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
_METRES: Units = dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), float) | {
    "km": lambda v: v * 1e3,
    "ft": lambda v: v * 0.3048,
}

# For each field, the words that begin its header and the units that may end it.
FLAT: dict[str, tuple[tuple[str, ...], Units]] = {
    "x_m": (("x", "easting", "east"), _METRES),
    "y_m": (("y", "northing", "north"), _METRES),
}
FIELDS: dict[str, dict[str, tuple[tuple[str, ...], Units]]] = {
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
# Columns that name nothing, but tie a row to a channel's own labels.
_IDS = {"station": "ap|gnb|enb|tx|cell|basestation", "user": "ms|rx|terminal"}
_AROUND_XY = re.compile(
    r"^(pos|position|point|coord|loc|utm)(?=[xy])|(?<=^[xy])(pos|position|coordinate|coord)"
)


class Headers:
    """The headers that a table of one kind, `station` or `user`, may have."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.numbers = {  # by key: the field, the unit, and what converts from it
            word + unit: (field, unit, convert)
            for field, (words, units) in (FIELDS[kind] | FLAT).items()
            for word in words
            for unit, convert in units.items()
        }
        self.names = [owner + word for word in ("name", "", "id") for owner in _OWNERS[kind] if owner + word]
        self.keys = {*self.numbers, *self.names, "cell"}

    def is_known(self, title: str) -> bool:
        return key(title) in self.keys or self.is_place(title)

    def is_place(self, title: str) -> bool:
        return self.is_flat(bare_xy(key(title))) or title_parts(title) is not None

    def is_flat(self, name: str) -> bool:
        return name in self.numbers and self.numbers[name][0] in FLAT

    def is_id(self, name: str) -> bool:
        return name != "cell" and re.fullmatch(f"({_IDS[self.kind]})(id|idx|index)?", name) is not None

    def check_unread(self, table: Table, taken: set[int], path: PathLike, strict: bool) -> None:
        """A misspelt header, or one with no unit, would otherwise leave a default in force unseen."""
        stems = {
            word: field for field, (words, _) in FIELDS[self.kind].items() for word in (*words, key(field))
        }
        for column, (title, name) in enumerate(zip(table.titles, table.keys, strict=True)):
            if not name or name in self.keys or self.is_id(name) or column in taken:
                continue
            close = get_close_matches(name, stems, 1, 0.75) or [s for s in stems if name.startswith(s)]
            cure = f" If it is {stems[close[0]]}, name it so, with its unit." if close else ""
            if close and strict:
                raise InputError(f"the column {title!r} is not understood.{cure} Otherwise remove it.")
            if close or strict:
                log.warning("%s: the column %r is not used.%s", path, title, cure)


def bare_xy(name: str) -> str:
    """The key of `POINT_X` or `x_coord_m`, as that of `X` or `x_m`."""
    return _AROUND_XY.sub("", name)
