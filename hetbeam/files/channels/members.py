"""The stations and users that an import keeps: their names, and their values from arguments and tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hetbeam.errors import InputError
from hetbeam.files.channels.axes import split_antennas
from hetbeam.files.channels.selection import Chosen, Indices, NamedArray, parse_indices
from hetbeam.files.spreadsheets.places import has_places, locate
from hetbeam.files.spreadsheets.values import Columns, network_arguments, overlay, read_columns
from hetbeam.files.writing import PathLike
from hetbeam.network.limits import MAX_ARRAY_ENTRIES, check_limit
from hetbeam.network.network import PAPER_POWER_MODEL


@dataclass
class Members:
    """The stations, or the users, of a channel file."""

    kind: str
    count: int  # in the file
    kept: np.ndarray
    labels: list[str] | None = None  # where the file names them
    antennas: np.ndarray | None = None  # where stations have no axis, but are runs of antennas

    @property
    def is_all(self) -> bool:
        return np.array_equal(self.kept, np.arange(self.count))

    def names(self) -> list[str]:
        """Those that are kept keep the names that they have in the whole file."""
        return [self.labels[index] if self.labels else f"{self.kind[0]}{index}" for index in self.kept]

    def chosen(self) -> Chosen:
        """What to read of the array."""
        if self.is_all:
            return {}
        if self.antennas is None:
            return {self.kind: self.kept}
        runs = np.split(np.arange(self.antennas.sum()), self.antennas.cumsum()[:-1])
        return {"antenna": np.concatenate([runs[station] for station in self.kept])}

    def own(self, value: Any) -> Any:
        """An argument for those that are kept. A list may cover either them or the whole file."""
        is_list = isinstance(value, list | tuple) or np.ndim(value) == 1
        return (
            np.asarray(value)[self.kept]
            if is_list and len(value) == self.count and not self.is_all
            else value
        )

    def rows(self, table: Columns, path: PathLike) -> Columns:
        """A table's rows for those that are kept: by name if it has the channel's names, else in order."""
        names, length = self.names(), len(table["where"])
        keys = table.get("name", table.get("id", ()))
        row_of = {name: row for row, name in enumerate(keys)}
        missing = [name for name in names if name not in row_of]
        if length != self.count and (self.is_all or (missing and length != len(names))):
            kept = "" if self.is_all else f", of which {len(names)} are kept"
            raise InputError(
                f"{path}: it has {length} rows, and the channel has {self.count} {self.kind}s{kept}."
            )
        is_shifted = (
            not self.labels and length == self.count and f"{self.kind[0]}0" not in row_of
        )  # u1, u2...
        if not missing and not is_shifted:
            rows: Any = [row_of[name] for name in names]
        elif self.labels and len(missing) < len(names):
            raise InputError(
                f"{path}: it has no row for the channel's {self.kind} {missing[0]!r}. Check the names."
            )
        else:
            rows = self.kept if length == self.count else slice(None)
        return {field: column[rows] for field, column in table.items()}


def members_of(
    kind: str, array: NamedArray, wanted: Indices | None, antennas: np.ndarray | None = None
) -> Members:
    count = array.size(kind) if antennas is None else len(antennas)
    check_limit(f"{kind}s", count, MAX_ARRAY_ENTRIES, "save the part you need")
    labels = array.variable.labels.get(array.axes.index(kind)) if array.axes.count(kind) == 1 else None
    is_named = labels is not None and len(set(labels) - {""}) == count
    return Members(kind, count, parse_indices(wanted, count, kind), labels if is_named else None, antennas)


class Given:
    """What the arguments and the tables say of stations and of users. Both are by kind."""

    def __init__(self, arguments: dict[str, dict[str, Any]], paths: dict[str, PathLike]) -> None:
        self.arguments, self.paths = arguments, paths
        self.tables = {kind: read_columns(path, kind) for kind, path in paths.items()}

    def antennas(self, total: int) -> np.ndarray:
        """Every station's antennas, in an array that has no axis of stations."""
        given = self.arguments["station"]
        if "antennas" in self.tables.get("station", ()):
            given = overlay(given, {"antennas": self._rows("station", None)["antennas"]})
        return split_antennas(given.get("antennas"), total)

    def network_arguments(self, members: dict[str, Members]) -> dict[str, Any]:
        """All that `Network` takes of the stations and users that are kept."""
        arguments: dict[str, Any] = PAPER_POWER_MODEL | self.arguments["station"]
        for kind, own in members.items():
            arguments |= {name: own.own(value) for name, value in self.arguments[kind].items()}
            if own.labels or not own.is_all:
                arguments[f"{kind}_names"] = own.names()
        tables = {kind: self._rows(kind, members.get(kind)) for kind in self.tables}
        listed: dict[str, Any] = {}
        for kind, table in tables.items():
            listed |= network_arguments(table, kind, self.paths[kind])
        placed = [kind for kind in tables if has_places(tables[kind])]
        places = locate([tables[kind] for kind in placed], [self.paths[kind] for kind in placed])
        for kind, points in zip(placed, places, strict=True):
            listed[f"{kind}_positions_m"] = np.column_stack([points.real, points.imag])
        arguments = overlay(arguments, listed)
        for field in ("noise_dbm", "sinr_db"):
            if field not in arguments:
                raise InputError(f"give {field}=, or a {field} column in user_table=.")
        return arguments

    def _rows(self, kind: str, members: Members | None) -> Columns:
        count = len(self.tables[kind]["where"])  # with no axis of stations, their table says how many
        return (members or Members(kind, count, np.arange(count))).rows(self.tables[kind], self.paths[kind])
